"""nkprobe on ordinary hosts: their routes, their tunnels, their kernels and their other traffic."""

import json

import pytest

from network import fate_of
from support import switches_on

FAMILIES = {4: ("ip.dst", "198.18.{}.{}", 24), 6: ("ipv6.dst", "2001:db8:{}::{}", 64)}

# Passes packets between a tun device here and one that it moves into the node r.
TUNNEL = """
    import fcntl, os, select, struct, subprocess, sys
    def make(name):
        end = os.open("/dev/net/tun", os.O_RDWR)
        fcntl.ioctl(end, 0x400454ca, struct.pack("16sH22x", name, 0x1001))  # TUNSETIFF
        return end
    near, far = make(b"tun0"), make(b"tun1")
    fcntl.ioctl(near, 0x400454cd, {link_type})  # TUNSETLINK
    subprocess.run("ip link set tun1 netns r".split(), check=True)
    print("made")
    while 0 not in (ready := select.select([0, near, far], [], [])[0]):
        for end in ready:
            packet = os.read(end, 2000)
            try:
                os.write(near + far - end, packet)
            except OSError:
                pass  # the other end is not up yet
"""

# Datagrams, a connection's data, and connections that are refused, for a minute at most.
CHATTER = """
    import select, socket
    stream = socket.create_connection(("198.18.1.2", 8000))
    datagrams = socket.socket(type=socket.SOCK_DGRAM)
    print("talking")
    for _ in range(12_000):
        stream.send(b"private")
        datagrams.sendto(b"private", ("198.18.1.2", 0x7a7b))
        socket.socket().connect_ex(("198.18.1.2", 0x7a7b))
        if select.select([0], [], [], 0.005)[0]:
            break
"""


def behind(node):
    return {"exec": ["ip", "netns", "exec", node]} if node else {}


def probe(net, *packet, code=0):
    done = net.nkprobe("probe", net.config, "--json", *packet, code=code)
    return done.stdout + done.stderr if code else json.loads(done.stdout)["traces"]


def host_behind_router(net, family):
    """The router r, and beyond it a host that ends in 2 on subnet 1."""
    _, address, length = FAMILIES[family]
    net.node("r", ipv6=family == 6)
    net.node("h", forwards=False, ipv6=family == 6)
    net.cable(("r", "eth2", f"{address.format(1, 1)}/{length}"),
              ("h", "eth0", f"{address.format(1, 2)}/{length}"))
    net.routes("h", f"default via {address.format(1, 1)}")


def assert_traced_to_the_host(net, family, port):
    field, address, _ = FAMILIES[family]
    net.configure([{"switch": "r"} | port], {field: address.format(1, 2), "ip.proto": "tcp,udp"},
                  trace="ttl", names={address.format(0, 1): "r"}, probing={"timeout": "300ms"})
    for protocol in ("tcp", "udp"):
        (trace,) = probe(net, f"ip.proto={protocol}")
        assert (trace["end"], switches_on(trace)) == ("delivered", ["r", "destination"])


@pytest.mark.parametrize("family, node", [(4, None), (6, "edge")])
def test_a_port_takes_its_settings_from_the_kernel(net, family, node):
    _, address, length = FAMILIES[family]
    host_behind_router(net, family)
    if node:
        net.node(node, forwards=False, ipv6=family == 6)
    # The router has no way back to the first address.
    net.cable(("r", "eth1", f"{address.format(0, 1)}/{length}"),
              (node, "eth0", f"{address.format(7, 2)}/{length}",
               f"{address.format(0, 2)}/{length}"))
    net.routes(node, f"default via {address.format(7, 1)}",
               f"{address.format(1, 0)}/{length} via {address.format(0, 1)} "
               f"src {address.format(0, 2)}")
    assert_traced_to_the_host(net, family, {"interface": "eth0"} | behind(node))


def test_a_gateway_that_only_the_kernel_knows(net):
    host_behind_router(net, 4)
    net.cable(("r", "eth1", "198.18.0.1/24"), (None, "eth0", "198.18.0.2/24"))
    net.sh("ip link set eth1 address 02:00:00:00:00:01", "r")
    net.sh("ip route add default table 7 nexthop via 198.18.0.9 nexthop via 198.18.0.10\n"
           "ip neighbour add 198.18.0.9 lladdr 02:00:00:00:00:01 dev eth0")
    assert_traced_to_the_host(net, 4, {"interface": "eth0"})


@pytest.mark.parametrize("family, link_type", [(4, 0xfffe), (6, 0xfffe), (4, 512)],
                         ids=["tun", "tun6", "ppp"])
def test_a_link_with_no_ethernet_header(net, family, link_type):
    _, address, length = FAMILIES[family]
    host_behind_router(net, family)
    net.python(TUNNEL.format(link_type=link_type))
    net.sh(f"ip address add {address.format(0, 1)}/{length} dev tun1; ip link set tun1 up", "r")
    net.sh(f"echo {int(family == 4)} >/proc/sys/net/ipv6/conf/tun0/disable_ipv6\n"
           f"ip address add {address.format(0, 2)}/{length} dev tun0; ip link set tun0 up\n"
           f"ip -{family} route add default dev tun0")
    assert_traced_to_the_host(net, family, {"interface": "tun0"})
    vantage = {"exec": ["env"], "gateway": address.format(0, 1)}
    assert_traced_to_the_host(net, family, {"interface": "tun0"} | vantage)


def two_hosts(net):
    """Ports for a router between this host, on subnet 0, and the host h."""
    host_behind_router(net, 4)
    net.cable(("r", "eth1", "198.18.0.1/24"), (None, "eth0", "198.18.0.2/24"))
    net.routes(None, "default via 198.18.0.1")
    return [{"switch": "r", "port": 1, "interface": "eth0"},
            {"switch": "r", "port": 2, "interface": "eth0", "send": False} | behind("h")]


@pytest.mark.parametrize("view", [{}, {"trace": "ttl", "names": {"198.18.0.1": "r"}}],
                         ids=["box", "ttl"])
def test_the_answers_of_our_own_kernels_change_nothing(net, view):
    net.configure(two_hosts(net), {"ip.dst": "198.18.1.2", "ip.proto": "tcp,udp,icmp",
                                   "l4.dport": "21-23"}, probing={"rate": 2000}, **view)
    net.listen("h", 22)
    net.nft("r", "forward", "ct state established,related accept", "ct state invalid drop",
            "tcp dport 23 drop")
    net.learn()
    for packet in ("tcp l4.dport=21", "tcp l4.dport=22", "udp l4.dport=23", "icmp l4.dport=21"):
        assert net.fate(f"ip.proto={packet}") == "r:2", packet
    assert net.fate("ip.proto=tcp l4.dport=23") == "dropped"


def test_a_vantage_keeps_other_traffic_to_itself(net, tmp_path):
    near, far = two_hosts(net)
    far["exec"] += ["sh", "-c", f'"$@" | tee -a {tmp_path}/stream', "-"]
    net.configure([near, far], {"ip.dst": "10.0.0.9", "ip.proto": "tcp,udp", "l4.dport": 80},
                  probing={"timeout": "300ms"})
    net.nft("r", "prerouting", "meta l4proto { tcp, udp } dnat ip to 198.18.1.2:8080",
            kind="nat")
    net.nft("r", "postrouting", "masquerade random", kind="nat")
    net.listen("h", 8000)
    net.python(CHATTER, "r")
    for protocol in ("tcp", "udp"):
        (trace,) = probe(net, f"ip.proto={protocol}")
        assert (fate_of(trace), trace["hops"][-1]["ip.dst"]) == ("r:2", "198.18.1.2")
    stream = (tmp_path / "stream").read_bytes()
    assert b"\x1f\x90" in stream  # port 8080
    assert b"private" not in stream and len(stream) < 8000


def test_a_vantage_tells_of_encrypted_frames_that_may_hold_a_probe(net):
    net.configure(two_hosts(net), {"ip.dst": "10.0.0.9"})
    net.python("""
        import select, socket
        tunnel = socket.socket(type=socket.SOCK_DGRAM)
        print("sending")
        for _ in range(6000):
            tunnel.sendto(bytes([4, 0, 0, 0]) + bytes(60), ("198.18.1.2", 51820))
            if select.select([0], [], [], 0.01)[0]:
                break""", "r")
    assert "encrypted" in json.dumps(net.learn(code=(0, 3)))


def test_an_older_vantage_is_refused(net):
    older = ["sh", "-c", r"printf 'nkprobe vantage\n\001'; cat >/dev/null"]
    net.configure([{"interface": "eth0", "exec": older}], {"ip.dst": "10.0.0.9"})
    assert "speaks protocol 1, not 2; install the same nkprobe" in probe(net, code=2)
