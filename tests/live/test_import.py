"""`import` and `verify` on a real router: the file, a changed line, and what no file says."""

import json
from xml.etree import ElementTree

import pytest

from manual import script
from support import CONFIGS, nkprobe

LIST = """\
ip access-list extended EDGE
 remark servers
 permit tcp any host 10.4.0.9 eq 22
 permit udp 10.8.0.0 0.0.255.255 10.4.1.0 0.0.0.255 range 7000 7010
 permit tcp any host 10.4.0.77 eq smtp
 deny tcp any host 10.4.0.9 eq 22
"""
RULES = ["ip daddr 10.4.0.9 tcp dport 22 accept",
         "ip saddr 10.8.0.0/16 ip daddr 10.4.1.0/24 udp dport 7000-7010 accept",
         "ip daddr 10.4.0.77 tcp dport 25 accept"]
FIELDS = {"ip.dst": "10.4.0.0/16", "ip.src": "10.8.0.0/14", "ip.proto": ["tcp", "udp"],
          "l4.dport": "0-65535"}
FEW = {"rate": 20000, "budget": 2000}


def router(net, fields=FIELDS, probing=FEW):
    first, *others = net.router("r", "192.0.2.1/30", "198.51.100.1/30", "203.0.113.1/29")
    net.configure([first, *(port | {"send": False} for port in others)], fields, probing=probing)
    net.routes("r", "10.4.0.0/16 via 198.51.100.2")


def imported(net, **texts):
    texts["routes"] = net.sh("ip route", "r")
    for name, text in texts.items():
        (net.folder / name).write_text(text)
    nkprobe("import", net.config, *texts, "-o", "intended", cwd=net.folder)
    return net.folder / "intended"


def verify(net, *options, code):
    return json.loads(net.nkprobe("verify", net.folder / "intended", net.config, "--json",
                                  *options, code=code).stdout)


def lines(report, verdict):
    return [f"{rule['file']}:{rule['line']}" for rule in report["rules"]
            if rule["verdict"] == verdict]


def test_a_changed_line_is_named_in_every_form(net):
    router(net)
    net.nft("r", "forward", *RULES, policy="drop")
    imported(net, list=LIST)
    report = verify(net, code=0)
    assert lines(report, "confirmed") == ["list:3", "list:4", "list:5", "routes:1"]
    assert lines(report, "shadowed") == ["list:6"]

    net.nft("r", "forward", *(rule.replace("0.0/16", "0.0/15") for rule in RULES), policy="drop")
    report = verify(net, "-o", net.folder / "out", "--junit", net.folder / "junit.xml", code=1)
    assert lines(report, "differs") == ["list:4"] and not report["unexplained"]
    assert report["rules"][1]["witness"]["packet"]["ip.src"].startswith("10.9.")
    page = (net.folder / "out" / "report.html").read_text()
    assert "<td>4</td><td>differs</td><td> permit udp" in page and "remark servers" in page
    assert [case.get("name").split(": ")[0] for case
            in ElementTree.parse(net.folder / "junit.xml").iter("testcase")
            if case.find("failure") is not None] == ["list:4"]


def test_a_reverse_path_filter_is_not_blamed_on_a_line(net):
    router(net)
    net.routes("r", "10.8.0.0/16 via 192.0.2.2")
    net.sh("echo 1 >/proc/sys/net/ipv4/conf/eth1/rp_filter", "r")
    imported(net)
    report = verify(net, code=1)
    assert not lines(report, "differs")
    assert all("rp_filter" in drift["remark"] for drift in report["unexplained"])
    imported(net, sysctl=net.sh("sysctl -a 2>/dev/null", "r"))
    verify(net, code=0)


def test_a_translation_that_never_shows_is_tested_on_flows_of_its_own(net):
    router(net, {"ip.dst": "10.4.0.8/30", "ip.proto": "udp", "ip.dscp": "0-3"})
    net.routes("r", "blackhole 10.5.0.0/16")
    net.nft("r", "prerouting", "ip dscp 2 dnat ip to 10.5.0.1", kind="nat")
    imported(net, rules=net.sh("nft -j list ruleset", "r"))
    assert not verify(net, code=0)["drifts"]


def test_a_translation_is_not_blamed_for_the_disorder_of_its_neighbours(net):
    router(net, {"ip.dst": "10.4.0.8/30", "ip.src": "10.8.0.0/28", "ip.proto": "udp"})
    net.nft("r", "prerouting", "ip saddr & 0.0.0.1 == 0.0.0.1 dnat ip to 10.4.7.1",
            "dnat ip to 10.4.7.2", kind="nat")
    imported(net, rules=net.sh("nft -j list ruleset", "r"))
    assert lines(verify(net, code=0), "differs") == []


def test_the_only_permit_is_named_when_nothing_gets_through(net):
    router(net)
    net.nft("r", "forward", policy="drop")
    imported(net, list="access-list 1 permit any\n")
    assert "list:1" in lines(verify(net, code=1), "differs")


def test_a_next_hop_that_is_gone_is_named(net):
    router(net)
    net.routes("r", "10.4.128.0/17 nexthop via 198.51.100.2 nexthop via 203.0.113.2")
    imported(net)
    verify(net, code=0)
    net.sh("ip route replace 10.4.128.0/17 via 198.51.100.2", "r")
    assert lines(verify(net, code=1), "differs") == ["routes:2"]


def test_an_unanswered_neighbour_confirms_and_blames_nothing(net):
    router(net, {"ip.dst": "10.4.0.0/28"})
    net.routes("r", "10.4.0.8/29 via 203.0.113.5")
    imported(net)
    report = verify(net, code=3)
    assert lines(report, "unknown") == ["routes:2"] and not report["drifts"]


def test_an_expected_model_leads_learning_to_each_entry(net):
    router(net, probing={"rate": 50000, "budget": 20000})
    net.nft("r", "forward", *RULES[:2], "ip daddr 10.4.0.77 tcp dport 25 drop", policy="drop")
    summary = net.learn("--expect", imported(net, list=LIST))
    assert net.fate("ip.dst=10.4.0.9 ip.src=10.9.9.9 ip.proto=tcp l4.dport=22") == "r:2"
    assert net.fate("ip.dst=10.4.1.9 ip.src=10.8.9.9 ip.proto=udp l4.dport=7010") == "r:2"
    (difference,) = summary["expected"]["differences"]
    assert difference["example"]["ip.dst"] == "10.4.0.77"


def test_an_audit_on_a_budget_finds_a_needle_that_the_expected_model_names(net):
    router(net, probing={"rate": 50000})
    net.nft("r", "forward", *RULES, policy="drop")
    policy = net.folder / "policy.yaml"
    policy.write_text(json.dumps({"checks": [
        {"name": "closed", "match": {"ip.proto": "udp"}, "expect": "dropped"},
        {"name": "no telnet", "match": {"ip.proto": "tcp", "l4.dport": 23}, "expect": "dropped"}]}))
    before = net.packets_sent()
    result = json.loads(net.nkprobe("audit", net.config, policy, "-o", net.model, "--json",
                                    "--budget", 20000, "--expect", imported(net, list=LIST),
                                    code=1).stdout)
    assert net.packets_sent() - before <= 20000
    assert [check["verdict"] for check in result["checks"]] == ["violated", "holds"]
    evidence = result["checks"][1]["evidence"]
    assert evidence["tried"] > 0 and not evidence["exhaustive"]


@pytest.mark.parametrize("page", ["README.md", "import.md"])
def test_the_manual_runs_as_written(start, tmp_path, page):
    lab = start("routers --drop-rules 2")
    (tmp_path / "configs").symlink_to(CONFIGS)
    output = lab.run("sh", "-ec", f"cd {tmp_path}\n" + script("import", page))
    assert "No difference was found" in output
    assert "<td>confirmed</td>" in (tmp_path / "report" / "report.html").read_text()
