"""Someone else's network, seen from two edges, with or without breaches of an agreement.

    near edge - r1 - r2 - r3 - r4 - r6 - far edge
                       \\- r5 -/

10.1.0.0/16 lies behind r1 and 10.2.0.0/16 behind r6. Traffic is meant to stay off r5.
"""

from typing import Collection

from ..fields import TCP, UDP, Prefix, one_of, parse_match
from ..spec import Filter, Lab, Switch, View
from .routers import to_ipv6

BREACHES = ("blocked-port", "remark", "detour", "black-hole", "loop")

_LINKS = (("r1", "r2"), ("r2", "r3"), ("r3", "r4"), ("r2", "r5"), ("r5", "r4"), ("r4", "r6"))


def peer(breaches: Collection[str], ipv6: bool, ssh: bool) -> Lab:
    def prefix(text: str) -> Prefix:
        return to_ipv6(Prefix.parse(text)) if ipv6 else Prefix.parse(text)

    near, far = prefix("10.1.0.0/16"), prefix("10.2.0.0/16")
    destination = "ipv6.dst" if ipv6 else "ip.dst"
    lab = Lab({destination: near.ranges + far.ranges}, View.TTL)
    lab.scope |= parse_match({"ip.proto": "tcp,udp", "l4.dport": "any", "ip.dscp": "46"})
    lab.settings["probing.max_packets"] = 20_000_000
    routers = {name: lab.add(Switch(name)) for name in ("r1", "r2", "r3", "r4", "r5", "r6")}
    edges = lab.add_edge("r1"), lab.add_edge("r6")
    for one, other in _LINKS:
        lab.add_link(one, other)
    lab.route(near, edges[0])
    lab.route(far, edges[1])
    lab.remote_edge = edges[1] if ssh else None

    if "blocked-port" in breaches:
        routers["r3"].filters.append(Filter({destination: prefix("10.2.16.0/20").ranges,
                                             "ip.proto": one_of(TCP), "l4.dport": one_of(443)}))
    if "remark" in breaches:
        routers["r3"].filters.append(Filter({destination: prefix("10.2.80.0/20").ranges,
                                             "ip.proto": one_of(UDP)}, dscp=0))
    if "detour" in breaches:
        routers["r2"].routes[prefix("10.2.130.0/24")] = (lab.port_towards("r2", "r5"),)
    if "black-hole" in breaches:
        routers["r4"].routes[prefix("10.2.200.0/22")] = ()
    if "loop" in breaches:
        routers["r4"].routes[prefix("10.2.240.0/23")] = (lab.port_towards("r4", "r3"),)
    return lab
