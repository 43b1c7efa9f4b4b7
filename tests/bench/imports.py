#!/usr/bin/python3
"""Imports real access lists and routing tables, changes the device, and verifies. Needs root.
Prints Markdown."""

import argparse
import bisect
import ipaddress
import itertools
import json
import random
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Iterator, Optional

from common import exit_code_of, heading, row, spread
from nkprobe_lab import system

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "live"))

import rulesets  # type: ignore[import]  # noqa: E402
from network import Network  # type: ignore[import]  # noqa: E402

DESTINATIONS = {"yoza-178": ["171.64.78.0/24", "172.24.78.0/24"], "coza-inACL": ["128.12.0.0/16"],
                "boza-108": ["171.64.8.0/23"], "boza-110": ["171.64.8.0/23"],
                "yoza-100": ["171.64.64.0/18"]}
UNICAST = ["1.0.0.0-126.255.255.255", "128.0.0.0-198.17.255.255", "198.20.0.0-223.255.255.255"]
SERVICES = {"www": 80, "smtp": 25, "ftp-data": 20, "ftp": 21, "sunrpc": 111, "lpd": 515,
            "snmp": 161, "tftp": 69, "netbios-ns": 137, "netbios-dgm": 138, "netbios-ss": 139}
ALL_BITS = 2**32 - 1
Span = tuple[int, int]


@dataclass(frozen=True)
class Entry:
    """An entry of a list, read without nkprobe, to load the router with."""
    line: int
    permits: bool
    protocol: str
    source: Span  # An address and its wildcard.
    source_ports: Optional[Span]
    destination: Span
    ports: Optional[Span]
    established: bool

    def nft(self) -> str:
        words = [] if self.protocol == "ip" else [f"ip protocol {self.protocol}"]
        for side, (base, wild), ports in (("s", self.source, self.source_ports),
                                          ("d", self.destination, self.ports)):
            if wild != ALL_BITS:
                words.append(f"ip {side}addr & {dotted(ALL_BITS ^ wild)} == {dotted(base & ~wild)}")
            if ports:
                words.append(f"th {side}port >= {ports[0]} th {side}port <= {ports[1]}")
        words += ["tcp flags & (ack | rst) != 0"] * self.established
        return " ".join([*words, "accept" if self.permits else "drop"])


def dotted(address: int) -> str:
    return str(ipaddress.IPv4Address(address))


def entries_of(path: Path) -> Iterator[Entry]:
    for number, line in enumerate(path.read_text().splitlines(), start=1):
        words = line.split()[2 * line.startswith("access-list"):]
        if words[0] not in ("permit", "deny"):
            continue
        verb, protocol, *rest = words

        def take_address() -> Span:
            first = rest.pop(0)
            if first == "any":
                return 0, ALL_BITS
            second = int(ipaddress.IPv4Address(rest.pop(0)))
            return (second, 0) if first == "host" else (int(ipaddress.IPv4Address(first)), second)

        def take_ports() -> Optional[Span]:
            if rest[:1] not in (["eq"], ["range"]):
                return None
            names = [rest.pop(0) for _ in range(1 if rest.pop(0) == "eq" else 2)]
            numbers = [SERVICES.get(name) or int(name) for name in names]
            return numbers[0], numbers[-1]

        yield Entry(number, verb == "permit", protocol, take_address(), take_ports(),
                    take_address(), take_ports(), rest == ["established"])


def changed(entry: Entry, dice: random.Random) -> Entry:
    """With another action, port or prefix."""
    def prefix(span: Span) -> Span:
        base, wild = span
        if wild == ALL_BITS:
            return dice.getrandbits(32), ALL_BITS >> dice.randint(1, 3)
        return dice.choice([(base, wild << 1 | 1), (base, wild << 3 & ALL_BITS | 7),
                            (base ^ (wild + 1), wild), (base ^ (wild + 1) << 2 & ALL_BITS, wild),
                            *[(base, wild >> 1)] * (wild > 0)])

    kind = dice.choice(["action", "prefix", *["port"] * bool(entry.ports)])
    if kind == "action":
        return replace(entry, permits=not entry.permits)
    if kind == "port" and entry.ports:
        low, high = entry.ports
        step = dice.choice([-1, 1, dice.randint(2, 9000)])
        return replace(entry, ports=dice.choice([(low + step, high + step), (low, high + 1)]))
    if entry.destination[1] == ALL_BITS or entry.source[1] != ALL_BITS and dice.random() < 0.5:
        return replace(entry, source=prefix(entry.source))
    return replace(entry, destination=prefix(entry.destination))


def cisco_text(entries: list[Entry]) -> str:
    def side(address: Span, ports: Optional[Span]) -> str:
        return " ".join(map(dotted, address)) + (" range {} {}".format(*ports) if ports else "")

    return "".join(
        f"access-list 100 {'permit' if each.permits else 'deny'} {each.protocol} "
        f"{side(each.source, each.source_ports)} {side(each.destination, each.ports)}"
        f"{' established' * each.established}\n" for each in entries)


@contextmanager
def network() -> Iterator[Any]:
    with tempfile.TemporaryDirectory() as folder, Network(Path(folder) / "net") as net:
        yield net


def answer(net: Any, *arguments: object) -> Any:
    return json.loads(net.nkprobe(*arguments, "--json", code=(0, 1, 3)).stdout)


def verify(net: Any, seed: int) -> tuple[Any, list[int], int]:
    """The report, the lines that differ, and the frames that the kernel saw leave."""
    before = net.packets_sent()
    report = answer(net, "verify", net.model, net.config, "--seed", seed)
    return (report, [rule["line"] for rule in report["rules"] if rule["verdict"] == "differs"],
            net.packets_sent() - before)


def outcome(report: Any) -> str:
    return "differs" if report["drifts"] else "passes" if report["conclusive"] else "inconclusive"


class ListBench:
    def __init__(self, net: Any, path: Path) -> None:
        self.net, self.entries = net, list(entries_of(path))
        ports = net.router("r", "198.18.0.1/30", "198.18.0.5/30")
        net.routes("r", "default via 198.18.0.6")
        self.routes = net.folder / "routes"
        self.routes.write_text(net.sh("ip route", "r"))
        net.configure([ports[0], ports[1] | {"send": False}],
                      {"ip.dst": DESTINATIONS[path.stem], "ip.src": UNICAST,
                       "ip.proto": ["tcp", "udp"], "l4.dport": "0-65535"},
                      fixed={"l4.sport": 40000})
        answer(net, "import", net.config, path, self.routes, "-o", net.model)
        self.load(self.entries)
        self.report, _, self.packets = verify(net, 1)
        own = [rule for rule in self.report["rules"] if rule["file"] == str(path)]
        self.matter = [entry for entry, rule in zip(self.entries, own)
                       if rule["verdict"] == "confirmed"]
        self.shadowed = sum(rule["verdict"] == "shadowed" for rule in own)

    def load(self, entries: list[Entry]) -> None:
        self.net.nft("r", "forward", *(entry.nft() for entry in entries), policy="drop")

    def swapped(self, old: Entry, *new: Entry) -> list[Entry]:
        return [each for entry in self.entries for each in (new if entry == old else [entry])]

    def has_effect(self, entries: list[Entry]) -> bool:
        net = self.net
        (net.folder / "changed").write_text(cisco_text(entries))
        answer(net, "import", net.config, net.folder / "changed", self.routes, "-o",
               net.folder / "other")
        return bool(answer(net, "diff", net.model, net.folder / "other")["differences"])

    def blames(self, cases: list[tuple[Entry, list[Entry]]]) -> str:
        named = alone = 0
        for seed, (entry, entries) in enumerate(cases):
            self.load(entries)
            _, lines, _ = verify(self.net, seed)
            named += entry.line in lines
            alone += lines == [entry.line]
            if lines != [entry.line]:
                print(entry.nft(), "became", [each.nft() for each in entries if each not in
                                              self.entries], entry.line, lines, file=sys.stderr)
        return f"{named} of {len(cases)}; {alone} alone"

    def changes(self, count: int, dice: random.Random) -> list[tuple[Entry, list[Entry]]]:
        cases: list[tuple[Entry, list[Entry]]] = []
        while len(cases) < count:
            entry = dice.choice(self.matter)
            entries = self.swapped(entry, changed(entry, dice))
            cases += [(entry, entries)] * self.has_effect(entries)
        return cases


def lists(options: argparse.Namespace) -> None:
    heading("List", "Entries", "Confirmed", "Shadowed", "`verify`", "Packets", "Removals named",
            "Changes named")
    for name in options.only or DESTINATIONS:
        with network() as net:
            bench = ListBench(net, options.data.resolve() / "acl" / f"{name}.txt")
            removals = [(entry, bench.swapped(entry)) for entry in bench.matter]
            count = options.changes * (name != "yoza-100")
            row(name, len(bench.entries), len(bench.matter), bench.shadowed, outcome(bench.report),
                f"{bench.packets:,}", bench.blames(removals),
                bench.blames(bench.changes(count, random.Random(f"{name} {options.seed}"))))


def expect(options: argparse.Namespace) -> None:
    heading("List", "Packets", "Differences from the list", "Entries that matter",
            "Lines of `show`: imported, learned", "Widest")
    for name in options.only or [name for name in DESTINATIONS if name != "yoza-100"]:
        with network() as net:
            bench = ListBench(net, options.data.resolve() / "acl" / f"{name}.txt")
            before = net.packets_sent()
            summary = answer(net, "learn", net.config, "-o", net.folder / "learned", "--expect",
                             net.model, "--budget", 100000, "--seed", options.seed)
            shown = [net.nkprobe("show", model).stdout.splitlines()
                     for model in (net.model, net.folder / "learned")]
            row(name, f"{net.packets_sent() - before:,}", len(summary["expected"]["differences"]),
                len(bench.matter), ", ".join(str(len(lines)) for lines in shown),
                max(len(line) for lines in shown for line in lines))


def import_usage(config: Path, routes: Path) -> list[float]:
    """CPU seconds and MB, of the quickest of three runs. A child starts out as large as its
    parent, so a small one stands between."""
    meter = ("import os, sys; _, status, used = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], "
             "sys.argv[1:]), 0); print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024); "
             "sys.exit(status != 0)")
    command = [sys.executable, "-Sc", meter, str(system.nkprobe()), "import", str(config),
               str(routes), "-o", str(routes.with_suffix(".model"))]
    return min([float(each) for each in subprocess.check_output(command).split()[-2:]]
               for _ in range(3))


def place_in_dump(word: str) -> ipaddress.IPv4Network:
    return ipaddress.IPv4Network(word if word[0].isdigit() else "0.0.0.0/0", False)


def tenfold(lines: list[str]) -> str:
    """The table, and nine copies of its longer prefixes with another first byte."""
    routes = {line.split()[0]: line for line in lines}
    dice = random.Random(1)
    while len(routes) < 10 * len(lines):
        _, rest = dice.choice(lines).split(".", 1)
        line = f"{dice.choice([*range(1, 127), *range(128, 198)])}.{rest}"
        if " via " in line and ipaddress.ip_network(line.split()[0], False).prefixlen >= 8:
            routes.setdefault(line.split()[0], line)
    return "".join(routes[key] + "\n" for key in sorted(routes, key=place_in_dump))


def table(options: argparse.Namespace) -> None:
    head, *lines = (options.data / "internet2" / "atla.txt").read_text().splitlines()
    count = len(head.split()) - 2
    routes = {prefix: ports for prefix, *ports in map(str.split, lines)}
    dice = random.Random(options.seed)

    def command(prefix: str, ports: list[str]) -> str:
        hops = " ".join(f"nexthop via 198.18.{port}.2" for port in ports)
        return "route replace " + (f"blackhole {prefix}" if ports == ["drop"]
                                   else f"{prefix} {hops}")

    with network() as net:
        def load(chosen: dict[str, list[str]]) -> None:
            (net.folder / "batch").write_text("\n".join(command(*it) for it in chosen.items()))
            net.sh(f"ip -batch {net.folder / 'batch'}", "r")

        ports = net.router("r", *(f"198.18.{port}.1/30" for port in range(1, count + 1)))
        load(routes)
        dump = net.folder / "routes.txt"
        dump.write_text(net.sh("ip route", "r"))
        net.configure([port | {"send": port["port"] == 1} for port in ports], {"ip.dst": UNICAST})
        answer(net, "import", net.config, dump, "-o", net.model)
        report, _, packets = verify(net, options.seed)
        tested = [rule for rule in report["rules"] if rule["verdict"] != "out-of-scope"]
        print(f"{len(routes):,} routes: `verify` {outcome(report)} in {packets:,} packets, and "
              f"confirms {sum(rule['verdict'] == 'confirmed' for rule in tested):,}.\n")

        line_of = {str(ipaddress.ip_network(rule["text"].split()[0])): rule["line"]
                   for rule in tested if " via " in rule["text"]}
        networks = sorted(map(ipaddress.IPv4Network, routes))
        reached = [prefix for prefix in sorted(line_of) if is_reached(prefix, networks)]
        moved = {prefix: [str(dice.choice([port for port in range(2, count + 1)
                                           if str(port) not in routes[prefix]]))]
                 for prefix in dice.sample(reached, 100)}
        load(moved)
        report, blamed, packets = verify(net, options.seed)
        wanted = {line_of[prefix] for prefix in moved}
        print(f"With 100 routes sent to other ports, it names {len(wanted & set(blamed))} of them "
              f"and {len(set(blamed) - wanted)} others, in {packets:,} packets.\n")

        larger = net.folder / "tenfold.txt"
        larger.write_text(tenfold(dump.read_text().replace("\n\t", " ").splitlines()))
        heading("Routes", "CPU seconds", "MB")
        for factor, path in ((1, dump), (10, larger)):
            seconds, megabytes = import_usage(net.config, path)
            row(f"{factor * len(routes):,}", f"{seconds:.2f}", f"{megabytes:.0f}")


def is_reached(prefix: str, networks: list[ipaddress.IPv4Network]) -> bool:
    """Whether longer prefixes leave some of it."""
    own = ipaddress.IPv4Network(prefix)
    start = bisect.bisect_right(networks, own)
    inside = itertools.takewhile(lambda each: each.subnet_of(own),
                                 itertools.islice(networks, start, None))
    return list(ipaddress.collapse_addresses(inside)) != [own]


def compare(name: str, seeds: range) -> list[tuple[bool, Any]]:
    """For each seed's rules, whether the model and the wire agree, and the report."""
    results = []
    with network() as net:
        kind = {"iptables": rulesets.Iptables, "nftables": rulesets.Nftables}.get(name)
        devices = [kind(net), kind(net, ipv6=True)] if kind else [rulesets.OpenFlow(net)]
        for seed in seeds:
            device = devices[-1 if seed % 5 == 0 else 0]
            wrong = device.disagreements(seed)
            if wrong:
                print(name, seed, wrong[0], file=sys.stderr)
            results.append((not wrong, device.report))
    return results


def differential(options: argparse.Namespace) -> None:
    heading("Format", "Rule sets", "Agree", "Lines", "Confirmed", "Packets, median (most)")
    seeds = range(options.seed, options.seed + options.sets)
    shares = [seeds[job::options.jobs] for job in range(options.jobs)]
    for name in options.only or ("iptables", "nftables", "openflow"):
        with ThreadPoolExecutor(options.jobs) as pool:
            results = [result for share in pool.map(compare, itertools.repeat(name), shares)
                       for result in share]
        verdicts = [rule["verdict"] for _, report in results for rule in report["rules"]]
        row(name, len(results), sum(agree for agree, _ in results), len(verdicts),
            verdicts.count("confirmed"), spread(report["packets_sent"] for _, report in results))


def main() -> int:
    parts = {"lists": lists, "expect": expect, "table": table, "differential": differential}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("data", type=Path, nargs="?", help="the folder with acl/ and internet2/")
    parser.add_argument("--only", nargs="+", help="these lists or formats")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--changes", type=int, default=25, help="for each list")
    parser.add_argument("--sets", type=int, default=200, help="for each format")
    parser.add_argument("--jobs", type=int, default=1, help="rule sets to try side by side")
    options = parser.parse_args()
    if options.data is None and options.part != "differential":
        parser.error(f"{options.part} needs the data folder")
    return exit_code_of(lambda: parts[options.part](options))


if __name__ == "__main__":
    sys.exit(main())
