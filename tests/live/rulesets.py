"""Seeded rule sets for Linux and Open vSwitch. They are loaded for real, dumped by the real tool,
imported, and compared with the wire."""

import ipaddress
import json
import random

PORTS = (1, 2, 3)
DSCPS = (0, 1, 2, 3)
DISCOVERY = (135, 136)  # An IPv6 router that drops these cannot be reached at all.
LOW_PORTS, HIGH_PORTS = range(0, 64), range(5000, 5016)


class Dice(random.Random):
    """Values from a small space, so that rules overlap."""

    def __init__(self, seed, ipv6=False):
        super().__init__(seed)
        self.ipv6 = ipv6
        self.space = ipaddress.ip_network("fd00::/118" if ipv6 else "10.0.0.0/22")
        self.bits = self.space.max_prefixlen

    def chance(self, share):
        return self.random() < share

    def address(self):
        return self.space[self.randrange(self.space.num_addresses)]

    def prefix(self, free=None):
        free = self.choice([0, 2, 5, 7, 8, 8, 9, 9]) if free is None else free
        return ipaddress.ip_network((self.address(), self.bits - free), strict=False)

    def masked(self):
        """An address and a mask with holes in it."""
        mask = 2**self.bits - 1 - self.randrange(1024)
        kind = type(self.address())
        return kind(int(self.address()) & mask), kind(mask)

    def span(self, values=LOW_PORTS):
        return sorted(self.sample(values, 2))

    def pick(self, makers, share):
        return [maker() for maker in makers if self.chance(share)]


class Subject:
    """A device in a `Network`, whose rules can be replaced."""

    def __init__(self, net):
        self.net = net

    def configure(self, dice, ports, source_ports, more=()):
        ip = "ipv6" if dice.ipv6 else "ip"
        self.values = {
            f"{ip}.dst": [str(dice.space), *more], f"{ip}.src": [str(dice.space), ports[0].get(
                "address", str(dice.space))],
            "ip.proto": ["tcp", "udp", "icmpv6" if dice.ipv6 else "icmp"],
            "l4.dport": ["0-63"], "ip.dscp": ["0-3"]} | ({"l4.sport": ["5000-5015"]}
                                                         if source_ports else {})
        self.net.configure(ports, self.values, probing={"rate": 20000, "max_packets": 100000})

    def save(self, name, command, at=None):
        (self.net.folder / name).write_text(self.net.sh(command, at))
        return self.net.folder / name

    def disagreements(self, seed):
        """Load the seed's rules, and list what `verify` finds wrong with the model."""
        dice, files = self.load(seed)
        net = self.net
        imported = json.loads(
            net.nkprobe("import", net.config, *files, "-o", net.model, "--json").stdout)
        self.report = json.loads(net.nkprobe("verify", net.model, net.config, "--json", "--seed",
                                             seed, code=(0, 1, 3)).stdout)
        wrong = imported["unsupported"] + self.report["drifts"]
        if not self.report["conclusive"]:
            wrong.append(self.report["notes"])
        return wrong + [rule for rule in self.report["rules"] if rule["verdict"] == "unsupported"]


class Router(Subject):
    def __init__(self, net, ipv6=False):
        super().__init__(net)
        self.ipv6, self.name = ipv6, "r6" if ipv6 else "r"
        self.ip = "ip -6" if ipv6 else "ip -4"
        self.ports = net.router(self.name, *(
            f"fd01:{port}::1/64" if ipv6 else f"198.18.{port}.1/30" for port in PORTS))

    def load(self, seed):
        dice = Dice(seed, self.ipv6)
        translates = seed % 2 == 0
        self.configure(dice, self.ports, not translates, [self.ports[0]["gateway"]])
        routes = {dice.prefix(): self.route(dice) for _ in range(dice.randint(2, 8))}
        if dice.chance(0.8):
            routes["default"] = "{} via " + dice.choice(self.ports)["address"]
        self.net.sh("\n".join([
            f"{self.ip} route flush proto static", "nft flush ruleset",
            *(f"{self.ip} route add " + route.format(f"{prefix} proto static")
              for prefix, route in routes.items()),
            self.loader(dice, translates), "conntrack -F 2>/dev/null"]), self.name)
        style = dice.choice(["route", "-j route", "route show table all"])
        return dice, [self.save("routes", f"{self.ip} {style}", self.name),
                      self.save("rules", self.dumper(dice), self.name)]

    def route(self, dice):
        first, second = (port["address"] for port in dice.sample(self.ports, 2))
        return dice.choice([f"{{}} via {first}"] * 8 + [
            "blackhole {}", "unreachable {}", "prohibit {}",
            f"{{}} nexthop via {first} nexthop via {second}"])


class Iptables(Router):
    def dumper(self, dice):
        return f"ip{'6' * self.ipv6}tables-save" + dice.choice(["", " -c"])

    def matches(self, dice, chain):
        def bang():
            return "! " * dice.chance(0.2)

        def address():
            return dice.choice([dice.prefix(), dice.prefix(), "{}/{}".format(*dice.masked())])

        def ports():
            low, high = dice.span()
            return dice.choice([f"{bang()}--dport {low}:{high}", f"--dport {low}",
                                f"-m multiport {bang()}--dports {low},{high}:{high + 9}",
                                f"-m multiport {bang()}--ports {low}:{high},5003",
                                "{}--sport {}:{}".format(bang(), *dice.span(HIGH_PORTS))])

        def interface(flag):
            return f"{bang()}{flag} {dice.choice(['eth1', 'eth2', 'eth3', 'eth+', 'ppp+'])}"

        icmp = ("-p icmpv6 --icmpv6-type" if self.ipv6 else "-p icmp --icmp-type")
        protocol = dice.choice(["", "", f"{bang()}-p udp", f"-p tcp {ports()}", f"-p udp {ports()}",
                                f"-p tcp {bang()}--syn", f"{icmp} echo-request"])
        common = [lambda: f"{bang()}-s {address()}", lambda: f"{bang()}-d {address()}"]
        rare = [lambda: f"-m dscp {bang()}--dscp {dice.choice(DSCPS)}",
                lambda: f"-m mark {bang()}--mark {dice.randrange(4)}/3",
                lambda: f"-m conntrack {bang()}--ctstate " + dice.choice(
                    ["NEW", "ESTABLISHED,RELATED", "DNAT", "UNTRACKED,INVALID"]),
                lambda: "-m iprange --dst-range {}-{}".format(
                    *sorted([dice.address(), dice.address()])),
                lambda: f"-m addrtype {bang()}--dst-type LOCAL",
                lambda: '-m comment --comment "-j DROP # no"']
        rare += [lambda: interface("-i")] * (chain != "POSTROUTING")
        rare += [lambda: interface("-o")] * (chain not in ("PREROUTING", "INPUT"))
        return " ".join([protocol, *dice.pick(common, 0.45), *dice.pick(rare, 0.12)])

    def loader(self, dice, translates):
        def rules(chain, most, *targets):
            lines = [f"-A {chain} -p icmpv6 --icmpv6-type {kind} -j ACCEPT" for kind in DISCOVERY
                     if self.ipv6 and chain in ("PREROUTING", "INPUT")]
            for _ in range(dice.randint(0, most)):
                match, target = self.matches(dice, chain), dice.choice(targets)()
                if "tcp-reset" in target or target.endswith((":7", "ports 7")):
                    match = f"-p tcp -d {dice.prefix(8)}"
                lines.append(f"-A {chain} {match} {target}")
            return lines

        def fixed(*texts):
            return [lambda text=text: text for text in texts]

        verdicts = fixed("-j ACCEPT", "-j ACCEPT", "-j DROP", "-j DROP", "-j REJECT", "-j RETURN",
                         "-j REJECT --reject-with tcp-reset", "", "-m limit --limit 1/m -j LOG",
                         "-j REJECT --reject-with "
                         + ("adm-prohibited" if self.ipv6 else "icmp-admin-prohibited"))
        marks = [lambda: f"-j MARK --set-xmark {dice.randrange(4)}/3",
                 lambda: f"-j DSCP --set-dscp {dice.choice(DSCPS)}",
                 *fixed("-j CONNMARK --save-mark", "-j ACCEPT")]
        host = "[{}]" if self.ipv6 else "{}"
        lines = [
            "*raw", *rules("PREROUTING", 2, *fixed("-j DROP", "-j CT --notrack", "-j ACCEPT")),
            *[f"-A PREROUTING -s {dice.prefix(9)} -m rpfilter --invert "
              f"{dice.choice(['', '--loose'])} -j DROP"] * dice.chance(0.3), "COMMIT",
            "*mangle", *rules("PREROUTING", 3, *marks), *rules("POSTROUTING", 2, *marks), "COMMIT",
            "*filter", f":FORWARD {dice.choice(['ACCEPT', 'ACCEPT', 'DROP'])}", ":a -", ":b -",
            *rules("INPUT", 3, *verdicts), *rules("b", 5, *verdicts),
            *rules("a", 5, *verdicts, *fixed("-j b", "-g b")),
            *rules("FORWARD", 14, *verdicts, *fixed("-j a", "-j a", "-j b", "-g a")), "COMMIT",
            "*security", *rules("FORWARD", 1, *fixed("-j DROP")), "COMMIT"]
        if translates:
            lines += [
                "*nat", *rules("PREROUTING", 3, lambda: f"-j DNAT --to {dice.address()}",
                               lambda: f"-j DNAT --to {host.format(dice.address())}:7",
                               lambda: f"-j NETMAP --to {dice.prefix(8)}",
                               *fixed("-j ACCEPT", "-j REDIRECT --to-ports 7")),
                *rules("POSTROUTING", 2, lambda: f"-j SNAT --to {dice.address()}",
                       *fixed("-j MASQUERADE", "-j RETURN")), "COMMIT"]
        return "\n".join([f"ip{'6' * self.ipv6}tables-restore <<'END'", *lines, "END"])


class Nftables(Router):
    def dumper(self, dice):
        return "nft -j list ruleset" + dice.choice(["", " | /usr/bin/python3 -m json.tool"])

    def matches(self, dice, chain):
        ip = "ip6" if self.ipv6 else "ip"

        def unlike():
            return "!= " * dice.chance(0.2)

        def address():
            value, mask = dice.masked()
            return dice.choice([f"{unlike()}{dice.prefix()}", f"{unlike()}{dice.prefix()}",
                                f"& {mask} == {value}", f"{unlike()}@nets",
                                "{}-{}".format(*sorted([dice.address(), dice.address()]))])

        def ports():
            low, high = dice.span()
            return dice.choice([f"dport {unlike()}{low}-{high}", f"dport {low}", f"dport > {low}",
                                f"dport <= {high}", f"dport {unlike()}{{ {low}, {high + 1}-70 }}",
                                "sport {}-{}".format(*dice.span(HIGH_PORTS))])

        def interface(key):
            return f"{key} {unlike()}" + dice.choice(["eth1", "eth2", '"eth*"', "{ eth1, eth3 }"])

        protocol = dice.choice([
            "", "", f"meta l4proto {unlike()}udp", f"tcp {ports()}", f"udp {ports()}",
            f"meta l4proto {{ tcp, udp }} th {ports()}", "tcp flags & (syn | ack) == syn",
            f"{ip} daddr . tcp dport @services", "tcp flags ack",
            f"icmp{'v6' * self.ipv6} type echo-request"])
        common = [lambda: f"{ip} saddr {address()}", lambda: f"{ip} daddr {address()}"]
        rare = [lambda: f"{ip} dscp {unlike()}{dice.choice(DSCPS)}",
                lambda: f"meta mark & 3 == {dice.randrange(4)}",
                lambda: dice.choice(["ct state new", "ct state established,related",
                                     "ct state != untracked", "ct status dnat"]),
                lambda: f"meta nfproto {dice.choice(['ipv4', 'ipv6'])}" * (not protocol) + " ",
                lambda: f"fib daddr type {unlike()}local", lambda: "counter"]
        rare += [lambda: interface("iifname")] * (chain != "out")
        rare += [lambda: interface("oifname")] * (chain not in ("in", "local", "early", "dst"))
        rest = [*dice.pick(common, 0.45), *dice.pick(rare, 0.12)]
        alone = [each for each in rest if "nfproto" in each]
        return alone[0] if alone else " ".join([protocol, *rest])

    def loader(self, dice, translates):
        ip, kind = ("ip6", "ipv6_addr") if self.ipv6 else ("ip", "ipv4_addr")

        def chain(name, head, most, *statements):
            lines = [f"chain c_{name} {{", head]
            if self.ipv6 and name in ("early", "local"):
                lines += [f"icmpv6 type {kind} accept" for kind in DISCOVERY]
            for _ in range(dice.randint(0, most)):
                match, statement = self.matches(dice, name), dice.choice(statements)
                statement = statement() if callable(statement) else statement
                if "tcp " in statement or "nfproto" in match and ip in statement:
                    match = f"{ip} daddr {dice.prefix(8)} meta l4proto tcp"
                lines.append(f"{match} {statement}".strip() or "counter")
            return [*lines, "}"]

        def hook(point, priority, kind="filter", policy="accept"):
            return f"type {kind} hook {point} priority {priority}; policy {policy};"

        verdicts = ["accept", "accept", "drop", "drop", "reject", "return", "reject with tcp reset",
                    "reject with icmpx admin-prohibited", "limit rate 1/minute log",
                    lambda: "tcp dport vmap {{ {} : drop, {} : accept }}".format(*dice.span())]
        marks = [lambda: f"meta mark set {dice.randrange(4)}", "meta mark set meta mark | 2",
                 lambda: f"{ip} dscp set {dice.choice(DSCPS)}", "accept"]
        services = {f"{dice.prefix(8)} . {low}-{low + 9}" for low in (0, 20, 40)}
        lines = [
            "table inet t {",
            f"set nets {{ type {kind}; flags interval; auto-merge; "
            f"elements = {{ {dice.prefix()}, {dice.prefix()}, {dice.prefix()} }} }}",
            f"set services {{ type {kind} . inet_service; flags interval; "
            f"elements = {{ {', '.join(sorted(services))} }} }}",
            *chain("b", "", 5, *verdicts), *chain("a", "", 5, *verdicts, "jump c_b", "goto c_b"),
            *chain("early", hook("prerouting", -300), 2, "drop", "notrack", "accept",
                   "fib saddr . iif oif missing drop", "fib saddr oif missing drop"),
            *chain("in", hook("prerouting", -150), 3, *marks),
            *chain("local", hook("input", 0), 3, *verdicts),
            *chain("first", hook("forward", 0, policy=dice.choice(["accept", "accept", "drop"])),
                   12, *verdicts, "jump c_a", "goto c_a", "jump c_b",
                   "iifname vmap { eth1 : jump c_a, eth2 : goto c_b }"),
            *chain("second", hook("forward", dice.choice([-5, 5])), 3, *verdicts, *marks)]
        if translates:
            lines += chain("dst", hook("prerouting", -100, "nat"), 3, "accept",
                           lambda: f"dnat {ip} to {dice.address()}",
                           lambda: f"dnat {ip} prefix to {dice.prefix(8)}",
                           lambda: f"dnat {ip} to tcp dport map {{ 5 : {dice.address()} . 7 }}",
                           "tcp dport 9-30 redirect to :7")
            lines += chain("out", hook("postrouting", 100, "nat"), 2, "masquerade",
                           lambda: f"snat {ip} to {dice.address()}")
        return "\n".join(["nft -f - <<'END'", *lines, "}", "END"])


class OpenFlow(Subject):
    def __init__(self, net):
        super().__init__(net)
        self.ports = net.openflow("s", len(PORTS))

    def load(self, seed):
        dice = Dice(seed, ipv6=seed % 4 == 3)
        self.configure(dice, self.ports, True)
        flows = []
        for table in range(3):
            priorities = dice.sample(range(1, 40000), dice.randint(1, 9))
            flows += [f"table={table},priority={each},{self.flow(dice, table)}"
                      for each in priorities]
            flows += [f"table={table},priority=0,actions={self.ending(dice, table)}"
                      ] * dice.chance(0.7)
        self.net.sh("\n".join(["ovs-ofctl -O OpenFlow15 replace-flows s - <<'END'", *flows, "END",
                               "ovs-appctl revalidator/purge"]))
        style = dice.choice(["OpenFlow13", "OpenFlow15", "OpenFlow15 --no-stats --sort"])
        return dice, [self.save("flows", f"ovs-ofctl -O {style} dump-flows s")]

    def ending(self, dice, table):
        outputs = [f"output:{dice.choice(PORTS)}"] * 6 + ["IN_PORT", "FLOOD", "output:1,output:2"]
        onward = [f"goto_table:{table + 1}", f"resubmit(,{table + 1})",
                  "resubmit(,2),output:3"] * 3
        return dice.choice(outputs + onward * (table < 2))

    def flow(self, dice, table):
        def address():
            return dice.choice([dice.prefix(), dice.prefix(), "{}/{}".format(*dice.masked())])

        def port():
            mask = 0xffff - dice.randrange(64)
            return f"{dice.choice(LOW_PORTS) & mask}/{mask}"

        ip = "ipv6" if dice.ipv6 else "nw"
        protocol = dice.choice(["ip", "ip", "tcp", "udp", "icmp"])
        has_ports = protocol in ("tcp", "udp")
        match = [protocol + ("v6" if protocol == "ip" else "6") * dice.ipv6, *dice.pick(
            [lambda: f"{ip}_dst={address()}", lambda: f"{ip}_src={address()}"]
            + [lambda: f"tp_dst={port()}"] * has_ports, 0.5), *dice.pick(
            [lambda: f"in_port={dice.choice(PORTS)}", lambda: f"ip_dscp={dice.choice(DSCPS)}",
             lambda: f"reg1={dice.randrange(4)}/3", lambda: f"metadata={dice.randrange(2)}",
             lambda: "vlan_tci=0x1000/0x1000"]
            + [lambda: f"tp_src={dice.choice(HIGH_PORTS)}"] * has_ports
            + [lambda: dice.choice(["tcp_flags=+syn-ack", "tcp_flags=+ack"])] * (protocol == "tcp"),
            0.12)]
        changes = dice.pick(
            [lambda: f"set_field:{dice.address()}->{ip}_dst",
             lambda: f"set_field:{dice.prefix(8)}->{ip}_src",
             lambda: f"set_field:{dice.choice(DSCPS)}->ip_dscp", lambda: "dec_ttl",
             lambda: f"load:{dice.randrange(2)}->NXM_NX_REG1[{dice.randrange(2)}]",
             lambda: "set_field:1->metadata", lambda: "set_field:02:00:00:00:00:09->eth_dst"]
            + [lambda: f"set_field:{dice.choice(LOW_PORTS)}->{protocol}_dst"] * has_ports, 0.12)
        actions = "drop" if dice.chance(0.15) else ",".join([*changes, self.ending(dice, table)])
        return f"{','.join(match)},actions={actions}"
