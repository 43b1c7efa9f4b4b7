"""Checks that rest on real clients instead of the ground truth."""

import contextlib
import itertools
import json
import random
import subprocess
from typing import Any, Iterator, NamedTuple

from .corners import corner_packets
from .evaluator import Evaluator, Hop
from .fields import TCP, contains, spell
from .handle import RunningLab
from .sockets import CONNECTED, REFUSED, TIMED_OUT
from .spec import Answer, Host, Lab, Location
from .system import LabError, nkprobe, run
from .truth import hop_to_json

_BY_ICMP = (Answer.PROHIBITED, Answer.UNREACHABLE)


class Attempt(NamedTuple):
    host: str
    address: str
    port: int
    predicted: str
    ended: str


def _exit_towards(lab: Lab, packet: Hop) -> Location:
    """The LAN on which the destination would be found. Other networks lie behind the last."""
    return next((edge for edge, lan in lab.lans.items()
                 if contains(lan.prefix.ranges, packet.headers[lab.destination])), lab.edges[-1])


def _choose(lab: Lab, count: int) -> list[tuple[Hop, bool]]:
    """SYNs that cross the router, as many with each fate, and whether ICMP refuses them."""
    evaluator = Evaluator(lab)
    by_fate: dict[Any, list[tuple[Hop, bool]]] = {}
    for packet in corner_packets(lab):
        crosses = _exit_towards(lab, packet) != packet.at
        if crosses and packet.headers["ip.proto"] == TCP and packet.headers["l4.dport"]:
            (trace,) = evaluator.traces(packet)
            by_icmp = trace.answer in _BY_ICMP
            fate = by_icmp or (trace.answer, trace.end, trace.hops[-1].at.switch)
            by_fate.setdefault(fate, []).append((packet, by_icmp))
    rng = random.Random(lab.seed)
    return [rng.choice(group)
            for group in itertools.islice(itertools.cycle(by_fate.values()), count)]


def _fill_vacancies(lab: RunningLab, packets: list[Hop]) -> dict[str, list[int]]:
    """Put a machine where nkprobe stood in, so that a delivered SYN connects. Gives its ports."""
    spec, ports = lab.spec, {}
    for edge, lan in spec.lans.items():
        node, router = f"{lan.name}-rest", spec.switches[edge.switch]
        arriving = [each.headers for each in packets if _exit_towards(spec, each) == edge]
        wanted = {lan.gateway + 1, *router.next_hops.values()}
        wanted = {each for each in wanted if contains(lan.prefix.ranges, each)}
        wanted |= {headers[spec.destination] for headers in arriving}
        wanted -= {lan.gateway, lan.prefix.last, *(host.address for host in lan.hosts)}
        ip, at_once = f"ip -n {node}", "nodad" if spec.ipv6 else ""
        lab.run("sh", "-ec", "\n".join([
            f"ip netns add {node}",
            f"ip -n {lan.name} link add name rest up master br0 type veth peer eth0 netns {node}",
            f"{ip} link set eth0 up",
            *(f"{ip} address add {spell(spec.destination, each)} dev eth0 {at_once}"
              for each in wanted),
            f"{ip} route add default via {spell(spec.destination, lan.gateway)} dev eth0 onlink",
            f"for _ in $(seq 600); do {ip} link show eth0 | grep -q 'state UP' && break",
            "sleep 0.1; done",
            f"ip -n {edge.switch} neighbour flush dev {edge.interface}"]))
        ports[node] = sorted({headers["l4.dport"] for headers in arriving})
    return ports


def _predictions(lab: RunningLab, packets: list[Hop]) -> Iterator[str]:
    lines = "".join(json.dumps(hop_to_json(packet)) + "\n" for packet in packets)
    for line in run(nkprobe(), "predict", "--json", str(lab.model), stdin=lines).splitlines():
        trace = json.loads(line)["traces"][0]
        endings = {"delivered": CONNECTED, "dropped": REFUSED if "reply" in trace else TIMED_OUT}
        yield endings.get(trace["end"], trace["end"])


def connect(lab: RunningLab, count: int) -> list[Attempt]:
    """Make connections from the hosts of the `lans` lab. It is not fit to be learned afterwards."""
    spec = lab.spec
    chosen = _choose(spec, count)
    packets = [packet for packet, _ in chosen]
    turns = {edge: itertools.cycle(lan.hosts) for edge, lan in spec.lans.items()}
    attempts: dict[str, list[dict[str, Any]]] = {}
    for (packet, by_icmp), predicted in zip(chosen, _predictions(lab, packets), strict=True):
        attempts.setdefault(next(turns[packet.at]).name, []).append({
            "address": spell(spec.destination, packet.headers[spec.destination]),
            "port": packet.headers["l4.dport"], "pause": by_icmp, "predicted": predicted})
    plan = {"listen": _fill_vacancies(lab, packets), "attempts": attempts}
    process = lab.call("sockets", "attempts", stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    output, _ = process.communicate(json.dumps(plan))
    if process.returncode != 0:
        raise LabError("the clients failed")
    return [Attempt(host, each["address"], each["port"], each["predicted"], ended)
            for host, endings in json.loads(output).items()
            for each, ended in zip(attempts[host], endings, strict=True)]


@contextlib.contextmanager
def user_traffic(lab: RunningLab, client: Host, server: Host) -> Iterator[dict[str, int]]:
    """Use one connection, and open another, each second.

    After the block, the dictionary counts the `seconds`, and the `echoes` and `connections` that
    worked.
    """
    process = lab.call("sockets", "user", client.name, spell("ip.dst", server.address),
                       server.tcp[0], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    if not (process.stdout and process.stdout.readline()):
        raise LabError(f"{client.name} cannot connect to {server.name}")
    counts: dict[str, int] = {}
    try:
        yield counts
    finally:
        counts |= json.loads(process.communicate()[0])
