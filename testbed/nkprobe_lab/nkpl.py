"""The ground truth as NKPL whose checks hold exactly when a model equals the lab."""

from typing import Iterable, Iterator, Mapping, Optional

from . import endpoints
from .fields import ROUND_TRIP, TCP, UDP, Match, Prefix, one_of, spell, spell_range
from .spec import (DESTINATION, REPLIES, SAME_PORT, Answer, Filter, Lab, Location, Output, Switch,
                   View)

_HEADER = "-- Ground truth of a lab. Compare a model with it: nkprobe check truth.nkpl --model DIR"

_ONE_BOX = """\
truth_delivered = truth_scope;(truth_switch;truth_link)*;truth_switch;truth_exit
truth_dropped = (truth_scope - (backward truth_delivered));@pt:=-2
truth_looping = drop"""

_WITH_TAPS = """\
truth_inside = truth_scope;(truth_switch;truth_link;dup)*
truth_delivered = truth_inside;truth_switch;truth_exit
truth_dropped = truth_inside;(skip - (backward truth_switch;(truth_link + truth_exit)));@pt:=-2
truth_looping = truth_scope - (backward truth_delivered + truth_dropped)"""

NO_FALSE_DROP = "dropped - truth_dropped == drop"
FORWARDING = ("scope == truth_scope", "model == truth_delivered", "dropped == truth_dropped",
              "looping == truth_looping", "balanced == truth_balanced", "unknown == drop")

# A switch that answers a packet sends it to one of these ports, which have no cable.
_ANSWER_PORTS = {answer: -10 - index for index, answer in enumerate(Answer)}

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


def _values(field: str, low: int, high: int) -> object:
    return f"{low}..{high}" if field == "flow" else spell_range(field, low, high, dash="..")


def _test(match: Match) -> str:
    return ";".join(_union(f"@{field}={_values(field, *each)}" for each in ranges)
                    for field, ranges in match.items()) or "skip"


def _first_match(name: str, cases: Iterable[tuple[Match, str]]) -> Iterator[str]:
    """Lay cases over what `name` is bound to, from the last to the first."""
    for match, action in reversed(list(cases)):
        yield f"{name} = {_test(match)};{action} + (skip - ({_test(match)}));{name}"


def _give(answer: Answer) -> str:
    return "drop" if answer is Answer.SILENCE else f"@pt:={_ANSWER_PORTS[answer]}"


def _answers(answers: endpoints.Answers) -> list[tuple[Match, str]]:
    return [(match, _give(answer)) for match, answer in answers]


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


def _filter_action(each: Filter) -> str:
    if not each.passes:
        return _give(each.answer)
    return "skip" if each.dscp is None else f"@ip.dscp:={each.dscp}"


def _unrouted(lab: Lab, router: Switch) -> str:
    if not lab.unreachables:
        return "drop"
    discarded: list[Match] = [rule.match for rule in router.rules]
    discarded += [{lab.destination: ((low, high),)}
                  for low, high, ports in flatten(router.routes) if not ports]
    return f"((skip - truth_routed) - {_lines(map(_test, discarded))})"


def _leaving(lab: Lab, router: Switch) -> Iterator[str]:
    """Bind what becomes of a packet that a router has forwarded."""
    yield "truth_leave = skip"
    cases = _answers(endpoints.behind(lab, router))
    if "flow" in lab.scope:
        cases += [({**match, "flow": one_of(ROUND_TRIP)}, "drop") for match in router.lost_replies]
    if router.masquerade:
        outside = {"pt": one_of(router.masquerade)}
        address = spell("ip.src", lab.lans[Location(router.name, router.masquerade)].gateway)
        hide = f"@ip.src:={address}" if "ip.src" in lab.scope else "skip"
        if "l4.sport" in lab.scope:
            cases.append((outside | {"ip.proto": one_of(TCP, UDP)}, f"{hide};@l4.sport:=chosen"))
        cases.append((outside, hide))
    yield from _first_match("truth_leave", cases)


def _switch(lab: Lab, switch: Switch) -> Iterator[str]:
    name = f"truth_{switch.name}"
    yield f"{name} = {_routes(lab, switch)}"
    yield from _first_match(name, ((rule.match, _outputs(lab, switch, rule.outputs))
                                   for rule in switch.rules))
    if not switch.is_router:
        return
    yield f"truth_routed = backward {name}"
    yield "truth_filter = skip"
    yield from _first_match("truth_filter",
                            ((each.match, _filter_action(each)) for each in switch.filters))
    yield from _leaving(lab, switch)
    ttl = "truth_decrement" if "ip.ttl" in lab.scope else "skip"
    yield (f"{name} = truth_routed;{ttl};truth_filter;"
           f"(truth_answered + (skip - truth_answered);{name};truth_leave)\n"
           f"  + {_unrouted(lab, switch)};{_give(Answer.UNREACHABLE)}")
    forwards = [(rule.match, f"{ttl};{_outputs(lab, switch, rule.outputs)};truth_leave")
                for rule in switch.port_forwards]
    yield from _first_match(name, forwards + _answers(endpoints.of_router(lab, switch)))


def _binding(reply: Answer) -> str:
    return f"rejected_{reply.name.lower()}"


def _rejections(lab: Lab) -> Iterator[str]:
    for reply in REPLIES:
        answers = f"truth_switch;@pt={_ANSWER_PORTS[reply]}"
        traces = (f"truth_scope;(backward truth_scope;(truth_switch;truth_link)*;{answers})"
                  if lab.view is View.BOX else f"truth_inside;(backward {answers})")
        yield f"truth_{_binding(reply)} = {traces};@pt:=-2"


def _balancing(lab: Lab) -> Iterator[str]:
    """Tests for the places at which a router has a choice."""
    for switch in lab.switches.values():
        for low, high, ports in flatten(switch.routes) if switch.is_router else ():
            if len(ports) > 1:
                yield f"@sw={switch.name};{_test({lab.destination: ((low, high),)})}"


def _network(lab: Lab) -> Iterator[str]:
    if "ip.ttl" in lab.scope:
        yield f"truth_decrement = {_lines(_DECREMENT)}"
    yield f"truth_answered = {_union(f'@pt={port}' for port in _ANSWER_PORTS.values())}"
    for switch in lab.switches.values():
        yield from _switch(lab, switch)
    if lab.view is View.BOX:  # a model of one box names only the switches at its edges
        for number, name in enumerate(lab.switches, start=1_000_000):
            if all(edge.switch != name for edge in lab.edges):
                yield f"{name} = {number}"
    yield f"truth_switch = {_lines(f'@sw={name};truth_{name}' for name in lab.switches)}"
    yield "truth_link = " + _lines(f"{_at(near)};@sw:={far.switch};@pt:={far.port}"
                                   for near, far in lab.peers().items())
    accepted = (f"@pt={_ANSWER_PORTS[Answer.ACCEPTED]};"
                f"@sw:={DESTINATION.switch};@pt:={DESTINATION.port}")
    yield f"truth_exit = truth_edge + {accepted if lab.lans else 'drop'}"
    yield _ONE_BOX if lab.view is View.BOX else _WITH_TAPS
    yield from _rejections(lab)
    yield ("truth_balanced = backward truth_scope;(truth_switch;truth_link)*;"
           + _lines(_balancing(lab)))


def _checks(lab: Lab) -> Iterator[str]:
    yield from FORWARDING
    yield NO_FALSE_DROP
    for reply in REPLIES:
        name = _binding(reply)
        if lab.written_truth:
            yield f"{name} == drop"
        elif lab.exact_replies or reply is Answer.RESET:
            yield f"{name} == truth_{name}"
        else:
            yield f"{name} - truth_{name} == drop"


def truth(lab: Lab) -> str:
    """Linear in the size of the lab. A packet counts as looping if none of its copies ends."""
    return "\n".join([
        _HEADER,
        f"truth_edge = {_lines(map(_at, lab.edges))}",
        f"truth_scope = truth_edge;{_test(lab.scope)}",
        *([lab.written_truth.strip()] if lab.written_truth else _network(lab)),
        *(f"check {each}" for each in _checks(lab)),
    ]) + "\n"
