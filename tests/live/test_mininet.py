"""Stock `mn` with learning switches, learned by the commands of docs/mininet.md."""

import itertools
import re
import shutil

import pytest
import yaml

from manual import script
from support import NKPROBE_LAB, PYTHON, switches_on

# mn would raise limits for the whole machine, and after an error kill processes by name.
MN = """
import runpy
from mininet import clean, net
net.Mininet.inited = True
clean.cleanup = lambda: None
runpy.run_path("/usr/bin/mn", run_name="__main__")
"""

# By its `--switch`, the program that each of the manual's three networks needs.
SWITCHES = {"ovsbr": "ovs-vswitchd", "lxbr": "brctl", "ovs": "ovs-testcontroller"}

# For each host its switch and port, and the switches between two of those.
TOPOLOGIES = {
    "tree,2": ([("s2", 1), ("s2", 2), ("s3", 1), ("s3", 2)], ["s2", "s1", "s3"]),
    "linear,4": ([("s1", 1), ("s2", 1), ("s3", 1), ("s4", 1)], ["s1", "s2", "s3", "s4"])}


def start_mininet(net, switch, topology):
    if not shutil.which(SWITCHES[switch]):
        pytest.skip(f"{SWITCHES[switch]} is not installed")
    (options,) = re.findall(rf"--switch {switch} --controller \w+", script("mn", "mininet.md"))
    if switch != "lxbr":
        net.start_ovs()
        options = options.replace(" --controller", ",datapath=user --controller")
    mn = net.background("unshare", "--mount", "sh", "-ec",
                        'mount -t tmpfs tmpfs /tmp; cd /tmp; HOME=/tmp exec "$@"', "sh",
                        PYTHON, "-uc", MN, "--topo", topology, "--wait", *options.split())
    print("sh echo started", file=mn.stdin, flush=True)
    assert "started" in mn.stdout.readline()


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("switch", SWITCHES)
def test_every_host_to_host_path(net, switch, topology):
    start_mininet(net, switch, topology)
    net.sh(f'cd {net.folder}; PATH={NKPROBE_LAB.parent}:$PATH\n{script("mininet", "mininet.md")}')
    hosts, row = TOPOLOGIES[topology]
    for (_, source), (number, goal) in itertools.permutations(enumerate(hosts, start=1), 2):
        first, last = row.index(source[0]), row.index(goal[0])
        path = row[first:last + 1] if first <= last else row[last:first + 1][::-1]
        (trace,) = net.traces(f"sw={source[0]} pt={source[1]} ip.dst=10.0.0.{number}")
        assert (trace["end"], switches_on(trace)) == ("delivered", path)
        assert trace["hops"][-1]["pt"] == goal[1]


def test_a_linux_bridge_that_serves_the_machine_must_be_named(net):
    net.node("guest", forwards=False)
    net.cable((None, "veth7"), ("guest", "eth0", "172.17.0.2/16"))
    net.bridge(None, "veth7")
    net.sh("ip address add 172.17.0.1/16 dev br0")
    assert "name its bridges" in net.spawn(NKPROBE_LAB, "bridges").finish(code=2).stderr
    assert "br9" in net.spawn(NKPROBE_LAB, "bridges", "br9").finish(code=2).stderr
    net.run(NKPROBE_LAB, "bridges", "br0", "-o", net.config)
    assert yaml.safe_load(net.config.read_text())["ports"] == [{
        "switch": "br0", "port": 1, "interface": "eth0", "netns": "/run/netns/guest",
        "address": "172.17.0.2",
        "src_mac": net.sh("cat /sys/class/net/eth0/address", "guest").strip()}]
