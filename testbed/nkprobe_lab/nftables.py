"""A router's firewall, as text for `nft -f`."""

from typing import Iterator

from .fields import Match, spell, spell_range
from .spec import Answer, Filter, Lab, Location, Switch

_FIELDS = {
    "ip.src": "ip saddr", "ip.dst": "ip daddr", "ipv6.src": "ip6 saddr", "ipv6.dst": "ip6 daddr",
    "ip.proto": "meta l4proto", "l4.sport": "th sport", "l4.dport": "th dport",
}


def _family(lab: Lab) -> str:
    return "ip6" if lab.ipv6 else "ip"


def _match(switch: Switch, match: Match) -> str:
    terms = []
    for field, ranges in match.items():
        if field == "pt":
            key = "iifname"
            values = [f'"{Location(switch.name, port).interface}"'
                      for low, high in ranges for port in range(low, high + 1)]
        else:
            key = _FIELDS[field]
            values = [str(spell_range(field, *each)) for each in ranges]
        terms.append(f"{key} {values[0] if len(values) == 1 else '{' + ', '.join(values) + '}'}")
    return " ".join(terms)


def marks(lab: Lab, switch: Switch) -> Iterator[str]:
    """The forwarding decisions that a routing table cannot make, as marks that name a port."""
    for rule in switch.rules:
        action = f"meta mark set {rule.outputs[0].port} accept" if rule.outputs else "drop"
        yield f"{_match(switch, rule.match)} {action}"
    for prefix, ports in switch.routes.items():
        if switch.random_balancing and len(ports) > 1:
            choices = ", ".join(f"{index}: {port}" for index, port in enumerate(ports))
            yield (f"{_match(switch, {lab.destination: prefix.ranges})} "
                   f"meta mark set numgen random mod {len(ports)} map {{{choices}}}")


def _filter(lab: Lab, switch: Switch, each: Filter) -> str:
    icmp = "icmpv6" if lab.ipv6 else "icmp"
    refusals = {Answer.SILENCE: "drop", Answer.RESET: "reject with tcp reset",
                Answer.PROHIBITED: f"reject with {icmp} type admin-prohibited",
                Answer.UNREACHABLE: "reject"}
    remark = "" if each.dscp is None else f"{_family(lab)} dscp set {each.dscp} "
    verdict = f"{remark}accept" if each.passes else refusals[each.answer]
    return f"{_match(switch, each.match)} {verdict}"


def _forward(lab: Lab, switch: Switch) -> Iterator[str]:
    if loss := lab.faults.loss.get(switch.name):
        yield f"numgen random mod 10000 <= {max(round(loss * 100) - 1, 0)} drop"
    yield from switch.firewall
    for match in switch.lost_replies:
        mirrored = {field.replace("dport", "sport").replace("dst", "src"): ranges
                    for field, ranges in match.items()}
        yield f"ct direction reply {_match(switch, mirrored)} drop"
    if switch.max_flows:
        yield from ("ct state established,related accept", "ct status dnat accept")
    yield from (_filter(lab, switch, each) for each in switch.filters)


def _port_forwards(switch: Switch) -> Iterator[str]:
    for rule in switch.port_forwards:
        server = rule.outputs[0].rewrite
        yield (f"{_match(switch, rule.match)} "
               f"dnat to {spell('ip.dst', server['ip.dst'])}:{server['l4.dport']}")


def _chains(lab: Lab, switch: Switch) -> dict[tuple[str, str, int], list[str]]:
    """The rules for each kind of chain, hook and priority."""
    errors = "icmpv6 type < 128" if lab.ipv6 else "meta l4proto icmp"
    chains = {("filter", "prerouting", 0): list(marks(lab, switch)),
              ("nat", "prerouting", -100): list(_port_forwards(switch)),
              ("filter", "input", 0): [_filter(lab, switch, each) for each in switch.input_filters],
              ("filter", "forward", 0): list(_forward(lab, switch)),
              ("filter", "output", 0): [f"{errors} drop"] if switch.silent else []}
    if switch.masquerade:
        outside = Location(switch.name, switch.masquerade).interface
        chains["nat", "postrouting", 100] = [f'oifname "{outside}" masquerade fully-random']
    if switch.max_flows:  # the size of the kernel's own table is a setting of the whole machine
        chains["filter", "postrouting", 200] = [
            f"ct state new ct count over {switch.max_flows} counter drop"]
    return chains


def ruleset(lab: Lab, switch: Switch) -> str:
    """Replaces what an earlier one loaded. Empty if the router needs no rule."""
    chains = ["\n".join([f"chain {kind}_{hook} {{", f"type {kind} hook {hook} priority {priority}",
                         *rules, "}\n"])
              for (kind, hook, priority), rules in _chains(lab, switch).items() if rules]
    table = f"table {_family(lab)} lab"
    return f"{table}\nflush {table}\n{table} {{\n{''.join(chains)}}}\n" if chains else ""
