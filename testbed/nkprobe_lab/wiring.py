"""Writes a config for a network that is already running. Reads wiring only, never flows."""

import contextlib
import glob
import os
import socket
import struct
from pathlib import Path
from typing import Any, Mapping, Optional, Sequence, Union

import yaml

from .system import LabError, need, run, run_json

DEFAULT_FIELDS = {"ip.dst": "10.0.0.0/8"}

Entry = dict[str, Any]  # one of a config's ports or taps

_RTM_NEWNSID, _RTM_GETNSID, _NLM_F_REQUEST, _NETNSA_FD = 88, 90, 1, 3


def save_config(config: Mapping[str, Any], path: Union[str, Path]) -> None:
    text = yaml.safe_dump(dict(config), sort_keys=False, default_flow_style=None, width=120)
    Path(path).write_text(text)


def _config(ports: list[Entry], taps: list[Entry], fields: Optional[Mapping[str, Any]]) -> Entry:
    if not ports:
        raise LabError("no host is attached to a switch, so there is nowhere to send probes from")
    return {"version": 1, "ports": ports, **({"taps": taps} if taps else {}),
            "fields": dict(fields or DEFAULT_FIELDS)}


def _mininet_entry(switch_side: Any, capture_side: Any) -> Entry:
    switch, node = switch_side.node, capture_side.node
    entry = {"switch": switch.name, "port": switch.ports[switch_side],
             "interface": capture_side.name}
    return entry | ({"netns": f"/proc/{node.pid}/ns/net"} if node.inNamespace else {})


def write_config(net: Any, path: Union[str, Path], fields: Optional[Mapping[str, Any]] = None,
                 taps: bool = True, **sections: Any) -> None:
    """Describe a started `Mininet`: each host's link is a port, each link between switches a tap.

    `fields` is the scope. Further keywords become config sections, as `probing={"rate": 5000}`.
    The config names the hosts' processes, so it is good for as long as `net` runs.
    """
    port_entries, tap_entries = [], []
    for link in net.links:
        for near, far in ((link.intf1, link.intf2), (link.intf2, link.intf1)):
            if near.node not in net.switches:
                continue
            if far.node not in net.switches:
                port_entries.append(_mininet_entry(near, far))
            elif taps and type(near).__name__ != "OVSIntf":  # a patch port cannot be captured
                tap_entries.append(_mininet_entry(near, near))
    save_config(_config(port_entries, tap_entries, fields) | sections, path)


def _namespace_id(netlink: socket.socket, path: str) -> int:
    """The number by which this network namespace knows another, or -1."""
    with open(path) as namespace:
        netlink.send(struct.pack("=IHHIIIHHI", 28, _RTM_GETNSID, _NLM_F_REQUEST, 0, 0,
                                 socket.AF_UNSPEC, 8, _NETNSA_FD, namespace.fileno()))
        reply = netlink.recv(256)
    known = struct.unpack_from("=H", reply, 4)[0] == _RTM_NEWNSID
    return int(struct.unpack_from("=i", reply, 24)[0]) if known else -1


def _namespace_paths() -> dict[int, str]:
    """A path for each namespace id: its name if it has one, else its oldest process."""
    pids = sorted(int(name) for name in os.listdir("/proc") if name.isdigit())
    paths: dict[int, str] = {}
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as netlink:
        for path in [*glob.glob("/run/netns/*"), *(f"/proc/{pid}/ns/net" for pid in pids)]:
            with contextlib.suppress(OSError):  # the process has ended
                paths.setdefault(_namespace_id(netlink, path), path)
    return paths


def _far_end(link: Entry, namespaces: Mapping[int, str]) -> Entry:
    if "link_netnsid" not in link:
        return {"interface": link["link"]}
    path = namespaces.get(link["link_netnsid"])
    if path is None:
        raise LabError(f"cannot find the namespace at the far end of {link['ifname']}")
    links = run_json("nsenter", f"--net={path}", "ip", "-json", "link")
    name = next(each["ifname"] for each in links if each["ifindex"] == link["link_index"])
    return {"interface": name, "netns": path}


def _switch_ports(bridges: Sequence[str]) -> dict[str, Entry]:
    table = run_json("ovs-vsctl", "--format=json", "--columns=name,ofport", "list", "Interface")
    numbers = dict(table["data"])
    ports = [{"switch": bridge, "port": numbers[name], "interface": name}
             for bridge in bridges for name in run("ovs-vsctl", "list-ifaces", bridge).split()]
    return {port["interface"]: port for port in ports}


def describe_bridges(bridges: Sequence[str], fields: Optional[Mapping[str, Any]],
                     taps: bool) -> tuple[Entry, list[str]]:
    """The config for running Open vSwitch bridges (default: all), and the ports left out of it."""
    need("ovs-vsctl", "openvswitch-switch")
    ports = _switch_ports(bridges or run("ovs-vsctl", "--timeout=5", "list-br").split())
    veths = {link["ifname"]: link
             for link in run_json("ip", "-json", "link", "show", "type", "veth")}
    namespaces = _namespace_paths()
    port_entries, tap_entries = [], []
    for name, port in ports.items():
        if name in veths:
            far = _far_end(veths[name], namespaces)
            if "netns" in far or far["interface"] not in ports:
                port_entries.append(port | far)
            elif taps:
                tap_entries.append(port)
    return _config(port_entries, tap_entries, fields), sorted(ports.keys() - veths.keys())
