"""Header fields and sets of their values. Inside the testbed every value is an integer."""

import ipaddress
from typing import Mapping, NamedTuple, Union

from .system import LabError

Ranges = tuple[tuple[int, int], ...]  # inclusive
Match = Mapping[str, Ranges]  # every field named must lie in its ranges

BITS = {
    "eth.src": 48, "eth.dst": 48, "vlan.id": 12, "ip.src": 32, "ip.dst": 32, "ip.proto": 8,
    "ip.dscp": 6, "ip.ttl": 8, "ipv6.src": 128, "ipv6.dst": 128, "l4.sport": 16, "l4.dport": 16,
    "tcp.flags": 8, "icmp.type": 8, "flow": 1,
}
ICMP, TCP, UDP, ICMPV6 = 1, 6, 17, 58
UNTAGGED = -1
CHOSEN = -2  # a value that the target picks, as NAT does a port
FIRST, ROUND_TRIP = 0, 1
_NAMES = {"icmp": ICMP, "tcp": TCP, "udp": UDP, "icmpv6": ICMPV6, "none": UNTAGGED, "*": CHOSEN,
          "first": FIRST, "round-trip": ROUND_TRIP}


class Prefix(NamedTuple):
    base: int
    length: int
    bits: int = 32

    @staticmethod
    def parse(text: str) -> "Prefix":
        network = ipaddress.ip_network(text)
        return Prefix(int(network.network_address), network.prefixlen, network.max_prefixlen)

    @property
    def last(self) -> int:
        return self.base + (1 << (self.bits - self.length)) - 1

    @property
    def ranges(self) -> Ranges:
        return ((self.base, self.last),)

    def __str__(self) -> str:
        return f"{spell('ip.dst' if self.bits == 32 else 'ipv6.dst', self.base)}/{self.length}"


def one_of(*values: int) -> Ranges:
    return tuple((value, value) for value in values)


def contains(ranges: Ranges, value: int) -> bool:
    return any(low <= value <= high for low, high in ranges)


def spell(field: str, value: int) -> Union[int, str]:
    """A value as configs and JSON write it."""
    if value == CHOSEN:
        return "*"
    if field == "flow":
        return "round-trip" if value == ROUND_TRIP else "first"
    if field in ("ip.src", "ip.dst"):
        return str(ipaddress.IPv4Address(value))
    if field.startswith("ipv6."):
        return str(ipaddress.IPv6Address(value))
    if field.startswith("eth."):
        return value.to_bytes(6, "big").hex(":")
    return "none" if field == "vlan.id" and value == UNTAGGED else value


def spell_range(field: str, low: int, high: int, dash: str = "-") -> Union[int, str]:
    """A value, a prefix if the range is one, or else both ends."""
    if low == high:
        return spell(field, low)
    size = high - low + 1
    if field.startswith("ip") and BITS[field] >= 32 and size.bit_count() == 1 and low % size == 0:
        return str(Prefix(low, BITS[field] - size.bit_length() + 1, BITS[field]))
    return f"{spell(field, low)}{dash}{spell(field, high)}"


def parse_value(field: str, text: Union[int, str]) -> int:
    """The inverse of `spell`. Raises ValueError."""
    if isinstance(text, int):
        return text
    text = text.strip().lower()
    if text in _NAMES:
        return _NAMES[text]
    if field.startswith("eth."):
        return int(text.replace(":", ""), 16)
    if field.endswith((".src", ".dst")):
        return int(ipaddress.ip_address(text))
    return int(text, 0)


def _parse_range(field: str, text: str) -> tuple[int, int]:
    if text == "any":
        return 0, (1 << BITS[field]) - 1
    if text == "round-trip":
        low = high = ROUND_TRIP
    elif "/" in text:
        low, high = Prefix.parse(text).ranges[0]
    else:
        first, _, last = text.partition("-")
        low, high = parse_value(field, first), parse_value(field, last or first)
    if low > high or low == CHOSEN or high >> BITS[field] > 0:
        raise ValueError("it is reversed, or too large for the field")
    return low, high


def parse_ranges(field: str, text: str) -> Ranges:
    """Read values, prefixes and ranges with commas between them, such as `tcp,udp`."""
    if field not in BITS:
        raise LabError(f"unknown field `{field}`. The fields are {', '.join(BITS)}")
    try:
        return tuple(_parse_range(field, part.strip()) for part in text.split(","))
    except ValueError as error:
        raise LabError(f"`{text}` does not suit {field}: {error}") from error


def parse_match(texts: Mapping[str, str]) -> dict[str, Ranges]:
    return {field: parse_ranges(field, text) for field, text in texts.items()}
