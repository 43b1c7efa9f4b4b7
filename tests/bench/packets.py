#!/usr/bin/python3
"""Packets to accuracy, in labs. Prints Markdown; progress goes to stderr."""

import argparse
import json
import math
import random
import re
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Iterator

import matplotlib.pyplot as plt
import yaml

from common import exit_code_of, heading, lab_of, row
from devices import Device, Packet, Rule, draw, read_access_list, read_routes
from nkprobe_lab import system
from nkprobe_lab.fields import Prefix, one_of, parse_value, spell
from nkprobe_lab.handle import RunningLab

# All that a Linux router forwards, less the lab's own addresses.
UNICAST = "1.0.0.0-126.255.255.255,128.0.0.0-198.17.255.255,198.20.0.0-223.255.255.255"
LISTS = {"yoza-178": "171.64.78.0/24,172.24.78.0/24", "coza-inACL": "128.12.0.0/16",
         "boza-108": "171.64.8.0/23", "boza-110": "171.64.8.0/23"}
BUDGETS = {"generated": [5_000, 20_000, 60_000, 300_000],
           "atla": [100_000, 300_000, 1_000_000, 22_000_000],
           **{name: [100_000, 1_000_000, 10_000_000] for name in LISTS}}
STYLES = {"nkprobe": "C0o-", "baseline": "C1s-", "uniform probes": "C7x:"}
SAMPLES = 10_000


@dataclass
class Point:
    target: str
    method: str
    budget: int
    packets: int
    found: float
    rules: int
    uniform: str = ""
    mixed: str = ""
    bound: str = ""


def edit_config(lab: RunningLab, change: Any) -> None:
    config = yaml.safe_load(lab.config.read_text())
    change(config)
    lab.config.write_text(yaml.safe_dump(config, sort_keys=False))


@contextmanager
def target(name: str, options: argparse.Namespace) -> Iterator[tuple[RunningLab, Device]]:
    if name == "generated":
        with lab_of(*"routers --prefixes 100 --drop-rules 5 --rewrites 1 --seed".split(),
                    options.seed) as lab:
            router = lab.spec.switches["r1"]
            yield lab, Device({**lab.spec.scope, "pt": ((1, 4),)}, router.routes, router.filters)
        return
    if name in LISTS:
        fields = [f"ip.dst={LISTS[name]}", f"ip.src={UNICAST}", "ip.proto=tcp,udp", "l4.dport=any"]
        routes: dict[Prefix, tuple[int, ...]] = {Prefix(0, 0, 32): (2,)}
        filters = read_access_list(options.data / f"acl/{name}.txt")
    else:
        fields, filters = [f"ip.dst={UNICAST}"], []
        routes = read_routes(options.data / f"internet2/{name}.txt")
    ports = max(port for each in routes.values() for port in each)
    with lab_of("routers", "--prefixes", 0, "--ports", ports,
                *(f"--field={each}" for each in fields)) as lab:
        edit_config(lab, lambda config: [port.update(send=False) for port in config["ports"][1:]])
        device = Device({**lab.spec.scope, "pt": one_of(1)}, routes, filters)
        device.load(lab)
        yield lab, device


def right(model: Path, device: Device, packets: list[Packet]) -> list[bool]:
    lines = "".join(json.dumps({name: value if name == "pt" else spell(name, value)
                                for name, value in each.items()} | {"sw": "r1"}) + "\n"
                    for each in packets)
    answers = subprocess.run([system.nkprobe(), "predict", "--json", str(model)], input=lines,
                             capture_output=True, text=True).stdout.splitlines()
    if len(answers) != len(packets):
        return [False] * len(packets)  # A run that was cut off before its first model.

    def fate(answer: str) -> object:
        trace = (json.loads(answer).get("traces") or [{"end": "unknown"}])[0]
        if trace["end"] != "delivered":
            return None if trace["end"] == "dropped" else trace["end"]
        last = trace["hops"][-1]
        return int(last["pt"]), parse_value("ip.dscp", last.get("ip.dscp", 0))

    return [fate(answer) == device.fate(packet) for answer, packet in zip(answers, packets)]


def score(point: Point, model: Path, device: Device, rules: list[Rule]) -> None:
    results = iter(right(model, device, [packet for rule in rules for packet in rule.packets]))
    point.found = sum(all([next(results) for _ in rule.packets]) for rule in rules)
    rng = random.Random(0)
    matches = [match for _, match in device.matches()]
    uniform, corners = (right(model, device, packets).count(False) / SAMPLES for packets in (
        [draw(rng, device.scope) for _ in range(SAMPLES)],
        [device.corner(rng, rng.choice(matches)) for _ in range(SAMPLES)]))
    point.uniform, point.mixed = f"{uniform:.2%}", f"{(uniform + corners) / 2:.2%}"
    coverage = json.loads((model / "summary.json").read_text())["coverage"]
    point.bound = f"{coverage['uniform_error']:.2%}" if "uniform_error" in coverage else "none"


def measure_target(name: str, options: argparse.Namespace) -> Iterator[Point]:
    with target(name, options) as (lab, device):
        rules = device.rules(random.Random(0))
        for budget in options.budgets or BUDGETS[name]:
            methods = {"nkprobe": (system.nkprobe(), "budget", [0])}
            if options.baseline:
                methods["baseline"] = (str(options.baseline), "max_packets", [0, 3])
            for method, (program, key, codes) in methods.items():
                edit_config(lab, lambda config: config.update(probing={"rate": 1e6, key: budget}))
                before = lab.packets_sent()
                code = lab.popen(program, "learn", lab.config, "-o", lab.model, "--fresh",
                                 "--quiet", "--seed", options.seed,
                                 stdout=subprocess.DEVNULL).wait()
                if code not in codes:
                    raise system.LabError(f"{method} ended {name} with exit code {code}")
                point = Point(name, method, budget, lab.packets_sent() - before, 0, len(rules))
                score(point, lab.model, device, rules)
                yield point
            # The most that uniform probes could find: a rule counts once any of them would hit it.
            hit = sum(-math.expm1(budget * math.log1p(-min(rule.share, 0.999))) for rule in rules)
            yield Point(name, "uniform probes", budget, budget, hit, len(rules))


def plot(points: list[Point], path: Path) -> None:
    names = list(dict.fromkeys(point.target for point in points))
    columns = min(3, len(names))
    rows = math.ceil(len(names) / columns)
    figure = plt.figure(figsize=(4 * columns, 3 * rows), layout="constrained")
    for number, name in enumerate(names, start=1):
        axes = figure.add_subplot(rows, columns, number, title=name, xscale="log", ylim=(0, 105),
                                  xlim=(3e3, 3e7), xlabel="Packets sent", ylabel="Rules found, %")
        for method, style in STYLES.items():
            own = sorted((each.packets, 100 * each.found / each.rules) for each in points
                         if (each.target, each.method) == (name, method))
            axes.plot([x for x, _ in own], [y for _, y in own], style, label=method)
        if number == 1:
            axes.legend()
    figure.savefig(path, dpi=80)


def accuracy(options: argparse.Namespace) -> None:
    heading("Target", "Method", "Budget", "Packets", "Rules found", "Wrong, uniform",
            "Stated bound", "Wrong, half at corners")
    kept = options.results.read_text().splitlines() if options.results.exists() else []
    points = [Point(**json.loads(line)) for line in kept]
    for name in options.only or BUDGETS:
        for point in measure_target(name, options):
            row(name, point.method, f"{point.budget:,}", f"{point.packets:,}",
                f"{point.found:,.0f} of {point.rules:,} ({point.found / point.rules:.1%})",
                point.uniform, point.bound, point.mixed)
            points.append(point)
            with open(options.results, "a") as results:
                print(json.dumps(asdict(point)), file=results)
    if options.plot:
        plot(points, options.plot)


def far(options: argparse.Namespace) -> None:
    """A router 200 ms away, at a cap of 1,000 packets a second."""
    with lab_of("routers", "--late", 100, "--late-by", 200, "--set", "probing.rate=1000",
                "--set", "probing.timeout=500ms", "--seed", options.seed) as lab:
        process = lab.popen("nkprobe", "learn", lab.config, "-o", lab.model, "--json",
                            stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        output, progress = process.communicate()
    summary = json.loads(output)
    seconds = summary["seconds"]
    estimates = re.findall(r"^(\d+) s .* about ([\d.]+) (s|min) left", progress, re.M)
    at, left, unit = next(each for each in estimates if int(each[0]) >= seconds / 5)
    heading("Status", "Packets", "Seconds", "Packets a second", "Left after a fifth: said, real")
    row(summary["status"], f"{summary['packets_sent']:,}", f"{seconds:.0f}",
        f"{summary['packets_sent'] / seconds:.0f}",
        f"{float(left) * (60 if unit == 'min' else 1):.0f} s, {seconds - int(at):.0f} s")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    benchmarks = parser.add_subparsers(required=True, metavar="BENCHMARK")
    benchmarks.add_parser("far", help=far.__doc__).set_defaults(work=far)
    command = benchmarks.add_parser("accuracy", help="rules found against packets")
    command.set_defaults(work=accuracy)
    add = command.add_argument
    add("data", type=Path, help="holds acl/ and internet2/")
    add("results", type=Path, help="a file of JSON lines, which each run adds to")
    add("--baseline", type=Path, metavar="PROGRAM", help="another nkprobe, stopped by max_packets")
    add("--only", nargs="+", choices=BUDGETS, metavar="TARGET")
    add("--budgets", nargs="+", type=int, metavar="PACKETS")
    add("--plot", type=Path, metavar="PNG", help="of all that the results hold")
    options = parser.parse_args()
    return exit_code_of(lambda: options.work(options))


if __name__ == "__main__":
    sys.exit(main())
