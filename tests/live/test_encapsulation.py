"""Probes are found under tags and labels and inside tunnels, and hops are put in order."""

import json

import pytest

from support import switches_on

SCOPE = {"ip.dst": "10.80.0.0/27"}
WRAPPED, PLAIN = "10.80.0.5", "10.80.0.21"

# This stands in for a router with a GRE or IP-in-IP device, which some kernels lack.
TUNNEL_ENTRANCE = """
    import socket, struct
    PROTOCOL, SHIM = {}, {}
    inward, outward = (socket.socket(socket.AF_PACKET, socket.SOCK_RAW) for _ in range(2))
    inward.bind(("eth1", 0x800))
    outward.bind(("eth2", 0))
    print("ready")
    for _ in range(100_000):
        frame = inward.recv(2000)
        if frame[33] < 16:
            inner = SHIM + frame[14:14 + int.from_bytes(frame[16:18], "big")]
            outer = bytearray(struct.pack("!BBHIBBH8B", 0x45, 0, 20 + len(inner), 0, 64, PROTOCOL,
                                          0, 203, 0, 113, 1, 203, 0, 113, 2))
            outer[10:12] = (-int.from_bytes(outer, "big") % 0xFFFF).to_bytes(2, "big")
            frame = frame[:14] + outer + inner
        outward.send(frame)"""


def learn_changes(net, ports, **sections):
    net.configure([ports[0], *(port | {"send": False} for port in ports[1:])], SCOPE, **sections)
    return json.dumps(net.learn()["unmodelled_changes"])


@pytest.mark.parametrize("name, actions", [
    ("mpls", "push_mpls:0x8847,set_field:16->mpls_label,push_mpls:0x8847,set_field:17->mpls_label"),
    ("vlan", "push_vlan:0x8100,set_field:4106->vlan_vid,push_vlan:0x88a8")],
    ids=["mpls", "vlan"])
def test_stacked_labels_and_tags(net, name, actions):
    net.start_ovs()
    net.sh("ovs-vsctl set Open_vSwitch . other_config:vlan-limit=2")
    ports = net.openflow("s", 3, f"priority=2,ip,nw_dst=10.80.0.0/28,actions={actions},output:2",
                         "priority=1,ip,actions=output:3")
    assert name in learn_changes(net, ports)
    assert net.fates("", "ip.dst", WRAPPED, PLAIN) == ["s:2", "s:3"]


def test_a_packet_that_leaves_on_a_vlan_that_no_port_has(net):
    (trunk,) = net.openflow("s", 1, *(
        f"priority={priority},ip,dl_vlan=101,nw_dst={prefix},actions=mod_vlan_vid:{vlan},in_port"
        for priority, prefix, vlan in [(2, "10.80.0.0/28", 103), (1, "10.80.0.0/27", 102)]))
    net.configure([trunk | {"vlan": 101}, trunk | {"port": 2, "vlan": 102, "send": False}], SCOPE)
    assert "VLAN 103" in net.learn()["coverage"]["statement"]
    assert net.fates("", "ip.dst", WRAPPED, PLAIN) == ["unknown", "s:2"]


@pytest.mark.parametrize("name, protocol, shim", [("gre", 47, b"\x20\0\x08\0\0\0\0\x07"),
                                                  ("ipip", 4, b"")])
def test_a_packet_that_leaves_inside_ip(net, name, protocol, shim):
    net.node("r", forwards=False)
    ports = [net.edge("r", port) for port in (1, 2)]
    net.python(TUNNEL_ENTRANCE.format(protocol, shim), "r")
    assert name in learn_changes(net, ports, probing={"rate": 1000})
    assert net.fates("", "ip.dst", WRAPPED, PLAIN) == ["r:2", "r:2"]


def add_vxlan(net, node, near, far):
    net.sh(f"""ip link add vx up type vxlan id 42 dstport 4789 remote 203.0.113.{far}
               ip address add 172.20.0.{near}/24 dev vx""", node)


def test_a_packet_that_leaves_inside_vxlan(net):
    ports = net.router("r", "192.0.2.1/30", "203.0.113.1/30")
    add_vxlan(net, "r", 1, 2)
    net.sh("ip neighbour add 172.20.0.2 lladdr 02:00:00:00:00:42 dev vx", "r")
    net.routes("r", "10.80.0.0/28 via 172.20.0.2", "blackhole default")
    assert "vxlan" in learn_changes(net, ports)
    assert net.fates("", "ip.dst", WRAPPED, PLAIN) == ["r:2", "dropped"]


def test_one_packet_in_a_tapped_tunnel_is_one_path(net):
    ports = net.router("west", "192.0.2.1/30") + net.router("east", "198.51.100.1/30")
    net.cable(("west", "eth2", "203.0.113.1/30"), ("east", "eth2", "203.0.113.2/30"))
    add_vxlan(net, "west", 1, 2)
    add_vxlan(net, "east", 2, 1)
    net.routes("west", "10.80.0.0/24 via 172.20.0.2")
    net.routes("east", "10.80.0.0/28 via 198.51.100.2", "blackhole default")
    learn_changes(net, ports, taps=[{"switch": name, "port": 2, "interface": "eth2", "netns": name}
                                    for name in ("west", "east")])
    for address, end in ((WRAPPED, "delivered"), (PLAIN, "dropped")):
        (trace,) = net.traces(f"ip.dst={address}")
        assert (trace["end"], switches_on(trace)) == (end, ["west", "east"])


def test_hops_are_ordered_by_the_packet_when_a_mirror_is_slow(net):
    """Each link is mirrored to nkprobe, and the first one's copies are held for 5 ms."""
    names = ["a", "b", "c", "d"]
    (near,) = net.router("a", "192.0.2.1/30")
    taps = []
    for index, (before, name) in enumerate(zip(names, names[1:])):
        net.node(name)
        net.cable((before, "eth2", f"203.0.113.{4 * index + 1}/30"),
                  (name, "eth1", f"203.0.113.{4 * index + 2}/30"))
        net.routes(before, f"10.80.0.0/24 via 203.0.113.{4 * index + 2}")
        taps.append({"switch": name, "port": 1, "interface": "eth1", "netns": name})
    far = net.edge("d", 2, "198.51.100.1/30")
    net.routes("d", "10.80.0.0/24 via 198.51.100.2")
    net.cable(("b", "mirror"), (None, "mirror-b"))
    taps[0] = {"switch": "b", "port": 1, "interface": "mirror-b"}
    net.python("""
        import socket, time
        link, mirror = (socket.socket(socket.AF_PACKET, socket.SOCK_RAW) for _ in range(2))
        link.bind(("eth1", 0x800))
        mirror.bind(("mirror", 0))
        print("ready")
        for _ in range(10_000):
            frame = link.recv(2000)
            time.sleep(0.005)
            mirror.send(frame)""", "b")
    learn_changes(net, [near, far], taps=taps, probing={"rate": 100})
    for address in (WRAPPED, PLAIN):
        assert [switches_on(trace) for trace in net.traces(f"ip.dst={address}")] == [names]
