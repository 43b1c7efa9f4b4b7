"""Learning NKPL and topologies, and what can be done with a model."""

import json
import re

import pytest

from support import FIXTURES, nkprobe, predict, switches_on

NKPL, RING = FIXTURES / "two-switches.nkpl", FIXTURES / "ring.gml"
TAPS, TTL = FIXTURES / "peer-taps.json", FIXTURES / "peer-ttl.json"


def learn(target, folder, *options, code=0):
    return nkprobe("learn", target, "-o", folder, "--json", *options, code=code)


@pytest.mark.parametrize("options", ["", "--paper", "--algorithm pnka", "--algorithm pnka --paper",
                                     "--algorithm spp --expr step", "--quiet --seed 3 --fresh",
                                     "--algorithm spp --expr step --paper"])
def test_every_learner_proves_its_model(tmp_path, options):
    summary = json.loads(learn(NKPL, tmp_path, *options.split()).stdout)
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert summary["status"] == "exact"
    assert {"probes", "packets_sent", "membership_queries", "equivalence_queries",
            "counterexamples", "states", "seconds"} < summary.keys()
    name = "step" if "step" in options else "net"
    (tmp_path / "same.nkpl").write_text(f"{NKPL.read_text()}check model == {name}\n")
    nkprobe("check", tmp_path / "same.nkpl", "--model", tmp_path)


@pytest.mark.parametrize("options, word", [
    ("--algorithm spp", "dup"), ("--expr nett", "did you mean 'net'"),
    ("--algorithm lstar", "nklstar"),
    ("--behaviour transfer", "topology"), ("--sed 1", "--sed"), ("--seed -1", "--seed")])
def test_what_cannot_be_done_is_refused(tmp_path, options, word):
    done = learn(NKPL, tmp_path, *options.split(), code=2)
    assert word in done.stderr
    assert word in json.loads(done.stdout)["error"]


def test_an_earlier_audit_is_set_aside_by_a_new_model(tmp_path):
    (tmp_path / "audit.json").write_text('{"version": 1}')
    learn(NKPL, tmp_path)
    assert not (tmp_path / "audit.json").exists()
    assert (tmp_path / "audit.old.json").read_text() == '{"version": 1}'


def test_a_topology_is_routed_by_shortest_paths(tmp_path):
    learn(RING, tmp_path)
    there, nowhere = predict(tmp_path, {"sw": "Zürich", "dst": 2, "pt": 0}, {"sw": 0, "dst": 4})
    assert switches_on(there[0]) == [0, 1, 2]
    assert [trace["end"] for trace in there] == ["delivered"]
    assert [trace["end"] for trace in nowhere] == ["dropped"]
    learn(FIXTURES / "line.graphml", tmp_path, "--behaviour", "transfer")
    ((trace,),) = predict(tmp_path, {"sw": "a", "dst": 2})
    assert switches_on(trace) == [0, 1]


def test_a_dry_run_writes_nothing(tmp_path):
    learn(RING, tmp_path / "out", "--dry-run")
    assert not (tmp_path / "out").exists()


def test_a_failed_check_prints_a_trace(tmp_path):
    (tmp_path / "a.nkpl").write_text(
        'check @x=1;@x:=2 == drop\ncheck skip == skip\nprint @x=1 + @x=2\ngraphviz "d" dup\n')
    done = nkprobe("check", "--json", tmp_path / "a.nkpl", code=1)
    answer = json.loads(done.stdout)
    assert [check["verdict"] for check in answer["checks"]] == ["violated", "holds"]
    assert answer["checks"][0]["counterexample"] == [{"x": 1}, {"x": 2}]
    assert answer["printed"][0] == "@x=1..2"
    assert (tmp_path / "d/automaton.dot").read_text().startswith("digraph")


@pytest.mark.parametrize("model", [TAPS, TTL])
def test_a_model_exported_as_nkpl_reads_back_equivalent(tmp_path, model):
    names = ("model", "scope", "dropped", "looping")
    (tmp_path / "back.nkpl").write_text(
        "".join(f"old_{name} = {name}\n{name} = skip\n" for name in names)
        + nkprobe("show", model, "--format", "nkpl").stdout
        + "".join(f"check {name} == old_{name}\n" for name in names))
    assert "4 of 4" in nkprobe("check", tmp_path / "back.nkpl", "--model", model).stdout


def test_katch_gets_numbered_ranges_and_a_legend(tmp_path):
    text = nkprobe("show", TAPS, "--format", "katch").stdout
    (number,) = re.findall(r"^-- @ipdst=(\d+) is ip.dst 10.2.130.0/24$", text, re.M)
    (r5,) = re.findall(r"^-- @sw=(\d+) is sw r5$", text, re.M)
    code = "\n".join(line for line in text.splitlines() if not line.startswith("--"))
    assert re.fullmatch(r"[A-Za-z0-9@=!:;+*()\- \n]*", code)
    (tmp_path / "k.nkpl").write_text(
        f"{text}check (backward @ipdst={number};model) !== drop\n"
        f"check (backward @sw={r5};model) == drop\n")
    nkprobe("check", tmp_path / "k.nkpl")


def test_show_gives_one_switch_as_rules_or_flows():
    assert re.search(r"filter +ip.dst=10.2.16.0/20 ip.proto=tcp l4.dport=443 +drop",
                     nkprobe("show", TAPS, "--switch", "r3").stdout)
    flows = nkprobe("show", TAPS, "--format", "flows", "--switch", "r3").stdout
    assert "nw_proto=6,ip_dst=10.2.16.0/20,tcp_dst=443,actions=drop" in flows
    assert "--switch" in nkprobe("show", TAPS, "--format", "flows", code=2).stderr
    assert "TTL" in nkprobe("show", TTL, "--format", "flows", code=2).stderr


def test_predict_answers_each_line_and_never_guesses():
    good = {"sw": "r1", "pt": 1, "ip.dst": "10.2.0.9", "ip.proto": "TCP", "l4.dport": 80}
    lines = [json.dumps(good), json.dumps(good | {"ip.dst": "11.0.0.1"}), "{", json.dumps(good)]
    done = nkprobe("predict", TAPS, "--json", input="\r\n".join(lines), code=2)
    answers = [json.loads(line) for line in done.stdout.splitlines()]
    assert [list(answer) for answer in answers] == [["traces"], ["error"], ["error"], ["traces"]]
    assert answers[0]["traces"][0]["hops"][-1] == good | {"sw": "r6", "ip.proto": 6, "ip.dscp": 46}
    assert "outside the scope" in nkprobe("predict", TAPS, "ip.dst=11.0.0.1", code=2).stderr


def test_diff_names_the_packets_and_notes_the_scopes(tmp_path):
    for name, text in (("a", "@ip.dst=10.0.0.0/8;@pt:=1"),
                       ("b", "@ip.dst=10.0.0.0/8;(@ip.dst=10.4.0.0/16;@pt:=2 + "
                             "@ip.dst!=10.4.0.0/16;@pt:=1)")):
        (tmp_path / f"{name}.nkpl").write_text(f"net = {text}\n")
        learn(tmp_path / f"{name}.nkpl", tmp_path / name)
    answer = json.loads(nkprobe("diff", tmp_path / "a", tmp_path / "b", "--json", code=1).stdout)
    assert [each["packets"] for each in answer["differences"]] == [{"ip.dst": ["10.4.0.0/16"]}]
    assert "scopes differ" in nkprobe("diff", TAPS, FIXTURES / "v1").stdout
    assert "view" in nkprobe("diff", TAPS, TTL, code=2).stderr
