"""The nkprobe-lab command. Exit codes are nkprobe's, or those of the command that was run."""

import argparse
import dataclasses
import json
import os
import sys
from pathlib import Path
from typing import Sequence

from . import sandbox, stock_mn, wiring
from .config import spell_scope
from .demo import demo
from .options import make_lab, parse
from .session import CONFIG, MODEL, learn_command, with_lab
from .system import SBIN, LabError
from .truth import score


def _shell() -> list[str]:
    return [os.environ.get("SHELL") or "/bin/sh"]


def _run(command: Sequence[str], folder: Path) -> int:
    if not command:
        print(f"The lab is up until this shell exits. Try:\n"
              f"  nkprobe learn {folder / CONFIG} -o {folder / MODEL}", file=sys.stderr)
    return sandbox.run_in_foreground(command or _shell())


def _lab(options: argparse.Namespace) -> int:
    lab, folder = make_lab(options), options.output
    command = learn_command(lab.seed, folder) if options.learn else options.command
    if lab.no_truth and (options.learn or options.name == "flows"):
        print(f"nkprobe-lab: no ground truth: {lab.no_truth}", file=sys.stderr)

    def work() -> int:
        code = _run(command, folder)
        if code != 0 or not options.learn or lab.no_truth:
            return code
        result = score(folder, folder / MODEL)
        print(result)
        return 0 if result.perfect else 1

    return with_lab(lab, folder, work)


def _mn(options: argparse.Namespace) -> int:
    folder = options.output
    command = learn_command(1, folder) if options.learn else options.command
    fields = spell_scope(dict(options.field)) or {"ip.dst": "10.0.0.0/24"}
    return stock_mn.with_mininet(options.topo, options.switch, fields, folder,
                                 lambda: _run(command, folder))


def _demo(options: argparse.Namespace) -> int:
    return demo(options.output, options.json)


def _score(options: argparse.Namespace) -> int:
    result = score(options.folder, options.model)
    print(json.dumps(dataclasses.asdict(result)) if options.json else result)
    return 0 if result.perfect else 1


def _exec(options: argparse.Namespace) -> int:
    argv = [*sandbox.entry_command(options.folder), *(options.command or _shell())]
    os.execvp(argv[0], argv)


def _bridges(options: argparse.Namespace) -> int:
    config, left_out = wiring.describe_bridges(options.bridges, spell_scope(dict(options.field)),
                                               taps=not options.no_taps)
    wiring.save_config(config, options.output)
    if left_out:
        print(f"nkprobe-lab: left out, since only a veth has a far end on this machine: "
              f"{', '.join(left_out)}", file=sys.stderr)
    print(f"{options.output}: {len(config['ports'])} ports, {len(config.get('taps', []))} taps")
    return 0


def main(argv: Sequence[str]) -> int:
    options = parse(argv)
    os.environ["PATH"] = f"{os.environ.get('PATH', os.defpath)}:{SBIN}"
    tools = {"demo": _demo, "score": _score, "exec": _exec, "bridges": _bridges, "mn": _mn}
    try:
        return tools.get(options.name, _lab)(options)
    except KeyboardInterrupt:
        return sandbox.INTERRUPTED
    except (LabError, OSError) as error:
        print(f"nkprobe-lab: {error}", file=sys.stderr)
        return 2
