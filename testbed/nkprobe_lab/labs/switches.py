"""Open vSwitch: one switch with a given table, or a topology with shortest-path routes."""

import itertools
import re
from pathlib import Path
from typing import Iterable, Optional

from ..fields import Prefix, parse_match
from ..flows import UnreadableFlow, parse_flows
from ..spec import Kind, Lab, Location, Switch, View
from ..system import LabError, read_text


def load_flows(lab: Lab, name: str, flows: str) -> None:
    """Give a switch, already wired, its flows. Raises UnreadableFlow."""
    lab.switches[name].flows = flows
    lab.switches[name].rules = parse_flows(flows, lab.ports(name))


def one_switch(ports: Iterable[int], scope: dict[str, str]) -> Lab:
    lab = Lab(parse_match(scope), edges=[Location("s1", port) for port in ports])
    lab.add(Switch("s1", Kind.OPENFLOW))
    return lab


def from_flows(path: Path, ports: int) -> Lab:
    lab = one_switch(range(1, ports + 1), {"ip.dst": "10.0.0.0/8"})
    try:
        load_flows(lab, "s1", read_text(path))
    except UnreadableFlow as error:
        lab.no_truth = f"{path}: {error}"
    return lab


def from_table(path: Path) -> Lab:
    """Lines of `PREFIX PORT...` or `PREFIX drop`. A line `# ports 1 2 ...` adds unused ports."""
    routes: dict[Prefix, tuple[int, ...]] = {}
    ports: set[int] = set()
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        try:
            if line.startswith("# ports"):
                ports.update(map(int, line.split()[2:]))
            elif words := line.partition("#")[0].replace(",", " ").split():
                exits = () if words[1:] == ["drop"] else tuple(map(int, words[1:]))
                prefix = Prefix.parse(words[0])
                if len(words) < 2 or prefix.bits != 32 or min(exits, default=1) < 1:
                    raise ValueError("expected an IPv4 prefix, then `drop` or ports from 1 up")
                routes[prefix] = exits
                ports.update(exits)
        except ValueError as error:
            raise LabError(f"{path}:{number}: `{line.strip()}`: {error}") from error
    if not ports:
        raise LabError(f"{path} names no port")
    lab = one_switch(sorted(ports), {"ip.dst": "10.0.0.0/8"})
    lab.switches["s1"].routes = routes
    return lab


def network(switches: int, links: Iterable[tuple[int, int]],
            hosts: Optional[Iterable[int]] = None) -> Lab:
    """Switch i is s(i+1). Host n, by default one on each switch, owns the nth /24 of 10/8."""
    lab = Lab({}, View.TAPS)
    names = [lab.add(Switch(f"s{index + 1}", Kind.OPENFLOW)).name for index in range(switches)]
    for index in range(switches) if hosts is None else hosts:
        lab.add_edge(names[index])
    if not 0 < len(lab.edges) < 4096:
        raise LabError(f"a topology needs 1 to 4,095 hosts, and this one has {len(lab.edges)}")
    for one, other in links:
        lab.add_link(names[one], names[other])
    space = Prefix.parse("10.0.0.0/16" if len(lab.edges) < 256 else "10.0.0.0/12")
    lab.scope["ip.dst"] = space.ranges
    for number, edge in enumerate(lab.edges, start=1):
        lab.route(Prefix(space.base + (number << 8), 24), edge)
    return lab


def linear(switches: int) -> Lab:
    return network(switches, itertools.pairwise(range(switches)))


def tree(depth: int, fanout: int) -> Lab:
    """As Mininet's own: `depth` levels of switches, and `fanout` hosts on each leaf."""
    count = sum(fanout ** level for level in range(depth))
    leaves = range(count - fanout ** max(depth - 1, 0), count)
    return network(count, [((child - 1) // fanout, child) for child in range(1, count)],
                   [leaf for leaf in leaves for _ in range(fanout) if count])


def fat_tree(k: int) -> Lab:
    if k % 2:
        raise LabError(f"a fat-tree needs an even k, not {k}")
    half = k // 2
    cores = half * half
    links, hosts = [], []
    for pod, index in itertools.product(range(k), range(half)):
        first = cores + pod * k
        links += [(index * half + core, first + index) for core in range(half)]
        links += [(first + index, first + half + leaf) for leaf in range(half)]
        hosts += [first + half + index] * half
    return network(cores + k * k, links, hosts)


def from_graph(path: Path) -> Lab:
    """Parallel edges become one link, and self-loops none."""
    try:
        import networkx  # type: ignore[import]  # slow to load, and only this lab needs it
    except ModuleNotFoundError as error:
        raise LabError("this lab needs NetworkX: apt-get install python3-networkx") from error
    text = read_text(path)
    try:
        if path.suffix.lower() == ".graphml":
            graph = networkx.parse_graphml(text)
        else:  # Topology Zoo files have parallel edges without declaring them
            text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1", text, count=1)
            graph = networkx.parse_gml(text.encode("ascii", "replace").decode(), label="id")
    except (networkx.NetworkXError, SyntaxError, ValueError) as error:
        raise LabError(f"{path}: {error}") from error
    index = {node: number for number, node in enumerate(graph)}
    links = {(min(index[one], index[other]), max(index[one], index[other]))
             for one, other in graph.edges() if one != other}
    return network(len(index), sorted(links))
