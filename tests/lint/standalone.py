#!/usr/bin/python3
"""Fails on a source or a header that does not compile on its own, which a unity build hides.

usage: standalone.py [ROOT [PREFIX...]]

Nearly all the time would go to the libraries' headers. So files are grouped by the costly ones
that they reach, and each group shares one precompiled header. That holds only what every file of
the group includes anyway, so it hides no missing include.
"""

import functools
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Iterator

from sources import ROOT, exit_code, on_every_core, read_tree

COSTLY = {"absl/container/flat_hash_map.h", "filesystem", "fmt/format.h", "gtest/gtest.h",
          "nlohmann/json.hpp"}
SMALLEST_GROUP = 3
COMPILER = ["clang++", "-std=gnu++20", "-w", "-I.", "-DFMT_SHARED", '-DNKPROBE_VERSION=""',
            '-DNKPROBE_SOURCE_DIR=""']


def faults_in(root: Path, prefixes: tuple[str, ...], scratch: Path) -> Iterator[str]:
    tree = read_tree(root)

    @functools.cache
    def libraries(path: str) -> frozenset[str]:
        return frozenset().union(*(libraries(each.name) if each.name in tree else {each.name}
                                   for each in tree[path].includes))

    def compile_with(*arguments: str) -> str:
        done = subprocess.run([*COMPILER, *arguments], cwd=root, capture_output=True, text=True)
        return f"{arguments[-1]} does not compile alone:\n{done.stderr}" if done.returncode else ""

    def check_group(group: tuple[int, list[str]]) -> list[str]:
        number, paths = group
        options = []
        if len(paths) >= SMALLEST_GROUP:
            header = scratch / f"{number}.hpp"
            shared = sorted(frozenset.intersection(*map(libraries, paths)))
            header.write_text("".join(f"#include <{name}>\n" for name in shared))
            if not compile_with("-fpch-instantiate-templates", "-o", f"{header}.pch", str(header)):
                options = ["-include-pch", f"{header}.pch"]
        return [compile_with(*options, "-fsyntax-only", path) for path in paths]

    groups = defaultdict(list)
    for path in tree:
        if path.startswith(prefixes):
            groups[libraries(path) & COSTLY].append(path)
    largest_first = enumerate(sorted(groups.values(), key=len, reverse=True))
    for faults in on_every_core(check_group, largest_first):
        yield from faults


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(exit_code(faults_in(Path(sys.argv[1]) if sys.argv[1:] else ROOT,
                                     tuple(sys.argv[2:]) or ("",), Path(folder))))
