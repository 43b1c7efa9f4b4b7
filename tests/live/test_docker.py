"""The images build and run. They take the nkprobe under test instead of compiling another."""

import os
import shutil
import subprocess

import pytest

from nkprobe_lab import system, truth
from support import ROOT, run

IMAGE = "nkprobe-test"


def succeeds(*argv):
    return shutil.which(argv[0]) and subprocess.run(argv, capture_output=True).returncode == 0


def test_a_topology_is_learned_in_the_images(tmp_path):
    if not succeeds("docker", "info"):
        pytest.skip("no Docker engine answers")
    environment = os.environ | {"NKPROBE": system.nkprobe(), "NKPROBE_IMAGE": IMAGE,
                                "NKPROBE_RESULTS": str(tmp_path / "compose")}
    subprocess.run([ROOT / "docker/run", "--prebuilt", "-o", tmp_path], env=environment, check=True)
    assert truth.score(tmp_path, tmp_path / "model").perfect

    tables = run("docker", "run", "--rm", "--network=none", "--cap-drop=ALL",
                 f"--user={os.getuid()}", f"--volume={tmp_path}:/results:ro", f"{IMAGE}-agent",
                 "show", "model")
    assert "10.0.4.0/24" in tables.stdout

    for compose in (["docker", "compose"], ["docker-compose"]):
        if succeeds(*compose, "version"):
            run(*compose, "-p", IMAGE, "-f", ROOT / "docker/compose.yaml", "run", "--rm", "-T",
                "lab", "paper", "--learn", "-o", "/results", env=environment)
            assert truth.score(tmp_path / "compose", tmp_path / "compose/model").perfect
            break
