"""Builds any lab on Mininet. There is no teardown: the sandbox's end removes everything."""

import contextlib
import itertools
import os
from pathlib import Path
from typing import Any, Iterator

from mininet.log import setLogLevel  # type: ignore[import]
from mininet.net import Mininet  # type: ignore[import]
from mininet.node import Node, OVSSwitch  # type: ignore[import]

from . import faults, frr, hosts, linux, ovs, sshd
from .sandbox import need_real_root
from .spec import Kind, Lab, Lan, Location, edge_interface
from .system import LabError, inside, need, run, run_json, wait_until

_FANOUT = "fanout"


def _uses(lab: Lab, kind: Kind) -> bool:
    return any(switch.kind is kind for switch in lab.switches.values())


def _uses_ovs(lab: Lab) -> bool:
    return lab.trunk or _uses(lab, Kind.OPENFLOW)


def check_requirements(lab: Lab) -> None:
    """Say what is missing before anything is started."""
    for program, package in (("mnexec", "mininet"), ("ip", "iproute2"), ("nft", "nftables"),
                             ("ifconfig", "net-tools")):
        need(program, package)
    if any(each.dscp is not None for switch in lab.switches.values() for each in switch.filters):
        need_real_root("header rewrites")
    if _uses_ovs(lab):
        need("ovs-vswitchd", "openvswitch-switch")
        need_real_root("Open vSwitch's datapaths")
        if lab.kernel_datapath and not Path("/sys/module/openvswitch").exists():
            raise LabError("the kernel datapath needs its module. Run `modprobe openvswitch`, "
                           "or leave out --kernel-datapath")
        if not lab.kernel_datapath and not os.access("/dev/net/tun", os.W_OK):
            raise LabError("Open vSwitch needs /dev/net/tun. Give a container "
                           "`--device /dev/net/tun`")
    if _uses(lab, Kind.OSPF):
        need(str(frr.DAEMONS / "ospfd"), "frr")
        need_real_root("FRR's change of user")
    if lab.remote_edge or any(switch.sshd for switch in lab.switches.values()):
        need("sshd", "openssh-server")
        need_real_root("sshd's change of user")


def _all_links_up() -> bool:
    return all(link["operstate"] == "UP"
               for link in run_json("ip", "-json", "link", "show", "type", "veth"))


class _Network:
    """The Mininet of one lab. The namespace that it is made in holds the edge interfaces."""

    def __init__(self, lab: Lab) -> None:
        setLogLevel("error")
        Mininet.inited = True  # its one-time set-up would raise limits for the whole machine
        self._lab = lab
        self._net = Mininet(controller=None, build=False)
        self._outside = Node("outside", inNamespace=False)
        self._macs: dict[str, str] = {}
        self._serials = itertools.count(1)
        if _uses_ovs(lab):
            OVSSwitch.setup()  # Mininet sets up only the first class of node that it sees

    def build(self) -> None:
        lab = self._lab
        for switch in lab.switches.values():
            if switch.kind is Kind.OPENFLOW:
                self._add_openflow_switch(switch.name)
            else:
                self._add_namespace(switch.name, switch.is_router, machine=True)
        if lab.remote_edge:
            self._add_namespace(sshd.HOST)
            self._cable((self._outside, sshd.NEAR_INTERFACE, None),
                        (self._net[sshd.HOST], sshd.FAR_INTERFACE, None))
        for one, other in lab.links:
            self._cable(self._end(one), self._end(other))
        self._attach_edges()
        self._net.start()
        wait_until(_all_links_up, "the edge links to come up")
        for host in self._net.hosts:
            with inside(host.name):
                wait_until(_all_links_up, f"the links of {host.name} to come up")

    def mac(self, location: Location) -> str:
        return self._macs[location.interface]

    def _add_openflow_switch(self, name: str) -> None:
        self._net.addSwitch(name, cls=OVSSwitch, batch=True, dpid=f"{len(self._net.switches) + 1}",
                            datapath="kernel" if self._lab.kernel_datapath else "user")

    def _add_namespace(self, name: str, router: bool = False, machine: bool = False) -> None:
        node = self._net.addHost(name, cls=Node, ip=None)
        run("ip", "netns", "attach", name, str(node.pid))
        with inside(name):
            (linux.prepare_machine if machine else linux.prepare_namespace)(self._lab, router)

    def _add_lan(self, edge: Location, lan: Lan) -> tuple[Any, str, Any]:
        """Returns the bridge's end of the cable to nkprobe."""
        self._add_namespace(lan.name)
        bridge = self._net[lan.name]
        self._cable(self._end(edge), (bridge, hosts.UPLINK, None))
        for host in lan.hosts:
            self._add_namespace(host.name, machine=True)
            self._cable((self._net[host.name], hosts.INTERFACE, None), (bridge, host.name, None))
        return bridge, hosts.PROBER, None

    def _end(self, location: Location) -> tuple[Any, str, int]:
        return self._net[location.switch], location.interface, location.port

    def _cable(self, *ends: tuple[Any, str, Any]) -> None:
        """Join two ends, each a node, an interface name and a port number or None."""
        options: dict[str, Any] = {}
        for side, (node, interface, port) in enumerate(ends, start=1):
            mac = self._macs[interface] = (0x02 << 40 | next(self._serials)).to_bytes(6).hex(":")
            options |= {f"node{side}": node, f"intfName{side}": interface, f"port{side}": port,
                        f"addr{side}": mac}
        self._net.addLink(**options)

    def _attach_edges(self) -> None:
        lab, outside = self._lab, self._outside
        if lab.trunk:
            self._add_openflow_switch(_FANOUT)
            for port, edge in enumerate(lab.edges, start=1):
                self._cable(self._end(edge), self._end(Location(_FANOUT, port)))
            trunk = Location(_FANOUT, len(lab.edges) + 1)
            self._cable(self._end(trunk), (outside, ovs.TRUNK, None))
            return
        for edge, (inner, outer) in zip(lab.edges, _relay_cables(lab)):
            near = self._add_lan(edge, lab.lans[edge]) if edge in lab.lans else self._end(edge)
            if lab.faults.needs_relay:
                self._cable(near, (outside, inner, None))
                near = (outside, outer, None)
            host = self._net[sshd.HOST] if edge == lab.remote_edge else outside
            self._cable(near, (host, edge_interface(edge), None))


def _relay_cables(lab: Lab) -> list[tuple[str, str]]:
    return [(f"relay{index}-in", f"relay{index}-out") for index in range(len(lab.edges))]


def _configure_switches(lab: Lab) -> None:
    for switch in lab.switches.values():
        if switch.kind is Kind.OPENFLOW:
            ovs.load_switch(switch)
            continue
        with inside(switch.name):
            for version in lab.versions:
                start = linux.start_router if switch.is_router else linux.start_bridge
                start(version, version.switches[switch.name])
            if switch.sshd:
                sshd.listen(switch.name)
            if switch.kind is Kind.OSPF:
                frr.start(lab, switch)
    for switch in lab.switches.values():
        if switch.kind is Kind.OSPF:
            frr.wait_for_routes(lab, switch)


@contextlib.contextmanager
def running(lab: Lab) -> Iterator[None]:
    """Keep the lab up for the length of a block. Use inside `sandbox.isolate` only."""
    linux.prepare_namespace(lab, router=False)
    if _uses_ovs(lab):
        ovs.start_daemons(lab.kernel_datapath)
    network = _Network(lab)
    network.build()
    _configure_switches(lab)
    hosts.start(lab)
    if lab.trunk:
        ovs.load_fanout(_FANOUT, len(lab.edges))
    if lab.remote_edge:
        sshd.start()
    if lab.faults.needs_relay:
        faults.start_relay(_relay_cables(lab), lab.faults, lab.seed)
    if lab.faults.chatter:
        faults.start_chatter(edge_interface(lab.edges[0]), network.mac(lab.edges[0]),
                             lab.scope["ip.dst"][0], lab.faults.chatter, lab.seed)
    yield
