"""The manual's steps for preparing a machine, and its audit of a lab, run as they are written."""

import os

import pytest

from manual import script
from nkprobe_lab import system
from support import ROOT, run

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="these steps need root")


def test_preparing_an_interface_and_granting_privileges(net):
    net.node("r")
    net.edge("r", 1)
    net.sh("mkdir /run/bin")
    net.run("cp", system.nkprobe(), "/run/bin/nkprobe")
    net.sh("mkdir -m 777 /run/work; cd /run/work; PATH=/run/bin:$PATH IF=to-r-1\n"
           + script("prepare", "device.md") +
           "echo '{ports: [{interface: to-r-1}], fields: {ip.dst: 10.0.0.1}}' >config.yaml\n"
           "setpriv --reuid 65534 --regid 65534 --clear-groups nkprobe learn config.yaml --dry-run")
    assert "PROMISC" in net.sh("ip link show to-r-1")


def test_the_audit_of_a_peer_lab(tmp_path):
    for name in ("configs", "testbed"):
        (tmp_path / name).symlink_to(ROOT / name)
    run("sh", "-ec", script("peer", "audit.md"), cwd=tmp_path, code=1,
        env=os.environ | {"NKPROBE": system.nkprobe()})
    assert list((tmp_path / "audit").glob("finding-*.pcap"))
