"""One router as plain data: loading it into a lab, and the packets that test each of its rules."""

import math
import random
import socket
from dataclasses import dataclass, field
from pathlib import Path
from typing import Iterator, Optional, Union

from nkprobe_lab import nftables
from nkprobe_lab.fields import TCP, UDP, Match, Prefix, Ranges, contains, one_of, parse_value
from nkprobe_lab.handle import RunningLab
from nkprobe_lab.labs.switches import from_table
from nkprobe_lab.spec import Filter, Location, subnets

Packet = dict[str, int]
Fate = Optional[tuple[int, int]]  # the port and the DSCP of a delivery

_CISCO_PORTS = {"www": 80, "lpd": 515, "netbios-ss": 139}
_TESTS = 6  # for each rule


@dataclass
class Rule:
    share: float  # of the scope, that it alone decides
    packets: list[Packet]


def size(ranges: Ranges) -> int:
    return sum(high - low + 1 for low, high in ranges)


def draw(rng: random.Random, box: Match) -> Packet:
    return {name: rng.randint(*rng.choices(ranges, [high - low + 1 for low, high in ranges])[0])
            for name, ranges in box.items()}


@dataclass
class Device:
    scope: Match  # with the sending ports as `pt`
    routes: dict[Prefix, tuple[int, ...]]
    filters: list[Filter] = field(default_factory=list)

    def fate(self, packet: Packet, without: Union[Prefix, Filter, None] = None) -> Fate:
        address = packet["ip.dst"]
        prefixes = (Prefix(address >> free << free, 32 - free, 32) for free in range(33))
        ports = next((self.routes[each] for each in prefixes
                      if each in self.routes and each != without), ())
        hit = next((each for each in self.filters if each is not without and all(
            contains(ranges, packet[name]) for name, ranges in each.match.items())), None)
        if not ports or (hit and not hit.passes):
            return None
        return ports[0], (hit.dscp or 0) if hit else 0

    def box(self, match: Match) -> Optional[dict[str, Ranges]]:
        """The part of the scope that a match takes."""
        box = {name: tuple((max(low, a), min(high, b)) for low, high in ranges
                           for a, b in match.get(name, ranges) if a <= high and low <= b)
               for name, ranges in self.scope.items()}
        return box if all(box.values()) else None

    def matches(self) -> Iterator[tuple[Union[Prefix, Filter], Match]]:
        yield from ((prefix, {"ip.dst": prefix.ranges}) for prefix in self.routes if prefix.length)
        yield from ((each, each.match) for each in self.filters)

    def rules(self, rng: random.Random) -> list[Rule]:
        """Those that alone decide some packet, as far as random packets show."""
        rules = []
        for rule, match in self.matches():
            if not (box := self.box(match)):
                continue
            drawn = [draw(rng, box) for _ in range(300 if self.filters else _TESTS)]
            own = [each for each in drawn if self.fate(each) != self.fate(each, rule)]
            if not own:
                continue
            packets = own[:_TESTS]
            if isinstance(rule, Prefix):
                ends = box["ip.dst"][0][0], box["ip.dst"][-1][1]
                packets += [own[0] | {"ip.dst": end} for end in ends]
            else:  # An exception counts only with the rule that it is an exception to.
                packets += [own[0] | draw(rng, {name: self.scope[name]}) for name in match]
            share = math.prod(size(box[name]) / size(self.scope[name]) for name in box)
            rules.append(Rule(share * len(own) / len(drawn), packets))
        return rules

    def corner(self, rng: random.Random, match: Match) -> Packet:
        box = self.box(match) or self.scope
        return draw(rng, box) | {name: rng.choice(rng.choice(box[name])) for name in match}

    def load(self, lab: RunningLab) -> None:
        """Into a lab of one router that has no routes or filters yet."""
        hops = subnets(lab.spec)
        commands = lab.folder / "routes"
        commands.write_text("".join(
            f"route replace {prefix} via {hops[Location('r1', ports[0])].far}\n" if ports
            else f"route replace blackhole {prefix}\n" for prefix, ports in self.routes.items()))
        lab.run("ip", "-n", "r1", "-batch", commands)
        router = lab.spec.switches["r1"]
        router.filters = self.filters
        if self.filters:
            lab.run("ip", "netns", "exec", "r1", "nft", nftables.ruleset(lab.spec, router))


def read_routes(path: Path) -> dict[Prefix, tuple[int, ...]]:
    return from_table(path).switches["s1"].routes


def _addresses(words: list[str]) -> Optional[Ranges]:
    if (first := words.pop(0)) == "any":
        return None
    if first == "host":
        return one_of(parse_value("ip.dst", words.pop(0)))
    base = parse_value("ip.dst", first)
    return ((base, base | parse_value("ip.dst", words.pop(0))),)


def _port(word: str) -> int:
    return int(word) if word.isdigit() else _CISCO_PORTS.get(word) or socket.getservbyname(word)


def read_access_list(path: Path) -> list[Filter]:
    """The entries of a Cisco list that can match a first packet of TCP or UDP."""
    filters = []
    for words in map(str.split, path.read_text().splitlines()):
        words = words[2:] if words[:1] == ["access-list"] else words
        if words[:1] not in (["permit"], ["deny"]) or {"icmp", "established"} & set(words):
            continue
        action, protocol, *words = words
        match = {"ip.proto": {"tcp": one_of(TCP), "udp": one_of(UDP)}.get(protocol),
                 "ip.src": _addresses(words), "ip.dst": _addresses(words),
                 "l4.dport": ((_port(words[1]), _port(words[-1])),) if words else None}
        filters.append(Filter({name: ranges for name, ranges in match.items() if ranges},
                              accepts=action == "permit"))
    return [*filters, Filter({})]
