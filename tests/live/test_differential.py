"""An imported model and the wire agree, on rule sets that nobody wrote for the purpose."""

import pytest

from rulesets import Iptables, Nftables, OpenFlow


@pytest.mark.parametrize("make, seeds", [
    (Iptables, (1, 2)), (Nftables, (1, 2)), (OpenFlow, (1, 3)),
    (lambda net: Iptables(net, ipv6=True), (4,)), (lambda net: Nftables(net, ipv6=True), (3,)),
], ids=["iptables", "nftables", "openflow", "ip6tables", "nftables6"])
def test_model_and_wire_agree(net, make, seeds):
    device = make(net)
    for seed in seeds:
        assert device.disagreements(seed) == []
        assert any(rule["verdict"] == "confirmed" for rule in device.report["rules"])
