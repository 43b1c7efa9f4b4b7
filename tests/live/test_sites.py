"""Whole sites with real hosts: a stock router between LANs, and a branch office."""

import json

import pytest

from nkprobe_lab import clients, truth
from nkprobe_lab.labs import branch

FEW_PORTS = "--field l4.dport=21-25,53,80,443"

# These scopes hold no packet that ICMP refuses, since each such reply takes seconds to confirm.
LANS = f"lans {FEW_PORTS} --field ip.proto=tcp"
IPV4 = "--field ip.dst=10.0.1.0/26,10.0.2.0/26,10.0.3.0/26,10.0.8.0/28,10.0.9.0/28,10.0.11.0/28"
IPV6 = "--ipv6 --field ipv6.dst=" + ",".join(f"2001:db8:0:{each}::1-2001:db8:0:{each}::3f"
                                             for each in "12389b")


@pytest.mark.parametrize("version", [IPV4, IPV6], ids=["ipv4", "ipv6"])
def test_a_stock_router_between_lans(start, version):
    lab = start(f"{LANS} {version}")
    assert len(lab.config.read_text().splitlines()) < 20
    lab.learn_and_score()
    attempts = clients.connect(lab, 200)
    assert [each for each in attempts if each.ended != each.predicted] == []
    assert {each.ended for each in attempts} == {"connected", "refused", "timed out"}


def test_without_neighbours_no_routed_packet_is_called_dropped(start):
    lab = start(f"{LANS} {IPV4} --no-neighbours")
    assert "neighbours" in lab.learn()["coverage"]["statement"]
    score = truth.score(lab.folder, lab.model)
    assert not score.false_drops and not score.equal


def test_a_branch_office_is_learned_and_verified_while_in_use(start):
    lab = start(f"branch {FEW_PORTS}")
    with clients.user_traffic(lab, branch.USER, branch.CLOUD) as user:
        lab.learn_and_score()
        lab.nkprobe("verify", lab.model, lab.config)
    assert user["seconds"] == user["echoes"] == user["connections"]

    port = branch.move_port_forward(lab.spec, 1)
    lab.reload_firewall(branch.FIREWALL)
    report = json.loads(lab.nkprobe("verify", lab.model, lab.config, "--json", code=1).stdout)
    assert {each["packet"]["l4.dport"] for each in report["drifts"]} == {port}
