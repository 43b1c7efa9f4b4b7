"""What a lab is, as plain data. The emulation, the config and the ground truth all derive from it.

Nothing here touches the machine, so a lab can be made and evaluated without privileges.
"""

import enum
from collections import deque
from dataclasses import dataclass, field
from typing import Any, Mapping, NamedTuple, Optional

from .fields import Match, Prefix, Ranges, spell

SAME_PORT = -1  # as an output port: back out of the port that the packet came in on

# Links and edges get their addresses from ranges that are reserved for tests.
_LINK_ADDRESSES = {False: Prefix.parse("198.18.0.0/16"), True: Prefix.parse("2001:2::/48")}


class Kind(enum.Enum):
    ROUTER = enum.auto()  # Linux, with static routes
    OSPF = enum.auto()  # Linux, with routes from FRR; `routes` is what they converge to
    OPENFLOW = enum.auto()  # Open vSwitch
    BRIDGE = enum.auto()  # a MAC-learning Linux bridge


class View(enum.Enum):
    """What nkprobe is allowed to see between the edges."""

    BOX = "box"
    TAPS = "taps"
    TTL = "ttl"


class Location(NamedTuple):
    switch: str
    port: int

    @property
    def interface(self) -> str:
        return f"{self.switch}-eth{self.port}"


@dataclass(frozen=True)
class Output:
    port: int
    rewrite: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Filter:
    """Drops the matching packets or, given `dscp`, re-marks them. `pt` is the input port."""

    match: Match
    dscp: Optional[int] = None


@dataclass(frozen=True)
class Rule:
    """Sends one copy of each matching packet to each output."""

    match: Match
    outputs: tuple[Output, ...]


@dataclass
class Switch:
    """Applies the first matching filter, then the first matching rule or else the longest route.

    A route with no ports is a black hole. Several ports mean copies on an OpenFlow switch, and
    balancing on a router. Only routers send a packet back where it came from unasked.
    """

    name: str
    kind: Kind = Kind.ROUTER
    filters: list[Filter] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)
    routes: dict[Prefix, tuple[int, ...]] = field(default_factory=dict)
    flows: str = ""  # OpenFlow: the text that `rules` was read from
    random_balancing: bool = False  # by packet, not by a hash of the flow
    firewall: list[str] = field(default_factory=list)  # nftables rules that the truth omits
    silent: bool = False  # sends no ICMP errors

    @property
    def is_router(self) -> bool:
        return self.kind in (Kind.ROUTER, Kind.OSPF)


@dataclass
class Faults:
    """What the wire does wrong. None of it belongs in a model."""

    loss: dict[str, float] = field(default_factory=dict)  # percent, by router
    duplicate: float = 0  # percent of the frames that leave the network
    reorder: float = 0
    late: float = 0
    chatter: int = 0  # foreign packets a second

    @property
    def needs_relay(self) -> bool:
        return bool(self.duplicate or self.reorder or self.late)


@dataclass
class Lab:
    scope: dict[str, Ranges]
    view: View = View.BOX
    seed: int = 1
    switches: dict[str, Switch] = field(default_factory=dict)
    edges: list[Location] = field(default_factory=list)  # where nkprobe is plugged in
    links: list[tuple[Location, Location]] = field(default_factory=list)
    faults: Faults = field(default_factory=Faults)
    settings: dict[str, Any] = field(default_factory=dict)  # config keys, as `probing.rate`
    remote_edge: Optional[Location] = None  # on another host, behind sshd
    trunk: bool = False  # all edges share one interface, with a VLAN each
    kernel_datapath: bool = False
    icmp_limits: bool = False
    no_truth: str = ""  # why the lab has no ground truth, if it has none
    written_truth: str = ""  # NKPL that replaces the derived truth

    def add(self, switch: Switch) -> Switch:
        self.switches[switch.name] = switch
        return switch

    def add_edge(self, switch: str) -> Location:
        self.edges.append(self._free_port(switch))
        return self.edges[-1]

    def add_link(self, one: str, other: str) -> None:
        self.links.append((self._free_port(one), self._free_port(other)))

    def _free_port(self, switch: str) -> Location:
        return Location(switch, 1 + max(self.ports(switch), default=0))

    def ports(self, switch: str) -> list[int]:
        return sorted(at.port for at in [*self.edges, *self.peers()] if at.switch == switch)

    def peers(self) -> dict[Location, Location]:
        """The other end of each link, in both directions."""
        return {near: far for link in self.links for near, far in (link, link[::-1])}

    def port_towards(self, switch: str, neighbour: str) -> int:
        return min(near.port for near, far in self.peers().items()
                   if (near.switch, far.switch) == (switch, neighbour))

    def shortest_paths(self, goal: Location) -> dict[str, int]:
        """The port by which each switch that can reach `goal` sends to it."""
        neighbours: dict[str, list[Location]] = {name: [] for name in self.switches}
        for near, far in self.peers().items():
            neighbours[near.switch].append(far)
        ports = {goal.switch: goal.port}
        queue = deque([goal.switch])
        while queue:
            for far in neighbours[queue.popleft()]:
                if far.switch not in ports:
                    ports[far.switch] = far.port
                    queue.append(far.switch)
        return ports

    def route(self, prefix: Prefix, goal: Location) -> None:
        for name, port in self.shortest_paths(goal).items():
            self.switches[name].routes[prefix] = (port,)

    @property
    def ipv6(self) -> bool:
        return any(name.startswith("ipv6.") for name in self.scope)

    @property
    def destination(self) -> str:
        return "ipv6.dst" if self.ipv6 else "ip.dst"


class Subnet(NamedTuple):
    """The addresses on one cable, as seen from a router's port."""

    prefix: Prefix
    near: str
    far: str


def subnets(lab: Lab) -> dict[Location, Subnet]:
    pool = _LINK_ADDRESSES[lab.ipv6]
    length = 64 if lab.ipv6 else 30
    cables: list[tuple[Location, ...]] = [*((edge,) for edge in lab.edges), *lab.links]
    result = {}
    for index, ends in enumerate(cables):
        prefix = Prefix(pool.base + (index << (pool.bits - length)), length, pool.bits)
        addresses = [str(spell(lab.destination, prefix.base + host)) for host in (1, 2)]
        for side, end in enumerate(ends):
            result[end] = Subnet(prefix, addresses[side], addresses[1 - side])
    return result


def edge_interface(edge: Location) -> str:
    """The interface that nkprobe uses to reach an edge port."""
    return f"to-{edge.switch}-{edge.port}"
