"""Small fixed labs, each about one kind of behaviour. The first line of a docstring is its help."""

from typing import Callable

from ..config import host_mac
from ..fields import TCP, Prefix, one_of, parse_match
from ..spec import Answer, Filter, Host, Kind, Lab, Lan, Output, Rule, Switch, View
from .switches import linear, load_flows, one_switch


def _routers(scope: dict[str, str], edges: str, links: str, kind: Kind = Kind.ROUTER) -> Lab:
    """Digits name routers: edges "13" and links "12 23" make a row of three."""
    lab = Lab(parse_match(scope), View.TAPS if links else View.BOX)
    for digit in sorted(set(edges + links) - {" "}):
        lab.add(Switch(f"r{digit}", kind))
    for digit in edges:
        lab.add_edge(f"r{digit}")
    for link in links.split():
        lab.add_link(f"r{link[0]}", f"r{link[1]}")
    for number, edge in enumerate(lab.edges, start=1):
        lab.route(Prefix.parse(f"10.{number}.0.0/16"), edge)
    return lab


def paper() -> Lab:
    """Two switches that swap ports 1 and 2 and drop from port 3, as in the paper."""
    lab = _routers({"ip.dst": "10.0.0.0/24"}, "12", "12")
    for router in lab.switches.values():
        lab.add_edge(router.name)
        router.routes.clear()
        router.rules = [Rule({"pt": one_of(port)}, (Output(3 - port),)) for port in (1, 2)]
    return lab


def ospf() -> Lab:
    """Three FRR routers in a triangle, with routes from OSPF."""
    lab = _routers({"ip.dst": "10.0.0.0/8"}, "123", "12 23 13", Kind.OSPF)
    for edge, prefix in zip(lab.edges, ("10.2.128.0/20", "10.64.0.0/12", "10.1.7.0/24")):
        lab.route(Prefix.parse(prefix), edge)
    return lab


def ttl() -> Lab:
    """Three routers in a row, with the TTL in scope."""
    return _routers({"ip.dst": "10.0.0.0/14", "ip.ttl": "1-255"}, "13", "12 23")


def routing_loop() -> Lab:
    """Two routers pass 10.2.8.0/22 to and fro until its TTL runs out."""
    lab = _routers({"ip.dst": "10.0.0.0/14"}, "13", "12 23")
    lab.switches["r3"].routes[Prefix.parse("10.2.8.0/22")] = (lab.port_towards("r3", "r2"),)
    return lab


def needle() -> Lab:
    """A rule on one host and one port (10.2.77.91, TCP 31337), which only a hint can reveal."""
    lab = _routers({"ip.dst": "10.0.0.0/8", "ip.proto": "tcp,udp", "l4.dport": "any"}, "11", "")
    lab.switches["r1"].filters.append(Filter(parse_match(
        {"ip.dst": "10.2.77.91", "ip.proto": "tcp", "l4.dport": "31337"})))
    return lab


def hashed_paths() -> Lab:
    """r1 spreads 10.2.0.0/16 over three paths by a hash of each flow."""
    lab = _routers({"ip.dst": "10.0.0.0/14", "l4.sport": "1024-65535"}, "15", "12 13 14 25 35 45")
    lab.switches["r1"].routes[Prefix.parse("10.2.0.0/16")] = (2, 3, 4)
    return lab


def random_paths() -> Lab:
    """r1 sends each packet for 10.2.0.0/16 down one of three paths at random."""
    lab = hashed_paths()
    del lab.scope["l4.sport"]
    lab.switches["r1"].random_balancing = True
    return lab


def firewall() -> Lab:
    """A connection-tracking firewall, which lets in only replies."""
    hosts = "10.1.0.0/29,10.2.0.0/29"
    lab = _routers({"ip.src": hosts, "ip.dst": hosts}, "11", "")
    lab.switches["r1"].firewall = ['iifname "r1-eth2" ct state != established drop']
    lab.settings["fixed"] = {"ip.proto": "udp", "l4.sport": 5000, "l4.dport": 5000}
    lab.no_truth = "what the firewall does depends on earlier packets"
    return lab


def bridge() -> Lab:
    """A MAC-learning bridge."""
    lab = Lab({})
    lab.add(Switch("b1", Kind.BRIDGE))
    macs = [host_mac(lab.add_edge("b1")) for _ in range(3)]
    lab.scope = {"eth.src": ((macs[0], macs[-1]),), "eth.dst": ((macs[0], macs[-1] + 1),)}
    lab.no_truth = "what the bridge does depends on earlier packets"
    return lab


def _flood(lab: Lab) -> Rule:
    return Rule({}, tuple(Output(edge.port) for edge in lab.edges))


def bridge_reset() -> Lab:
    """The bridge, with a `reset` command that makes it forget."""
    lab = bridge()
    lab.no_truth = ""
    lab.settings["probing.reset"] = "ip -n b1 link set br0 type bridge fdb_flush".split()
    to_itself = [Rule({"eth.src": one_of(mac), "eth.dst": one_of(mac)}, ())
                 for mac in map(host_mac, lab.edges)]
    lab.switches["b1"].rules = [*to_itself, _flood(lab)]
    return lab


def bridge_warmup() -> Lab:
    """The bridge, with one host on each port and a warm-up in which it learns them."""
    lab = bridge()
    lab.no_truth = ""
    del lab.scope["eth.src"]
    lab.settings["probing.warmup"] = True
    known = [Rule({"eth.dst": one_of(host_mac(edge))}, (Output(edge.port),)) for edge in lab.edges]
    lab.switches["b1"].rules = [*known, _flood(lab)]
    return lab


_COPIES = """
priority=40,ip,nw_dst=10.1.0.0/16,actions=output:1,mod_nw_tos:40,output:2,mod_nw_tos:184,output:3
priority=30,ip,nw_dst=10.2.0.0/16,actions=flood
priority=20,ip,nw_dst=10.3.0.0/17,actions=in_port
priority=10,ip,nw_dst=10.3.128.0/17,actions=output:4,mod_nw_dst:192.0.2.9,output:4,in_port
"""


def copies() -> Lab:
    """One switch that floods, hairpins and sends copies with different rewrites."""
    lab = one_switch(range(1, 5), {"ip.dst": "10.0.0.0/14", "ip.dscp": "0"})
    load_flows(lab, "s1", _COPIES)
    return lab


_REWRITES = """
priority=60,in_port=1,dl_vlan=0xffff,ip,nw_dst=10.1.0.0/16,actions=mod_vlan_vid:100,output:2
priority=50,in_port=2,dl_vlan=100,actions=strip_vlan,output:1
priority=40,dl_vlan=200,actions=mod_vlan_vid:300,output:3,strip_vlan,output:4
priority=30,tcp,nw_dst=10.2.0.0/24,tp_dst=80,actions=mod_nw_dst:192.0.2.8,mod_tp_dst:8080,output:3
priority=20,udp,nw_dst=10.2.0.0/16,actions=mod_dl_dst:02:00:00:00:99:01,output:4,\
mod_dl_src:02:00:00:00:99:02,mod_nw_src:203.0.113.1,mod_tp_src:4000,output:3
priority=10,ip,nw_dst=10.3.0.0/16,actions=output:1
"""


def rewrites() -> Lab:
    """One switch that pushes and pops VLANs, and rewrites MACs, addresses and ports."""
    lab = one_switch(range(1, 5), {
        "eth.src": "02:00:00:00:77:01", "eth.dst": "02:00:00:00:77:02", "vlan.id": "none,100,200",
        "ip.src": "192.0.2.1", "ip.dst": "10.0.0.0/14", "ip.proto": "tcp,udp", "l4.sport": "1234",
        "l4.dport": "any"})
    load_flows(lab, "s1", _REWRITES)
    return lab


def endless_loop() -> Lab:
    """Two switches pass 10.0.9.0/24 to and fro for ever."""
    lab = linear(2)
    for name in lab.switches:
        load_flows(lab, name, "priority=99,ip,nw_dst=10.0.9.0/24,actions=output:2\n"
                              "priority=100,in_port=2,ip,nw_dst=10.0.9.0/24,actions=in_port")
    return lab


_HISTORY_TRUTH = """
truth_sent = truth_scope;@sw=s1;@pt=1
truth_at_s2 = @ip.dscp:=10;@sw:=s2;@pt:=1;dup
truth_at_s3 = @sw:=s3;@pt:=3;dup
truth_delivered = truth_sent;@ip.dscp=0..31;truth_at_s2;truth_at_s3;@pt:=1
  + truth_sent;@ip.dscp=32..63;truth_at_s2;truth_at_s3;@pt:=2
truth_dropped = (truth_scope - truth_sent);@pt:=-2
truth_looping = drop
truth_balanced = drop
"""


def history() -> Lab:
    """Packets look alike at two taps and then part, by a header that is not modelled."""
    lab = Lab(parse_match({"ip.dst": "10.0.0.0/16", "ip.dscp": "any"}), View.TAPS,
              written_truth=_HISTORY_TRUTH)
    for name in ("s1", "s2", "s3"):
        lab.add(Switch(name, Kind.OPENFLOW))
    for name in ("s1", "s3", "s3"):
        lab.add_edge(name)
    lab.add_link("s1", "s2")
    lab.add_link("s2", "s3")
    mark = "02:00:00:00:99:0{}".format
    load_flows(lab, "s1", "\n".join(
        f"in_port=1,ip,ip_dscp={dscp},actions=mod_nw_tos:40,mod_dl_src:{mark(1 + dscp // 32)},2"
        for dscp in range(64)))
    load_flows(lab, "s2", "in_port=1,actions=2")
    load_flows(lab, "s3", "\n".join(f"in_port=3,dl_src={mark(port)},actions={port}"
                                    for port in (1, 2)))
    return lab


def ring() -> Lab:
    """Four routers in a ring, with nested prefixes, a black hole and a blocked port."""
    lab = _routers({"ip.dst": "10.0.0.0/8", "ip.proto": "tcp,udp", "l4.dport": "any"},
                   "1234", "12 23 34 14")
    lab.route(Prefix.parse("10.2.64.0/20"), lab.edges[3])
    lab.route(Prefix.parse("10.2.70.0/24"), lab.edges[0])
    lab.switches["r3"].routes[Prefix.parse("10.3.200.0/22")] = ()
    lab.switches["r2"].filters.append(Filter({"ip.proto": one_of(TCP), "l4.dport": one_of(23)}))
    return lab


def demo() -> Lab:
    """The ring, with a port that is refused aloud and a LAN that has a web server."""
    lab = ring()
    lan = Prefix.parse("192.168.1.0/27")
    lab.scope["ip.dst"] += lan.ranges
    lab.add_lan("r4", Lan("lan", lan, (Host("web", lan.base + 10, tcp=(80,)),)))
    lab.settings["hints.values"] = {"ip.dst": ["192.168.1.10"], "l4.dport": [80]}
    mail = parse_match({"ip.dst": "10.4.0.0/16", "ip.proto": "tcp", "l4.dport": "25"})
    lab.switches["r4"].filters.append(Filter(mail, answer=Answer.RESET))
    return lab


EXAMPLES: dict[str, Callable[[], Lab]] = {
    make.__name__.replace("_", "-"): make
    for make in (paper, ring, ospf, ttl, routing_loop, needle, hashed_paths, random_paths,
                 firewall, bridge, bridge_reset, bridge_warmup, copies, rewrites, endless_loop,
                 history)
}
