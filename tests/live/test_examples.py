"""The manual's commands that need a lab run as they are written."""

import os
import shutil
from pathlib import Path

from manual import script
from nkprobe_lab import system
from support import CONFIGS, NKPROBE_LAB, run


def test_the_guides(start, tmp_path):
    lab = start("copies")
    shutil.copy(CONFIGS / "switch.yaml", tmp_path / "config.yaml")
    lab.spawn("env", "--chdir", tmp_path, "sh", "-ec",
              script("live", "README.md", "device.md", "audit.md")).finish()
    lab.assert_model_is_true(tmp_path / "later")

    path = f"{NKPROBE_LAB.parent}:{Path(system.nkprobe()).parent}:{os.environ['PATH']}"
    done = run("sh", "-ec", script("lab", "mininet.md", "labs.md"), cwd=tmp_path, input="",
               env=os.environ | {"PATH": path, "SHELL": "/bin/sh"})
    assert done.stdout.count("The model equals the ground truth") == 2
    assert done.stderr.count("The lab is up") == 2


def test_the_readme_repeats_examples_that_their_guides_run():
    assert script("import", "README.md") == script("import", "import.md")
    assert script("peer", "README.md") == script("peer", "audit.md")
