"""The images build and run. They take the nkprobe under test instead of compiling another."""

import os
import shutil
import subprocess

import pytest

from manual import script
from nkprobe_lab import system, truth
from support import ROOT, run

IMAGE = "nkprobe-test"
BUILD_PATIENCE = 1800  # seconds; a Debian root may have to be made first


def succeeds(*argv):
    return shutil.which(argv[0]) and subprocess.run(argv, capture_output=True).returncode == 0


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return tmp_path_factory.mktemp("results")


@pytest.fixture(scope="module")
def environment(results):
    """The images are built once, and learn a topology into `results`."""
    if not succeeds("docker", "info"):
        pytest.skip("no Docker engine answers")
    variables = os.environ | {"NKPROBE": system.nkprobe(), "NKPROBE_IMAGE": IMAGE}
    subprocess.run([ROOT / "docker/run", "--prebuilt", "-o", results], env=variables, check=True,
                   timeout=BUILD_PATIENCE)
    return variables


def test_a_topology_is_learned_in_the_images(environment, results):
    assert truth.score(results, results / "model").perfect

    tables = run("docker", "run", "--rm", "--network=none", "--cap-drop=ALL",
                 f"--user={os.getuid()}", f"--volume={results}:/results:ro", f"{IMAGE}-agent",
                 "show", "model")
    assert "10.0.4.0/24" in tables.stdout
    assert "OpenSSH" in run("docker", "run", "--rm", "--network=none", "--entrypoint=ssh",
                            f"{IMAGE}-agent", "-V").stderr


def test_compose_runs_a_lab(environment, tmp_path):
    commands = [argv for argv in (["docker", "compose"], ["docker-compose"])
                if succeeds(*argv, "version")]
    if not commands:
        pytest.skip("Compose is not installed: apt-get install docker-compose")
    command = script("docker", "mininet.md").replace("docker compose", " ".join(commands[0]))
    run("sh", "-ec", command, cwd=ROOT, stdin=subprocess.DEVNULL,
        env=environment | {"NKPROBE_RESULTS": str(tmp_path), "COMPOSE_PROJECT_NAME": IMAGE})
    assert truth.score(tmp_path, tmp_path / "model").perfect
