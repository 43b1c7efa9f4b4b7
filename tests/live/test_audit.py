"""Auditing a peer from its edges, by TTL and through a real sshd."""

import itertools
import json
import re
import shutil

import pytest

from nkprobe_lab.corners import corner_packets
from nkprobe_lab.truth import hop_to_json
from support import CONFIGS, nkprobe, predict, run, switches_on

CONFIG, POLICY = CONFIGS / "peer.yaml", CONFIGS / "peer-policy.yaml"
FEW_PORTS = "--field l4.dport=80,443,5060 --set equivalence.error=0.001"

# For each check of the policy: the prefix of its breach, and the routers on a witness's path.
# A router discards into a black hole before it looks at the TTL, so r4 is not seen to do so.
BREACHES = {
    "web traffic reaches the customer": ("10.2.16.0/20", "r1 r2 r3"),
    "voice keeps its marking": ("10.2.80.0/20", "r1 r2 r3 r4 r6"),
    "nothing goes abroad": ("10.2.130.0/24", "r1 r2 r5 r4 r6"),
    "the data centre is reachable": ("10.2.200.0/22", "r1 r2 r3"),
    "nothing circles": ("10.2.240.0/23", "r1 r2 r3 r4"),
}

EXACT_SETS = """
near = scope;@sw=r1
check (backward dropped) == near;(@ip.dst=10.2.200.0/22
  + @ip.dst=10.2.16.0/20;@ip.proto=tcp;@l4.dport=443)
check (backward model;@ip.dscp=0) == near;@ip.dst=10.2.80.0/20;@ip.proto=udp
check looping == near;@ip.dst=10.2.240.0/23
"""


def audit(lab, config=CONFIG, policy=POLICY, code=0):
    done = lab.nkprobe("audit", config, policy, "-o", lab.model, "--json", code=code)
    return {check["name"]: check for check in json.loads(done.stdout)["checks"]}


def test_five_breaches_are_found_placed_and_confirmed(start):
    lab = start("peer --ssh --breach all")
    checks = audit(lab, code=1)
    for name, (prefix, path) in BREACHES.items():
        check = checks[name]
        assert (check["verdict"], check["confirmed"]) == ("violated", True), name
        assert set(re.findall(r"10\.[\d./]+", json.dumps(check["packets"]))) == {prefix}
        assert [switches_on(trace) for trace in check["traces"]] == [path.split()]
        if shutil.which("tshark"):
            seen = run("tshark", "-n", "-r", lab.model / check["pcap"], "-Tfields", "-eip.dst")
            assert check["witness"]["ip.dst"] in seen.stdout
    assert [checks[name]["places"] for name in BREACHES] == [
        ["r3"], ["r3"], ["r2"], ["r3"], ["r3", "r4"]]
    report = (lab.model / "report.html").read_text()
    assert all(f'href="{check["pcap"]}"' in report for check in checks.values())
    remarked = checks["voice keeps its marking"]["traces"][0]["hops"]
    assert next(hop["sw"] for hop in remarked if hop["ip.dscp"] == 0) == "r4"
    (lab.folder / "sets.nkpl").write_text(EXACT_SETS)
    nkprobe("check", lab.folder / "sets.nkpl", "--model", lab.model)


def test_a_peer_that_keeps_the_agreement_passes(start):
    checks = audit(start("peer --ssh"))
    assert [check["verdict"] for check in checks.values()] == ["holds"] * 5


def test_icmp_limits_and_a_silent_router_cause_no_false_verdict(start, tmp_path):
    lab = start("peer --icmp-limits --silent r3 --breach blocked-port --field ip.proto=tcp "
                "--field ip.dst=10.2.15.255-10.2.16.0 --field l4.dport=443 --set probing.rate=100")
    lab.edit_config(lambda config: config["ports"][1].update(send=False))
    (tmp_path / "policy.yaml").write_text("""
version: 1
checks:
  - {name: open, match: {ip.dst: 10.2.15.255}, expect: delivered, via: [r2, r4]}
  - {name: blocked, match: {ip.dst: 10.2.16.0}, expect: delivered}
  - {name: through the silent one, match: {ip.dst: 10.2.15.255}, via: [r3]}
  - {name: around the silent one, match: {ip.dst: 10.2.15.255}, avoid: [r3]}
""")
    checks = audit(lab, lab.config, tmp_path / "policy.yaml", code=1)
    assert [check["verdict"] for check in checks.values()] == [
        "holds", "violated", "unknown", "unknown"]


@pytest.mark.parametrize("options", ["--field ip.proto=tcp,udp,icmp", "--ipv6"])
def test_hops_by_ttl_are_the_hops_at_taps(start, options):
    arguments = f"peer --breach detour --breach remark --breach blocked-port {FEW_PORTS} {options}"
    by_ttl, by_taps = start(arguments), start(f"{arguments} --view taps")
    by_ttl.learn()
    by_taps.learn_and_score()
    packets = [hop_to_json(packet) for packet in corner_packets(by_taps.spec)]

    def paths(lab):
        return [(trace["end"], [visit for visit, _ in itertools.groupby(
            (hop["sw"], hop["ip.dscp"]) for hop in trace["hops"])])
            for (trace,) in predict(lab.model, *packets)]

    assert paths(by_ttl) == paths(by_taps)


def test_the_destinations_own_answer_is_a_delivery(start):
    lab = start("peer --field ip.proto=tcp,udp,icmp")
    lab.run(*"ip -n r4 address add 10.2.0.9/32 dev lo".split())
    for protocol in ("tcp", "udp", "icmp"):
        done = lab.nkprobe("probe", lab.config, "--json", "ip.dst=10.2.0.9", f"ip.proto={protocol}")
        (trace,) = json.loads(done.stdout)["traces"]
        assert trace["end"] == "delivered"
        assert switches_on(trace) == ["r1", "r2", "r3", "destination"]


def test_loss_leaves_no_unknown_hop(start):
    arguments = "peer --breach detour --field ip.dst=10.2.129.240-10.2.130.15 --field l4.dport=80"
    clean, lossy = start(arguments), start(f"{arguments} --loss 5")
    clean.learn()
    lossy.learn()
    nkprobe("diff", clean.model, lossy.model)


def test_a_vantage_behind_an_exec_prefix(start):
    lab = start(f"peer --ssh --view box --breach remark {FEW_PORTS}")

    def use_exec(config):
        del config["ports"][1]["ssh"]
        config["ports"][1]["exec"] = ["ip", "netns", "exec", "far"]

    lab.edit_config(use_exec)
    lab.learn_and_score()


def test_a_lost_vantage_leaves_a_run_that_resumes(start):
    lab = start("peer --ssh --view box --breach black-hole --field l4.dport=80 "
                "--set probing.rate=30000")
    job = lab.start_learning().after_sending(5_000)
    far = ",".join(lab.run("ip", "netns", "pids", "far").split())
    rows = [line.split() for line in lab.run("ps", "-o", "pid=,comm=", "-p", far).splitlines()]
    lab.run("kill", "-KILL", *(pid for pid, name in rows if name == "nkprobe"))
    assert "far" in json.loads(job.finish(code=3).stdout)["reason"]
    lab.learn_and_score()


def test_a_dry_run_of_an_audit_sends_nothing(start):
    lab = start("peer")
    lab.edit_config(lambda config: config.pop("probing"))
    done = lab.nkprobe("audit", lab.config, POLICY, "-o", lab.model, "--dry-run")
    assert re.search(r"\b100 packets a second", done.stdout)
    assert lab.packets_sent() == 0
