"""The demo, from an installed copy that knows nothing of the checkout."""

import json
import os
from pathlib import Path

import pytest

from nkprobe_lab import system
from nkprobe_lab.labs import examples
from support import run, skip_unless_possible


def test_the_installed_demo_learns_its_lab(tmp_path):
    skip_unless_possible(examples.demo())
    build = Path(system.nkprobe()).parent
    if not (build / "cmake_install.cmake").exists():
        pytest.skip("the nkprobe under test is not in a build folder")
    run("cmake", "--install", build, "--prefix", tmp_path / "installed")
    (tmp_path / "installed").rename(tmp_path / "moved")
    environment = {name: value for name, value in os.environ.items() if name != "NKPROBE"}
    done = run(tmp_path / "moved/bin/nkprobe", "demo", "--json", "--output", "out", cwd=tmp_path,
               env=environment)
    assert json.loads(done.stdout)["score"]["equal"]
    assert "10.3.200.0/22" in (tmp_path / "out/model/report.html").read_text()
