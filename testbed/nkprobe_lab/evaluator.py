"""The ground truth for one packet at a time: slow, obvious, and independent of NetKAT."""

from typing import Iterator, Mapping, NamedTuple, Optional, Union

from . import endpoints
from .fields import BITS, CHOSEN, ROUND_TRIP, TCP, UDP, Match, Prefix, contains
from .spec import DESTINATION, SAME_PORT, Answer, Lab, Location, Output, Switch, View

Headers = Mapping[str, int]


class Hop(NamedTuple):
    at: Location
    headers: Headers


class Trace(NamedTuple):
    end: str  # delivered, dropped or loop
    hops: list[Hop]  # a loop stops before its first repeat
    answer: Answer = Answer.SILENCE  # to a dropped packet


def matches(match: Match, packet: Hop) -> bool:
    return all(contains(ranges, packet.at.port if field == "pt" else packet.headers.get(field, -1))
               for field, ranges in match.items())


def _answer(answers: endpoints.Answers, packet: Hop) -> Optional[Answer]:
    return next((answer for match, answer in answers if matches(match, packet)), None)


class Evaluator:
    """Do not change the lab while an evaluator of it is in use."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._peers = lab.peers()
        self._edges = set(lab.edges)
        self._destination = lab.destination
        self._own = {name: endpoints.of_router(lab, each) for name, each in lab.switches.items()}
        self._hosts = {name: endpoints.behind(lab, each) for name, each in lab.switches.items()}

    def traces(self, packet: Hop) -> list[Trace]:
        """What can be seen of a packet in the lab's view, in the fields of the scope."""
        traces = list(self._follow([packet]))
        if self._lab.view is View.BOX:
            traces = [Trace("delivered", [packet, trace.hops[-1]])
                      for trace in traces if trace.end == "delivered"
                      ] or [Trace("dropped", [packet], traces[0].answer)]
        return [trace._replace(hops=[self._modelled(hop) for hop in trace.hops])
                for trace in traces]

    def _modelled(self, hop: Hop) -> Hop:
        return Hop(hop.at, {field: hop.headers[field] for field in self._lab.scope})

    def _follow(self, path: list[Hop]) -> Iterator[Trace]:
        copies = self._forward(self._lab.switches[path[-1].at.switch], path[-1])
        if copies is Answer.ACCEPTED:
            yield Trace("delivered", [*path, Hop(DESTINATION, path[-1].headers)])
            return
        if isinstance(copies, Answer):
            yield Trace("dropped", path, copies)
            return
        copies = [copy for copy in copies if copy.at in self._edges or copy.at in self._peers]
        if not copies:
            yield Trace("dropped", path)
        for copy in copies:
            if copy.at in self._edges:
                yield Trace("delivered", [*path, copy])
            elif (arrival := Hop(self._peers[copy.at], copy.headers)) in path:
                yield Trace("loop", path)
            else:
                yield from self._follow([*path, arrival])

    def _forward(self, switch: Switch, packet: Hop) -> Union[list[Hop], Answer]:
        """The copies that leave a switch for another or for nkprobe, or else how it ends."""
        headers = dict(packet.headers)
        forward = next((each for each in switch.port_forwards if matches(each.match, packet)), None)
        if not forward and (answer := _answer(self._own[switch.name], packet)):
            return answer
        outputs = forward.outputs if forward else self._outputs(switch, packet)
        if outputs is None and switch.is_router and self._lab.unreachables:
            return Answer.UNREACHABLE
        if not outputs:
            return Answer.SILENCE
        if switch.is_router and "ip.ttl" in headers:
            headers["ip.ttl"] -= 1
            if headers["ip.ttl"] <= 0:
                return Answer.SILENCE
        hit = next((each for each in switch.filters if matches(each.match, packet)), None)
        if hit and not forward:
            if not hit.passes:
                return hit.answer
            if hit.dscp is not None:
                headers["ip.dscp"] = hit.dscp
        copies = [Hop(Location(switch.name, packet.at.port if out.port == SAME_PORT else out.port),
                      {**headers, **out.rewrite})
                  for out in outputs if switch.is_router or out.port != packet.at.port]
        return self._leave(switch, copies) if switch.is_router else copies

    def _leave(self, router: Switch, copies: list[Hop]) -> Union[list[Hop], Answer]:
        at, headers = packet = copies[0]
        if answer := _answer(self._hosts[router.name], packet):
            return answer
        if headers.get("flow") == ROUND_TRIP:
            if any(matches(match, packet) for match in router.lost_replies):
                return Answer.SILENCE
        if at.port != router.masquerade:
            return copies
        hidden = {"ip.src": self._lab.lans[at].gateway}
        hidden |= {"l4.sport": CHOSEN} if headers["ip.proto"] in (TCP, UDP) else {}
        return [Hop(at, {**headers, **hidden})]

    def _outputs(self, switch: Switch, packet: Hop) -> Optional[tuple[Output, ...]]:
        """None if there is no route."""
        for rule in switch.rules:
            if matches(rule.match, packet):
                return rule.outputs
        bits = BITS[self._destination]
        for length in range(bits, -1, -1) if switch.routes else ():
            base = packet.headers[self._destination] >> (bits - length) << (bits - length)
            if (ports := switch.routes.get(Prefix(base, length, bits))) is not None:
                return tuple(Output(port) for port in ports)
        return None
