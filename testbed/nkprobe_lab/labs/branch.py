"""A branch office: a firewall that tracks connections between inside, a DMZ and outside.

The host `user` inside and the host `cloud` outside are out of scope. They stand for the office's
own traffic, which a run must not harm.
"""

import dataclasses
import random

from ..fields import FIRST, ICMP, ROUND_TRIP, TCP, UDP, Prefix, Ranges, one_of, parse_match
from ..spec import Answer, Filter, Host, Lab, Lan, Output, Rule, Switch

INSIDE, DMZ, OUTSIDE = 1, 2, 3
FIREWALL = "fw"
HTTPS = 443

_RULES = 30
_TABLE = 8192
_DNS = 53
_LANS = {INSIDE: Prefix.parse("10.1.0.0/24"), DMZ: Prefix.parse("10.2.0.0/24"),
         OUTSIDE: Prefix.parse("203.0.113.0/29")}
_ZONES = {INSIDE: Prefix.parse("10.1.0.16/28"), DMZ: Prefix.parse("10.2.0.16/28"),
          OUTSIDE: Prefix.parse("198.51.100.0/28")}
_SERVICES = {TCP: (21, 22, 23, 25, 80, 110, 143, 179, 389, 445, 587, 993),
             UDP: (69, 123, 161, 500, 514)}
_PUBLIC = _LANS[OUTSIDE].base + 1

USER = Host("user", _LANS[INSIDE].base + 100)
CLOUD = Host("cloud", _LANS[OUTSIDE].base + 3, tcp=(HTTPS,))


def _between(source: int, goal: int, protocol: int) -> dict[str, Ranges]:
    return {"pt": one_of(source), "ip.dst": _ZONES[goal].ranges, "ip.proto": one_of(protocol)}


def _exception(rng: random.Random) -> Filter:
    """A rule that differs from the policy for its zones, which lets only inside's TCP out."""
    source, goal = rng.sample(list(_ZONES), 2)
    protocol = rng.choice((TCP, TCP, TCP, UDP))
    size = rng.choice((16, 16, 8, 4))
    first = _ZONES[goal].base + size * rng.randrange(16 // size)
    low = rng.randrange(600, 900)
    ports = (((low, low + rng.randint(20, 100)),) if protocol == TCP and rng.random() < 0.2
             else one_of(rng.choice(_SERVICES[protocol])))
    match = _between(source, goal, protocol) | {"ip.dst": ((first, first + size - 1),),
                                                "l4.dport": ports}
    if (source, goal, protocol) == (INSIDE, OUTSIDE, TCP):
        return Filter(match, answer=rng.choice((Answer.SILENCE, Answer.RESET)))
    if protocol == TCP and rng.random() < 0.15:
        return Filter(match, answer=Answer.RESET)
    return Filter(match, accepts=True)


def _filters(rng: random.Random) -> list[Filter]:
    policy = [{"pt": one_of(INSIDE), "ip.dst": one_of(CLOUD.address)},
              _between(INSIDE, OUTSIDE, TCP), _between(INSIDE, OUTSIDE, ICMP),
              _between(INSIDE, DMZ, ICMP),
              *(_between(zone, OUTSIDE, UDP) | {"l4.dport": one_of(_DNS)}
                for zone in (INSIDE, DMZ))]
    exceptions = [_exception(rng) for _ in range(_RULES - len(policy))]
    return [*exceptions, *(Filter(match, accepts=True) for match in policy), Filter({})]


def _port_forward(rng: random.Random, port: int) -> Rule:
    server = {"ip.dst": rng.randint(*_ZONES[DMZ].ranges[0]),
              "l4.dport": rng.choice((port, 8000 + port))}
    return Rule({"pt": one_of(OUTSIDE), "ip.dst": one_of(_PUBLIC), "ip.proto": one_of(TCP),
                 "l4.dport": one_of(port)}, (Output(DMZ, server),))


def move_port_forward(lab: Lab, index: int) -> int:
    """Point a port forward at the DMZ's next server, and return its public port."""
    forwards = lab.switches[FIREWALL].port_forwards
    rule = forwards[index]
    server = rule.outputs[0].rewrite
    moved = Output(DMZ, {**server, "ip.dst": server["ip.dst"] ^ 1})
    forwards[index] = dataclasses.replace(rule, outputs=(moved,))
    return rule.match["l4.dport"][0][0]


def branch(seed: int) -> Lab:
    rng = random.Random(seed)
    lab = Lab({"ip.dst": sum((zone.ranges for zone in _ZONES.values()), ()) + one_of(_PUBLIC),
               **parse_match({"ip.proto": "icmp,tcp,udp", "l4.dport": "0-1023"}),
               "flow": one_of(FIRST, ROUND_TRIP)},
              settings={"probing.rate": None, "probing.max_flows": _TABLE // 2})
    firewall = lab.add(Switch(FIREWALL, masquerade=OUTSIDE, max_flows=_TABLE))
    for name, port, hosts in (("inside", INSIDE, (USER,)), ("dmz", DMZ, ()),
                              ("outside", OUTSIDE, (CLOUD,))):
        lab.add_lan(FIREWALL, Lan(name, _LANS[port], hosts))
    firewall.routes[Prefix(0, 0)] = (OUTSIDE,)
    firewall.firewall = [f"udp dport {_DNS} limit rate over 100/second drop"]
    firewall.filters = _filters(rng)
    firewall.input_filters = [Filter({})]
    firewall.port_forwards = [_port_forward(rng, port)
                              for port in rng.sample((22, 25, 80, HTTPS, 587, 993), 3)]
    firewall.lost_replies = [{"ip.dst": _ZONES[OUTSIDE].ranges, "ip.proto": one_of(TCP),
                              "l4.dport": one_of(rng.choice(_SERVICES[TCP]))}]
    return lab
