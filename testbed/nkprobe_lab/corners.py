"""Packets at the corners of a lab's rules, where a nearly right model goes wrong."""

import itertools
import random
from typing import Iterator

from . import endpoints
from .evaluator import Hop
from .fields import Match, contains, one_of
from .spec import Lab

_WANTED = 20_000  # corners are tried from more ports, up to four, while the total stays below this
_CONTEXTS = 8  # random settings of the other fields for each corner of a rule that is no route


def _corners_of(lab: Lab, match: Match) -> Iterator[dict[str, int]]:
    """Every combination of the values on and just outside the bounds of a match."""
    values = {
        field: sorted({value for low, high in ranges for value in (low - 1, low, high, high + 1)
                       if contains(lab.scope[field], value)})
        for field, ranges in match.items() if field in lab.scope
    }
    return (dict(zip(values, choice)) for choice in itertools.product(*values.values()))


def corner_packets(lab: Lab) -> list[Hop]:
    """Packets in scope; the fields that a corner leaves open are drawn from the lab's seed."""
    switches = lab.switches.values()
    routes = sorted({prefix for switch in switches for prefix in switch.routes})
    rules: list[Match] = [{field: ranges} for field, ranges in lab.scope.items()]
    rules += [each.match for switch in switches for each in switch.filters]
    rules += [each.match for switch in switches for each in switch.rules + switch.port_forwards]
    for switch in switches:
        answers = endpoints.of_router(lab, switch) + endpoints.behind(lab, switch)
        rules += [match for match, _ in answers] + switch.lost_replies
    if "ip.ttl" in lab.scope:
        rules.append({"ip.ttl": one_of(*range(len(switches) + 1))})
    corners = [corner for rule in rules for corner in _corners_of(lab, rule)] * _CONTEXTS
    for prefix in routes:
        corners += _corners_of(lab, {lab.destination: prefix.ranges})
    ports = max(1, min(len(lab.edges), 4, _WANTED // len(corners)))
    rng = random.Random(lab.seed)
    return [
        Hop(edge, {field: rng.randint(*rng.choice(ranges))
                   for field, ranges in lab.scope.items()} | corner)
        for corner in corners for edge in rng.sample(lab.edges, ports)
    ]
