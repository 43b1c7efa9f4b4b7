"""`verify` catches a changed route cheaply, and `diff` names it."""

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
