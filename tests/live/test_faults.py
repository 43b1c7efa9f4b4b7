"""A bad wire or a fickle target gives the right model or an honest refusal."""

import bisect
import ipaddress
import json
import signal
import subprocess
import time

import pytest

from nkprobe_lab import truth
from nkprobe_lab.fields import Prefix
from support import HERE, PYTHON, predict

SMALL = "routers --prefixes 200 --black-holes 20 --field ip.dst=10.0.0.0/11"
QUICK = "--set equivalence.error=0.001"
THREE = f"{SMALL} {QUICK} --routers 3"
UNHURRIED = "--set probing.rate=30000"  # so that a test can act in the middle of a run


@pytest.mark.parametrize("seed", (1, 2))
@pytest.mark.parametrize("loss", ["5", "r2=20"])
def test_random_loss(start, loss, seed):
    summary = start(f"{THREE} --loss {loss} --seed {seed}").learn_and_score("--seed", seed)
    assert 0.02 < summary["loss"] < 0.3


def test_duplicates_and_reordering(start):
    start(f"{SMALL} {UNHURRIED} {QUICK} --duplicate 10 --reorder 30").learn_and_score()


def test_replies_later_than_the_timeout(start):
    lab = start(f"routers --prefixes 1000 --field ip.dst=10.3.0.0/22 {UNHURRIED} --late 1")
    assert lab.learn_and_score()["counters"]["late_sightings"] > 0


def test_foreign_traffic(start):
    start(f"{THREE} --chatter 30000").learn_and_score()


def test_a_second_nkprobe_on_the_same_links(start):
    lab = start(f"{THREE} {UNHURRIED}")
    models = [lab.folder / name for name in ("one", "other")]
    for job in [lab.start_learning("--seed", 1, model=model) for model in models]:
        job.finish()
    for model in models:
        lab.assert_model_is_true(model)


def stall(job, seconds):
    job.signal(signal.SIGSTOP)
    time.sleep(seconds)
    job.resume(signal.SIGCONT)


def test_capture_overflow(start):
    lab = start(f"{SMALL} {UNHURRIED} --chatter 100000")
    job = lab.start_learning()
    stall(job.after_sending(50_000), seconds=2)
    job.finish()
    lab.assert_model_is_true()


def test_send_errors(start):
    lab = start(SMALL)
    lab.run(*"tc qdisc add dev to-r1-1 root tbf rate 10mbit burst 3000 limit 3000".split())
    lab.learn_and_score()
    (queue,) = json.loads(lab.run(*"tc -json -statistics qdisc show dev to-r1-1".split()))
    assert queue["drops"] > 0


@pytest.mark.parametrize("name, fields", [("random-paths", {}),
                                          ("hashed-paths", {"l4.sport": 2000})])
def test_every_balanced_path_is_learned(start, name, fields):
    lab = start(name)
    summary = lab.learn_and_score()
    (traces,) = predict(lab.model, {"sw": "r1", "pt": 1, "ip.dst": "10.2.3.4", **fields})
    assert sorted(trace["hops"][1]["sw"] for trace in traces) == ["r2", "r3", "r4"]
    assert summary["counterexamples"] < 200


def test_a_bridge_that_hears_every_source_on_every_port_is_refused_with_a_witness(start):
    summary = start("bridge").learn(code=3)
    assert summary["status"] == "inconclusive"
    assert "02:aa:00:00:00:0" in summary["reason"]


def test_a_firewall_that_remembers_hosts_is_refused_even_for_new_flows(net):
    ports = net.router("r", "192.168.0.1/30", "198.51.100.1/30")
    net.nft("r", "forward")
    net.sh("nft add set inet lab called '{ type ipv4_addr; flags dynamic; }'", "r")
    net.nft("r", "forward", 'iifname "eth1" add @called { ip daddr } accept',
            "ip saddr @called accept", policy="drop")
    net.routes("r", "10.1.0.0/16 via 192.168.0.2", "10.2.0.0/16 via 198.51.100.2")
    hosts = ["10.1.0.0/20", "10.2.0.0/20"]
    net.configure(ports, {"ip.src": hosts, "ip.dst": hosts})
    assert "keep state" in net.learn(code=3)["reason"]


@pytest.mark.parametrize("name", ["bridge-reset", "bridge-warmup"])
def test_a_reset_or_a_warm_up_makes_a_bridge_learnable(start, name):
    start(name).learn_and_score()


@pytest.mark.parametrize("moment", [5_000, 30_000])
def test_a_route_change_is_never_blended(start, moment):
    lab = start(f"{SMALL} {UNHURRIED}")
    routes = lab.spec.switches["r1"].routes
    inside = [prefix for prefix in routes if prefix.last <= Prefix.parse("10.0.0.0/11").last]
    prefix = min((each for each in inside if routes[each] and each.length >= 14),
                 key=lambda each: each.length)
    job = lab.start_learning().after_sending(moment)
    lab.set_route("r1", prefix, routes[prefix][0] % 4 + 1)
    done = job.finish(code=(0, 3))
    if done.returncode == 0:
        truth.write_truth(lab.spec, lab.folder)
        lab.assert_model_is_true()
    else:
        assert json.loads(done.stdout)["status"] == "inconclusive"


def test_a_loop_with_no_ttl_stops_the_probing_and_is_named(start):
    lab = start("endless-loop")
    job = lab.spawn("prlimit", f"--data={1 << 30}",
                    "nkprobe", "learn", lab.config, "-o", lab.model, "--json")
    reason = json.loads(job.finish(code=3).stdout)["reason"]
    assert all(word in reason for word in ("loop", "s1", "s2"))
    assert lab.packets_sent() < 20_000


def test_the_rate_cap_and_the_scope_hold_through_a_stall(start):
    rate, budget, excluded = 1000, 4000, "10.8.0.0/13"
    lab = start(f"{SMALL} --loss 10 --set probing.rate={rate} --set probing.max_packets={budget} "
                f"--set exclude.ip.dst={excluded}")
    sniffer = lab.popen("ip", "netns", "exec", "r1", PYTHON, HERE / "sniff.py",
                        stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert sniffer.stdout.readline() == "ready\n"
    job = lab.start_learning()
    stall(job.after_sending(rate), seconds=1.5)
    job.finish(code=3)
    packets = [line.split() for line in sniffer.communicate()[0].splitlines()]
    assert 2 * rate < len(packets) <= budget
    times = sorted(int(moment) for moment, _ in packets)
    assert max(bisect.bisect_left(times, moment + 10**9) - index
               for index, moment in enumerate(times)) <= rate
    for destination in {ipaddress.ip_address(destination) for _, destination in packets}:
        assert destination in ipaddress.ip_network("10.0.0.0/11")
        assert destination not in ipaddress.ip_network(excluded)


def test_the_same_seed_gives_the_same_model_byte_for_byte(start):
    models = []
    for _ in range(2):
        lab = start(f"{THREE} --drop-rules 2 --field l4.dport=0-2047 --field ip.src=10.0.0.0/12")
        lab.learn("--seed", 7)
        models.append((lab.model / "model.json").read_bytes())
    assert models[0] == models[1]
