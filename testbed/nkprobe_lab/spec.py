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


class Answer(enum.Enum):
    """What the sender gets for a packet that goes no further. Replies have their JSON names."""

    SILENCE = "silence"
    ACCEPTED = "accepted"
    RESET = "tcp-reset"
    PROHIBITED = "icmp-prohibited"
    UNREACHABLE = "icmp-unreachable"


REPLIES = (Answer.RESET, Answer.PROHIBITED, Answer.UNREACHABLE)


class Location(NamedTuple):
    switch: str
    port: int

    @property
    def interface(self) -> str:
        return f"{self.switch}-eth{self.port}"


DESTINATION = Location("destination", -4)  # where a model puts what a host or a router accepted


@dataclass(frozen=True)
class Output:
    port: int
    rewrite: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Filter:
    """Drops the matching packets with an `answer`, or re-marks or accepts them.

    `pt` is the input port.
    """

    match: Match
    dscp: Optional[int] = None
    answer: Answer = Answer.SILENCE
    accepts: bool = False

    @property
    def passes(self) -> bool:
        return self.accepts or self.dscp is not None


@dataclass(frozen=True)
class Rule:
    """Sends one copy of each matching packet to each output."""

    match: Match
    outputs: tuple[Output, ...]


@dataclass(frozen=True)
class Host:
    """A Linux machine with servers on some ports."""

    name: str
    address: int
    tcp: tuple[int, ...] = ()
    udp: tuple[int, ...] = ()


@dataclass(frozen=True)
class Lan:
    """A learning bridge at an edge. The router has the first address, and nkprobe the second."""

    name: str
    prefix: Prefix
    hosts: tuple[Host, ...] = ()

    @property
    def gateway(self) -> int:
        return self.prefix.base + 1


@dataclass
class Switch:
    """Takes the first matching rule or else the longest route, and then the first matching filter.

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
    next_hops: dict[Prefix, int] = field(default_factory=dict)  # where it is not the far end
    input_filters: list[Filter] = field(default_factory=list)  # for the router's own addresses
    sshd: bool = False
    port_forwards: list[Rule] = field(default_factory=list)  # before all else, and never filtered
    masquerade: Optional[int] = None  # the port that hides sources behind its own address
    lost_replies: list[Match] = field(default_factory=list)  # of packets as they leave
    max_flows: Optional[int] = None  # set if it tracks connections, and lets replies through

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
    late_by: int = 300  # milliseconds; three times nkprobe's default timeout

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
    lans: dict[Location, Lan] = field(default_factory=dict)  # by edge
    neighbours: bool = True  # nkprobe stands in for the machines that a LAN lacks
    twin: Optional["Lab"] = None  # the same network in the other IP version, which runs too
    stock: bool = False  # with a distribution's sysctls
    unreachables: bool = False  # routers have no default black hole, so "no route" is said aloud
    exact_replies: bool = False  # a model must show every ICMP reject, in spite of rate limits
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

    def add_lan(self, switch: str, lan: Lan) -> Location:
        edge = self.add_edge(switch)
        self.lans[edge] = lan
        self.route(lan.prefix, edge)
        return edge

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

    @property
    def versions(self) -> list["Lab"]:
        return [self, self.twin] if self.twin else [self]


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
        prefix = lab.lans[ends[0]].prefix if ends[0] in lab.lans else prefix
        addresses = [str(spell(lab.destination, prefix.base + host)) for host in (1, 2)]
        for side, end in enumerate(ends):
            result[end] = Subnet(prefix, addresses[side], addresses[1 - side])
    return result


def edge_interface(edge: Location) -> str:
    """The interface that nkprobe uses to reach an edge port."""
    return f"to-{edge.switch}-{edge.port}"
