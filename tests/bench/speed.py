#!/usr/bin/python3
"""The speed of the wire, the store and `predict`, through one Linux router. Prints Markdown."""

import ipaddress
import json
import random
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Callable

import yaml

from common import Usage, exit_code_of, heading, lab_of, measure, row, usage_of
from nkprobe_lab import system
from nkprobe_lab.fields import Prefix
from nkprobe_lab.handle import RunningLab

HERE = Path(__file__).resolve().parent
MILLION = 1_000_000
FIRST = ipaddress.IPv4Address("10.0.0.0")
ROUNDS = 3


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


def sweep(lab: RunningLab, packets: int) -> Usage:
    config = yaml.safe_load(lab.config.read_text())
    config["fields"]["ip.dst"] = f"{FIRST}-{FIRST + packets - 1}"
    lab.config.write_text(yaml.safe_dump(config))
    usage = measure(lab, "learn", lab.config, "-o", lab.model, "--fresh")
    summary = json.loads((lab.model / "summary.json").read_text())
    if (summary["status"], summary["probes"]) != ("exact", packets):
        raise system.LabError(f"the sweep did not finish: {summary}")
    return usage


def wire_table(lab: RunningLab, mac: str) -> None:
    def loop(kind: str) -> float:
        program = Path(system.nkprobe()).parent / "tests/bench_wire"
        return float(lab.run(program, lab.config, kind, MILLION))

    def mostly_dropped() -> float:
        holes = list(map(str, ipaddress.summarize_address_range(FIRST + MILLION // 10,
                                                                FIRST + MILLION)))
        for hole in holes:
            lab.run("ip", "-n", "r1", "route", "add", "blackhole", hole)
        usage = sweep(lab, MILLION)
        for hole in holes:
            lab.run("ip", "-n", "r1", "route", "delete", hole)
        repeats.append(usage.packets / MILLION)
        return MILLION / usage.seconds

    repeats: list[float] = []
    measures: dict[str, Callable[[], float]] = {
        "Bare `sendmmsg` and libpcap loop": lambda: loop("bare"),
        "Scapy": lambda: float(lab.run(sys.executable, HERE / "scapy_loop.py", "to-r1-1", "to-r1-2",
                                       mac, 2048)),
        "The prober": lambda: loop("prober"),
        "`learn`, a million packets": lambda: MILLION / sweep(lab, MILLION).seconds,
        "The same, 90% dropped": mostly_dropped}
    rounds = [[take() for take in measures.values()] for _ in range(ROUNDS)]
    rates = [statistics.median(column) for column in zip(*rounds)]
    heading("Measure", "Probes a second", "Of the bare loop", "Times Scapy")
    for name, rate in zip(measures, rates):
        row(name, f"{rate:,.0f}", f"{rate / rates[0]:.1%}", f"{rate / rates[1]:,.0f}")
    print(f"\nWith 90% dropped, a sweep sends {statistics.median(repeats):.2f} packets a probe and "
          f"takes {rates[3] / rates[4]:.2f} times as long.\n")


def store_table(lab: RunningLab) -> None:
    heading("Probes", "Seconds", "Peak memory, bytes a probe", "Disk, bytes a probe")
    for packets in (MILLION, 3 * MILLION, 10 * MILLION):
        usage = sweep(lab, packets)
        row(f"{packets:,}", f"{usage.seconds:.1f}", f"{usage.megabytes * 2**20 / packets:.0f}",
            f"{(lab.model / 'observations.db').stat().st_size / packets:.1f}")


def stream() -> None:
    with lab_of("routers", "--prefixes", 1000, "--drop-rules", 10, "--rewrites", 3) as lab:
        measure(lab, "learn", lab.config, "-o", lab.model)
        rng = random.Random(1)
        with open(lab.folder / "packets", "w+") as lines:
            for _ in range(MILLION):
                print(json.dumps({"sw": "r1", "pt": rng.randint(1, 4),
                                  "ip.proto": rng.choice((6, 17)),
                                  "ip.dst": str(FIRST + rng.getrandbits(24)), "ip.dscp": 0,
                                  "ip.src": str(FIRST + rng.getrandbits(24)),
                                  "l4.dport": rng.getrandbits(16)}), file=lines)
            lines.seek(0)
            usage = usage_of(lambda: subprocess.Popen(
                [system.nkprobe(), "predict", "--json", lab.model], stdin=lines, text=True,
                stdout=subprocess.DEVNULL))
    if usage.code != 0:
        raise system.LabError("predict failed")
    print(f"\n`predict --json` answers {MILLION / usage.seconds:,.0f} packets a second.")


def main() -> None:
    with lab_of("routers", "--ports", 2, "--prefixes", 1) as lab:
        wire_table(lab, prepare(lab))
        store_table(lab)
    stream()


if __name__ == "__main__":
    sys.exit(exit_code_of(main))
