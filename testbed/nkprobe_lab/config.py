"""The config of a lab: its wiring and its scope, and nothing about how it forwards."""

from typing import Any

from . import ovs, sshd
from .fields import Match, spell, spell_range
from .spec import Kind, Lab, Location, View, edge_interface, subnets

_RATE = 1_000_000  # a lab is nobody else's network


def host_mac(edge: Location) -> int:
    """The source of the probes at a port of a learning bridge."""
    return 0x02AA_0000_0000 + edge.port


def _port(lab: Lab, index: int, edge: Location) -> dict[str, Any]:
    port: dict[str, Any] = {"switch": edge.switch, "port": edge.port,
                            "interface": edge_interface(edge)}
    switch = lab.switches[edge.switch]
    if lab.trunk:
        port |= {"interface": ovs.TRUNK, "vlan": ovs.trunk_vlan(index)}
    if edge == lab.remote_edge:
        port["ssh"] = sshd.HOST
    if switch.is_router:
        subnet = subnets(lab)[edge]
        port |= {"address": subnet.far, "gateway": subnet.near}
    if edge in lab.lans and lab.neighbours:
        port["neighbours"] = "any"
    if switch.kind is Kind.BRIDGE and "eth.src" not in lab.scope:
        port["src_mac"] = spell("eth.src", host_mac(edge))
    return port


def _tap(lab: Lab, at: Location) -> dict[str, Any]:
    tap = {"switch": at.switch, "port": at.port, "interface": at.interface}
    return tap if lab.switches[at.switch].kind is Kind.OPENFLOW else tap | {"netns": at.switch}


def _assign(config: dict[str, Any], key: str, value: Any) -> None:
    """Set `probing.rate` or `hints.values.l4.dport`: dots nest, but for those in field names."""
    section, _, rest = key.partition(".")
    if rest and section not in ("eth", "vlan", "ip", "ipv6", "l4", "tcp", "icmp"):
        _assign(config.setdefault(section, {}), rest, value)
    else:
        config[key] = value


def spell_scope(scope: Match) -> dict[str, Any]:
    lists = {field: [spell_range(field, *each) for each in scope[field]] for field in scope}
    return {field: values if len(values) > 1 else values[0] for field, values in lists.items()}


def config_of(lab: Lab) -> dict[str, Any]:
    config: dict[str, Any] = {
        "version": 1, "ports": [_port(lab, index, edge) for index, edge in enumerate(lab.edges)]}
    if lab.view is View.TAPS and lab.links:
        config["taps"] = [_tap(lab, at) for at in sorted(lab.peers())]
    if lab.view is View.TTL:
        config["trace"] = "ttl"
        config["names"] = {subnet.near: at.switch for at, subnet in sorted(subnets(lab).items())}
    config["fields"] = spell_scope(lab.scope)
    for key, value in ({"probing.rate": _RATE} | lab.settings).items():
        if value is not None:
            _assign(config, key, value)
    return config
