"""An ordinary router, as a distribution sets it up, between three LANs with real hosts.

LAN n is 10.0.n.0/26 and 2001:db8:0:n::/64. Further networks lie behind two next hops on the third.
"""

import random

from ..endpoints import SSH
from ..fields import TCP, UDP, Prefix, Ranges, one_of, parse_match
from ..spec import Answer, Filter, Host, Lab, Lan, Switch

_LANS = (1, 2, 3)
_REMOTE = range(8, 16)  # networks that are no LAN of this router
_LAN_SIZE = 64
_SERVED = (22, 25, 80, 443)
_BLOCKED = {TCP: (21, 23, 110, 143, 445, 3306, 3389), UDP: (69, 123, 161)}
_DNS = 53
_REFUSALS = (Answer.SILENCE, Answer.RESET, Answer.PROHIBITED, Answer.SILENCE, Answer.RESET,
             Answer.UNREACHABLE)


def _network(number: int, ipv6: bool) -> Prefix:
    return Prefix.parse(f"2001:db8:0:{number:x}::/64" if ipv6
                        else f"10.0.{number}.0/{26 if number in _LANS else 24}")


def _scope(ipv6: bool) -> dict[str, Ranges]:
    rest = parse_match({"ip.proto": "tcp,udp", "l4.dport": "any"})
    if not ipv6:
        return parse_match({"ip.dst": "10.0.0.0/20"}) | rest
    bases = [_network(number, ipv6).base for number in _LANS]
    near = tuple((base + 1, base + _LAN_SIZE - 1) for base in bases)
    return {"ipv6.dst": near + Prefix.parse("2001:db8:0:8::/61").ranges} | rest


def _add_lan(rng: random.Random, lab: Lab, number: int) -> None:
    prefix = _network(number, lab.ipv6)
    hosts = tuple(Host(f"h{number}{letter}", prefix.base + offset,
                       tcp=tuple(sorted(rng.sample(_SERVED, rng.randint(1, 2)))),
                       udp=(_DNS,) if rng.random() < 0.4 else ())
                  for letter, offset in zip("ab", rng.sample(range(3, 50), 2)))
    lab.add_lan("r1", Lan(f"lan{number}", prefix, hosts))


def _add_routes(rng: random.Random, lab: Lab) -> list[Prefix]:
    """Returns the networks behind the next hops. One more is a black hole."""
    router, edge = lab.switches["r1"], lab.edges[-1]
    next_hops = [lab.lans[edge].prefix.base + offset for offset in rng.sample(range(50, 63), 2)]
    hole, *routed = (_network(number, lab.ipv6) for number in rng.sample(_REMOTE, 5))
    router.routes[hole] = ()
    for index, prefix in enumerate(routed):
        router.routes[prefix] = (edge.port,)
        router.next_hops[prefix] = next_hops[index % 2]
    return routed


def _network_rule(rng: random.Random, lab: Lab, networks: list[Prefix], answer: Answer) -> Filter:
    protocol = TCP if answer is Answer.RESET else rng.choice((TCP, TCP, UDP))
    low = rng.randrange(4000, 30000)
    ports = rng.choice((one_of(rng.choice(_BLOCKED[protocol])),
                        ((low, low + rng.randint(100, 2000)),)))
    where = rng.choice(({"pt": one_of(rng.choice(_LANS))},
                        {lab.destination: rng.choice(networks).ranges}))
    return Filter(where | {"ip.proto": one_of(protocol), "l4.dport": ports}, answer=answer)


def _server_rule(rng: random.Random, lab: Lab, answer: Answer) -> Filter:
    """Keeps one LAN from a server on another."""
    client, server = rng.sample(lab.edges, 2)
    host = rng.choice(lab.lans[server].hosts)
    return Filter({"pt": one_of(client.port), lab.destination: one_of(host.address),
                   "ip.proto": one_of(TCP), "l4.dport": one_of(host.tcp[0])}, answer=answer)


def _version(seed: int, ipv6: bool) -> Lab:
    rng = random.Random(seed)
    lab = Lab(_scope(ipv6), stock=True, unreachables=True, exact_replies=True,
              settings={"probing.rate": None})
    router = lab.add(Switch("r1", sshd=True))
    for number in _LANS:
        _add_lan(rng, lab, number)
    networks = [lan.prefix for lan in lab.lans.values()] + _add_routes(rng, lab)
    router.firewall = ["tcp flags & (syn | ack) != syn accept", f"udp sport {_DNS} accept"]
    router.filters = [_server_rule(rng, lab, answer) for answer in (Answer.SILENCE, Answer.RESET)]
    router.filters += [_network_rule(rng, lab, networks, answer) for answer in _REFUSALS]
    router.input_filters = [Filter({"pt": one_of(rng.choice(_LANS)), "ip.proto": one_of(TCP),
                                    "l4.dport": one_of(SSH)})]
    return lab


def lans(seed: int, ipv6: bool, neighbours: bool) -> Lab:
    """Both IP versions run, with the same rules. The config and the truth are for one."""
    lab = _version(seed, ipv6)
    lab.twin, lab.neighbours = _version(seed, not ipv6), neighbours
    return lab
