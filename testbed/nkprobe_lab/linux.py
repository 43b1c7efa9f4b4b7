"""Configures Linux routers and bridges. Call each function inside the node's namespace."""

from pathlib import Path
from typing import Iterator

from . import nftables
from .fields import spell
from .spec import Kind, Lab, Location, Subnet, Switch, View, subnets
from .system import run, set_network_options

_LAST_RESORT = 9999
_PORT_TABLES = 1000  # routing table 1000 + N sends packets with mark N out of port N


def _stock_options(router: bool) -> dict[str, int]:
    """The kernel's defaults, with the loose reverse-path filter that systemd sets."""
    options = {"ipv4/ip_forward": int(router), "ipv6/conf/all/forwarding": int(router)}
    for scope in ("all", "default"):
        options |= {f"ipv4/conf/{scope}/rp_filter": 2, f"ipv4/conf/{scope}/send_redirects": 1,
                    f"ipv6/conf/{scope}/disable_ipv6": 0}
    return options


def prepare_machine(lab: Lab, router: bool) -> None:
    """For a router or a host. Call before it has interfaces."""
    if lab.stock:
        set_network_options(_stock_options(router))
    else:
        prepare_namespace(lab, router)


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


def _routes(lab: Lab, switch: Switch, ports: dict[int, Subnet]) -> Iterator[str]:
    connected = {subnet.prefix for subnet in ports.values()}
    for prefix, exits in switch.routes.items():
        next_hops = ([spell(lab.destination, switch.next_hops[prefix])]
                     if prefix in switch.next_hops else [ports[port].far for port in exits])
        hops = " ".join(f"nexthop via {address}" for address in next_hops)
        if prefix not in connected:
            yield f"route add {prefix} {hops}" if exits else f"route add blackhole {prefix}"
    addresses = subnets(lab)
    for edge in lab.edges:  # the way back, for ICMP errors
        port = lab.shortest_paths(edge).get(switch.name)
        if port is not None and edge.switch != switch.name and edge not in lab.lans:
            yield f"route add {addresses[edge].prefix} via {ports[port].far}"


def start_router(lab: Lab, switch: Switch) -> None:
    ports = {at.port: subnet for at, subnet in subnets(lab).items() if at.switch == switch.name}
    marks = any(nftables.marks(lab, switch))
    commands = []
    for port, subnet in ports.items():
        interface = Location(switch.name, port).interface
        commands.append(f"address add {subnet.near}/{subnet.prefix.length} dev {interface}")
        if marks:
            commands += [f"rule add fwmark {port} table {_PORT_TABLES + port}",
                         f"route add default via {subnet.far} table {_PORT_TABLES + port}"]
    if not lab.unreachables:
        commands.append(f"route add blackhole default metric {_LAST_RESORT}")
    if switch.kind is Kind.ROUTER:
        commands += _routes(lab, switch, ports)
    run("ip", "-6" if lab.ipv6 else "-4", "-batch", "-", stdin="\n".join(commands) + "\n")
    if ruleset := nftables.ruleset(lab, switch):
        run("nft", "-f", "-", stdin=ruleset)


def start_bridge(lab: Lab, switch: Switch) -> None:
    commands = ["link add br0 up type bridge mcast_snooping 0"]
    commands += [f"link set {Location(switch.name, port).interface} master br0"
                 for port in lab.ports(switch.name)]
    run("ip", "-batch", "-", stdin="\n".join(commands) + "\n")
