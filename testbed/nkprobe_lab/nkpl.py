"""The ground truth as NKPL whose checks hold exactly when a model equals the lab."""

from typing import Iterable, Iterator, Mapping, Optional

from .fields import Match, Prefix, spell, spell_range
from .spec import SAME_PORT, Lab, Location, Output, Switch, View

_HEADER = "-- Ground truth of a lab. Compare a model with it: nkprobe check truth.nkpl --model DIR"

_ONE_BOX = """\
truth_delivered = truth_scope;(truth_switch;truth_link)*;truth_switch;truth_edge
truth_dropped = (truth_scope - (backward truth_delivered));@pt:=-2
truth_looping = drop"""

_WITH_TAPS = """\
truth_inside = truth_scope;(truth_switch;truth_link;dup)*
truth_delivered = truth_inside;truth_switch;truth_edge
truth_dropped = truth_inside;(skip - (backward truth_switch;(truth_link + truth_edge)));@pt:=-2
truth_looping = truth_scope - (backward truth_delivered + truth_dropped)"""

_CHECKS = """\
check scope == truth_scope
check model == truth_delivered
check dropped == truth_dropped
check looping == truth_looping
check balanced == truth_balanced"""

_DECREMENT = [f"@ip.ttl={ttl};@ip.ttl:={ttl - 1}" for ttl in range(2, 256)]


def flatten(routes: Mapping[Prefix, tuple[int, ...]]) -> Iterator[tuple[int, int, tuple[int, ...]]]:
    """Longest-prefix match as disjoint (low, high, ports), at most two for each route."""
    enclosing: list[Prefix] = []
    start = 0
    upcoming: list[Optional[Prefix]] = [*sorted(routes), None]
    for prefix in upcoming:
        while enclosing and (prefix is None or enclosing[-1].last < prefix.base):
            closed = enclosing.pop()
            if start <= closed.last:
                yield start, closed.last, routes[closed]
                start = closed.last + 1
        if prefix is not None:
            if enclosing and start < prefix.base:
                yield start, prefix.base - 1, routes[enclosing[-1]]
            enclosing.append(prefix)
            start = prefix.base


def _union(terms: Iterable[str], gap: str = " ") -> str:
    return "(" + (f"{gap}+ ".join(terms) or "drop") + ")"


def _lines(terms: Iterable[str]) -> str:
    return _union(terms, gap="\n  ")


def _test(match: Match) -> str:
    return ";".join(_union(f"@{field}={spell_range(field, *each, dash='..')}" for each in ranges)
                    for field, ranges in match.items()) or "skip"


def _at(location: Location) -> str:
    return f"@sw={location.switch};@pt={location.port}"


def _outputs(lab: Lab, switch: Switch, outputs: Iterable[Output]) -> str:
    terms = []
    for out in outputs:
        steps = [f"@{field}:={spell(field, value)}"
                 for field, value in out.rewrite.items() if field in lab.scope]
        if out.port != SAME_PORT:
            steps += [] if switch.is_router else [f"@pt!={out.port}"]
            steps.append(f"@pt:={out.port}")
        terms.append(";".join(steps) or "skip")
    return _union(terms)


def _routes(lab: Lab, switch: Switch) -> str:
    tests: dict[tuple[int, ...], list[str]] = {}
    for low, high, ports in flatten(switch.routes):
        if ports:
            text = spell_range(lab.destination, low, high, dash="..")
            tests.setdefault(ports, []).append(f"@{lab.destination}={text}")
    return _lines(f"{_lines(terms)};{_outputs(lab, switch, map(Output, ports))}"
                  for ports, terms in tests.items())


def _switch(lab: Lab, switch: Switch) -> Iterator[str]:
    """Bind the routes, then lay each rule and filter over them, from the last to the first."""
    name = f"truth_{switch.name}"
    yield f"{name} = {_routes(lab, switch)}"
    for rule in reversed(switch.rules):
        test = _test(rule.match)
        yield f"{name} = {test};{_outputs(lab, switch, rule.outputs)} + (skip - ({test}));{name}"
    if switch.filters:
        yield "truth_filter = skip"
        for each in reversed(switch.filters):
            test = _test(each.match)
            action = "drop" if each.dscp is None else f"@ip.dscp:={each.dscp}"
            yield f"truth_filter = {test};{action} + (skip - ({test}));truth_filter"
        yield f"{name} = truth_filter;{name}"
    if switch.is_router and "ip.ttl" in lab.scope:
        yield f"{name} = truth_decrement;{name}"


def _balancing(lab: Lab) -> Iterator[str]:
    """Tests for the places at which a router has a choice."""
    for switch in lab.switches.values():
        for low, high, ports in flatten(switch.routes) if switch.is_router else ():
            if len(ports) > 1:
                yield f"@sw={switch.name};{_test({lab.destination: ((low, high),)})}"


def _network(lab: Lab) -> Iterator[str]:
    if "ip.ttl" in lab.scope:
        yield f"truth_decrement = {_lines(_DECREMENT)}"
    for switch in lab.switches.values():
        yield from _switch(lab, switch)
    if lab.view is View.BOX:  # a model of one box names only the switches at its edges
        for number, name in enumerate(lab.switches, start=1_000_000):
            if all(edge.switch != name for edge in lab.edges):
                yield f"{name} = {number}"
    yield f"truth_switch = {_lines(f'@sw={name};truth_{name}' for name in lab.switches)}"
    yield "truth_link = " + _lines(f"{_at(near)};@sw:={far.switch};@pt:={far.port}"
                                   for near, far in lab.peers().items())
    yield _ONE_BOX if lab.view is View.BOX else _WITH_TAPS
    yield ("truth_balanced = backward truth_scope;(truth_switch;truth_link)*;"
           + _lines(_balancing(lab)))


def truth(lab: Lab) -> str:
    """Linear in the size of the lab. A packet counts as looping if none of its copies ends."""
    return "\n".join([
        _HEADER,
        f"truth_edge = {_lines(map(_at, lab.edges))}",
        f"truth_scope = truth_edge;{_test(lab.scope)}",
        *([lab.written_truth.strip()] if lab.written_truth else _network(lab)),
        _CHECKS,
    ]) + "\n"
