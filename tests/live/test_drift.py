"""`verify` catches a changed route cheaply, and `diff` names it."""

import json
import random

from nkprobe_lab.fields import Prefix
from nkprobe_lab.nkpl import flatten
from support import nkprobe


def routes_with_an_effect(routes):
    """Prefixes with nothing nested in them, whose port differs from that on either side."""
    ranges = list(flatten(routes))
    whole = {(prefix.base, prefix.last): prefix for prefix in routes}
    return [whole[low, high] for before, (low, high, ports), after
            in zip(ranges, ranges[1:], ranges[2:])
            if (low, high) in whole and ports not in (before[2], after[2])]


def route_inside_another(routes):
    """A /19 that touches no corner of the /17 around it, and the port that both go to."""
    for low, high, (port,) in flatten(routes):
        base = -(-low // 2**15) * 2**15
        if base + 2**15 - 1 <= high:
            return Prefix(base + 2**13, 19), port


def test_verify_and_diff_on_a_thousand_prefixes(start):
    lab = start("routers --prefixes 1000")
    learned = lab.learn_and_score()
    sent = lab.packets_sent()
    lab.nkprobe("verify", lab.model, lab.config)
    assert lab.packets_sent() - sent <= 0.05 * learned["probes"]

    routes = dict(lab.spec.switches["r1"].routes)
    *others, prefix = random.Random(1).sample(routes_with_an_effect(routes), 5)
    for index, other in enumerate(others):
        (port,) = routes[other]
        lab.set_route("r1", other, None if index % 2 else port % 4 + 1)
        lab.nkprobe("verify", lab.model, lab.config, code=1)
        lab.set_route("r1", other, port)

    hidden, port = route_inside_another(routes)
    lab.set_route("r1", hidden, port % 4 + 1)
    lab.nkprobe("verify", lab.model, lab.config, code=1)
    lab.set_route("r1", hidden, port)

    lab.set_route("r1", prefix, routes[prefix][0] % 4 + 1)
    lab.learn(model=lab.folder / "later")
    assert str(prefix) in nkprobe("diff", lab.model, lab.folder / "later", code=1).stdout


def test_verify_names_a_changed_port_forward(net):
    outside, inside = net.router("r", "192.0.2.1/30", "198.51.100.1/30")
    net.routes("r", "10.4.0.0/24 via 198.51.100.2")
    forwards = ["tcp dport 20 dnat ip to 10.4.0.5:80", "tcp dport 25 dnat ip to 10.4.0.6:25"]
    net.nft("r", "prerouting", *forwards, kind="nat")
    net.nft("r", "input", policy="drop")
    net.configure([outside, inside | {"send": False}],
                  {"ip.dst": "192.0.2.1", "ip.proto": "tcp", "l4.dport": "16-31"})
    net.learn()
    net.nkprobe("verify", net.model, net.config)

    net.nft("r", "prerouting", forwards[0], forwards[1].replace("0.6", "0.7"), kind="nat")
    report = json.loads(net.nkprobe("verify", net.model, net.config, "--json", code=1).stdout)
    ((rule,),) = {tuple(drift["rules"]) for drift in report["drifts"]}
    assert "l4.dport=25" in rule and "10.4.0.6" in rule
