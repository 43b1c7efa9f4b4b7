"""The project's C++ files, and what each includes."""

import os
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Callable, Iterable, Iterator, TypeVar

ROOT = Path(__file__).resolve().parents[2]
TOPS = ("agent", "examples", "learner", "probes", "tests")

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Include:
    name: str
    line: int
    ours: bool
    kept: bool  # marked as needed though none of its names is spelled


@dataclass(frozen=True)
class Source:
    text: str
    includes: tuple[Include, ...]


def read_source(path: Path) -> Source:
    text = path.read_text()
    includes = []
    for number, line in enumerate(text.splitlines(), start=1):
        if found := re.match(r'\s*#\s*include\s*([<"])([^>"]+)', line):
            ours = found[1] == '"' or found[2].partition("/")[0] in TOPS
            includes.append(Include(found[2], number, ours, "IWYU pragma:" in line))
    return Source(text, tuple(includes))


def read_tree(root: Path) -> dict[str, Source]:
    """By path from the root. Fixtures are kept as they were released, and are left out."""
    paths = (path.relative_to(root) for top in TOPS for path in (root / top).rglob("*.[ch]pp"))
    return {str(path): read_source(root / path) for path in sorted(paths)
            if "fixtures" not in path.parts}


def on_every_core(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        yield from pool.map(work, items)


def exit_code(faults: Iterable[str]) -> int:
    """Prints each fault once."""
    printed = set()
    for fault in filter(None, faults):
        if fault not in printed:
            print(fault, flush=True)
        printed.add(fault)
    return 1 if printed else 0
