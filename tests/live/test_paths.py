"""Audits of paths that hide or lie, on Linux routers."""

import json
from xml.etree import ElementTree

import pytest

from nkprobe_lab.chain import Chain
from support import nkprobe

ARRIVES, BLOCKED, NO_LOOPS = {"expect": "delivered"}, {"expect": "dropped"}, {"no_loops": True}
MAIL = {"match": {"l4.dport": 25}}
TWO_PORTS = {"ip.dst": "10.2.0.9", "ip.proto": "tcp", "l4.dport": [25, 443]}


def prepare(net, chain, fields, checks, view="ttl", rate=2000, **sections):
    net.sh(chain.script())
    config = chain.config()
    if view == "ttl":
        sections |= {"trace": "ttl", "names": config["names"]}
    net.configure(config["ports"], fields, probing={"rate": rate}, **sections)
    (net.folder / "policy.yaml").write_text(json.dumps({"checks": checks}))
    return "audit", net.config, net.folder / "policy.yaml", "-o", net.model


def audit(net, chain, fields, *checks):
    done = net.nkprobe(*prepare(net, chain, fields, checks), "--json", code=(0, 1, 3))
    return json.loads(done.stdout)["checks"]


def verdicts(*arguments):
    return " ".join(check["verdict"] for check in audit(*arguments))


def path_of(net, packet):
    (trace,) = net.traces(packet)
    return " ".join(str(hop["sw"]) for hop in trace["hops"])


def test_a_checks_own_packets_find_one_open_port(net):
    chain = Chain(1)
    high = {"l4.dport": "4000-5199"}
    checks = [{"match": {"ip.dst": host} | high} | BLOCKED for host in ("10.2.0.77", "10.2.0.78")]
    checks.append({"match": {"l4.dport": "3900-3999"}} | BLOCKED)
    command = prepare(net, chain, {"ip.dst": "10.2.0.0/20", "l4.dport": "3900-5200"}, checks, "box",
                      5000, equivalence={"error": 0.01, "resolution": {"ip.dst": 24}})
    net.nft("r1", "forward", "udp dport 5200 accept", "ip daddr 10.2.0.77 udp dport 4711 accept",
            policy="drop")
    plan = json.loads(net.nkprobe(*command, "--dry-run", "--json").stdout)["checks"]
    assert [check["evidence"]["exhaustive"] for check in plan] == [True, True, False]
    assert "all 1,200 packets" in net.nkprobe(*command, "--dry-run").stdout

    junit = net.folder / "junit.xml"
    done = net.nkprobe(*command, "--strict", "--junit", junit, code=1)
    hole, closed, wide = json.loads((net.model / "audit.json").read_text())["checks"]
    assert hole["packets"] == [{"ip.dst": ["10.2.0.77"], "l4.dport": ["4711"]}]
    assert (closed["verdict"], closed["evidence"]["tried"]) == ("holds", 1200)
    assert (wide["verdict"], wide["evidence"]["packets"]) == ("unknown", 409_600)
    for text in done.stdout, junit.read_text(), (net.model / "report.html").read_text():
        assert "all 1,200 packets tried" in text and "of 409,600 packets tried" in text
    assert len(ElementTree.parse(junit).findall(".//testcase/failure")) == 1

    (net.folder / "closed.yaml").write_text(json.dumps({"checks": checks[1:]}))
    nkprobe("check", net.folder / "closed.yaml", "--model", net.model)
    nkprobe("check", net.folder / "closed.yaml", "--model", net.model, "--strict", code=3)


@pytest.mark.parametrize("router, hook", [(2, "prerouting"), (3, "forward")])
def test_a_firewalls_reset_is_no_arrival(net, router, hook):
    chain = Chain(3, host=True)
    chain.block(router, "tcp", 25, "tcp-reset", hook)
    web = {"match": {"l4.dport": 443}}
    assert verdicts(net, chain, TWO_PORTS, MAIL | BLOCKED, web | ARRIVES) == "holds holds"
    assert net.fate("l4.dport=25") == "tcp-reset"


def test_a_reset_that_no_other_port_explains_is_unknown(net):
    chain = Chain(2, host=True)
    chain.block(2, "tcp", 25, "tcp-reset")
    (check,) = audit(net, chain, TWO_PORTS | {"l4.dport": 25}, ARRIVES)
    assert check["verdict"] == "unknown" and "a firewall's" in check["reason"]


def test_errors_through_nat_are_no_arrivals(net):
    chain = Chain(3, host=True)
    chain.port_forward(2, "10.2.0.9")
    chain.block(3, "udp", 25, "port-unreachable")
    found = verdicts(net, chain, TWO_PORTS | {"ip.proto": "udp"}, MAIL | ARRIVES,
                     {"match": {"l4.dport": 443}, "max_hops": 3} | ARRIVES, {"avoid": "r3"})
    assert found == "violated holds unknown"


def test_a_host_may_answer_from_another_address(net):
    chain = Chain(2, host=True)
    chain.answer_from("198.18.2.2")
    assert verdicts(net, chain, {"ip.dst": "10.2.0.9"}, ARRIVES) == "holds"


def test_a_long_silence_ends_no_path(net):
    chain = Chain(7, host=True)
    chain.silence(2, 3, 4, 5, 6)
    chain.block(7, "tcp", 25)
    found = verdicts(net, chain, TWO_PORTS, {"max_hops": 7, "via": "r7"}, {"max_hops": 6},
                     {"avoid": "r4"})
    assert found == "holds violated unknown"
    assert path_of(net, "l4.dport=25") == "r1 ? ? ? ? ? r7"


@pytest.mark.parametrize("silent, verdict", [((2, 3), "unknown"), ((3,), "violated")])
def test_a_loop_among_silent_routers(net, silent, verdict):
    chain = Chain(3)
    chain.loop(3, "10.2.0.9/32")
    chain.silence(*silent)
    found = verdicts(net, chain, {"ip.dst": "10.2.0.8/31"}, NO_LOOPS,
                     {"match": {"ip.dst": "10.2.0.8"}} | NO_LOOPS)
    assert found == f"{verdict} holds"


@pytest.mark.parametrize("host, change, path", [
    (False, lambda chain: chain.set_ttl(2, 64), "r1 r2 ... r4"),
    (True, lambda chain: chain.set_ttl(2, 64, both_ways=True), "r1 r2 ... destination"),
    (True, lambda chain: chain.raise_ttl(3, 1, "prerouting"), "r1 r2 ... r4 destination"),
    (False, lambda chain: chain.forward_ttl_zero(3), "r1 r2 ? r4 r4"),
    (False, lambda chain: chain.share_address("198.18.1.2", 3), "r1 r2 (anonymous) r4 r4")],
    ids=["set", "set both ways", "raised", "zero forwarded", "shared address"])
def test_a_hidden_router_is_neither_passed_nor_avoided(net, host, change, path):
    chain = Chain(4, host)
    change(chain)
    found = verdicts(net, chain, {"ip.dst": "10.2.0.9"}, ARRIVES | NO_LOOPS | {"via": "r2"},
                     {"via": "r3"}, {"avoid": "r3"})
    assert found == "holds unknown unknown"
    assert path_of(net, "ip.dst=10.2.0.9") == path


def test_every_flow_to_a_service_counts(net):
    chain = Chain(3)
    chain.balance(1, "10.2.0.8/30")
    checks = [{"match": {"ip.dst": f"10.2.0.{host}"}, "avoid": "x"} for host in range(8, 13)]
    found = audit(net, chain, TWO_PORTS | {"ip.dst": "10.2.0.8-10.2.0.12", "l4.dport": 443},
                  *checks, ARRIVES)
    assert [check["verdict"] for check in found] == ["violated"] * 4 + ["holds"] * 2


def test_one_broken_branch_breaks_delivery(net):
    chain = Chain(3)
    chain.balance(1, broken=True)
    checks = [{"match": {"ip.dst": f"10.2.0.{host}"}} | ARRIVES for host in range(8, 12)]
    assert verdicts(net, chain, {"ip.dst": "10.2.0.0/27"}, *checks) == " ".join(["violated"] * 4)


def test_a_limited_host_slows_no_other(net):
    chain = Chain(2, host=True)
    chain.limit_host("10.2.0.40")
    chain.block(3, "udp", 1003, hook="prerouting")
    net.sh(chain.script())
    config = chain.config()
    # At one path a second, these packets would take longer than is allowed.
    net.configure(config["ports"], {"ip.dst": "10.2.0.0/26", "l4.dport": "1000-1003"}, trace="ttl",
                  probing={"rate": 5000, "max_time": "200s"})
    assert "A host limits its ICMP" in net.learn()["coverage"]["statement"]
    assert [net.fate(f"ip.dst=10.2.0.40 l4.dport={port}") for port in range(1000, 1004)] == [
        "destination"] * 3 + ["dropped"]
