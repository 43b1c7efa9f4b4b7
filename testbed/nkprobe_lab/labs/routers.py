"""Linux routers with random prefixes, black holes and nftables rules."""

import random
from typing import Optional

from ..evaluator import Hop, matches
from ..fields import ICMP, TCP, UDP, Prefix, Ranges, one_of, parse_match
from ..spec import Filter, Lab, Location, Switch, View
from ..system import LabError

_WELL_KNOWN_PORTS = (21, 22, 23, 25, 53, 80, 110, 123, 143, 161, 179, 443, 445, 993, 3306, 3389)
_DSCP_CLASSES = (8, 10, 18, 26, 34, 46)
_MOST_DROPPED = 0.6  # of a router's traffic, so that its routes stay visible
_MOST_PREFIXES = 100_000


def address_space(ipv6: bool) -> Prefix:
    return Prefix.parse("2001:db8::/32" if ipv6 else "10.0.0.0/8")


def to_ipv6(prefix: Prefix) -> Prefix:
    """The part of the IPv6 address space that corresponds to a part of the IPv4 one."""
    offset = prefix.base - address_space(False).base
    return Prefix(address_space(True).base + (offset << 72), prefix.length + 24, 128)


def _within(rng: random.Random, outer: Prefix, length: int) -> Prefix:
    offset = rng.randrange(1 << (length - outer.length)) << (outer.bits - length)
    return Prefix(outer.base + offset, length, outer.bits)


def _prefixes(rng: random.Random, space: Prefix, count: int) -> list[Prefix]:
    """Distinct prefixes 4 to 16 bits longer than `space`; one in four is drawn inside another."""
    chosen: list[Prefix] = []
    seen = set()
    while len(chosen) < count:
        length = space.length + rng.randint(4, 16)
        outer = rng.choice(chosen) if chosen and rng.random() < 0.25 else space
        prefix = _within(rng, outer if outer.length < length else space, length)
        if prefix not in seen:
            seen.add(prefix)
            chosen.append(prefix)
    return chosen


def _condition(rng: random.Random, lab: Lab, router: str, field: str) -> Ranges:
    if field == "pt":
        return one_of(rng.choice(lab.ports(router)))
    if field == "ip.proto":
        return one_of(rng.choice((TCP, UDP)))
    if field == "l4.dport":
        low = rng.randrange(1024, 60000)
        return rng.choice((one_of(rng.choice(_WELL_KNOWN_PORTS)),
                           ((low, rng.randint(low + 100, 65535)),)))
    space = address_space(lab.ipv6)
    return _within(rng, space, space.length + rng.randint(2, 4)).ranges


def _match(rng: random.Random, lab: Lab, router: str) -> dict[str, Ranges]:
    fields = ["pt", lab.destination.replace("dst", "src"), lab.destination, "ip.proto", "l4.dport"]
    chosen = sorted(rng.sample(fields, rng.randint(1, 3)), key=fields.index)
    match = {field: _condition(rng, lab, router, field) for field in chosen}
    return {"ip.proto": one_of(TCP, UDP)} | match if "l4.dport" in match else match


def _dropped_share(rng: random.Random, lab: Lab, router: str, filters: list[Filter]) -> float:
    ports = lab.ports(router)
    sample = [Hop(Location(router, rng.choice(ports)),
                  {field: rng.randint(*rng.choice(ranges)) for field, ranges in lab.scope.items()})
              for _ in range(200)]
    drops = [each.match for each in filters if each.dscp is None]
    return sum(any(matches(drop, packet) for drop in drops) for packet in sample) / len(sample)


def _add_filter(rng: random.Random, lab: Lab, dscp: Optional[int]) -> None:
    router = lab.switches[rng.choice(list(lab.switches))]
    for _ in range(2000):  # The share is estimated, so the rules so far may be a little over it.
        filters = [*router.filters, Filter(_match(rng, lab, router.name), dscp)]
        if dscp is not None or _dropped_share(rng, lab, router.name, filters) <= _MOST_DROPPED:
            router.filters = filters
            return
    raise LabError("so many drop rules would leave too little to learn. Ask for fewer")


def _wire(rng: random.Random, lab: Lab, routers: int, ports: int) -> None:
    """A random tree, with a further link for every three routers."""
    names = [f"r{number + 1}" for number in range(routers)]
    for name in names:
        lab.add(Switch(name))
        for _ in range(ports):
            lab.add_edge(name)
    pairs = [(rng.randrange(index), index) for index in range(1, routers)]
    spare = [(one, other) for other in range(routers) for one in range(other)
             if (one, other) not in pairs]
    for one, other in pairs + rng.sample(spare, min(len(spare), routers // 3)):
        lab.add_link(names[one], names[other])


def _scope(ipv6: bool, filtered: bool, icmp: bool) -> dict[str, Ranges]:
    family, space = "ipv6" if ipv6 else "ip", address_space(ipv6).ranges
    scope = {f"{family}.dst": space}
    if filtered:
        protocols = one_of(*([58 if ipv6 else ICMP] if icmp else []), TCP, UDP)
        scope |= {f"{family}.src": space, "ip.proto": protocols}
        scope |= parse_match({"l4.dport": "any", "ip.dscp": "0"})
    return scope


def random_routers(seed: int, routers: int = 1, ports: Optional[int] = None, prefixes: int = 30,
                   black_holes: int = 0, drop_rules: int = 0, rewrites: int = 0,
                   ipv6: bool = False, icmp: bool = False) -> Lab:
    """Each prefix lies behind a random edge port, and every router knows a shortest path to it."""
    if routers < 1 or ports == 0 or not black_holes <= prefixes <= _MOST_PREFIXES:
        raise LabError("a lab needs a router and a port, no more black holes than prefixes, and "
                       f"at most {_MOST_PREFIXES:,} prefixes")
    rng = random.Random(seed)
    lab = Lab(_scope(ipv6, bool(drop_rules or rewrites or icmp), icmp),
              View.TAPS if routers > 1 else View.BOX)
    _wire(rng, lab, routers, ports or (4 if routers == 1 else 1))
    goals = {prefix: rng.choice(lab.edges)
             for prefix in _prefixes(rng, address_space(ipv6), prefixes)}
    for prefix, goal in goals.items():
        lab.route(prefix, goal)
    for prefix in rng.sample(list(goals), black_holes):
        lab.switches[rng.choice(list(lab.switches))].routes[prefix] = ()
    for _ in range(drop_rules):
        _add_filter(rng, lab, None)
    for _ in range(rewrites):
        _add_filter(rng, lab, rng.choice(_DSCP_CLASSES))
    return lab
