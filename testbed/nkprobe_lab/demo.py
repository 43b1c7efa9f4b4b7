"""The demo: learn four routers live, show their tables, and prove the model right."""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path

from .labs import examples
from .sandbox import run_in_foreground
from .session import MODEL, learn_command, with_lab
from .system import nkprobe, run
from .truth import score

_INTRODUCTION = """\
Starting four Linux routers in private namespaces:

    r1 --- r2        Port 1 of each leads to nkprobe.
    |       |        nkprobe is told the wiring, but no route and no firewall rule.
    r4 --- r3
    |
   LAN               A hint names its web server. nkprobe stands in for its other addresses.
"""


def _print_report(folder: Path) -> bool:
    model = folder / MODEL
    print(f"\n{run(nkprobe(), 'show', str(model)).rstrip()}\n")
    result = score(folder, model)
    print(result)
    print(f"\nThe config, the ground truth and the model are in {folder.resolve()}.")
    print(f"Open {(model / 'report.html').resolve()}, or ask about a packet:")
    print(f"  {nkprobe()} predict {model} sw=r1 pt=1 ip.dst=10.2.64.9 ip.proto=tcp l4.dport=80")
    return result.perfect


def _print_json(folder: Path) -> bool:
    result = score(folder, folder / MODEL)
    summary = json.loads((folder / MODEL / "summary.json").read_text())
    print(json.dumps({"folder": str(folder.resolve()), "summary": summary,
                      "score": dataclasses.asdict(result)}))
    return result.perfect


def demo(folder: Path, as_json: bool) -> int:
    lab = examples.demo()
    learn = learn_command(lab.seed, folder)

    def work() -> int:
        if code := run_in_foreground(learn, stdout=subprocess.DEVNULL if as_json else None):
            return code
        return 0 if (_print_json if as_json else _print_report)(folder) else 1

    print(_INTRODUCTION, file=sys.stderr if as_json else sys.stdout)
    return with_lab(lab, folder, work)
