"""Linux routers are learned exactly, and a set-up that cannot work is explained."""

import json

import pytest

from nkprobe_lab.fields import Prefix
from nkprobe_lab.truth import same_traces, write_truth
from support import CONFIGS, assignments, nkprobe, predict, switches_on

SEEDS = (1, 2, 3)


@pytest.mark.parametrize("seed", SEEDS)
def test_one_router(start, seed):
    lab = start(f"routers --seed {seed}")
    assert lab.run("ip", "-oneline", "address", "show", "type", "veth") == ""
    assert lab.run("ip", "-n", "r1", "neighbour", "show", "nud", "permanent") == ""
    summary = lab.learn_and_score("--seed", seed)
    assert summary["status"] == "sampled"
    assert summary["probes"] <= summary["packets_sent"]


@pytest.mark.parametrize("seed", SEEDS)
def test_five_routers_with_taps_and_black_holes(start, seed):
    start(f"routers --routers 5 --black-holes 5 --seed {seed}").learn_and_score("--seed", seed)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_papers_two_switches(start, seed):
    assert start("paper").learn_and_score("--seed", seed)["status"] == "exact"


def test_several_routers_as_one_box(start):
    start("routers --routers 3 --black-holes 3 --view box").learn_and_score()


def test_routes_from_ospf_agree_with_the_routers_own_tables(start):
    lab = start("ospf")
    lab.learn_and_score()
    for router in lab.spec.switches:
        routes = json.loads(lab.run("ip", "-json", "-n", router, "route", "show", "proto", "ospf"))
        routes = [route for route in routes if route["dst"].startswith("10.")]
        assert len(routes) == 4
        for route in routes:
            answer = nkprobe("predict", "--json", lab.model, f"sw={router}", "pt=1",
                             f"ip.dst={route['dst'].partition('/')[0]}")
            (trace,) = json.loads(answer.stdout)["traces"]
            port = lab.spec.port_towards(router, trace["hops"][1]["sw"])
            assert route["dev"] == f"{router}-eth{port}"


def test_probe_shows_what_the_truth_says(start):
    lab = start("routers --routers 3 --black-holes 10")
    answers = [json.loads(line) for line in (lab.folder / "corners.jsonl").read_text().splitlines()]
    one_of_each = {(each["traces"][0]["end"], len(each["traces"][0]["hops"])): each
                   for each in answers}
    assert len(one_of_each) >= 4
    for expected in one_of_each.values():
        packet = assignments(expected["traces"][0]["hops"][0])
        assert same_traces(json.loads(lab.nkprobe("probe", "--json", lab.config, *packet).stdout),
                           expected)
    lab.nkprobe("probe", lab.config, *packet, "--pcap", lab.folder / "one.pcap")
    assert (lab.folder / "one.pcap").stat().st_size > 60
    assert "outside the scope" in lab.nkprobe("probe", lab.config, "ip.dst=11.0.0.1", code=2).stderr


@pytest.mark.parametrize("name, arguments", [
    ("router.yaml", "routers --drop-rules 2 --rewrites 1"),
    ("trunk.yaml", "routers --trunk"),
    ("switch.yaml", "copies")])
def test_example_configs(start, name, arguments):
    start(arguments).learn_and_score(config=CONFIGS / name)


def test_a_dry_run_sends_nothing(start):
    lab = start("routers")
    lab.nkprobe("learn", lab.config, "-o", lab.model, "--dry-run")
    assert lab.packets_sent() == 0


def test_a_dry_run_foretells_the_probes_and_packets(start):
    lab = start("needle")
    plan, summary = lab.learn("--dry-run"), lab.learn()
    assert summary["probes"] == pytest.approx(plan["probes"], rel=0.2)
    fewest, most = plan["packets_range"]
    assert fewest <= summary["packets_sent"] <= most


def test_a_budget_ends_well_and_a_larger_one_goes_on(start):
    lab = start("routers --prefixes 30 --drop-rules 2 --rewrites 1")
    small = lab.learn("--budget", 8000)
    assert small["status"] == "sampled" and small["coverage"]["budget_spent"]
    assert small["packets_sent"] <= lab.packets_sent() <= 8000
    large = lab.learn("--budget", 60000)
    assert lab.packets_sent() <= 60000
    assert large["probes"] > small["probes"]
    assert large["coverage"]["uniform_error"] < small["coverage"]["uniform_error"] < 1
    assert "Rule boundaries found" in (lab.model / "report.html").read_text()


def test_a_budget_in_time(start):
    summary = start("routers --set probing.rate=2000").learn("--budget", "6s")
    assert summary["status"] == "sampled" and summary["coverage"]["budget_spent"]
    assert summary["packets_sent"] <= 12000


def test_an_expected_model_chooses_probes_and_no_answers(start):
    lab = start("routers --field ip.dst=10.0.0.0/12")
    lab.learn(model=lab.folder / "before")
    lab.set_route("r1", Prefix.parse("10.1.0.0/17"), 1)
    lab.set_route("r1", Prefix.parse("10.1.128.0/17"), 2)
    write_truth(lab.spec, lab.folder)
    summary = lab.learn_and_score("--expect", lab.folder / "before")
    assert "10.1." in json.dumps(summary["expected"])


@pytest.mark.parametrize("key, value", [
    ("interface", "to-nowhere"), ("netns", "nowhere"), ("gateway", "198.18.0.99"),
    ("gatway", "198.18.0.1")])
def test_a_port_that_cannot_work_is_named(start, key, value):
    lab = start("routers")
    lab.edit_config(lambda config: config["ports"][0].update({key: value}))
    errors = lab.start_learning().finish(code=2).stderr
    assert (key if key == "gatway" else value) in errors
    assert "config.yaml:" in errors


def test_a_mended_config_needs_no_fresh_folder(start):
    lab = start("routers --prefixes 1000 --field ip.dst=10.3.0.0/22")
    good = lab.config.read_text()
    for slip, code in (({"netns": "nowhere"}, 2), ({"dst_mac": "02:00:00:00:00:99"}, 3)):
        lab.edit_config(lambda config: [port.update(slip) for port in config["ports"]])
        lab.start_learning().finish(code=code)
        lab.config.write_text(good)
    lab.learn_and_score()


def test_taps_on_only_some_links(start):
    lab = start("peer --view taps --field ip.dst=10.1.0.0/30,10.2.0.0/30 --field l4.dport=80")
    lab.edit_config(lambda config: config.update(
        taps=[tap for tap in config["taps"] if tap["switch"] in ("r2", "r4")]))
    lab.learn()
    (trace,), = predict(lab.model, {"sw": "r1", "ip.dst": "10.2.0.1"})
    assert switches_on(trace) == ["r1", "r2", "r4", "r6"]


def test_missing_privileges_come_with_the_remedy(start):
    lab = start("routers")
    job = lab.spawn("setpriv", "--bounding-set=-all", "--inh-caps=-all",
                    "nkprobe", "learn", lab.config, "-o", lab.model)
    assert "setcap" in job.finish(code=2).stderr


def test_a_silent_target_is_not_a_finished_model(start):
    lab = start("routers --loss 100 --field ip.dst=10.0.0.0/16")
    done = lab.start_learning().finish(code=3)
    assert json.loads(done.stdout)["status"] == "inconclusive"
    assert "nothing" in (done.stdout + done.stderr).lower()
