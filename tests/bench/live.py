#!/usr/bin/python3
"""Benchmarks of live learning, in labs. Prints Markdown; progress goes to stderr."""

import argparse
import json
import random
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Callable, Sequence

from common import Usage, exit_code_of, heading, lab_of, measure, row, spread
from nkprobe_lab import system, truth
from nkprobe_lab.fields import Prefix
from nkprobe_lab.handle import Argument, RunningLab
from nkprobe_lab.nkpl import flatten

ROUTERS = {
    "ring": "ring",
    "ring-lossy": "ring --loss 5",
    "filters": "routers --prefixes 1000 --drop-rules 10 --rewrites 3",
    "twelve": "routers --routers 12 --prefixes 100 --black-holes 10 --drop-rules 3 "
              "--rewrites 1",
    "prefixes-1k": "routers --prefixes 1000",
    "prefixes-10k": "routers --prefixes 10000",
    "ipv6": "routers --prefixes 200 --ipv6",
}
STANFORD = ["--field", "ip.dst=171.64.0.0/14", "--set", "equivalence.resolution.ip.dst=32"]


@dataclass
class Run:
    usage: Usage
    probes: int
    score: truth.Score
    rules: int  # that `show` prints
    configured: int


def learn(lab: RunningLab) -> Run:
    usage = measure(lab, "learn", lab.config, "-o", lab.model, "--seed", lab.spec.seed)
    if usage.code not in (0, 3):
        raise system.LabError(f"learning failed with exit code {usage.code}")
    summary = json.loads((lab.model / "summary.json").read_text())
    score = truth.score(lab.folder, lab.model)
    score.equal &= usage.code == 0
    tables = system.run_json(system.nkprobe(), "show", "--json", str(lab.model))["tables"]
    configured = sum(len(switch.routes) + len(switch.filters)
                     for switch in lab.spec.switches.values())
    run = Run(usage, summary["probes"], score, sum(len(each["rules"]) for each in tables),
              configured)
    print(f"  {summary['status']}, equal: {score.equal}, {run.probes:,} probes, "
          f"{usage.seconds:.1f} s", file=sys.stderr)
    return run


def learning_table(targets: dict[str, Sequence[Argument]], options: argparse.Namespace) -> None:
    heading("Target", "Equal", "Corners right, worst", "Probes", "Packets", "Seconds", "Peak MB",
            "Rules shown / configured")
    for name, arguments in targets.items():
        if options.only and name not in options.only:
            continue
        runs = []
        for seed in range(options.first_seed, options.first_seed + options.seeds):
            with lab_of(*arguments, "--seed", seed) as lab:
                runs.append(learn(lab))
        row(name, f"{sum(run.score.equal for run in runs)} of {len(runs)}",
            f"{min(run.score.right / run.score.corners for run in runs):.3%}",
            spread(run.probes for run in runs), spread(run.usage.packets for run in runs),
            spread((run.usage.seconds for run in runs), ".1f"),
            spread(run.usage.megabytes for run in runs),
            f"{spread(run.rules for run in runs)} / {runs[0].configured:,}")


def routers(options: argparse.Namespace) -> None:
    learning_table({name: text.split() for name, text in ROUTERS.items()}, options)


def stanford(options: argparse.Namespace) -> None:
    tables = sorted((options.data / "stanford").glob("*.txt"))
    if not tables:
        raise system.LabError(f"{options.data}/stanford holds no tables")
    learning_table({path.stem: ["table", path, *STANFORD] for path in tables}, options)


def topologies(options: argparse.Namespace) -> None:
    zoo = options.data / "zoo-gml"
    learning_table({"Abilene": ["topology", zoo / "Abilene.gml"], "fat-tree": ["fat-tree"],
                    "Uunet": ["topology", zoo / "Uunet.gml"]}, options)


def changeable_routes(lab: RunningLab) -> list[Prefix]:
    """The routes that carry traffic, which is all but those that longer ones cover."""
    prefixes = sorted(lab.spec.switches["r1"].routes)
    used = flatten({prefix: (index,) for index, prefix in enumerate(prefixes)})
    return [prefixes[index] for index in sorted({index for _, _, (index,) in used})]


def verify(options: argparse.Namespace) -> None:
    heading("Seed", "Unchanged passes", "Seconds", "Packets", "Of learning's probes",
            "Changes caught")
    for seed in range(options.first_seed, options.first_seed + options.seeds):
        with lab_of("routers", "--prefixes", 1000, "--seed", seed) as lab:
            probes = learn(lab).probes
            clean = measure(lab, "verify", lab.model, lab.config)
            candidates = changeable_routes(lab)
            changes = random.Random(seed).sample(candidates, min(options.changes, len(candidates)))
            caught = 0
            for prefix in changes:
                (port,) = lab.spec.switches["r1"].routes[prefix]
                lab.set_route("r1", prefix, port % 4 + 1)
                caught += measure(lab, "verify", lab.model, lab.config).code == 1
                lab.set_route("r1", prefix, port)
            row(seed, "yes" if clean.code == 0 else "no", f"{clean.seconds:.2f}",
                f"{clean.packets:,}", f"{clean.packets / probes:.1%}",
                f"{caught} of {len(changes)}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    benchmarks = parser.add_subparsers(required=True, metavar="BENCHMARK")

    def add(work: Callable[[argparse.Namespace], None], text: str,
            seeds: int) -> argparse.ArgumentParser:
        command = benchmarks.add_parser(work.__name__, help=text)
        command.set_defaults(work=work)
        command.add_argument("--seeds", type=int, default=seeds, help=f"default: {seeds}")
        command.add_argument("--first-seed", type=int, default=1)
        if work is not verify:
            command.add_argument("--only", nargs="+", metavar="TARGET", help="rows to run")
        return command

    add(routers, "Linux routers with random prefixes and rules", 10)
    add(stanford, "the tables in DATA/stanford", 1).add_argument("data", type=Path)
    add(topologies, "a fat-tree, and two of DATA/zoo-gml", 1).add_argument("data", type=Path)
    add(verify, "drift on a router of 1,000 prefixes", 1).add_argument(
        "--changes", type=int, default=100, help="routes to change, one at a time (default: 100)")
    options = parser.parse_args()
    return exit_code_of(lambda: options.work(options))


if __name__ == "__main__":
    sys.exit(main())
