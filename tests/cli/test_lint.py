"""The checks of includes fail when they should."""

import pytest

from support import PYTHON, ROOT, run

HEADERS = {"agent/text/words.hpp": "#include <string>\nstd::string word();\n",
           "agent/live/wire/wire.hpp": "class Wire {\n  int size();\n};\n",
           "agent/live/run.hpp": "struct Run {};\n",
           "learner/netkat/spp.hpp": "using Spp = int;\n",
           "probes/medium.hpp": "enum class Medium {};\n"}


def check(tool, folder, files, code):
    for name, text in (HEADERS | files).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return run(PYTHON, "-B", ROOT / "tests/lint" / tool, folder, code=code).stdout


def test_includes_that_point_up_the_list_pass(tmp_path):
    text = "".join(f'#include "{name}"\n' for name in HEADERS)
    check("includes.py", tmp_path,
          {"agent/cli/a.cpp": f"{text}Wire f(Run, Spp, Medium) {{ word(); }}"}, 0)


@pytest.mark.parametrize("path, text, complaint", [
    ("agent/export/a.cpp", '#include "agent/live/wire/wire.hpp"\nWire w;', "comes after export/"),
    ("agent/live/wire/a.cpp", "#include <agent/live/run.hpp>\nRun r;", "comes after live/wire/"),
    ("agent/text/a.cpp", '#include "../live/run.hpp"\nRun r;', "no path from the top"),
    ("agent/text/a.cpp", "auto s = fmt::join(words);", "fmt/ranges.h"),
    ("agent/attic/a.cpp", "", "in no room"),
    ("learner/a.cpp", '#include "agent/text/words.hpp"\nauto w = word();', "nothing else"),
    ("learner/a.cpp", "#include <sys/socket.h>", "a socket"),
    ("learner/a.cpp", "#include <yaml-cpp/yaml.h>", "a config"),
    ("learner/a.cpp", "#include <chrono>", "a clock"),
    ("probes/a.cpp", '#include "learner/netkat/spp.hpp"\nSpp s;', "nothing else"),
    ("agent/cli/a.cpp", '#include "agent/live/wire/wire.hpp"\nint size;  // Wire', "not used")])
def test_a_wrong_include_fails(tmp_path, path, text, complaint):
    (line,) = check("includes.py", tmp_path, {path: text}, 1).splitlines()
    assert line.startswith(path) and complaint in line


def test_a_source_that_leans_on_its_neighbours_includes_fails(tmp_path):
    files = {"agent/text/a.cpp": "#include <climits>\nint a = INT_MAX;",
             "agent/text/b.cpp": "int b = INT_MAX;"}
    report = check("standalone.py", tmp_path, files, 1)
    assert report.count("does not compile alone") == 1 and report.startswith("agent/text/b.cpp")
