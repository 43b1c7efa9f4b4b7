#!/usr/bin/python3
"""The speed of the wire, the store and `predict`, through one Linux router. Prints Markdown."""

import argparse
import ipaddress
import json
import random
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Callable, Sequence

import yaml

from common import Usage, exit_code_of, heading, lab_of, row, usage_of
from nkprobe_lab import system
from nkprobe_lab.fields import Prefix
from nkprobe_lab.handle import RunningLab

HERE = Path(__file__).resolve().parent
MILLION = 1_000_000
FIRST = ipaddress.IPv4Address("10.0.0.0")


@dataclass(frozen=True)
class Build:
    nkprobe: Path
    bench_wire: Path


def build_in(folder: Path, scratch: Path) -> Build:
    """If the folder lacks bench_wire, it is made in `scratch` as that folder made nkprobe."""
    if (folder / "tests/bench_wire").exists():
        return Build(folder / "nkprobe", folder / "tests/bench_wire")
    if not (folder / "build.ninja").exists():
        raise system.LabError(f"{folder} is no build folder; ./run build makes one")
    steps = system.run("ninja", "-C", str(folder), "-t", "commands", "nkprobe").splitlines()
    link = shlex.split(steps[-1].split("&&")[1])
    compiler = shlex.split(next(step for step in steps if step.endswith("agent/cli/main.cpp")))
    source = Path(compiler[-1]).parents[2] / "tests/bench/wire.cpp"
    program = Path(tempfile.mkdtemp(dir=scratch)) / "bench_wire"
    subprocess.run([*compiler[:compiler.index("-MD")], source, "-o", program,
                    *link[link.index("-o") + 2:]], cwd=folder, check=True)
    return Build(folder / "nkprobe", program)


def in_turns(builds: Sequence[Build], rounds: int,
             measures: Sequence[Callable[[Build], float]]) -> list[list[float]]:
    """The median of each measure for each build. The builds alternate in going first."""
    taken: list[list[list[float]]] = [[[] for _ in builds] for _ in measures]
    for turn in range(rounds):
        for take, values in zip(measures, taken):
            for place, build in list(enumerate(builds))[::-1 if turn % 2 else 1]:
                values[place].append(take(build))
    return [[statistics.median(each) for each in values] for values in taken]


def beside(values: Sequence[float], style: str = ",.0f") -> str:
    """The first build's figure, and then the other's with the change from it."""
    others = (f" ({other:{style}}; {values[0] / other - 1:+.1%})" for other in values[1:])
    return format(values[0], style) + "".join(others)


def learn(lab: RunningLab, build: Build, model: Path) -> Usage:
    packets = lab.packets_sent()
    usage = usage_of(lambda: lab.popen(build.nkprobe, "learn", lab.config, "-o", model, "--fresh",
                                       stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
    usage.packets = lab.packets_sent() - packets
    return usage


def prepare(lab: RunningLab) -> str:
    """Route all of 10/8 from port 1 to port 2, with no ARP. Returns the router's MAC."""
    lab.run("ip", "-n", "r1", "route", "flush", "root", "10.0.0.0/8")
    lab.set_route("r1", Prefix.parse("10.0.0.0/8"), 2)
    mac, far = (json.loads(lab.run("ip", "-json", *where))[0]["address"] for where in (
        ["-n", "r1", "link", "show", "r1-eth1"], ["link", "show", "to-r1-2"]))
    config = yaml.safe_load(lab.config.read_text())
    lab.run("ip", "-n", "r1", "neighbour", "replace", config["ports"][1]["address"], "lladdr", far,
            "dev", "r1-eth2")
    config["ports"][0]["dst_mac"], config["ports"][1]["send"] = mac, False
    config |= {"probing": {"rate": 100 * MILLION}, "equivalence": {"resolution": {"ip.dst": 32}}}
    lab.config.write_text(yaml.safe_dump(config))
    return str(mac)


def sweep(lab: RunningLab, build: Build, packets: int) -> Usage:
    config = yaml.safe_load(lab.config.read_text())
    config["fields"]["ip.dst"] = f"{FIRST}-{FIRST + packets - 1}"
    lab.config.write_text(yaml.safe_dump(config))
    shutil.rmtree(lab.model, ignore_errors=True)  # the other build may not know its version
    usage = learn(lab, build, lab.model)
    summary = json.loads((lab.model / "summary.json").read_text())
    if (summary["status"], summary["probes"]) != ("exact", packets):
        raise system.LabError(f"the sweep did not finish: {summary}")
    return usage


def wire_table(lab: RunningLab, builds: Sequence[Build], size: int, rounds: int) -> None:
    mac = prepare(lab)
    repeats: dict[Build, list[float]] = {build: [] for build in builds}

    def mostly_dropped(build: Build) -> float:
        holes = list(map(str, ipaddress.summarize_address_range(FIRST + size // 10, FIRST + size)))
        for hole in holes:
            lab.run("ip", "-n", "r1", "route", "add", "blackhole", hole)
        usage = sweep(lab, build, size)
        for hole in holes:
            lab.run("ip", "-n", "r1", "route", "delete", hole)
        repeats[build].append(usage.packets / size)
        return size / usage.seconds

    def loop(kind: str) -> Callable[[Build], float]:
        return lambda build: float(lab.run(build.bench_wire, lab.config, kind, size))

    measures: dict[str, Callable[[Build], float]] = {
        "Bare `sendmmsg` and libpcap loop": loop("bare"),
        "Scapy": lambda _: float(lab.run(sys.executable, HERE / "scapy_loop.py", "to-r1-1",
                                         "to-r1-2", mac, 2048)),
        "The prober": loop("prober"),
        f"`learn`, {size:,} packets": lambda build: size / sweep(lab, build, size).seconds,
        "The same, 90% dropped": mostly_dropped}
    rates = in_turns(builds, rounds, list(measures.values()))
    heading("Measure", "Probes a second", "Of the bare loop", "Times Scapy")
    for name, rate in zip(measures, rates):
        row(name, beside(rate), f"{rate[0] / rates[0][0]:.1%}", f"{rate[0] / rates[1][0]:,.0f}")
    packets = beside([statistics.median(each) for each in repeats.values()], ".2f")
    print(f"\nWith 90% dropped, a sweep sends {packets} packets a probe and "
          f"takes {rates[3][0] / rates[4][0]:.2f} times as long.\n")


def store_table(lab: RunningLab, builds: Sequence[Build], size: int) -> None:
    def figures(build: Build, packets: int) -> tuple[float, float, float]:
        usage = sweep(lab, build, packets)
        return (usage.seconds, usage.megabytes * 2**20 / packets,
                (lab.model / "observations.db").stat().st_size / packets)

    heading("Probes", "Seconds", "Peak memory, bytes a probe", "Disk, bytes a probe")
    for packets in (size, 3 * size, 10 * size):
        seconds, memory, disk = zip(*(figures(build, packets) for build in builds))
        row(f"{packets:,}", beside(seconds, ".1f"), beside(memory), beside(disk, ".1f"))


def stream(builds: Sequence[Build], size: int, rounds: int) -> None:
    def predictions_a_second(build: Build) -> float:
        with open(lab.folder / "packets") as packets:
            usage = usage_of(lambda: subprocess.Popen(
                [build.nkprobe, "predict", "--json", lab.model], stdin=packets, text=True,
                stdout=subprocess.DEVNULL))
        if usage.code != 0:
            raise system.LabError("predict failed")
        return size / usage.seconds

    with lab_of("routers", "--prefixes", 1000, "--drop-rules", 10, "--rewrites", 3) as lab:
        learn(lab, builds[-1], lab.model)  # the newer build reads the older one's model
        rng = random.Random(1)
        with open(lab.folder / "packets", "w") as lines:
            for _ in range(size):
                print(json.dumps({"sw": "r1", "pt": rng.randint(1, 4),
                                  "ip.proto": rng.choice((6, 17)),
                                  "ip.dst": str(FIRST + rng.getrandbits(24)), "ip.dscp": 0,
                                  "ip.src": str(FIRST + rng.getrandbits(24)),
                                  "l4.dport": rng.getrandbits(16)}), file=lines)
        (rates,) = in_turns(builds, rounds, [predictions_a_second])
    print(f"\n`predict --json` answers {beside(rates)} packets a second.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="BUILD",
                        help="an older checkout's build folder, whose figures follow in brackets")
    parser.add_argument("--packets", type=int, default=MILLION,
                        help="in each measure; the store also gets 3 and 10 times as many")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    folders = [Path(system.nkprobe()).parent, *filter(None, [options.against])]
    with tempfile.TemporaryDirectory() as scratch:
        builds = [build_in(folder.resolve(), Path(scratch)) for folder in folders]
        with lab_of("routers", "--ports", 2, "--prefixes", 1) as lab:
            wire_table(lab, builds, options.packets, options.rounds)
            store_table(lab, builds, options.packets)
        stream(builds, options.packets, options.rounds)


if __name__ == "__main__":
    sys.exit(exit_code_of(main))
