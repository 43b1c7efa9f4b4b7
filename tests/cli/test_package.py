"""The package and the installed libraries work with the checkout out of reach."""

import os
import re
import shutil
from pathlib import Path

import pytest

from nkprobe_lab import system
from support import FIXTURES, ROOT, run

EXAMPLES = sorted(path.name for path in (ROOT / "examples").iterdir())


@pytest.fixture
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
    run("lintian", "--allow-root", "--fail-on", "error", package)
    run("dpkg-deb", "--extract", package, tmp_path / "root")
    usr = tmp_path / "root/usr"
    for path in ("doc/nkprobe/configs/router.yaml", "man/man1/nkprobe.1.gz",
                 "man/man1/nkprobe-lab.1.gz", "bash-completion/completions/nkprobe",
                 "bash-completion/completions/nkprobe-lab"):
        assert (usr / "share" / path).exists()
    assert "routers" in run(usr / "bin/nkprobe-lab", "--help", cwd=tmp_path).stdout


def test_programs_outside_the_tree_build_on_the_installed_libraries(build, tmp_path):
    prefix = tmp_path / "prefix"
    run("cmake", "--install", build, "--prefix", prefix)
    for path in (prefix / "lib/cmake").rglob("*.cmake"):
        assert str(ROOT) not in path.read_text()
    assert (prefix / "include/nkprobe/learner/chart/chart.hpp").exists()

    def built(source):
        copy = shutil.copytree(source, tmp_path / source.name)
        run("cmake", "-S", copy, "-B", copy, "-G", "Ninja",
            env=os.environ | {"CMAKE_PREFIX_PATH": str(prefix)})
        run("cmake", "--build", copy)
        return copy

    examples = prefix / "share/doc/nkprobe/examples"
    output = {name: run(built(examples / name) / name).stdout for name in EXAMPLES}
    assert re.findall(r"open: (.*)", output["own_teacher"]) == ["443-443", "1024-9999"]
    assert len(re.findall(r"costs \d+$", output["own_function"], re.M)) == 4

    released = built(FIXTURES / "released")
    assert run(released / "own_teacher").stdout == output["own_teacher"]
    assert run(released / "own_medium").stdout == "passes: 10.0.0.2\npasses: 10.0.0.4\n"
