"""Rewrites that are no constants, rules on bits, and policers."""

import json

import pytest

from support import nkprobe, predict

QUICK = {"equivalence": {"error": 0.01, "resolution": {"ip.dst": 22}},
         "probing": {"rate": 4000, "max_packets": 100_000}}


@pytest.fixture
def ports(net):
    inside, outside = net.router("r", "192.168.0.1/24", "198.51.100.1/30")
    net.routes("r", "default via 198.51.100.2")
    return [inside, outside | {"send": False}]


def leaves_as(net, packet):
    (trace,) = net.traces(packet)
    assert trace["end"] == "delivered"
    return trace["hops"][-1]


def rules_of(net):
    (table,) = json.loads(nkprobe("show", "--json", net.model).stdout)["tables"]
    return table["rules"]


@pytest.mark.parametrize("nat", ["masquerade random", "masquerade"])
def test_a_port_that_a_nat_chooses_is_any_value(net, ports, nat):
    """The plain one keeps a port, until a second source wants it too."""
    net.nft("r", "postrouting", f'oifname "eth2" {nat}', kind="nat")
    net.configure(ports, {"ip.src": "192.168.0.16/30", "ip.dst": "10.0.0.0/30",
                          "l4.sport": "5000-5003"})
    net.learn()
    out = leaves_as(net, "ip.src=192.168.0.16 ip.dst=10.0.0.0 l4.sport=5000")
    assert (out["ip.src"], out["l4.sport"]) == ("198.51.100.1", "*")
    assert len(rules_of(net)) == 1
    net.sh("conntrack -F 2>/dev/null", "r")
    net.nkprobe("verify", net.model, net.config)


def test_an_address_from_a_pool_is_any_value_and_a_port_forward_is_not(net, ports):
    net.nft("r", "postrouting", "snat ip to 198.51.100.64-198.51.100.67", kind="nat")
    net.nft("r", "prerouting", "ip daddr 10.0.0.5 dnat ip to 172.16.0.9", kind="nat")
    net.configure(ports, {"ip.src": "192.168.0.16/28", "ip.dst": "10.0.0.0/28"})
    net.learn()
    out = leaves_as(net, "ip.src=192.168.0.20 ip.dst=10.0.0.5")
    assert (out["ip.src"], out["ip.dst"]) == ("*", "172.16.0.9")


def test_prefix_nat_is_one_rule_through_taps_too(net):
    near = net.router("a", "192.168.0.1/30")
    far = [port | {"send": False} for port in net.router("b", "198.51.100.1/30")]
    net.cable(("a", "eth2", "172.31.0.1/30"), ("b", "eth2", "172.31.0.2/30"))
    net.routes("a", "default via 172.31.0.2")
    net.routes("b", "default via 198.51.100.2")
    net.nft("a", "prerouting", "dnat ip prefix to ip daddr map { 10.0.64.0/18 : 172.20.128.0/18 }",
            kind="nat")
    tap = {"switch": "b", "port": 2, "interface": "eth2", "netns": "b"}
    net.configure(near + far, {"ip.dst": "10.0.0.0/16"}, taps=[tap], **QUICK)
    assert net.learn()["counterexamples"] < 20
    (trace,) = net.traces("ip.dst=10.0.77.7")
    assert [hop["ip.dst"] for hop in trace["hops"]] == ["10.0.77.7", *["172.20.141.7"] * 2]
    assert leaves_as(net, "ip.dst=10.0.128.0")["ip.dst"] == "10.0.128.0"


def test_swapped_addresses_in_scopes_that_overlap(net):
    swap = "push:NXM_OF_IP_DST[],move:NXM_OF_IP_SRC[]->NXM_OF_IP_DST[],pop:NXM_OF_IP_SRC[]"
    near, far = net.openflow("s", 2, f"ip,actions={swap},output:2")
    net.configure([near, far | {"send": False}], dict.fromkeys(["ip.src", "ip.dst"], "10.0.0.0/27"))
    net.learn()
    out = leaves_as(net, "ip.src=10.0.0.3 ip.dst=10.0.0.20")
    assert (out["ip.src"], out["ip.dst"]) == ("10.0.0.20", "10.0.0.3")
    assert len(rules_of(net)) == 1


def test_a_mask_on_a_small_prefix_is_learned_in_full(net, ports):
    net.nft("r", "forward", "ip daddr & 255.255.254.1 == 10.0.4.1 drop")
    net.configure(ports, {"ip.dst": "10.0.0.0/18"}, **QUICK)
    assert not net.learn()["balanced"]
    offsets = range(3 * 256, 7 * 256)
    packets = [{"ip.dst": f"10.0.{offset >> 8}.{offset & 255}"} for offset in offsets]
    answers = zip(offsets, predict(net.model, *packets))
    dropped = [offset for offset, (trace,) in answers if trace["end"] == "dropped"]
    assert dropped == list(range(4 * 256 + 1, 6 * 256, 2))


@pytest.mark.parametrize("bit", [0, 5])
def test_a_mask_that_no_model_can_hold_is_named(net, ports, bit):
    net.nft("r", "forward", f"ip daddr & 0.0.0.{1 << bit} != 0.0.0.0 drop")
    net.configure(ports, {"ip.dst": "10.0.0.0/8"}, **QUICK)
    assert f"bit {bit} of ip.dst" in net.learn(code=3)["reason"]


def test_a_policer_is_named_and_its_packets_are_delivered(net, ports):
    net.nft("r", "forward", "udp dport 123 limit rate over 200/second burst 10 packets drop",
            "udp dport 124 drop")
    net.configure(ports, {"ip.dst": "10.0.0.0/27", "l4.dport": "116-131"})
    statement = net.learn()["coverage"]["statement"]
    assert "l4.dport=123 to about" in statement and "packets a second" in statement
    assert net.fates("ip.dst=10.0.0.30", "l4.dport", 122, 123, 124) == ["r:2", "r:2", "dropped"]
    assert len(rules_of(net)) == 2
    net.nkprobe("verify", net.model, net.config)
