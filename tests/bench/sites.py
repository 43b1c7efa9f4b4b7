#!/usr/bin/python3
"""Benchmarks on ordinary sites, with real hosts. Prints Markdown; progress goes to stderr."""

import argparse
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Callable, Optional

from common import exit_code_of, heading, lab_of, measure, row
from nkprobe_lab import clients, system, truth
from nkprobe_lab.handle import RunningLab
from nkprobe_lab.labs import branch

CLIENTS = 200
VERIFICATIONS = 10


def yes(holds: bool) -> str:
    return "yes" if holds else "no"


def learn(lab: RunningLab) -> tuple[Optional[truth.Score], list[object]]:
    """The score, unless the run was inconclusive, and the cells that every table begins with."""
    usage = measure(lab, "learn", lab.config, "-o", lab.model, "--seed", lab.spec.seed)
    if usage.code not in (0, 3):
        raise system.LabError(f"learning failed with exit code {usage.code}")
    summary = json.loads((lab.model / "summary.json").read_text())
    score = None if usage.code else truth.score(lab.folder, lab.model)
    print(f"seed {lab.spec.seed}: {score or summary['reason']}", file=sys.stderr)
    return score, [lab.spec.seed, summary["status"], f"{usage.packets:,}", f"{usage.seconds:.0f}"]


def lans(seed: int, options: argparse.Namespace) -> list[object]:
    with lab_of("lans", "--seed", seed, *["--ipv6"] * options.ipv6) as lab:
        score, cells = learn(lab)
        if score is None:
            return cells
        right = sum(each.ended == each.predicted for each in clients.connect(lab, CLIENTS))
        return [*cells, yes(score.forwarding_equal), yes(score.equal),
                f"{score.right / score.corners:.1%}", f"{right} of {CLIENTS}"]


def unanswered(seed: int, options: argparse.Namespace) -> list[object]:
    with lab_of("lans", "--no-neighbours", "--seed", seed, *["--ipv6"] * options.ipv6) as lab:
        score, cells = learn(lab)
        return [*cells, yes(score is not None and score.false_drops)]


def drift(lab: RunningLab) -> tuple[int, Any]:
    process = lab.popen("nkprobe", "verify", lab.model, lab.config, "--json",
                        stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    report = json.loads(process.communicate()[0])
    return process.returncode, report


def office(seed: int, options: argparse.Namespace) -> list[object]:
    with lab_of("branch", "--seed", seed) as lab:
        with clients.user_traffic(lab, branch.USER, branch.CLOUD) as user:
            score, cells = learn(lab)
        cells += [yes(score is not None and score.perfect),
                  yes(user["echoes"] == user["seconds"]),
                  f"{user['connections']} of {user['seconds']}"]
        if score is None or not options.verify:
            return cells
        quiet = sum(drift(lab)[0] == 0 for _ in range(VERIFICATIONS))
        port = branch.move_port_forward(lab.spec, seed % 3)
        lab.reload_firewall(branch.FIREWALL)
        code, report = drift(lab)
        named = {each["packet"]["l4.dport"] for each in report.get("drifts", [])}
        return [*cells, f"{quiet} of {VERIFICATIONS}", yes(code == 1 and named == {port})]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    benchmarks = parser.add_subparsers(required=True, metavar="BENCHMARK")

    def add(work: Callable[[int, argparse.Namespace], list[object]], text: str, flag: str,
            *columns: str) -> None:
        command = benchmarks.add_parser(work.__name__, help=text)
        command.set_defaults(work=work, columns=columns)
        command.add_argument("--seeds", type=int, default=10, help="default: 10")
        command.add_argument("--first-seed", type=int, default=1)
        command.add_argument("--jobs", type=int, default=1, help="labs to run side by side")
        command.add_argument(flag, action="store_true")

    add(lans, "a stock router between three LANs", "--ipv6",
        "Forwarding equal", "Replies equal too", "Corners right", "Clients as predicted")
    add(unanswered, "the same without `neighbours`", "--ipv6", "A false drop")
    add(office, "a branch office's firewall", "--verify", "Equal", "Lasting connection survived",
        "New connections", "No drift", "Changed forward named")
    options = parser.parse_args()

    work: Callable[[int, argparse.Namespace], list[object]] = options.work

    def table() -> None:
        heading("Seed", "Status", "Packets", "Seconds", *options.columns)
        seeds = range(options.first_seed, options.first_seed + options.seeds)
        with ThreadPoolExecutor(options.jobs) as pool:
            for cells in pool.map(lambda seed: work(seed, options), seeds):
                row(*cells)

    return exit_code_of(table)


if __name__ == "__main__":
    sys.exit(main())
