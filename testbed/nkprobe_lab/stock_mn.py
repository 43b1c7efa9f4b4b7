"""Mininet's own `mn` with learning switches, in a lab's private namespaces."""

import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any, Callable, Mapping, Optional, Sequence

from . import linux, ovs, sandbox, wiring
from .session import CONFIG, make_folder
from .spec import Lab
from .system import LabError, need

# For each `--switch`, its controller, and a program that it needs with its package.
SWITCHES = {"ovsbr": ("none", "ovs-vswitchd", "openvswitch-switch"),
            "lxbr": ("none", "brctl", "bridge-utils"),
            "ovs": ("ovsc", "ovs-testcontroller", "openvswitch-testcontroller")}

# mn would raise limits for the whole machine, and after an error kill processes by name.
_HARMLESS_MN = """
import runpy, sys
from mininet import clean, net
net.Mininet.inited = True
clean.cleanup = lambda: None
runpy.run_path(sys.argv.pop(1), run_name="__main__")
"""


def command(options: Sequence[str]) -> list[str]:
    """Runs `mn` with a /tmp of its own, where its controller writes a log."""
    return ["unshare", "--mount", "sh", "-ec",
            'mount -t tmpfs tmpfs /tmp; cd /tmp; HOME=/tmp exec "$@"', "sh",
            sys.executable, "-uc", _HARMLESS_MN, str(shutil.which("mn")), "--wait", *options]


def wait_for_prompt(mn: "subprocess.Popen[str]") -> None:
    if mn.stdin and mn.stdout:
        print("sh echo started", file=mn.stdin, flush=True)
        if any("started" in line for line in mn.stdout):
            return
    raise LabError("mn did not start")


def with_mininet(topology: str, switch: str, fields: Optional[Mapping[str, Any]], folder: Path,
                 work: Callable[[], int]) -> int:
    """Return what `work` returns. It runs with the network up, and a config for it in `folder`."""
    controller, program, package = SWITCHES[switch]
    need("mn", "mininet")
    need(program, package)
    sandbox.need_real_root("Open vSwitch's datapaths and Mininet's hosts")
    make_folder(folder)

    def body() -> int:
        linux.prepare_namespace(Lab({}), router=False)
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)  # for the controller
        if switch != "lxbr":
            ovs.start_daemons(kernel_datapath=False)
        kind = switch if switch == "lxbr" else f"{switch},datapath=user"
        mn = subprocess.Popen(
            command(["--topo", topology, "--switch", kind, "--controller", controller,
                     "--verbosity", "output"]),
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, start_new_session=True)
        wait_for_prompt(mn)
        wiring.save_config(wiring.describe_bridges([], fields, taps=True)[0], folder / CONFIG)
        return work()

    return sandbox.isolate(folder, body)
