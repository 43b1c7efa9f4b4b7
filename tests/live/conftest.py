"""Fixtures for tests that send real packets, always inside a lab's private namespaces."""

import contextlib
import itertools
import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "testbed"))
pytest.register_assert_rewrite("network", "support")

from network import Network  # noqa: E402
from support import Live, skip_unless_possible, skip_unless_root  # noqa: E402


@pytest.fixture
def start(tmp_path):
    """`start("routers --seed 2")` brings a lab up for the rest of the test."""
    folders = (tmp_path / f"lab{number}" for number in itertools.count(1))
    with contextlib.ExitStack() as labs:
        def start_lab(arguments, *more):
            lab = Live([*arguments.split(), *more], next(folders))
            skip_unless_possible(lab.spec)
            return labs.enter_context(lab)

        yield start_lab


@pytest.fixture
def net(tmp_path):
    """Empty private namespaces, in which the test builds its own `Network`."""
    skip_unless_root()
    with Network(tmp_path / "net") as network:
        yield network
