"""Open vSwitch: tables, topologies, rewrites, clones, and a Mininet of the user's own."""

import json
import random
import re

import pytest
import yaml

from nkprobe_lab import truth
from nkprobe_lab.fields import Prefix
from nkprobe_lab.labs import switches
from support import FIXTURES, HERE, NKPROBE_LAB, PYTHON, nkprobe, predict

OPENFLOW_FIELDS = {"eth.src": "dl_src", "eth.dst": "dl_dst", "ip.src": "nw_src", "ip.dst": "nw_dst",
                   "l4.sport": "tp_src", "l4.dport": "tp_dst"}


def write_table(path, seed):
    """Nested prefixes down to host routes, some with several ports and some dropped."""
    rng = random.Random(seed)
    lines = ["# ports 1 2 3 4 5 6", "172.16.0.0/15 1"]
    for _ in range(60):
        spare = 32 - rng.randint(18, 32)
        base = Prefix.parse("172.16.0.0/16").base + (rng.randrange(1 << 16) >> spare << spare)
        ports = rng.sample("12345", rng.choice((0, 1, 1, 1, 3)))
        lines.append(f"{Prefix(base, 32 - spare)} {' '.join(ports) or 'drop'}")
    path.write_text("\n".join(lines))
    return path


def test_a_prefix_table_with_host_routes_and_multicast(start, tmp_path):
    start("table --field ip.dst=172.16.0.0/16 --set equivalence.resolution.ip.dst=32",
          write_table(tmp_path / "table.txt", seed=1)).learn_and_score()


@pytest.mark.parametrize("topology", ["linear", "tree", "fat-tree"])
def test_topologies(start, topology):
    start(f"{topology} --set equivalence.error=0.001").learn_and_score()


@pytest.mark.parametrize("name, links", [("ring.gml", 4), ("line.graphml", 2)])
def test_a_topology_from_a_file(start, name, links):
    lab = start("topology", FIXTURES / name)
    assert len(lab.spec.links) == links
    lab.learn_and_score()


def test_the_kernel_datapath(start):
    start("linear --kernel-datapath").learn_and_score()


def test_overload_loses_frames_but_adds_no_drop(start):
    start("linear --switches 5 --set probing.rate=10000000").learn_and_score()


def traced_exits(lab, packet):
    """Where Open vSwitch says that a packet leaves, and with which headers."""
    protocol = "tcp" if packet["ip.proto"] == 6 else "udp"
    flow = [f"in_port={packet['pt']}", protocol]
    flow += [f"{name.replace('tp', protocol)}={packet[field]}"
             for field, name in OPENFLOW_FIELDS.items()]
    flow += [] if packet["vlan.id"] == "none" else [f"dl_vlan={packet['vlan.id']}"]
    trace = lab.run("ovs-appctl", "ofproto/trace", "s1", ",".join(flow))
    actions = trace.rpartition("Datapath actions:")[2]
    ports = {datapath: int(port) for port, datapath
             in re.findall(r"s1-eth\d+ (\d+)/(\d+)", lab.run("ovs-appctl", "dpif/show"))}
    headers, exits = dict(packet), []
    for action in re.findall(r"\w+(?:\((?:[^()]|\([^()]*\))*\))?", actions):
        if action in ports:
            exits.append(headers | {"pt": ports[action]})
        elif action == "pop_vlan":
            headers["vlan.id"] = "none"
        elif action.startswith("push_vlan"):
            headers["vlan.id"] = int(re.search(r"vid=(\d+)", action)[1])
        elif action.startswith("set("):
            layer = {"eth": "eth.{}", "ipv4": "ip.{}"}.get(action.split("(")[1], "l4.{0[0]}port")
            for side, value in re.findall(r"(src|dst)=([^,)]+)", action):
                headers[layer.format(side)] = value
    return exits


def test_rewrites_agree_with_the_truth_and_with_ofproto_trace(start):
    lab = start("rewrites")
    lab.learn_and_score()
    kinds = {}
    for line in (lab.folder / truth.CORNERS).read_text().splitlines():
        traces = json.loads(line)["traces"]
        sent = traces[0]["hops"][0]
        changes = tuple(frozenset(trace["hops"][-1].items() - sent.items()) for trace in traces)
        kinds[changes] = sent
    assert len(kinds) >= 8
    for packet, traces in zip(kinds.values(), predict(lab.model, *kinds.values())):
        traced = [{"end": "delivered", "hops": [packet, hop]} for hop in traced_exits(lab, packet)]
        expected = traced or [{"end": "dropped", "hops": [packet]}]
        assert truth.same_traces({"traces": traces}, {"traces": expected}), (traces, expected)


@pytest.mark.parametrize("name", ["copies", "rewrites"])
def test_a_clone_from_exported_flows_gives_the_same_model(start, tmp_path, name):
    original = start(name)
    original.learn()
    (tmp_path / "flows").write_text(nkprobe("show", original.model, "--format", "flows").stdout)
    clone = start("flows", tmp_path / "flows")
    clone.learn(config=original.config)
    nkprobe("diff", original.model, clone.model)


def test_a_users_own_mininet_and_running_bridges(start):
    lab = start("linear --switches 1")
    lab.spawn(PYTHON, "-B", HERE / "own_mininet.py", lab.folder, NKPROBE_LAB).finish()
    truth.write_truth(switches.linear(2), lab.folder)
    for name in ("call", "bridges"):
        lab.assert_model_is_true(lab.folder / name)
    box = yaml.safe_load((lab.folder / "box.yaml").read_text())
    assert len(box["ports"]) == 2 and "taps" not in box
