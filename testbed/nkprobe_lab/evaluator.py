"""The ground truth for one packet at a time: slow, obvious, and independent of NetKAT."""

from typing import Iterator, Mapping, NamedTuple

from .fields import BITS, Match, Prefix, contains
from .spec import SAME_PORT, Lab, Location, Output, Switch, View

Headers = Mapping[str, int]


class Hop(NamedTuple):
    at: Location
    headers: Headers


class Trace(NamedTuple):
    end: str  # delivered, dropped or loop
    hops: list[Hop]  # a loop stops before its first repeat


def matches(match: Match, packet: Hop) -> bool:
    return all(contains(ranges, packet.at.port if field == "pt" else packet.headers.get(field, -1))
               for field, ranges in match.items())


class Evaluator:
    """Do not change the lab while an evaluator of it is in use."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._peers = lab.peers()
        self._edges = set(lab.edges)
        self._destination = lab.destination

    def traces(self, packet: Hop) -> list[Trace]:
        """What can be seen of a packet in the lab's view, in the fields of the scope."""
        traces = list(self._follow([packet]))
        if self._lab.view is View.BOX:
            traces = [Trace(end, [packet, hops[-1]]) for end, hops in traces if end == "delivered"]
        return [Trace(end, [self._modelled(hop) for hop in hops])
                for end, hops in traces or [Trace("dropped", [packet])]]

    def _modelled(self, hop: Hop) -> Hop:
        return Hop(hop.at, {field: hop.headers[field] for field in self._lab.scope})

    def _follow(self, path: list[Hop]) -> Iterator[Trace]:
        copies = self._forward(self._lab.switches[path[-1].at.switch], path[-1])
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

    def _forward(self, switch: Switch, packet: Hop) -> list[Hop]:
        headers = dict(packet.headers)
        if switch.is_router and "ip.ttl" in headers:
            headers["ip.ttl"] -= 1
            if headers["ip.ttl"] <= 0:
                return []
        if hit := next((each for each in switch.filters if matches(each.match, packet)), None):
            if hit.dscp is None:
                return []
            headers["ip.dscp"] = hit.dscp
        return [Hop(Location(switch.name, packet.at.port if out.port == SAME_PORT else out.port),
                    {**headers, **out.rewrite})
                for out in self._outputs(switch, packet)
                if switch.is_router or out.port != packet.at.port]

    def _outputs(self, switch: Switch, packet: Hop) -> tuple[Output, ...]:
        for rule in switch.rules:
            if matches(rule.match, packet):
                return rule.outputs
        bits = BITS[self._destination]
        for length in range(bits, -1, -1) if switch.routes else ():
            base = packet.headers[self._destination] >> (bits - length) << (bits - length)
            if (ports := switch.routes.get(Prefix(base, length, bits))) is not None:
                return tuple(Output(port) for port in ports)
        return ()
