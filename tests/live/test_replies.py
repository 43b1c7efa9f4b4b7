"""Rejects and silent drops, with and without limits on ICMP, and stores from before either."""

import json
import shutil

import pytest

from support import FIXTURES

RULES = ["tcp dport 8023 reject with tcp reset",
         "tcp dport 8025 reject with icmpx type admin-prohibited", "tcp dport 8026 drop"]
FATES = ["tcp-reset", "r:2", "icmp-prohibited", "dropped", "r:2"]


def build_router(net, **options):
    """Returns the config's ports. Version 1 stores of this network are among the fixtures."""
    near, far = net.router("r", "192.0.2.1/30", "198.51.100.1/30", **options)
    net.routes("r", "10.0.0.0/24 via 198.51.100.2")
    net.nft("r", "forward", *RULES)
    return [near, far | {"send": False}]


def fates(net, host="10.0.0.9"):
    return net.fates(f"ip.dst={host}", "l4.dport", *range(8023, 8028))


def test_each_reject_is_told_from_the_drop_beside_it(net):
    net.configure(build_router(net),
                  {"ip.dst": "10.0.0.0/28", "ip.proto": "tcp", "l4.dport": "8020-8030"})
    assert "ICMP" not in net.learn()["coverage"]["statement"]
    assert fates(net) == FATES


def test_limits_on_icmp_change_nothing_but_the_time(net):
    net.configure(build_router(net, icmp_limits=True),
                  {"ip.dst": "10.0.0.0/24", "ip.proto": "tcp", "l4.dport": "8020-8030"})
    summary = net.learn()
    assert "limits its ICMP errors" in summary["coverage"]["statement"]
    assert not summary["balanced"]
    assert fates(net) == fates(net, "10.0.0.200") == FATES
    probed = net.nkprobe("probe", net.config, "--json", "ip.dst=10.0.0.7", "l4.dport=8025")
    assert json.loads(probed.stdout)["traces"][0]["reply"] == "icmp-prohibited"
    net.nkprobe("verify", net.model, net.config)


@pytest.mark.parametrize("run", ["finished", "unfinished"])
def test_a_version_1_store_resumes_to_what_the_wire_shows_now(net, run):
    """It has silence for every reject, and for the router's own server."""
    build_router(net)
    net.listen("r", 8024)
    stored = FIXTURES / "v1" / "rejects"
    net.model.mkdir()
    shutil.copyfile(stored / f"{run}.db", net.model / "observations.db")
    done = net.start_learning(config=stored / "config.yaml").finish()
    assert "starts over" not in done.stderr and not list(net.model.glob("*stale*"))
    assert fates(net) == FATES
    assert net.fate("ip.dst=192.0.2.1 l4.dport=8024") == "destination"
