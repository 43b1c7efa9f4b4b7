"""Writes a config for a network that is already running. Reads wiring only, never flows."""

import contextlib
import glob
import os
import re
import shutil
import socket
import struct
from pathlib import Path
from typing import Any, Mapping, Optional, Sequence, Union

import yaml

from .system import LabError, run, run_json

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


def _is_ipv6(fields: Optional[Mapping[str, Any]]) -> bool:
    return any(name.startswith("ipv6.") for name in fields or ())


def _identity(link: Entry, fields: Optional[Mapping[str, Any]]) -> Entry:
    """A host's address and MAC, by which learning switches know it. `link` is from `ip address`."""
    family = "inet6" if _is_ipv6(fields) else "inet"
    addresses = [each["local"] for each in link.get("addr_info", [])
                 if each.get("family") == family and each.get("scope") == "global"]
    return {"address": addresses[0], "src_mac": link["address"]} if addresses else {}


def _links(namespace: Optional[str]) -> Any:
    return run_json(*(["nsenter", f"--net={namespace}"] if namespace else []),
                    "ip", "-json", "-details", "address")


def _host_of(interface: Any, fields: Optional[Mapping[str, Any]]) -> Entry:
    links = _links(f"/proc/{interface.node.pid}/ns/net")
    return _identity(next(each for each in links if each["ifname"] == interface.name), fields)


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
                port_entries.append(_mininet_entry(near, far) | _host_of(far, fields))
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


def _far_end(link: Entry, namespaces: Mapping[int, str],
             fields: Optional[Mapping[str, Any]]) -> Entry:
    path = namespaces.get(link["link_netnsid"]) if "link_netnsid" in link else ""
    if path is None:
        raise LabError(f"cannot find the namespace at the far end of {link['ifname']}")
    far = next(each for each in _links(path)
               if each["ifindex"] == link.get("link_index") or each["ifname"] == link.get("link"))
    return {"interface": far["ifname"]} | ({"netns": path} if path else {}) | _identity(far, fields)


def _open_vswitch_ports() -> list[Entry]:
    if not shutil.which("ovs-vsctl"):
        return []
    try:
        bridges = run("ovs-vsctl", "--timeout=5", "list-br").split()
    except LabError as error:
        if "No such file" in str(error) or "Connection refused" in str(error):
            return []  # it is installed, but not running
        raise
    table = run_json("ovs-vsctl", "--format=json", "--columns=name,ofport", "list", "Interface")
    numbers = dict(table["data"])
    return [{"switch": bridge, "port": numbers[name], "interface": name}
            for bridge in bridges for name in run("ovs-vsctl", "list-ifaces", bridge).split()]


def _linux_bridge_ports(links: list[Entry]) -> list[Entry]:
    """Numbered as Mininet names them, if it named them all, and otherwise as the kernel does."""
    members = [link for link in links
               if link.get("linkinfo", {}).get("info_slave_kind") == "bridge"]
    named = {link["ifname"]: re.fullmatch(re.escape(link["master"]) + r"-eth(\d+)", link["ifname"])
             for link in members}
    by_kernel = {link["master"] for link in members if not named[link["ifname"]]}
    ports = []
    for link in members:
        name = named[link["ifname"]]
        number = (int(name[1]) if name and link["master"] not in by_kernel
                  else int(link["linkinfo"]["info_slave_data"]["no"], 16))
        ports.append({"switch": link["master"], "port": number, "interface": link["ifname"]})
    return sorted(ports, key=lambda port: (port["switch"], port["port"]))


def _switch_ports(bridges: Sequence[str], links: list[Entry]) -> dict[str, Entry]:
    """A Linux bridge with an address, such as Docker's, serves this machine and must be named."""
    in_use = {link["ifname"] for link in links
              if any(each.get("scope") == "global" for each in link.get("addr_info", []))}
    ports = _open_vswitch_ports() + [port for port in _linux_bridge_ports(links)
                                     if bridges or port["switch"] not in in_use]
    if missing := set(bridges) - {port["switch"] for port in ports}:
        raise LabError(f"there is no bridge with ports called {', '.join(sorted(missing))}")
    if not ports:
        raise LabError("found no running Open vSwitch bridge, and no Linux bridge without an "
                       "address. Start the network first, or name its bridges")
    return {port["interface"]: port for port in ports if not bridges or port["switch"] in bridges}


def describe_bridges(bridges: Sequence[str], fields: Optional[Mapping[str, Any]],
                     taps: bool) -> tuple[Entry, list[str]]:
    """The config for running Open vSwitch and Linux bridges, and the ports left out of it."""
    links = _links(None)
    ports = _switch_ports(bridges, links)
    veths = {link["ifname"]: link for link in links
             if link.get("linkinfo", {}).get("info_kind") == "veth"}
    namespaces = _namespace_paths()
    port_entries, tap_entries = [], []
    for name, port in ports.items():
        if name in veths:
            far = _far_end(veths[name], namespaces, fields)
            if "netns" in far or far["interface"] not in ports:
                port_entries.append(port | far)
            elif taps:
                tap_entries.append(port)
    return _config(port_entries, tap_entries, fields), sorted(ports.keys() - veths.keys())
