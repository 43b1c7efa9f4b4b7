"""Linux routers in a row that hide or lie as real paths do, with the truth about each packet.

    near edge - r1 - r2 - ... - rN - far edge, or the host h

The router x carries nothing unless `balance` puts it on a second path.
"""

import ipaddress
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, Callable, NamedTuple, Optional

SITE = "10.2.0.0/16"
REFUSALS = {"tcp-reset": "with tcp reset", "prohibited": "with icmp type admin-prohibited",
            "host-unreachable": "with icmp type host-unreachable",
            "port-unreachable": "with icmp type port-unreachable"}

_PRIORITIES = {"prerouting": -150, "forward": 0, "output": 0, "postrouting": 150}


class Packet(NamedTuple):
    dst: str
    proto: str
    port: int

    def goes_to(self, prefix: str) -> bool:
        return ipaddress.ip_address(self.dst) in ipaddress.ip_network(prefix)


class Fate(NamedTuple):
    end: str  # "delivered", "dropped" or "loop"
    routers: tuple[str, ...]


@dataclass
class Chain:
    length: int
    host: bool = False
    _rules: dict[str, dict[str, list[str]]] = field(
        default_factory=lambda: defaultdict(lambda: defaultdict(list)))
    _commands: list[str] = field(default_factory=list)
    _stops: list[tuple[int, str, Callable[[Packet], bool]]] = field(default_factory=list)
    _balanced: Optional[tuple[int, str]] = None
    _ttl_rules: list[tuple[int, str, str]] = field(default_factory=list)
    _loops: list[tuple[int, str]] = field(default_factory=list)

    def _rule(self, router: int, hook: str, rule: str) -> None:
        self._rules["h" if router > self.length else f"r{router}"][hook].append(rule)

    def silence(self, *routers: int) -> None:
        for router in routers:
            self._rule(router, "output", "icmp type time-exceeded drop")

    def share_address(self, address: str, *routers: int) -> None:
        for router in routers:
            self._rule(router, "output", f"icmp type time-exceeded ip saddr set {address}")

    def set_ttl(self, router: int, ttl: int, hook: str = "postrouting",
                both_ways: bool = False) -> None:
        self._ttl_rules.append(
            (router, hook, f"{'' if both_ways else f'ip daddr {SITE} '}ip ttl set {ttl}"))

    def raise_ttl(self, router: int, by: int, hook: str = "postrouting") -> None:
        self._ttl_rules += [(router, hook, f"ip daddr {SITE} ip ttl {ttl} ip ttl set {ttl + by}")
                            for ttl in range(255 - by, 0, -1)]

    def forward_ttl_zero(self, router: int) -> None:
        self._ttl_rules += [
            (router, "prerouting", f"ip daddr {SITE} ip ttl 1 meta mark set 1 ip ttl set 2"),
            (router, "postrouting", "meta mark 1 ip ttl set 0")]

    def block(self, router: int, proto: str, port: int, refusal: Optional[str] = None,
              hook: str = "forward", forged: Optional[str] = None) -> None:
        """Drop a service, or refuse it. With `forged`, only to that address, and in its name."""
        action = f"reject {REFUSALS[refusal]}" if refusal else "drop"
        self._rule(router, hook, f"ip daddr {forged or SITE} {proto} dport {port} {action}")
        if forged:
            self._rule(router, "output",
                       f"icmp type destination-unreachable @th,192,32 "
                       f"{int(ipaddress.ip_address(forged))} ip saddr set {forged}")
        self._stops.append((router, "dropped", lambda packet: packet.goes_to(forged or SITE)
                            and (packet.proto, packet.port) == (proto, port)))

    def black_hole(self, router: int, prefix: str) -> None:
        self._commands.append(f"ip -n r{router} route add blackhole {prefix}")
        self._stops.append((router, "dropped", lambda packet: packet.goes_to(prefix)))

    def loop(self, router: int, prefix: str) -> None:
        """The router sends the prefix back to the one before it."""
        self._commands.append(f"ip -n r{router} route add {prefix} via 198.18.{router - 1}.1")
        self._loops.append((router, prefix))
        self._stops.append((router, "loop", lambda packet: packet.goes_to(prefix)))

    def port_forward(self, router: int, address: str) -> None:
        """NAT to an inner address, which gives the outer one to all errors from beyond."""
        self._rule(router, "nat", f"ip daddr {address} dnat to 10.2.1.1")

    def answer_from(self, address: str) -> None:
        self._rule(self.length + 1, "output",
                   f"icmp type destination-unreachable ip saddr set {address}")

    def limit_host(self, prefix: str) -> None:
        """These addresses share a limit like Linux's default."""
        self._rules["h"]["output"].insert(0, f"ip saddr {prefix} icmp type destination-unreachable "
                                             "limit rate over 1/second burst 6 packets drop")

    def balance(self, router: int, prefix: str = SITE, broken: bool = False) -> None:
        """The router hashes the prefix's flows over its own next link and a detour through x."""
        self._balanced = None if broken else (router, prefix)
        self._commands += [
            *_node("x"),
            *_cable((f"r{router}", "side", "198.18.100.1"), ("x", "in", "198.18.100.2")),
            *_cable(("x", "out", "198.18.101.1"), (f"r{router + 1}", "side-in", "198.18.101.2")),
            "ip -n x route add default via 198.18.100.1",
            f"ip -n x route add {f'blackhole {SITE}' if broken else f'{SITE} via 198.18.101.2'}",
            f"ip netns exec r{router} sh -c 'echo 1 >/proc/sys/net/ipv4/fib_multipath_hash_policy'",
            f"ip -n r{router} route replace {prefix} nexthop via 198.18.{router}.2 "
            "nexthop via 198.18.100.2"]

    def fates(self, packet: Packet) -> list[Fate]:
        """One for each path of its flows. The paths of a broken balance are not known here."""
        last, end = min(((router, end) for router, end, hits in self._stops if hits(packet)),
                        default=(self.length, "delivered"))
        routers = tuple(f"r{number}" for number in range(1, last + 1))
        fates = [Fate(end, routers)]
        if self._balanced and self._balanced[0] < last and packet.goes_to(self._balanced[1]):
            fork = self._balanced[0]
            fates.append(Fate(end, (*routers[:fork], "x", *routers[fork:])))
        return fates

    def config(self) -> dict[str, Any]:
        """All of a config but `fields` and `probing`."""
        ports: list[dict[str, Any]] = [{"switch": "r1", "port": 1, "interface": "near",
                                        "address": "198.18.0.1", "gateway": "198.18.0.2"}]
        if not self.host:
            ports.append({"switch": f"r{self.length}", "port": 2, "interface": "far", "send": False,
                          "address": f"198.18.{self.length}.2",
                          "gateway": f"198.18.{self.length}.1"})
        names = {f"198.18.{number}.2": f"r{number + 1}" for number in range(self.length)}
        return {"version": 1, "trace": "ttl", "ports": ports,
                "names": names | {"198.18.100.2": "x"}}

    def script(self) -> str:
        """Shell commands that build it. Run them only inside a lab's private namespaces."""
        routers = [f"r{number}" for number in range(1, self.length + 1)]
        nodes = ["", *routers, "h" if self.host else ""]
        lines = ["echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6"]
        for node in filter(None, nodes):
            lines += _node(node)
        for link, (one, other) in enumerate(zip(nodes, nodes[1:])):
            lines += _cable((one, "out" if one else "near", f"198.18.{link}.1"),
                            (other, "in" if other else "far", f"198.18.{link}.2"))
        for link, node in enumerate(nodes[1:], start=1):
            onward = f"local {SITE} dev lo" if node == "h" else f"{SITE} via 198.18.{link}.2"
            if node:
                lines.append(_batch(node, f"route add default via 198.18.{link - 1}.1",
                                    f"route add {onward}"))
        lines += self._commands
        lines += [self._firewall(node) for node in filter(None, nodes)]
        lines += [f"for _ in $(seq 1200); do ip {f'-n {node}' if node else ''} -o link show type "
                  "veth | grep -qv 'state UP' || break; sleep 0.05; done"
                  for node in ["", *routers]]
        return "\n".join(lines)

    def _firewall(self, node: str) -> str:
        hooks = {hook: list(rules) for hook, rules in self._rules[node].items()}
        for router, hook, rule in self._ttl_rules:
            # A loop that gives its packets more TTL would never end.
            spared = "".join(f"ip daddr != {prefix} " for turn, prefix in self._loops
                             if router in (turn - 1, turn))
            if node == f"r{router}":
                hooks.setdefault(hook, []).append(spared + rule)
        chains = []
        for hook, rules in hooks.items():
            kind = ("nat hook prerouting priority dstnat" if hook == "nat"
                    else f"filter hook {hook} priority {_PRIORITIES[hook]}")
            chains += [f"chain at-{hook} {{ type {kind};", *rules, "}"]
        return "\n".join([f"ip netns exec {node} nft -f - <<'END'", "table ip chain-lab {", *chains,
                          "}", "END"]) if chains else ""


def _batch(node: str, *commands: str) -> str:
    return "\n".join([f"ip {f'-n {node}' if node else ''} -batch - <<'END'", *commands, "END"])


def _node(name: str) -> list[str]:
    settings = {"ipv6/conf/default/disable_ipv6": 1, "ipv4/ip_forward": 1, "ipv4/icmp_ratemask": 0,
                "ipv4/conf/all/rp_filter": 0, "ipv4/conf/default/rp_filter": 0,
                "ipv4/conf/all/accept_local": 1}
    writes = "; ".join(f"echo {value} >/proc/sys/net/{key}" for key, value in settings.items())
    return [f"ip netns add {name}", f"ip netns exec {name} sh -ec '{writes}; ip link set lo up'"]


def _cable(*ends: tuple[str, str, str]) -> list[str]:
    """Each end is a node, or "" for nkprobe's side, an interface and its address."""
    sides = [f"name {name}" + (f" netns {node}" if node else "") for node, name, _ in ends]
    return [f"ip link add {sides[0]} type veth peer {sides[1]}",
            *(_batch(node, *([f"address add {address}/24 dev {name}"] if node else []),
                     f"link set dev {name} up") for node, name, address in ends)]
