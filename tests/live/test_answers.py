"""Packets that are refused aloud or accepted, and probes that must look like a client's."""

import json

import pytest
import yaml

SERVER = "ip.dst=10.80.0.5"
TCP = {"ip.dst": "10.80.0.4/30", "ip.proto": "tcp"}


@pytest.fixture
def ports(net):
    """A router that forwards 10.80.0.0/24 from port 1 to port 2."""
    near, far = net.router("r", "192.0.2.1/30", "198.51.100.1/30")
    net.routes("r", "10.80.0.0/24 via 198.51.100.2")
    return [near, far | {"send": False}]


def test_a_rate_limited_reject_stays_one_rule(net):
    near, far = net.router("r", "192.0.2.1/30", "198.51.100.1/30", icmp_limits=True)
    net.routes("r", "10.80.0.0/24 via 198.51.100.2")
    net.nft("r", "forward", "tcp dport 200-299 reject with icmpx admin-prohibited")
    net.configure([near, far | {"send": False}], TCP | {"l4.dport": "0-511"})
    net.learn()
    assert net.fates(SERVER, "l4.dport", 199, 200, 257, 299, 300) == [
        "r:2", *["icmp-prohibited"] * 3, "r:2"]
    (table,) = json.loads(net.nkprobe("show", "--json", net.model).stdout)["tables"]
    assert len(table["rules"]) <= 3


def test_services_on_the_router(net, ports):
    net.listen("r", 22, 23)
    net.nft("r", "input", "tcp dport 23 drop")
    net.configure(ports, {"ip.dst": "198.51.100.1", "ip.proto": ["tcp", "icmp"],
                          "l4.dport": "22-24"})
    net.learn()
    assert net.fates("ip.proto=tcp", "l4.dport", 22, 23, 24) == [
        "destination", "dropped", "tcp-reset"]
    assert net.fate("ip.proto=icmp l4.dport=22") == "destination"
    assert net.sh("ss -Htn state syn-recv state established", "r") == ""


def test_a_syn_passes_where_a_clients_would(net, ports):
    net.nft("r", "prerouting", "tcp option maxseg missing drop", "tcp window 0 drop",
            *(f"tcp doff {words} ip length != {4 * (5 + words)} drop" for words in range(5, 16)))
    net.nft("r", "forward", "ct state invalid drop", "tcp dport 101 drop")
    net.configure(ports, TCP | {"l4.dport": "100-101"})
    net.learn()
    assert net.fates(SERVER, "l4.dport", 100, 101) == ["r:2", "dropped"]


@pytest.mark.parametrize("change", [
    "tcp sequence set numgen random mod 4000000000",
    "reset tcp option timestamp reset tcp option sack-perm reset tcp option window"])
def test_a_syn_is_recognised_after_a_firewall_has_changed_it(net, ports, change):
    net.nft("r", "forward", "tcp dport 102 drop", f"tcp dport 101 {change}")
    net.configure(ports, TCP | {"l4.dport": "100-102"})
    net.learn()
    assert net.fates(SERVER, "l4.dport", 100, 101, 102) == ["r:2", "r:2", "dropped"]


def test_a_second_audit_of_a_hundred_servers_gives_what_the_first_gave(net):
    (near,) = net.router("r", "192.0.2.1/30")
    net.node("farm", forwards=False)
    net.cable(("r", "eth2", "198.51.100.1/30"), ("farm", "eth0", "198.51.100.2/30"))
    net.routes("r", "10.80.0.0/24 via 198.51.100.2")
    net.routes("farm", "local 10.80.0.0/24 dev lo", "default via 198.51.100.1")
    net.listen("farm", 443)
    net.configure([near], {"ip.dst": "10.80.0.1-10.80.0.100", "ip.proto": "tcp", "l4.dport": 443},
                  trace="ttl", probing={"rate": 2000})
    policy = net.folder / "policy.yaml"
    policy.write_text(yaml.safe_dump({"version": 1,
                                      "checks": [{"name": "served", "expect": "delivered"}]}))
    for folder in ("first", "second"):
        done = net.nkprobe("audit", net.config, policy, "-o", net.folder / folder, "--json")
        assert [check["verdict"] for check in json.loads(done.stdout)["checks"]] == ["holds"]
        assert net.sh("ss -Htn state syn-recv", "farm") == ""


def test_ipv6_next_header_0_is_sent_well_formed_or_left_out_aloud(net):
    near, far = net.router("r", "2001:db8:1::1/64", "2001:db8:7::1/64")
    net.routes("r", "2001:db8:80::/64 via 2001:db8:7::2")
    net.configure([near, far | {"send": False}], {"ipv6.dst": "2001:db8:80::5", "ip.proto": "any"})
    net.learn()
    assert net.fates("", "ip.proto", 0, 6, 43, 44, 59, 60, 200) == ["r:2"] * 7


def test_headers_that_were_held_are_listed_and_those_that_matter_named(net, ports):
    net.nft("r", "forward", "tcp dport 101 tcp sport < 1024 accept", "tcp dport 101 drop",
            "ip dscp != 0 drop")
    net.configure(ports, TCP | {"l4.dport": "100-101"})
    coverage = net.learn()["coverage"]
    assert {"l4.sport", "tcp.flags", "ip.ttl", "ip.dscp", "eth.src"} <= coverage["assumed"].keys()
    assert sorted(coverage["depends_on"]) == ["ip.dscp", "l4.sport"]

    net.nft("r", "forward", "tcp dport 101 drop")
    assert net.learn("--fresh")["coverage"]["depends_on"] == []
