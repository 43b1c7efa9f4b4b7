"""Tests of the command line that send no packets."""

import sys
from pathlib import Path

sys.path[:0] = [str(Path(__file__).resolve().parents[2] / name) for name in ("testbed", "tests/live")]
