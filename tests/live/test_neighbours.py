"""A router forwards only to a neighbour that answers, so its silence need not be a drop."""

import json

import pytest

from nkprobe_lab import system

VERSIONS = {
    "ip": ("192.0.2.1/30", "10.7.0.1/24", "10.7.0.", "10.80.{}.0/28", "10.80.{}.5"),
    "ipv6": ("2001:db8:1::1/64", "2001:db8:7::1/64", "2001:db8:7::", "2001:db8:80:{}::/124",
             "2001:db8:80:{}::5")}


def one_way(ports):
    return [ports[0], *(port | {"send": False} for port in ports[1:])]


def with_neighbours(ports, neighbours="any"):
    return [*ports[:-1], ports[-1] | {"neighbours": neighbours}]


@pytest.mark.parametrize("version", VERSIONS)
def test_a_connected_subnet(net, version):
    near, far, host, _, _ = VERSIONS[version]
    ports = one_way(net.router("r", near, far))
    net.nft("r", "forward", f"{version.replace('v', '')} daddr {host}15 drop")
    fields = {f"{version}.dst": f"{host}2-{host}19"}
    hosts = [host + last for last in ("2", "9", "15")]

    net.configure(ports, fields)
    statement = net.learn()["coverage"]["statement"]
    assert net.fates("", f"{version}.dst", *hosts[:2]) == ["r:2", "unknown"]
    assert host in statement and "neighbours" in statement

    net.configure(with_neighbours(ports), fields)
    net.learn("--fresh")
    assert net.fates("", f"{version}.dst", *hosts) == ["r:2", "r:2", "dropped"]


@pytest.mark.parametrize("version", VERSIONS)
def test_further_next_hops(net, version):
    near, far, host, network, address = VERSIONS[version]
    ports = one_way(net.router("r", near, far))
    net.routes("r", *(f"{network.format(last)} via {host}{last}" for last in (2, 3, 4)),
               f"blackhole {network.format(5)}")
    fields = {f"{version}.dst": [network.format(last) for last in (2, 3, 4, 5)]}
    goals = [address.format(last) for last in (2, 3, 4, 5)]

    net.configure(with_neighbours(ports, [f"{host}3"]), fields)
    statement = net.learn()["coverage"]["statement"]
    assert net.fates("", f"{version}.dst", *goals[:3]) == ["r:2", "r:2", "unknown"]
    assert f"{host}4" in statement and f"{host}3" not in statement

    net.configure(with_neighbours(ports), fields)
    net.learn("--fresh")
    assert net.fates("", f"{version}.dst", *goals) == ["r:2", "r:2", "r:2", "dropped"]


def test_a_subnet_larger_than_a_stock_neighbour_table(net):
    """Linux holds 1,024 entries, and evicts none under five seconds old.

    That limit belongs to the whole machine, so the test counts requests instead of setting it.
    """
    ports = one_way(net.router("r", "192.0.2.1/30", "10.7.0.1/21"))
    watch = net.python("""
        import select, socket, sys, time
        port = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(0x806))
        port.bind(("to-r-2", 0x806))
        port.setsockopt(socket.SOL_SOCKET, 33, 1 << 24)  # SO_RCVBUFFORCE
        port.setsockopt(socket.SOL_SOCKET, 35, 1)  # SO_TIMESTAMPNS
        print("ready")
        first = {}
        while port in select.select([port, sys.stdin], [], [])[0]:
            request, ((_, _, stamp),), _, _ = port.recvmsg(28, 64)
            seconds, nanoseconds = memoryview(stamp).cast("q")
            first.setdefault(request[24:], seconds + nanoseconds / 1e9)
        print(sorted(first.values()))""")
    net.configure(with_neighbours(ports), {"ip.dst": "10.7.1.0-10.7.5.63"})
    assert net.learn()["status"] == "exact"
    assert net.fates("", "ip.dst", "10.7.1.0", "10.7.3.255", "10.7.5.63") == ["r:2"] * 3
    print(file=watch.stdin, flush=True)
    times = json.loads(watch.stdout.readline())
    assert len(times) >= 1088
    assert min(late - early for early, late in zip(times, times[1024:])) > 5


def test_a_real_host_keeps_its_address(net):
    ports = net.router("r", "192.0.2.1/30")
    ports.append(net.lan("r", 2, "10.7.0.1/24", web="10.7.0.9"))
    net.listen("web", 80)
    net.configure(with_neighbours(one_way(ports)),
                  {"ip.dst": "10.7.0.8/30", "ip.proto": "tcp", "l4.dport": [80, 81]})
    net.learn()
    assert net.fates("ip.dst=10.7.0.9", "l4.dport", 80, 81) == ["destination", "tcp-reset"]
    assert net.fates("ip.dst=10.7.0.10", "l4.dport", 80, 81) == ["r:2", "r:2"]
    mac = net.sh("cat /sys/class/net/eth0/address", "web").strip()
    assert mac in net.sh("ip neighbour show 10.7.0.9", "r")


def test_another_hosts_arp_is_neither_answered_nor_a_reason_to_doubt(net):
    ports = net.router("r", "192.0.2.1/30")
    ports.append(net.lan("r", 2, "10.7.0.1/24", desk="10.7.0.50"))
    net.routes("r", "10.80.0.0/28 via 10.7.0.2", "blackhole 10.80.0.16/28")
    net.python("""
        import socket, time
        client = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        print("asking")
        for turn in range(6000):
            client.sendto(b"anyone?", (f"10.7.0.{100 + turn % 100}", 9))
            time.sleep(0.02)""", "desk")
    for attached in (one_way(ports), with_neighbours(one_way(ports))):
        net.configure(attached, {"ip.dst": "10.80.0.0/27"}, probing={"rate": 200})
        summary = net.learn("--fresh")
        assert net.fates("", "ip.dst", "10.80.0.3", "10.80.0.19") == ["r:2", "dropped"]
        assert "10.7.0.1" not in summary["coverage"]["statement"]
    asked = json.loads(net.sh("ip -json neighbour show nud all to 10.7.0.64/26", "desk"))
    assert asked and not any("lladdr" in entry for entry in asked)


def test_link_local_next_hops(net):
    ports = net.router("r", "fe80::1/64", "fe80::1/64")
    net.routes("r", "2001:db8:80::/64 via fe80::2 dev eth2", "blackhole default")
    net.configure(ports, {"ipv6.dst": ["2001:db8:80::/124", "2001:db8:81::/124"]})
    net.learn()
    assert net.fates("pt=1", "ipv6.dst", "2001:db8:80::5", "2001:db8:81::5") == ["r:2", "dropped"]


def test_a_switch_that_snoops_on_multicast(net):
    ports = net.router("r", "2001:db8:1::1/64")
    ports.append(net.lan("r", 2, "2001:db8:7::1/64", options="mcast_snooping 1 "
                         "mcast_query_response_interval 50 mcast_startup_query_interval 50"))
    net.routes("r", "2001:db8:80:2::/64 via 2001:db8:7::2", "2001:db8:80:3::/64 via 2001:db8:7::3")
    net.sh("""ip link set br0 type bridge mcast_querier 1
              bridge link set dev prober mcast_flood off""", "lan2")
    system.wait_until(lambda: "router" in net.sh("bridge mdb", "lan2"), "the switch to snoop")
    net.sh("sleep 1")  # it floods until a query's time for answers has passed
    net.configure(with_neighbours(one_way(ports), ["2001:db8:7::3"]),
                  {"ipv6.dst": ["2001:db8:80:2::/124", "2001:db8:80:3::/124"]})
    net.learn()
    assert net.fates("", "ipv6.dst", "2001:db8:80:2::5", "2001:db8:80:3::5") == ["r:2", "r:2"]


def test_a_host_that_forwards_our_probes_back_is_named(net):
    """nkprobe's own machine routes, and so returns to the target what was delivered to it."""
    ports = net.router("r", "192.0.2.1/30", "198.51.100.1/30")
    net.routes("r", "10.80.0.0/28 via 198.51.100.2")
    net.sh("""ip address add 198.51.100.2/30 dev to-r-2; ip route add 10.80.0.0/28 via 198.51.100.1
              cd /proc/sys/net/ipv4; echo 1 >ip_forward
              echo 0 | tee conf/*/rp_filter conf/*/send_redirects""")
    net.configure(one_way(ports), {"ip.dst": "10.80.0.0/28"})
    done = net.start_learning().finish(code=(0, 2, 3))
    assert "ip_forward" in done.stdout + done.stderr or "forwards" in done.stdout + done.stderr
    assert done.returncode != 0 or net.fate("ip.dst=10.80.0.5") == "r:2"
