"""Firewalls that track connections: first packets, round trips, and care for their table."""

import json

import pytest

from network import fate_of

INSIDE, OUTSIDE = "192.168.7.2", "203.0.113.2"
REPLIES = "ct state established,related accept"


@pytest.fixture
def ports(net):
    return net.router("fw", "192.168.7.1/30", "203.0.113.1/30")


def test_our_own_probes_open_no_holes_for_each_other(net, ports):
    """The scope holds each packet's mirror image, and the runs follow each other closely."""
    net.nft("fw", "forward", REPLIES, 'iifname "eth1" accept', policy="drop")
    net.configure(ports, {"ip.dst": [INSIDE, OUTSIDE], "ip.proto": ["tcp", "udp"],
                          "l4.dport": [33434, "49150-49160"]})
    for _ in range(2):
        net.learn("--fresh")
        for protocol in ("tcp", "udp"):
            packet = f"ip.proto={protocol} l4.dport=49152"
            assert net.fate(f"pt=1 ip.dst={OUTSIDE} {packet}") == "fw:2"
            assert net.fate(f"pt=2 ip.dst={INSIDE} {packet}") == "dropped"
    net.nkprobe("verify", net.model, net.config)
    for port, address, fate in ((1, OUTSIDE, "fw:2"), (2, INSIDE, "dropped")):
        done = net.nkprobe("probe", "--json", net.config, f"pt={port}", f"ip.dst={address}",
                           "ip.proto=udp", "l4.dport=49152")
        assert list(map(fate_of, json.loads(done.stdout)["traces"])) == [fate]


@pytest.mark.parametrize("nat", [False, True])
def test_round_trips(net, ports, nat):
    net.routes("fw", f"default via {OUTSIDE}")
    if nat:
        net.nft("fw", "postrouting", 'oifname "eth2" masquerade fully-random', kind="nat")
    net.nft("fw", "forward", 'iifname "eth2" th sport 101 meta l4proto { tcp, udp } drop',
            "ip saddr 10.80.0.1 icmp type echo-reply drop", REPLIES, 'iifname "eth1" accept',
            policy="drop")
    net.configure(ports, {"ip.dst": [INSIDE, "10.80.0.0/31"], "ip.proto": ["icmp", "tcp", "udp"],
                          "l4.dport": "100-101", "flow": ["first", "round-trip"]})
    net.learn()

    def both(packet):
        return net.fates(packet, "flow", "first", "round-trip")

    for protocol in ("icmp", "tcp", "udp"):
        assert both(f"pt=1 ip.dst=10.80.0.0 ip.proto={protocol} l4.dport=100") == ["fw:2", "fw:2"]
        assert both(f"pt=1 ip.dst=10.80.0.1 ip.proto={protocol} l4.dport=101") == [
            "fw:2", "dropped"]
        assert both(f"pt=2 ip.dst={INSIDE} ip.proto={protocol} l4.dport=100") == ["dropped"] * 2


def test_a_reply_that_answers_another_address_is_no_round_trip(net, ports):
    """A stateless rewrite with no reverse: the reply arrives, but no client would take it."""
    net.routes("fw", f"default via {OUTSIDE}")
    net.nft("fw", "prerouting", "ip daddr 10.80.0.1 ip daddr set 10.90.0.1")
    net.configure([ports[0], ports[1] | {"send": False}],
                  {"ip.dst": "10.80.0.0/31", "flow": "round-trip"})
    net.learn()
    assert net.fates("", "ip.dst", "10.80.0.0", "10.80.0.1") == ["fw:2", "dropped"]


def limit_table(net, flows):
    """The size of the kernel's own table belongs to the whole machine."""
    net.routes("fw", f"default via {OUTSIDE}")
    net.nft("fw", "forward", REPLIES, 'iifname "eth1" accept', policy="drop")
    net.nft("fw", "postrouting", f"ct state new ct count over {flows} counter drop")

    def refused():
        rules = json.loads(net.sh("nft --json list chain inet lab filter-postrouting", "fw"))
        return rules["nftables"][-1]["rule"]["expr"][-2]["counter"]["packets"]

    return refused


def test_tcp_flows_are_closed_so_that_the_table_never_fills(net, ports):
    refused = limit_table(net, 1000)
    net.configure(ports, {"ip.dst": [INSIDE, "10.80.0.0/30"], "ip.proto": "tcp",
                          "l4.dport": "1-500"}, probing={"max_flows": 500, "rate": 1000})
    net.learn()
    assert refused() == 0
    assert net.fates("pt=1 ip.dst=10.80.0.3", "l4.dport", 1, 500) == ["fw:2", "fw:2"]


def test_a_full_table_is_never_learned_as_a_drop(net, ports):
    refused = limit_table(net, 300)
    net.configure(ports, {"ip.dst": "10.80.0.0/30", "ip.proto": "udp", "l4.dport": "1-250"},
                  probing={"max_flows": 0, "max_time": "10s"})
    summary = net.learn(code=(0, 3))
    assert refused() > 0
    if summary["status"] != "inconclusive":
        (net.folder / "open.nkpl").write_text("check @pt=1;dropped == drop\n")
        net.nkprobe("check", net.folder / "open.nkpl", "--model", net.model)


def test_a_firewall_that_bans_a_scanner_is_refused(net):
    near, far = net.router("r", "192.0.2.1/30", "198.51.100.1/30")
    net.routes("r", "default via 198.51.100.2")
    net.sh("nft 'add table inet lab; add set inet lab banned { type ipv4_addr; flags dynamic; }'",
           "r")
    net.nft("r", "forward", "ip saddr @banned drop", "tcp dport 23 add @banned { ip saddr } drop")
    net.configure([near, far | {"send": False}],
                  {"ip.dst": "10.0.0.0/28", "ip.proto": "tcp", "l4.dport": "1-200"},
                  probing={"max_time": "100s"})
    assert "time limit" not in net.learn(code=3)["reason"]
