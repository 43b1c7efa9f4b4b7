"""Ways out of a router that show only as a sign on the wire, which must not pass for drops."""

SCOPE = {"ip.dst": "10.0.0.0/29"}
PACKET = "pt=1 ip.dst=10.0.0.5"


def router_with_a_way_out(net):
    ports = net.router("r", "192.0.2.1/24", "198.51.100.1/30")
    ports[1]["send"] = False
    net.routes("r", "10.0.0.0/30 via 198.51.100.2")
    return ports


def test_an_encrypted_tunnel(net):
    ports = router_with_a_way_out(net)
    net.python("""
import fcntl, os, socket, struct, subprocess
tun = os.open("/dev/net/tun", os.O_RDWR)
fcntl.ioctl(tun, 0x400454CA, struct.pack("16sH", b"tun0", 0x1001))
subprocess.run("ip link set tun0 up; ip route add 10.0.0.4/30 dev tun0", shell=True, check=True)
out = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
print("ready", flush=True)
for _ in range(10000):
    out.sendto(os.urandom(len(os.read(tun, 2000)) + 32), ("198.51.100.2", 4500))
""", at="r")
    net.configure(ports, SCOPE)
    assert "encrypted" in net.learn()["coverage"]["statement"]
    assert [net.fate(PACKET), net.fate("pt=1 ip.dst=10.0.0.1")] == ["unknown", "r:2"]


def test_a_next_hop_that_the_router_knows_already(net):
    ports = router_with_a_way_out(net)
    net.sh("sysctl -qw net.ipv4.conf.all.send_redirects=1 net.ipv4.conf.eth1.send_redirects=1\n"
           "ip neigh add 192.0.2.9 lladdr 02:00:00:00:00:09 dev eth1\n"
           "ip route add 10.0.0.4/30 via 192.0.2.9\n"
           "tc qdisc add dev eth1 clsact\n"  # A switch would not show us that machine's frames.
           "tc filter add dev eth1 egress protocol ip u32 match ip dst 10.0.0.4/30 "
           "action mirred egress redirect dev lo", at="r")
    net.configure(ports, SCOPE)
    assert "192.0.2.9" in net.learn()["coverage"]["statement"]
    assert net.fate(PACKET) == "unknown"


def test_an_ipv6_next_hop_of_an_ipv4_route(net):
    ports = router_with_a_way_out(net)
    net.sh("sysctl -qw net.ipv6.conf.eth2.accept_dad=0 net.ipv6.conf.eth2.disable_ipv6=0\n"
           "ip route add 10.0.0.4/30 via inet6 fe80::9 dev eth2", at="r")
    net.configure(ports, SCOPE)
    assert "fe80::9" in net.learn()["coverage"]["statement"]
    assert net.fate(PACKET) == "unknown"
    ports[1]["neighbours"] = "any"
    net.configure(ports, SCOPE)
    net.learn("--fresh")
    assert net.fate(PACKET) == "r:2"
