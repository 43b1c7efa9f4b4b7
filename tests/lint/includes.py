#!/usr/bin/python3
"""Fails on an include that points the wrong way, or that its file does not use.

usage: includes.py [ROOT]
"""

import functools
import re
import sys
from pathlib import Path
from typing import Iterator, Optional

from sources import ROOT, Include, Source, exit_code, read_tree

# A room includes only itself and those before it.
ROOMS = ["text", "model", "config", "import", "export", "analysis", "report", "live/wire",
         "live/membership", "live/equivalence", "live", "cli"]

NOT_FOR_THE_LEARNER = {
    "a socket": r"sys/(socket|un)\.h|netdb\.h|(linux|net|netinet|pcap|tins)[/.].*|.*asio.*",
    "a config": r"yaml-cpp/.*|CLI/.*",
    "a clock": r"chrono|ctime|(sys/)?time\.h|(absl/time|boost/chrono|fmt/chrono)[/.].*"}

COMMENT_OR_TEXT = re.compile(
    r'//[^\n]*|/\*.*?\*/|R"(\w*)\(.*?\)\1"|"(?:\\.|[^"\\\n])*"|(?<!\w)\'(?:\\.|[^\'\\])\'', re.S)
# Formatted code indents all but what is declared directly in a namespace.
DECLARATION = re.compile(
    r"^(?:(?:class|struct|concept|enum(?: class)?|#define) (\w+)"
    r"|(?!template|namespace)\w[^(={;\n]*?(\w+)\s*[(={;])", re.M)
PLAIN_ENUM = re.compile(r"^enum (?!class)[^{;]*\{([^}]*)", re.M)


def room_of(path: str) -> Optional[str]:
    folder = path.removeprefix("agent/").rpartition("/")[0]
    # A room inside another is listed before it.
    return next((room for room in ROOMS if f"{folder}/".startswith(f"{room}/")), None)


def wrong_direction(path: str, include: Include) -> Optional[str]:
    top, target = path.partition("/")[0], include.name.partition("/")[0]
    if not include.ours:
        for thing, pattern in NOT_FOR_THE_LEARNER.items():
            if top == "learner" and re.fullmatch(pattern, include.name):
                return f"learner/ may not know {thing}"
    elif top in ("learner", "probes") and target != top:
        return f"{top}/ includes nothing else of the project"
    elif top == "agent" and target in ("tests", "examples"):
        return f"agent/ includes nothing of {target}/"
    elif top == target == "agent":
        here, there = room_of(path), room_of(include.name)
        if here and there and ROOMS.index(there) > ROOMS.index(here):
            return f"{there}/ comes after {here}/ in the list of rooms"
    return None


@functools.cache
def code_of(source: Source) -> str:
    return COMMENT_OR_TEXT.sub("", source.text)


@functools.cache
def names_declared(header: Source) -> frozenset[str]:
    code = code_of(header)
    names = {kind or other for kind, other in DECLARATION.findall(code)}
    return frozenset(names.union(*(re.findall(r"\w+", body) for body in PLAIN_ENUM.findall(code))))


def is_used(path: str, include: Include, tree: dict[str, Source]) -> bool:
    if include.kept or include.name == path.replace(".cpp", ".hpp"):
        return True
    names = names_declared(tree[include.name])
    spelled = re.findall(r"(?<![.\w])(?<!->)\w+", code_of(tree[path]))
    return not names.isdisjoint(spelled)


def faults_in(tree: dict[str, Source]) -> Iterator[str]:
    for path, source in tree.items():
        if path.startswith("agent/") and not room_of(path):
            yield f"{path}: is in no room"
        if "fmt::join(" in code_of(source) and "<fmt/ranges.h>" not in source.text:
            yield f"{path}: fmt::join needs <fmt/ranges.h> from fmt 11 on"
        for include in source.includes:
            where = f"{path}:{include.line}: {include.name}"
            if why := wrong_direction(path, include):
                yield f"{where}: {why}"
            elif include.ours and include.name not in tree:
                yield f"{where}: is no path from the top of the project"
            elif include.ours and not is_used(path, include, tree):
                yield f"{where}: is not used; remove it, or add `// IWYU pragma: keep`"


if __name__ == "__main__":
    sys.exit(exit_code(faults_in(read_tree(Path(sys.argv[1]) if sys.argv[1:] else ROOT))))
