"""The LANs of a lab: their bridges, their hosts, and the servers on those."""

import contextlib
import selectors
import socket
import time
from typing import Iterator

from .fields import spell
from .spec import Host, Lab, Lan
from .system import LIFETIME_SECONDS, in_background, inside, run, wait_until

INTERFACE = "eth0"  # of every host
UPLINK, PROBER = "router", "prober"  # a bridge's other ports; those of hosts have their names

_MOST_EVENTS = 200_000_000
_DNS_HEADER = 12  # a UDP server sends back this much of a request, as a DNS error does


def _start_bridge(lan: Lan) -> None:
    ports = [UPLINK, PROBER, *(host.name for host in lan.hosts)]
    commands = ["link add br0 up type bridge",
                *(f"link set dev {port} master br0" for port in ports)]
    with inside(lan.name):
        run("ip", "-batch", "-", stdin="\n".join(commands) + "\n")


def _address(lab: Lab, lan: Lan, host: Host) -> None:
    address, gateway = (spell(lab.destination, each) for each in (host.address, lan.gateway))
    with inside(host.name):
        run("ip", "-6" if lab.ipv6 else "-4", "-batch", "-",
            stdin=f"address add {address}/{lan.prefix.length} dev {INTERFACE}\n"
                  f"route add default via {gateway}\n")


def _sockets(host: Host, dual_stack: bool) -> Iterator[socket.socket]:
    family = socket.AF_INET6 if dual_stack else socket.AF_INET
    for port in host.tcp:
        yield socket.create_server(("", port), family=family, dualstack_ipv6=dual_stack)
    for port in host.udp:
        server = socket.socket(family, socket.SOCK_DGRAM)
        server.bind(("", port))
        yield server


def _respond(selector: selectors.BaseSelector, ready: socket.socket) -> None:
    """TCP servers echo what they are sent."""
    if ready.type == socket.SOCK_DGRAM:
        request, client = ready.recvfrom(2048)
        ready.sendto(request[:_DNS_HEADER], client)
    elif ready.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN):
        connection = ready.accept()[0]
        selector.register(connection, selectors.EVENT_READ, connection)
    else:
        with contextlib.suppress(OSError):
            if data := ready.recv(2048):
                ready.send(data, socket.MSG_DONTWAIT)
                return
        selector.unregister(ready)
        ready.close()


def _serve(servers: list[socket.socket]) -> None:
    selector = selectors.DefaultSelector()
    for server in servers:
        server.setblocking(False)
        selector.register(server, selectors.EVENT_READ, server)
    deadline = time.monotonic() + LIFETIME_SECONDS
    for _ in range(_MOST_EVENTS):
        if time.monotonic() > deadline:
            return
        for key, _ in selector.select(1):
            with contextlib.suppress(OSError):  # the client has gone
                _respond(selector, key.data)


def _wait_for_addresses(node: str) -> None:
    with inside(node):
        wait_until(lambda: not run("ip", "-6", "address", "show", "tentative"),
                   f"{node} to check that its addresses are unique")


def start(lab: Lab) -> None:
    """Call when the routers have their addresses."""
    hosts = [host for lan in lab.lans.values() for host in lan.hosts]
    for lan in lab.lans.values():
        _start_bridge(lan)
    for version in lab.versions:
        for lan in version.lans.values():
            for host in lan.hosts:
                _address(version, lan, host)
    servers: list[socket.socket] = []
    for host in hosts:
        with inside(host.name):
            servers += _sockets(host, dual_stack=lab.twin is not None)
    if servers:
        in_background(lambda: _serve(servers))
    for node in [*lab.switches, *(host.name for host in hosts)] if lab.twin else ():
        _wait_for_addresses(node)
