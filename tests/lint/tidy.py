#!/usr/bin/python3
"""Runs clang-tidy over every source, or over those whose paths start with a prefix.

usage: tidy.py [PREFIX...]

Each folder is checked as one file, so its headers are parsed once.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from sources import ROOT, exit_code, on_every_core, read_tree

# Earlier versions also walk every library header, which takes three times as long.
TIDY = [shutil.which("clang-tidy-22") or "clang-tidy-19", "--quiet",
        f"--config-file={ROOT / '.clang-tidy'}"]
FLAGS = ["-std=gnu++20", "-w", f"-I{ROOT}", "-DFMT_SHARED", '-DNKPROBE_VERSION=""',
         '-DNKPROBE_SOURCE_DIR=""']
# The analyzer's default of 225,000 steps a function would take an hour.
FLAGS += ["-Xclang", "-analyzer-config", "-Xclang", "max-nodes=4000"]
FOR_TESTS = ["--checks=-clang-analyzer-*,-performance-*"]


def findings_in(paths: list[str]) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        # The analyzer looks into included sources only from a file of this name.
        unity = Path(folder) / "UnifiedSource.cpp"
        unity.write_text("".join(f'#include "{path}"  // NOLINT(bugprone-suspicious-include)\n'
                                 for path in paths))
        options = FOR_TESTS if paths[0].startswith("tests/") else []
        done = subprocess.run([*TIDY, *options, unity, "--", *FLAGS], capture_output=True,
                              text=True)
    if done.returncode == 0:
        return []
    report = (done.stdout or done.stderr).replace(f"{ROOT}/", "")
    return [finding.rstrip() for finding in re.split(r"^(?=\S+: error: )", report, flags=re.M)]


def main(prefixes: tuple[str, ...]) -> int:
    units = defaultdict(list)
    for path, source in read_tree(ROOT).items():
        if path.endswith(".cpp") and path.startswith(prefixes):
            program = re.search(r"^int main\(|LLVMFuzzerTestOneInput", source.text, re.M)
            units[path if program else path.rpartition("/")[0]].append(path)
    found = on_every_core(findings_in, sorted(units.values(), key=len, reverse=True))
    return exit_code(finding for findings in found for finding in findings)


if __name__ == "__main__":
    sys.exit(main(tuple(sys.argv[1:]) or ("",)))
