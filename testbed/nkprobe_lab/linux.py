"""Configures Linux routers and bridges. Call each function inside the node's namespace."""

from pathlib import Path
from typing import Iterator

from .fields import Match, spell_range
from .spec import Kind, Lab, Location, Subnet, Switch, View, subnets
from .system import run, set_network_options

_NFT_FIELDS = {
    "ip.src": "ip saddr", "ip.dst": "ip daddr", "ipv6.src": "ip6 saddr", "ipv6.dst": "ip6 daddr",
    "ip.proto": "meta l4proto", "l4.sport": "th sport", "l4.dport": "th dport",
}
_PORT_TABLES = 1000  # routing table 1000 + N sends packets with mark N out of port N


def prepare_namespace(lab: Lab, router: bool) -> None:
    """Set what a new namespace would inherit from the machine. Call before it has interfaces."""
    options = {"ipv4/ip_forward": int(router)}
    for scope in ("all", "default"):
        options |= {f"ipv4/conf/{scope}/rp_filter": 0, f"ipv4/conf/{scope}/send_redirects": 0,
                    f"ipv6/conf/{scope}/disable_ipv6": int(not (router and lab.ipv6))}
        if router and lab.ipv6:
            options |= {f"ipv6/conf/{scope}/accept_dad": 0, f"ipv6/conf/{scope}/forwarding": 1}
    if router:
        family = "ipv6" if lab.ipv6 else "ipv4"
        options |= {f"{family}/fib_multipath_hash_policy": 1}
        if lab.view is View.TTL and not lab.icmp_limits:
            options |= {"ipv6/icmp/ratemask" if lab.ipv6 else "ipv4/icmp_ratemask": 0}
    if not lab.ipv6 and not Path("/proc/sys/net/ipv6").exists():
        options = {name: value for name, value in options.items() if name.startswith("ipv4/")}
    set_network_options(options)


def _nft_match(switch: Switch, match: Match) -> str:
    terms = []
    for field, ranges in match.items():
        if field == "pt":
            key = "iifname"
            values = [f'"{Location(switch.name, port).interface}"'
                      for low, high in ranges for port in range(low, high + 1)]
        else:
            key = _NFT_FIELDS[field]
            values = [str(spell_range(field, *each)) for each in ranges]
        terms.append(f"{key} {values[0] if len(values) == 1 else '{' + ', '.join(values) + '}'}")
    return " ".join(terms)


def _marks(lab: Lab, switch: Switch) -> Iterator[str]:
    """The forwarding decisions that a routing table cannot make, as marks that name a port."""
    for rule in switch.rules:
        action = f"meta mark set {rule.outputs[0].port} accept" if rule.outputs else "drop"
        yield f"{_nft_match(switch, rule.match)} {action}"
    for prefix, ports in switch.routes.items():
        if switch.random_balancing and len(ports) > 1:
            choices = ", ".join(f"{index}: {port}" for index, port in enumerate(ports))
            yield (f"{_nft_match(switch, {lab.destination: prefix.ranges})} "
                   f"meta mark set numgen random mod {len(ports)} map {{{choices}}}")


def _filters(lab: Lab, switch: Switch) -> Iterator[str]:
    if loss := lab.faults.loss.get(switch.name):
        yield f"numgen random mod 10000 <= {max(round(loss * 100) - 1, 0)} drop"
    yield from switch.firewall
    for each in switch.filters:
        remark = f"{'ip6' if lab.ipv6 else 'ip'} dscp set {each.dscp} accept"
        yield f"{_nft_match(switch, each.match)} {'drop' if each.dscp is None else remark}"


def _load_firewall(lab: Lab, switch: Switch, marks: list[str]) -> None:
    errors = "icmpv6 type < 128" if lab.ipv6 else "meta l4proto icmp"
    hooks = {"prerouting": marks, "forward": list(_filters(lab, switch)),
             "output": [f"{errors} drop"] if switch.silent else []}
    chains = ["\n".join([f"chain {hook} {{", f"type filter hook {hook} priority 0", *rules, "}\n"])
              for hook, rules in hooks.items() if rules]
    if chains:
        family = "ip6" if lab.ipv6 else "ip"
        run("nft", "-f", "-", stdin=f"table {family} lab {{\n{''.join(chains)}}}\n")


def _routes(lab: Lab, switch: Switch, ports: dict[int, Subnet]) -> Iterator[str]:
    for prefix, exits in switch.routes.items():
        hops = " ".join(f"nexthop via {ports[port].far}" for port in exits)
        yield f"route add {prefix} {hops}" if exits else f"route add blackhole {prefix}"
    addresses = subnets(lab)
    for edge in lab.edges:  # the way back, for ICMP errors
        port = lab.shortest_paths(edge).get(switch.name)
        if port is not None and edge.switch != switch.name:
            yield f"route add {addresses[edge].prefix} via {ports[port].far}"


def start_router(lab: Lab, switch: Switch) -> None:
    ports = {at.port: subnet for at, subnet in subnets(lab).items() if at.switch == switch.name}
    marks = list(_marks(lab, switch))
    commands = []
    for port, subnet in ports.items():
        interface = Location(switch.name, port).interface
        commands.append(f"address add {subnet.near}/{subnet.prefix.length} dev {interface}")
        if marks:
            commands += [f"rule add fwmark {port} table {_PORT_TABLES + port}",
                         f"route add default via {subnet.far} table {_PORT_TABLES + port}"]
    if switch.kind is Kind.ROUTER:
        commands += _routes(lab, switch, ports)
    run("ip", "-6" if lab.ipv6 else "-4", "-batch", "-", stdin="\n".join(commands) + "\n")
    _load_firewall(lab, switch, marks)


def start_bridge(lab: Lab, switch: Switch) -> None:
    commands = ["link add br0 up type bridge mcast_snooping 0"]
    commands += [f"link set {Location(switch.name, port).interface} master br0"
                 for port in lab.ports(switch.name)]
    run("ip", "-batch", "-", stdin="\n".join(commands) + "\n")
