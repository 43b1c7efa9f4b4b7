"""Programs, network namespaces and waiting, with failures turned into `LabError`."""

import contextlib
import ctypes
import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, Callable, Iterator, Mapping, Optional

CLONE_NEWNET = 0x40000000
SBIN = "/usr/local/sbin:/usr/sbin:/sbin"
LIFETIME_SECONDS = 3600  # of a lab's background processes

_LIBC = ctypes.CDLL(None, use_errno=True)


class LabError(Exception):
    """Bad usage, input or environment. The text names the cause and, if known, the remedy."""


def libc(name: str, *arguments: Any) -> None:
    """Call a C library function that reports failure through errno."""
    if getattr(_LIBC, name)(*arguments) != 0:
        raise OSError(ctypes.get_errno(), f"{name}: {os.strerror(ctypes.get_errno())}")


def run(*argv: str, stdin: str = "") -> str:
    """Run a program to its end and return its output."""
    done = subprocess.run(argv, input=stdin, capture_output=True, text=True)
    if done.returncode != 0:
        raise LabError(f"`{' '.join(argv)}` failed: {(done.stderr or done.stdout).strip()}")
    return done.stdout


def run_json(*argv: str) -> Any:
    return json.loads(run(*argv))


def need(program: str, package: str) -> None:
    if shutil.which(program) is None:
        raise LabError(f"this lab needs {program}. Install it: apt-get install {package}")


def read_text(path: Path) -> str:
    """A user's file, in any of the encodings that editors save."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise LabError(f"cannot read {path}: {error.strerror}") from error
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


@contextlib.contextmanager
def inside(netns: str) -> Iterator[None]:
    """Move this thread, and the programs that it starts, into a named network namespace."""
    with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{netns}") as there:
        libc("setns", there.fileno(), CLONE_NEWNET)
        try:
            yield
        finally:
            libc("setns", home.fileno(), CLONE_NEWNET)


def in_background(work: Callable[[], None]) -> None:
    def child() -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        work()

    multiprocessing.get_context("fork").Process(target=child, daemon=True).start()


def set_network_options(options: Mapping[str, int]) -> None:
    """Write below /proc/sys/net, which belongs to the current network namespace."""
    for name, value in options.items():
        Path("/proc/sys/net", name).write_text(str(value))


def wait_until(ready: Callable[[], bool], what: str, seconds: float = 60) -> None:
    deadline = time.monotonic() + seconds
    while not ready():
        if time.monotonic() > deadline:
            raise LabError(f"waited {seconds:g} s in vain for {what}")
        time.sleep(0.05)


def find_nkprobe() -> Optional[Path]:
    """Look at $NKPROBE, then beside this command, in the checkout's build/, and on PATH."""
    if named := os.environ.get("NKPROBE"):
        found = shutil.which(named)
        if found is None:
            raise LabError(f"$NKPROBE is {named}, which is not a program")
        return Path(found).resolve()
    beside = Path(sys.argv[0]).resolve().parent
    build = Path(__file__).resolve().parents[2] / "build"
    found = shutil.which("nkprobe", path=f"{beside}:{build}:{os.environ.get('PATH', '')}")
    return Path(found).resolve() if found else None


def nkprobe() -> str:
    found = find_nkprobe()
    if found is None:
        raise LabError("cannot find nkprobe. Build it with `./run build`, or set $NKPROBE")
    return str(found)
