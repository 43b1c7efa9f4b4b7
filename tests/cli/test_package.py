"""The package and the installed libraries work with the checkout out of reach."""

import os
import re
from pathlib import Path

import pytest

from nkprobe_lab import system
from support import ROOT, run


@pytest.fixture(scope="module")
def build():
    folder = Path(system.nkprobe()).parent
    if not (folder / "CPackConfig.cmake").exists():
        pytest.skip("the nkprobe under test is not in a build folder")
    return folder


def test_the_debian_package(build, tmp_path):
    run("cpack", "-G", "DEB", "-B", tmp_path, cwd=build)
    (package,) = tmp_path.glob("nkprobe_*.deb")
    depends = run("dpkg-deb", "--field", package, "Depends").stdout
    assert all(name in depends for name in ("libpcap", "libtins", "libsqlite3", "mininet"))
    run("dpkg-deb", "--extract", package, tmp_path / "root")
    usr = tmp_path / "root/usr"
    assert (usr / "share/doc/nkprobe/configs/router.yaml").exists()
    assert (usr / "share/man/man1/nkprobe.1").exists()
    assert "routers" in run(usr / "bin/nkprobe-lab", "--help", cwd=tmp_path).stdout

    def complete(*words):
        script = (f"source {usr}/share/bash-completion/completions/nkprobe; COMP_WORDS=(\"$@\"); "
                  'COMP_CWORD=$(($# - 1)); _nkprobe "$1"; echo "${COMPREPLY[@]}"')
        return run("bash", "-c", script, "-", usr / "bin/nkprobe", *words).stdout.split()

    assert complete("pr") == ["probe", "predict"]
    assert complete("learn", "--al") == ["--algorithm"]
    assert complete("show", "--format", "k") == ["katch"]


def test_a_program_outside_the_tree_learns_from_its_own_teacher(build, tmp_path):
    run("cmake", "--install", build, "--prefix", tmp_path / "prefix")
    for path in (tmp_path / "prefix/lib/cmake").rglob("*.cmake"):
        assert str(ROOT) not in path.read_text()
    run("cp", "-r", ROOT / "examples/own_teacher", tmp_path)
    run("cmake", "-S", "own_teacher", "-B", "made", "-G", "Ninja", cwd=tmp_path,
        env=os.environ | {"CMAKE_PREFIX_PATH": str(tmp_path / "prefix")})
    run("cmake", "--build", tmp_path / "made")
    output = run(tmp_path / "made/own_teacher").stdout
    assert re.findall(r"open: (.*)", output) == ["443-443", "1024-9999"]
