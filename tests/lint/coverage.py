#!/usr/bin/python3
"""Runs the unit and property tests of a coverage build, and prints the lines that they reach.

usage: coverage.py BUILD
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Iterator

from includes import ROOMS, room_of
from sources import ROOT

TOTAL = "agent/ above cli/"


def parts_of(path: str) -> Iterator[str]:
    """The rows that a file counts in."""
    top = path.partition("/")[0]
    if top in ("learner", "probes"):
        yield f"{top}/"
    elif top == "agent":
        yield f"agent/{room_of(path)}/"
        if room_of(path) != "cli":
            yield TOTAL


def main(build: Path, scratch: Path) -> int:
    began = time.monotonic()
    tests = subprocess.run(["ctest", "--test-dir", build, "--output-on-failure"], stdout=sys.stderr,
                           env=os.environ | {"LLVM_PROFILE_FILE": f"{scratch}/%m.profraw"})
    seconds = time.monotonic() - began
    subprocess.run(["llvm-profdata", "merge", "-o", scratch / "all", *scratch.glob("*.profraw")],
                   check=True)
    # The program holds the code that no test links.
    export = subprocess.check_output(
        ["llvm-cov", "export", "-summary-only", f"-instr-profile={scratch}/all", build / "nkprobe",
         *(f"-object={path}" for path in build.glob("tests/test_*"))])
    lines: Counter[str] = Counter()
    reached: Counter[str] = Counter()
    for file in json.loads(export)["data"][0]["files"]:
        for part in parts_of(os.path.relpath(file["filename"], ROOT)):
            lines[part] += file["summary"]["lines"]["count"]
            reached[part] += file["summary"]["lines"]["covered"]
    print("| Room | Lines | Reached |\n| --- | --- | --- |")
    for part in ["learner/", "probes/", *(f"agent/{room}/" for room in ROOMS), TOTAL]:
        print(f"| {part} | {lines[part]:,} | {reached[part] / max(lines[part], 1):.1%} |")
    print(f"\nThe tests took {seconds:.0f} s, one after another and unoptimised.")
    return tests.returncode


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(main(Path(sys.argv[1]), Path(folder)))
