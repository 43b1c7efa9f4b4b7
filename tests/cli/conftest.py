"""Tests of the command line that send no packets."""

import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
sys.path[:0] = [str(ROOT / "testbed"), str(ROOT / "tests/live")]
