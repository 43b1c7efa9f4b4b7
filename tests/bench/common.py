"""Labs, measurements and Markdown tables for the benchmarks."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Callable, Iterable, Iterator

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "testbed"))

from nkprobe_lab import system  # noqa: E402
from nkprobe_lab.handle import Argument, RunningLab  # noqa: E402


@dataclass
class Usage:
    code: int
    seconds: float
    megabytes: float
    packets: int = 0


def usage_of(start: Callable[[], "subprocess.Popen[str]"]) -> Usage:
    began = time.monotonic()
    process = start()
    _, status, resources = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    return Usage(process.returncode, time.monotonic() - began, resources.ru_maxrss / 1024)


def measure(lab: RunningLab, *arguments: Argument) -> Usage:
    packets = lab.packets_sent()
    usage = usage_of(lambda: lab.popen("nkprobe", *arguments, stdout=subprocess.DEVNULL,
                                       stderr=subprocess.DEVNULL))
    usage.packets = lab.packets_sent() - packets
    return usage


@contextmanager
def lab_of(*arguments: Argument) -> Iterator[RunningLab]:
    print("nkprobe-lab", *arguments, file=sys.stderr)
    with tempfile.TemporaryDirectory() as folder, RunningLab(arguments, Path(folder)) as lab:
        yield lab


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    row(*cells)
    row(*["---"] * len(cells))


def spread(values: Iterable[float], style: str = ",.0f") -> str:
    """The median, and after it the largest."""
    ordered = sorted(values)
    median = format(statistics.median(ordered), style)
    return f"{median} ({ordered[-1]:{style}})" if len(ordered) > 1 else median


def exit_code_of(work: Callable[[], object]) -> int:
    try:
        work()
    except system.LabError as error:
        print(error, file=sys.stderr)
        return 2
    return 0
