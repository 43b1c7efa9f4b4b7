"""Keeps a lab up in the background, for tests, benchmarks and scripts."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any, Optional, Sequence, TypeVar, Union

from . import nftables
from .fields import Prefix
from .options import make_lab, parse
from .sandbox import entry_command
from .session import CONFIG, MODEL
from .spec import Location, subnets
from .system import SBIN, LabError, find_nkprobe

Argument = Union[str, Path, int]
Self = TypeVar("Self", bound="RunningLab")

_PACKAGES = Path(__file__).resolve().parents[1]


class RunningLab:
    """`with RunningLab(["routers", "--seed", "3"], folder) as lab: lab.run("ip", "link")`"""

    def __init__(self, arguments: Sequence[Argument], folder: Path) -> None:
        self._arguments = [*map(str, arguments), "-o", str(folder)]
        self.spec = make_lab(parse(self._arguments))
        self.folder, self.config, self.model = folder, folder / CONFIG, folder / MODEL

    def __enter__(self: Self) -> Self:
        environment = os.environ | {"PYTHONPATH": str(_PACKAGES),
                                    "NKPROBE": str(find_nkprobe() or "")}
        self._process = subprocess.Popen(
            [sys.executable, "-B", "-m", "nkprobe_lab", *self._arguments,
             "--", "sh", "-c", "echo up; cat"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        if not (self._process.stdout and self._process.stdout.readline()):
            self._process.communicate()
            raise LabError(f"`nkprobe-lab {' '.join(self._arguments)}` did not come up")
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()

    def popen(self, *argv: Argument, **options: Any) -> "subprocess.Popen[str]":
        """The process returned only waits for the command, which is its child."""
        environment = os.environ | {"PATH": f"{os.environ['PATH']}:{SBIN}"}
        return subprocess.Popen([*entry_command(self.folder), *map(str, argv)], text=True,
                                env=environment, **options)

    def call(self, module: str, *argv: Argument, **options: Any) -> "subprocess.Popen[str]":
        """Start one of this package's modules as a program in the lab."""
        return self.popen("env", f"PYTHONPATH={_PACKAGES}", sys.executable, "-B", "-m",
                          f"{__package__}.{module}", *argv, **options)

    def run(self, *argv: Argument) -> str:
        """Run a command that must succeed, and return its output."""
        process = self.popen(*argv, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        output, errors = process.communicate()
        if process.returncode != 0:
            raise LabError(f"`{' '.join(map(str, argv))}` failed: {errors.strip()}")
        return output

    def packets_sent(self) -> int:
        """The kernel's count of frames sent into the edge ports, apart from a remote one."""
        pid = (self.folder / "lab.pid").read_text().strip()
        rows = [line.split() for line in Path(f"/proc/{pid}/net/dev").read_text().splitlines()]
        return sum(int(row[10]) for row in rows if row[0].startswith("to-"))

    def set_route(self, router: str, prefix: Prefix, port: Optional[int]) -> None:
        """Change a route, in the router and in `spec`. No port makes it a black hole."""
        route = (["blackhole", str(prefix)] if port is None
                 else [str(prefix), "via", subnets(self.spec)[Location(router, port)].far])
        self.run("ip", "-n", router, "route", "replace", *route)
        self.spec.switches[router].routes[prefix] = () if port is None else (port,)

    def reload_firewall(self, router: str) -> None:
        """Make the router's filters and port forwards those that `spec` now holds."""
        self.run("ip", "netns", "exec", router,
                 "nft", nftables.ruleset(self.spec, self.spec.switches[router]))
