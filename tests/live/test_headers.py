"""Rules on several fields, rewrites, copies, loops, history and hints."""

import json

import pytest

from support import nkprobe, predict

NEEDLE = {"sw": "r1", "pt": 1, "ip.dst": "10.2.77.91", "ip.proto": "tcp", "l4.dport": 31337}


@pytest.mark.parametrize("seed", (1, 2))
def test_filters_and_rewrites_on_one_router(start, seed):
    lab = start(f"routers --prefixes 100 --drop-rules 5 --rewrites 2 --seed {seed}")
    summary = lab.learn_and_score("--seed", seed)
    assert summary["probes"] <= 2_000_000
    tables = json.loads(nkprobe("show", "--json", lab.model).stdout)
    assert sum(len(table["rules"]) for table in tables["tables"]) <= 2 * (100 + 5 + 2)
    assert sum(rule["kind"] == "filter" for rule in tables["tables"][0]["rules"]) <= 5 + 2 + 1


def test_filters_and_rewrites_along_a_path(start):
    start("routers --routers 4 --black-holes 3 --drop-rules 2 --rewrites 2 "
          "--field ip.dst=10.0.0.0/10").learn_and_score()


def test_rules_on_ports_leave_icmp_alone(start):
    lab = start("routers --drop-rules 4 --icmp")
    assert any("l4.dport" in each.match for each in lab.spec.switches["r1"].filters)
    lab.learn_and_score()


@pytest.mark.parametrize("options", [
    "", "--routers 3 --black-holes 3 --drop-rules 1 --rewrites 1 --field ipv6.dst=2001:db8::/34"])
def test_ipv6(start, options):
    start(f"routers --ipv6 {options}").learn_and_score()


def test_a_modelled_ttl_is_decremented(start):
    start("ttl").learn_and_score()


def test_a_loop_that_ends_by_ttl(start):
    lab = start("routing-loop")
    lab.learn_and_score()
    ((trace,),) = predict(lab.model, {"sw": "r1", "pt": 1, "ip.dst": "10.2.9.1"})
    assert trace["end"] == "loop"


def test_copies_floods_and_hairpins(start):
    start("copies").learn_and_score()


def test_paths_that_only_history_tells_apart(start):
    summary = start("history").learn_and_score()
    assert summary["states"] > 2
    assert "eth.src" in summary["unmodelled_changes"]


def test_a_small_scope_is_enumerated(start):
    summary = start("routers --prefixes 1000 --field ip.dst=10.3.0.0/20").learn_and_score()
    assert (summary["status"], summary["probes"]) == ("exact", 4 * 4096)


def test_without_a_hint_the_model_is_only_sampled(start):
    assert start("needle").learn()["status"] == "sampled"


def hint_by_values(folder):
    return {"values": {"ip.dst": [NEEDLE["ip.dst"]], "l4.dport": [NEEDLE["l4.dport"]]}}


def hint_by_prefix_list(folder):
    (folder / "prefixes.txt").write_text(f"# servers\n{NEEDLE['ip.dst']}/32\n")
    return {"files": ["prefixes.txt"], "values": {"l4.dport": [NEEDLE["l4.dport"]]}}


def hint_by_capture(folder):
    ethernet = "020000000001" "020000000002" "0800"
    ip = "4500002800000000" "4006" "572b" "c6120002" "0a024d5b"
    tcp = "9c40" "7a69" "00000000" "00000000" "50022000" "00000000"
    pcap = "d4c3b2a1" "02000400" + "00" * 8 + "ffff0000" "01000000" + "00" * 8 + "36000000" * 2
    (folder / "traffic.pcap").write_bytes(bytes.fromhex(pcap + ethernet + ip + tcp))
    return {"files": ["traffic.pcap"]}


@pytest.mark.parametrize("hint", [hint_by_values, hint_by_prefix_list, hint_by_capture])
def test_a_hint_reveals_a_rule_on_one_host_and_one_port(start, hint):
    lab = start("needle")
    lab.edit_config(lambda config: config.update(hints=hint(lab.folder)))
    assert lab.learn_and_score()["status"] == "sampled"
    ((trace,),) = predict(lab.model, NEEDLE)
    assert trace["end"] == "dropped"


@pytest.mark.parametrize("algorithm, scope", [("spp", "10.0.0.0/8"), ("pnka", "10.3.0.0/29")])
def test_the_other_learners_work_live(start, algorithm, scope):
    lab = start(f"routers --prefixes 200 --field ip.dst={scope}")
    lab.learn_and_score("--algorithm", algorithm)
