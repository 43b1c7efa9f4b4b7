"""Policies over models of the `peer` lab with all five breaches."""

import json

import pytest

from support import CONFIGS, FIXTURES, nkprobe

EXITS = {"holds": 0, "violated": 1, "unknown": 3}
CLEAN = "from: r1, match: {ip.dst: 10.2.0.0/24}"


def check(tmp_path, text, view, verdict):
    (tmp_path / "policy.yaml").write_text(f"checks: [{{{text}}}]")
    done = nkprobe("check", tmp_path / "policy.yaml", "--model", FIXTURES / f"peer-{view}.json",
                   "--json", code=EXITS[verdict])
    (finding,) = json.loads(done.stdout)["checks"]
    assert finding["verdict"] == verdict
    return finding


@pytest.mark.parametrize("view", ["taps", "ttl"])
@pytest.mark.parametrize("text, verdict", [
    (f"{CLEAN}, expect: delivered, at: {{sw: r6, pt: 1}}, via: [r2, r4], avoid: r5", "holds"),
    (f"{CLEAN}, expect: dropped", "violated"),
    (f"{CLEAN}, at: [r1]", "violated"),
    (f"{CLEAN}, via: [r5]", "violated"),
    (f"{CLEAN}, avoid: [r1]", "violated"),
    (f"{CLEAN}, max_hops: 5, unchanged: [ip.dscp, ip.dst], no_loops: true", "holds"),
    (f"{CLEAN}, max_hops: 4", "violated"),
    (f"{CLEAN}, unchanged: [ip.src]", "unknown"),
    ("from: r1, match: {ip.dst: 10.2.200.0/22}, expect: dropped", "holds"),
    ("from: r1, match: {ip.dst: 10.2.200.0/22}, via: [r5]", "holds"),
    ("from: r1, match: {ip.dst: 10.2.240.0/23}, expect: delivered", "violated"),
    ("match: {ip.dst: [10.1.0.0/16, 10.3.0.0/16]}, no_loops: true", "unknown"),
    ("match: {ip.dst: 10.0.0.0/8}, no_loops: true", "violated"),
    ("match: {l4.sport: 53}, expect: delivered", "unknown"),
    ("from: r3, expect: delivered", "unknown")])
def test_verdicts(tmp_path, text, verdict, view):
    check(tmp_path, text, view, verdict)


@pytest.mark.parametrize("text, verdict", [
    (f"{CLEAN}, expect: delivered, via: r6", "holds"), (f"{CLEAN}, avoid: r5", "unknown"),
    (f"{CLEAN}, via: r2", "unknown"), (f"{CLEAN}, max_hops: 9", "unknown"),
    (f"{CLEAN}, no_loops: true", "holds"), ("no_loops: true", "unknown")])
def test_a_box_cannot_tell_of_hops(tmp_path, text, verdict):
    check(tmp_path, text, "box", verdict)


def test_a_violation_has_its_packets_and_its_place(tmp_path):
    finding = check(tmp_path, "unchanged: ip.dscp", "taps", "violated")
    assert finding["packets"] == [{"sw": ["r1"], "ip.dst": ["10.2.80.0/20"], "ip.proto": ["udp"]}]
    assert finding["places"] == ["r3"]
    assert finding["witness"] == finding["traces"][0]["hops"][0]


def test_the_example_policy_finds_all_five():
    done = nkprobe("check", CONFIGS / "peer-policy.yaml", "--model", FIXTURES / "peer-ttl.json",
                   code=1)
    assert done.stdout.count("violated") == 5


def test_the_files_of_version_1_open():
    done = nkprobe("check", FIXTURES / "v1/policy.yaml", "--model", FIXTURES / "v1", code=1)
    assert [line.split()[0] for line in done.stdout.splitlines() if " check " in line] == [
        "holds", "violated"]
