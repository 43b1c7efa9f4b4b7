"""Reads the common, single-table part of `ovs-ofctl add-flows` syntax into rules."""

import re
from typing import Sequence

from .fields import ICMP, TCP, UDP, UNTAGGED, Ranges, one_of, parse_ranges, parse_value
from .spec import SAME_PORT, Output, Rule
from .system import LabError

_FIELDS = {
    "dl_src": "eth.src", "eth_src": "eth.src", "dl_dst": "eth.dst", "eth_dst": "eth.dst",
    "nw_src": "ip.src", "ip_src": "ip.src", "nw_dst": "ip.dst", "ip_dst": "ip.dst",
    "nw_proto": "ip.proto", "ip_proto": "ip.proto", "ip_dscp": "ip.dscp", "nw_ttl": "ip.ttl",
    "tp_src": "l4.sport", "tcp_src": "l4.sport", "udp_src": "l4.sport",
    "tp_dst": "l4.dport", "tcp_dst": "l4.dport", "udp_dst": "l4.dport", "icmp_type": "icmp.type",
}
_PROTOCOLS = {"icmp": ICMP, "tcp": TCP, "udp": UDP}
_DEFAULT_PRIORITY = 32768


class UnreadableFlow(Exception):
    """Open vSwitch may well accept the flow, but no ground truth can be derived from it."""


def _masked_ports(text: str) -> Ranges:
    value, mask = (int(part, 0) for part in text.split("/"))
    free = ~mask & 0xFFFF
    if free & (free + 1):
        raise ValueError("the mask is no prefix")
    return ((value & mask, value | free),)


def _condition(key: str, text: str) -> tuple[str, Ranges]:
    if key in _PROTOCOLS:
        return "ip.proto", one_of(_PROTOCOLS[key])
    if key == "in_port":
        return "pt", one_of(int(text))
    if key == "dl_vlan":
        return "vlan.id", one_of(UNTAGGED if int(text, 0) == 0xFFFF else int(text, 0))
    if key == "nw_tos":
        return "ip.dscp", one_of(int(text, 0) >> 2)
    field = _FIELDS[key]
    masked = field.startswith("l4.") and "/" in text
    return field, _masked_ports(text) if masked else parse_ranges(field, text)


def _assignment(name: str, argument: str) -> tuple[str, int]:
    if name in ("strip_vlan", "pop_vlan"):
        return "vlan.id", UNTAGGED
    if name == "mod_vlan_vid":
        return "vlan.id", int(argument, 0)
    if name == "mod_nw_tos":
        return "ip.dscp", int(argument, 0) >> 2
    if name == "set_field":
        argument, name = argument.split("->")
    field = _FIELDS[name.removeprefix("mod_")]
    return field, parse_value(field, argument)


def _outputs(actions: str, ports: Sequence[int]) -> tuple[Output, ...]:
    rewrite: dict[str, int] = {}
    outputs: list[Output] = []
    for action in re.findall(r"[^,\s]+", actions):
        name, _, argument = action.removeprefix("output:").partition(":")
        if name.isdigit() or name == "in_port":
            outputs.append(Output(int(name) if name.isdigit() else SAME_PORT, rewrite))
        elif name in ("flood", "all"):
            outputs += [Output(port, rewrite) for port in ports]
        elif name != "drop":
            field, value = _assignment(name, argument)
            rewrite = {**rewrite, field: value}
    return tuple(outputs)


def _flow(line: str, ports: Sequence[int]) -> tuple[int, Rule]:
    conditions, actions = re.split(r"actions?=", line.lower())
    priority, match = _DEFAULT_PRIORITY, {}
    for condition in re.findall(r"[^,\s]+", conditions):
        key, _, text = condition.partition("=")
        if key == "priority":
            priority = int(text)
        elif condition not in ("ip", "table=0") and key != "cookie":
            field, ranges = _condition(key, text)
            match[field] = ranges
    return priority, Rule(match, _outputs(actions, ports))


def parse_flows(text: str, ports: Sequence[int]) -> list[Rule]:
    """The IPv4 rules in order of priority. `ports` are those that a flood reaches."""
    flows = []
    for number, line in enumerate(text.splitlines(), start=1):
        line = line.partition("#")[0].strip()
        try:
            if line and "arp" not in re.split(r"[,\s]", line):
                flows.append(_flow(line, ports))
        except (KeyError, ValueError, LabError) as error:
            raise UnreadableFlow(f"line {number} is beyond the lab's evaluator: {line}") from error
    # Of two flows with one priority and one match, the later replaces the earlier.
    return [rule for _, rule in sorted(reversed(flows), key=lambda flow: -flow[0])]
