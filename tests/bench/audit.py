#!/usr/bin/python3
"""Whether audits give false verdicts: on seeded paths that hide or lie, and on an access list."""

import argparse
import json
import random
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Callable, NamedTuple

from common import exit_code_of, heading, row, spread

from nkprobe_lab import sandbox, system
from nkprobe_lab.chain import REFUSALS, Chain, Fate, Packet

Check = dict[str, Any]

HOSTS = [f"10.2.0.{number}" for number in range(8, 16)]
PROTOCOLS, PORTS = ["tcp", "udp"], [25, 443]
DEMANDS = ["delivered", "dropped", "via", "avoid", "max_hops", "no_loops"]


def run_of(chain: Chain, chance: random.Random, shortest: int) -> range:
    first = chance.randint(1, chain.length - shortest + 1)
    return range(first, chance.randint(first + shortest - 1, min(chain.length, first + 4)) + 1)


def forged_refusal(chain: Chain, chance: random.Random) -> None:
    router, hook = chance.randint(1, chain.length), chance.choice(["forward", "prerouting"])
    if chance.random() < 0.6:
        chain.block(router, "tcp", 25, "tcp-reset", hook)
    else:
        chain.block(router, "udp", 25, "port-unreachable", hook, forged=HOSTS[0])


def port_forward(chain: Chain, chance: random.Random) -> None:
    router = chance.randint(1, chain.length)
    chain.port_forward(router, HOSTS[1])
    refusal = chance.choice([name for name in REFUSALS if name != "tcp-reset"])
    chain.block(chance.randint(router, chain.length), "udp", 25, refusal)


def silent_loop(chain: Chain, chance: random.Random) -> None:
    router = chance.randint(2, chain.length)
    chain.loop(router, f"{HOSTS[6]}/31")
    chain.silence(*chance.choice([(router - 1, router), (router - 1, router), (router,), ()]))


def shared_address(chain: Chain, chance: random.Random) -> None:
    routers = run_of(chain, chance, 2)
    chain.share_address(chance.choice(["192.0.2.1", f"198.18.{routers[0] - 1}.2"]), *routers)


def rewritten_ttl(chain: Chain, chance: random.Random) -> None:
    router, hook = chance.randint(1, chain.length), chance.choice(["prerouting", "postrouting"])
    if chance.random() < 0.5:
        chain.set_ttl(router, chance.choice([30, 64, 128, 255]), hook)
    else:
        chain.raise_ttl(router, chance.randint(1, 3), hook)


QUIRKS: dict[str, Callable[[Chain, random.Random], None]] = {
    "forged refusal": forged_refusal,
    "errors through NAT": port_forward,
    "silent routers": lambda chain, chance: chain.silence(*run_of(chain, chance, 1)),
    "loop, mostly silent": silent_loop,
    "shared address": shared_address,
    "TTL set or raised": rewritten_ttl,
    "TTL 0 forwarded": lambda chain, chance: chain.forward_ttl_zero(
        chance.randint(1, chain.length)),
    "balanced paths": lambda chain, chance: chain.balance(
        chance.randint(1, chain.length - 1), chance.choice(["10.2.0.0/16", f"{HOSTS[2]}/32"])),
    "host: another address": lambda chain, _: chain.answer_from(f"198.18.{chain.length}.2"),
    "host: limited ICMP": lambda chain, chance: chain.limit_host(chance.choice(HOSTS)),
}


def is_true(check: Check, fates: list[Fate]) -> bool:
    paths = [fate.routers for fate in fates if fate.end == "delivered"]
    if "expect" in check:
        return len(paths) == (len(fates) if check["expect"] == "delivered" else 0)
    if "via" in check:
        return all(check["via"] in path for path in paths)
    if "avoid" in check:
        return all(check["avoid"] not in path for path in paths)
    if "max_hops" in check:
        return all(len(path) <= check["max_hops"] for path in paths)
    return all(fate.end != "loop" for fate in fates)


def random_check(chain: Chain, chance: random.Random) -> tuple[Check, bool]:
    hosts, protocols, ports = (chance.choice([[chance.choice(values)]] * 2 + [values])
                               for values in (HOSTS, PROTOCOLS, list(map(str, PORTS))))
    router = chance.choice(["x", *(f"r{number + 1}" for number in range(chain.length))])
    demand = chance.choice(DEMANDS)
    demands: dict[str, Check] = {
        "via": {"via": router}, "avoid": {"avoid": router}, "no_loops": {"no_loops": True},
        "max_hops": {"max_hops": chain.length + chance.randint(-2, 1)}}
    check = demands.get(demand, {"expect": demand})
    fates = [fate for host in hosts for protocol in protocols for port in ports
             for fate in chain.fates(Packet(host, protocol, int(port)))]
    match = {"ip.dst": hosts, "ip.proto": protocols, "l4.dport": ports}
    return {"name": demand, "match": match, **check}, is_true(check, fates)


class Lab(NamedTuple):
    chain: Chain
    quirks: list[str]
    checks: list[tuple[Check, bool]]


def lab_with(seed: int) -> Lab:
    chance = random.Random(seed)
    quirks = chance.sample(sorted(QUIRKS), chance.randint(2, 3))
    host = any(name.startswith("host") for name in quirks) or chance.random() < 0.5
    chain = Chain(chance.randint(3, 8), host)
    for name in quirks:
        QUIRKS[name](chain, chance)
    if chance.random() < 0.5:
        chain.block(chance.randint(1, chain.length), chance.choice(PROTOCOLS), 443)
    if chance.random() < 0.5:
        chain.black_hole(chance.randint(2, chain.length), f"{HOSTS[4]}/31")
    drawn = [random_check(chain, chance) for _ in range(200)]
    checks = [each for truth in (True, False)
              for each in [each for each in drawn if each[1] == truth][:5]]
    return Lab(chain, quirks, checks)


def audit_inside(folder: Path) -> int:
    """Build what lab.sh describes in private namespaces, and audit it."""
    def body() -> int:
        system.run("sh", "-e", str(folder / "lab.sh"))
        return sandbox.run_in_foreground(
            [system.nkprobe(), "audit", str(folder / "config.yaml"), str(folder / "policy.yaml"),
             "-o", str(folder / "audit"), "--fresh", "-q"], stdout=subprocess.DEVNULL)

    return sandbox.isolate(folder, body)


def audit(folder: Path, script: str, config: dict[str, Any], checks: list[Check]) -> Any:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "lab.sh").write_text(script)
    (folder / "config.yaml").write_text(json.dumps(config))
    (folder / "policy.yaml").write_text(json.dumps({"checks": checks}))
    done = subprocess.run([sys.executable, __file__, "inside", str(folder)], capture_output=True,
                          text=True)
    if done.returncode not in (0, 1, 3):
        raise system.LabError(f"{folder}: {done.stderr}")
    return json.loads((folder / "audit" / "audit.json").read_text())


def paths(seeds: range, jobs: int, folder: Path) -> None:
    def result_of(seed: int) -> Any:
        chain, _, checks = lab_with(seed)
        config = chain.config() | {
            "fields": {"ip.dst": HOSTS, "ip.proto": PROTOCOLS, "l4.dport": PORTS},
            "probing": {"rate": 2000, "max_time": "5m"}}
        return audit(folder / str(seed), chain.script(), config, [check for check, _ in checks])

    counts: dict[str, Counter[str]] = {name: Counter() for name in ["All", *DEMANDS, *QUIRKS]}
    packets = []
    with ThreadPoolExecutor(jobs) as pool:
        for seed, result in zip(seeds, pool.map(result_of, seeds)):
            _, quirks, checks = lab_with(seed)
            packets.append(result["summary"]["packets_sent"])
            for (check, truth), found in zip(checks, result["checks"]):
                right = found["verdict"] == ("holds" if truth else "violated")
                kind = "right" if right else "unknown" if found["verdict"] == "unknown" else "false"
                if not right:
                    print(seed, kind, quirks, check, found.get("reason"), file=sys.stderr)
                for group in ["All", check["name"], *quirks]:
                    counts[group][kind] += 1
    heading("Checks", "Number", "False verdicts", "Decided")
    for name, count in counts.items():
        if total := count.total():
            row(name, f"{total:,}", count["false"], f"{1 - count['unknown'] / total:.1%}")
    print(f"\nPackets a lab: {spread(packets)}")


NAMED_PORTS = {"www": 80, "smtp": 25, "ftp": 21, "ftp-data": 20}


class Entry(NamedTuple):
    """A line of a numbered Cisco access list, as far as a first TCP packet meets it."""

    permits: bool
    addresses: list[tuple[int, int]]  # the source's and the destination's, each with its wildcard
    ports: range


def number_of(address: str) -> int:
    return int.from_bytes(bytes(map(int, address.split("."))), "big")


def entries_of(text: str) -> list[Entry]:
    entries = []
    for line in text.splitlines():
        action, protocol, *words = line.replace("any", "0.0.0.0 255.255.255.255").split()[2:]
        pairs = [(b, "0.0.0.0") if a == "host" else (a, b) for a, b in (words[:2], words[2:4])]
        if protocol in ("tcp", "ip") and words[4:] != ["established"]:
            ends = [NAMED_PORTS.get(word) or int(word) for word in words[5:]] or [0, 65535]
            addresses = [(number_of(base), number_of(wild)) for base, wild in pairs]
            entries.append(Entry(action == "permit", addresses, range(ends[0], ends[-1] + 1)))
    return entries


def rule_of(entry: Entry) -> str:
    words = [f"ip {side} & {~wild & 0xffffffff} == {base & ~wild}"
             for side, (base, wild) in zip(("saddr", "daddr"), entry.addresses)
             if wild != 0xffffffff]
    return " ".join([*words, f"tcp dport >= {entry.ports[0]} tcp dport <= {entry.ports[-1]}",
                     "accept" if entry.permits else "drop"])


def access_list(path: Path, site: str, folder: Path) -> None:
    """Asks of 20 hosts, those with single high ports first, that no high port be open."""
    source, high = "198.51.100.7", range(1024, 65536)
    entries = entries_of(system.read_text(path))

    def open_ports(host: int) -> set[int]:
        ports: set[int] = set()
        for permits, addresses, named in reversed(entries):
            if all(own | wild == base | wild
                   for own, (base, wild) in zip((number_of(source), host), addresses)):
                ports = ports.union(named) if permits else ports.difference(named)
        return ports.intersection(high)

    named = {entry.addresses[1][0] for entry in entries
             if entry.addresses[1][0] >> 8 == number_of(site) >> 8 and not entry.addresses[1][1]}
    truth = {host: open_ports(host) for host in sorted(named)}
    commonest = Counter(map(len, truth.values())).most_common(1)[0][0]
    hosts = sorted(truth, key=lambda host: len(truth[host]) == commonest)[:20]
    chain = Chain(1)
    script = "\n".join([
        chain.script(), f"ip -n r1 route add {site}/24 via 198.18.1.2",
        "ip netns exec r1 nft -f - <<'END'",
        "table ip site { chain entries { type filter hook forward priority 0;",
        *map(rule_of, entries), "}", "}", "END"])
    config = {"version": 1, "ports": chain.config()["ports"],
              "fields": {"ip.dst": f"{site}/24", "ip.src": "198.51.100.0/24", "ip.proto": PROTOCOLS,
                         "l4.dport": "any"},
              "probing": {"rate": 200_000, "max_packets": 20_000_000}}
    result = audit(folder, script, config, [
        {"match": {"ip.src": source, "ip.dst": ".".join(map(str, host.to_bytes(4, "big"))),
                   "ip.proto": "tcp", "l4.dport": "1024-65535"}, "expect": "dropped"}
        for host in hosts])

    def listed(check: Check) -> set[int]:
        ranges = [str(each).split("-") for match in check.get("packets", [])
                  for each in match["l4.dport"]]
        return {port for ends in ranges for port in range(int(ends[0]), int(ends[-1]) + 1)}

    pairs = [(check, truth[host]) for check, host in zip(result["checks"], hosts)]
    heading("Checks", "Violated", "Right verdicts", "Exhaustive", "Exactly the open ports",
            "Packets")
    row(len(pairs), sum(bool(ports) for _, ports in pairs),
        sum(check["verdict"] == ("violated" if ports else "holds") for check, ports in pairs),
        sum(check["evidence"]["exhaustive"] for check, _ in pairs),
        sum(listed(check) == ports for check, ports in pairs),
        f"{result['summary']['packets_sent']:,}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave each lab's files there")
    commands = parser.add_subparsers(dest="command", required=True)
    seeded = commands.add_parser("paths", help="seeded labs with two or three quirks each")
    seeded.add_argument("--first-seed", type=int, default=1001)
    seeded.add_argument("--labs", type=int, default=200)
    seeded.add_argument("--jobs", type=int, default=8)
    listed = commands.add_parser("list", help="a numbered Cisco access list in one router")
    listed.add_argument("file", type=Path)
    listed.add_argument("site", help="the first address of the /24 whose hosts are asked about")
    commands.add_parser("inside", help="one lab that --keep left").add_argument("folder", type=Path)
    options = parser.parse_args()
    if options.command == "inside":
        return audit_inside(options.folder)
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        if options.command == "list":
            return exit_code_of(lambda: access_list(options.file, options.site, folder))
        seeds = range(options.first_seed, options.first_seed + options.labs)
        return exit_code_of(lambda: paths(seeds, options.jobs, folder))


if __name__ == "__main__":
    sys.exit(main())
