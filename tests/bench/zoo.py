#!/usr/bin/python3
"""Learns the Internet Topology Zoo from the exact teacher. Prints Markdown."""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

from common import Usage, exit_code_of, heading, row, usage_of
from nkprobe_lab import system

ALGORITHMS = {"network": "nklstar", "transfer": "spp"}


@dataclass
class Run:
    nodes: int
    usage: Usage
    summary: dict[str, Any]


def target_of(data: Path, name: str, behaviour: str, folder: Path) -> tuple[int, list[str]]:
    """The published routes where there are some, and else shortest paths over the graph."""
    links = data.resolve() / f"zoo-nkpl/{name}-top.nkpl"
    if not links.exists():
        graph = data / f"zoo-gml/{name}.gml"
        count = len(re.findall(r"\bnode \[", graph.read_text()))
        return count, [str(graph), "--behaviour", behaviour]
    nodes = range(len(re.findall(r"^N\d+ =", links.read_text(), re.M)))
    (folder / "zoo").unlink(missing_ok=True)
    (folder / "zoo").symlink_to(links.parent)
    sw, dst = (" + ".join(f"@{field}={node}" for node in nodes) for field in ("sw", "dst"))
    arrived = " + ".join(f"@sw={node};@dst={node}" for node in nodes)
    (folder / "target.nkpl").write_text(
        f'import "zoo/{name}-top.nkpl"\nimport "zoo/{name}-rt.nkpl"\ntransfer = main;top\n'
        f"network = ({sw});({dst});(transfer;dup)*;({arrived})\n")
    return len(nodes), [str(folder / "target.nkpl"), "--expr", behaviour]


def learn(data: Path, name: str, behaviour: str, *options: str) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        nodes, target = target_of(data, name, behaviour, Path(folder))
        usage = usage_of(lambda: subprocess.Popen(
            [system.nkprobe(), "learn", *target, "--algorithm", ALGORITHMS[behaviour], "--quiet",
             "-o", folder, *options], stdout=subprocess.DEVNULL, text=True))
        if usage.code != 0:  # 0 means that the model was proved equivalent
            raise system.LabError(f"{name}, {behaviour}: exit code {usage.code}")
        print(f"{name}, {behaviour}: {usage.seconds:.2f} s", file=sys.stderr)
        return Run(nodes, usage, json.loads(Path(folder, "summary.json").read_text()))


def report(label: str, runs: list[Run]) -> None:
    def total(key: str) -> float:
        return float(sum(run.summary[key] for run in runs))

    row(label, f"{total('seconds'):.3f}", f"{sum(run.usage.seconds for run in runs):.2f}",
        f"{max(run.usage.megabytes for run in runs):,.0f}",
        *(f"{total(key):,.0f}"
          for key in ("membership_queries", "equivalence_queries", "counterexamples")))


def plot(runs: dict[str, dict[str, Run]], path: Path) -> None:
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
    for axis, key in zip(axes, ("seconds", "membership_queries", "equivalence_queries")):
        for behaviour, own in runs.items():
            axis.loglog([run.nodes for run in own.values()],
                        [run.summary[key] for run in own.values()], ".", alpha=0.6, label=behaviour)
        axis.set(xlabel="nodes", title=key.replace("_", " ").capitalize())
    axes[0].legend()
    figure.savefig(path, dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds zoo-gml and zoo-nkpl")
    parser.add_argument("--plot", type=Path, help="a PNG to draw")
    parser.add_argument("--skip", nargs="+", default=[], metavar="NAME", help="such as Kdl")
    options = parser.parse_args()
    names = sorted({path.stem for path in options.data.glob("zoo-gml/*.gml")} - {*options.skip})
    if "Uunet" not in names:
        raise system.LabError(f"{options.data}/zoo-gml has no Uunet.gml")
    heading("Work", "Seconds to learn", "Seconds in all", "Peak MB", "Membership", "Equivalence",
            "Counterexamples")
    report("Uunet, network, `--paper`", [learn(options.data, "Uunet", "network", "--paper")])
    runs = {behaviour: {name: learn(options.data, name, behaviour) for name in names}
            for behaviour in ALGORITHMS}
    for behaviour, own in runs.items():
        for name in ("Uunet", "Cogentco", "Kdl"):
            if name in own:
                report(f"{name} ({own[name].nodes} nodes), {behaviour}", [own[name]])
    rest = [run for own in runs.values() for name, run in own.items() if name != "Kdl"]
    report(f"All {len(rest) // 2} but Kdl, both", rest)
    if options.plot:
        plot(runs, options.plot)


if __name__ == "__main__":
    sys.exit(exit_code_of(main))
