#!/usr/bin/python3
"""Prints nkprobe-lab's man page, which it makes from the program's help."""

import contextlib
import io
import os
import re
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "testbed"))

from nkprobe_lab import options  # noqa: E402

HEAD = r""".\" Written by `./run manual`, from the program's help.
.TH NKPROBE\-LAB 1
.SH NAME
nkprobe\-lab \- start a private testbed for nkprobe
.SH SYNOPSIS
.B nkprobe\-lab
.I NAME
.RI [ OPTION ...]
.RB [ \-\-
.IR COMMAND ...]
.SH DESCRIPTION
Starts Linux routers or Open vSwitch switches in private namespaces, writes a config and the ground
truth, runs a command or a shell, and cleans up."""

TAIL = r""".SH EXAMPLE
nkprobe\-lab routers \-\-learn
.SH SEE ALSO
.BR nkprobe (1),
and share/doc/nkprobe/docs/labs.md below the installation prefix."""


def sections_of(*name: str) -> dict[str, list[tuple[str, str]]]:
    """The entries under each heading of the help."""
    os.environ["COLUMNS"] = "1000"
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        options.parse([*name, "--help"])
    return {heading: re.findall(r"^ {2,4}(\S+(?: \S+)*)(?:(?: {2,}|\n {5,})(\S.*))?$", body, re.M)
            for heading, body in re.findall(r"^(\S.*):\n((?: .*\n)+)", text.getvalue(), re.M)}


def print_entries(entries: list[tuple[str, str]]) -> None:
    for term, meaning in entries:
        print(f".TP\n.B {term}\n{meaning}".rstrip().replace("-", r"\-"))


def main() -> None:
    print(HEAD, ".SH TOOLS AND LABS", sep="\n")
    shared: dict[str, list[tuple[str, str]]] = {}
    for name, meaning in sections_of()["tools and labs"][1:]:
        print_entries([(name, meaning)])
        sections = sections_of(name)
        if own := sections.pop("positional arguments", []) + sections.pop("options")[1:]:
            print(".RS")
            print_entries(own)
            print(".RE")
        shared |= sections
    for heading, entries in shared.items():
        print(f".SH {heading.upper()}")
        print_entries([*entries, ("-h, --help", "print the help")] if "every" in heading
                      else entries)
    print(TAIL)


if __name__ == "__main__":
    main()
