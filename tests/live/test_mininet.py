"""Stock `mn` with learning switches, learned by the commands of docs/mininet.md."""

import itertools
import re
import shutil

import pytest
import yaml

from manual import script
from nkprobe_lab import stock_mn
from support import NKPROBE_LAB, predict, run, skip_unless_root, switches_on

# For each host its switch and port, and the switches between two of those.
TOPOLOGIES = {
    "tree,2": ([("s2", 1), ("s2", 2), ("s3", 1), ("s3", 2)], ["s2", "s1", "s3"]),
    "linear,4": ([("s1", 1), ("s2", 1), ("s3", 1), ("s4", 1)], ["s1", "s2", "s3", "s4"])}


def start_mininet(net, switch, topology):
    if not shutil.which(program := stock_mn.SWITCHES[switch][1]):
        pytest.skip(f"{program} is not installed")
    (options,) = re.findall(rf"--switch {switch} --controller \w+", script("mn", "mininet.md"))
    if switch != "lxbr":
        net.start_ovs()
        options = options.replace(" --controller", ",datapath=user --controller")
    stock_mn.wait_for_prompt(net.background(*stock_mn.command(["--topo", topology,
                                                               *options.split()])))


def assert_paths_are_right(model, topology):
    hosts, row = TOPOLOGIES[topology]
    pairs = list(itertools.permutations(hosts, 2))
    answers = predict(model, *({"sw": switch, "pt": port, "ip.dst": f"10.0.0.{hosts.index(to) + 1}"}
                               for (switch, port), to in pairs))
    for (source, goal), (trace,) in zip(pairs, answers, strict=True):
        first, last = row.index(source[0]), row.index(goal[0])
        path = row[first:last + 1] if first <= last else row[last:first + 1][::-1]
        assert (trace["end"], switches_on(trace)) == ("delivered", path)
        assert trace["hops"][-1]["pt"] == goal[1]


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("switch", stock_mn.SWITCHES)
def test_every_host_to_host_path(net, switch, topology):
    start_mininet(net, switch, topology)
    net.sh(f'cd {net.folder}; PATH={NKPROBE_LAB.parent}:$PATH\n{script("mininet", "mininet.md")}')
    assert_paths_are_right(net.model, topology)


def test_mn_as_a_lab(tmp_path):
    skip_unless_root()
    run(NKPROBE_LAB, "mn", "--topo", "linear,4", "--learn", "-o", tmp_path)
    assert_paths_are_right(tmp_path / "model", "linear,4")
    mistake = run(NKPROBE_LAB, "mn", "--topo", "tre", "-o", tmp_path, code=2)
    assert "mn did not start" in mistake.stderr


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
