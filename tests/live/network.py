"""Networks that a test builds piece by piece, for targets that no named lab describes.

Port 2 of the node `r` is its interface `eth2`, and nkprobe reaches that port through `to-r-2`.
All of it lives in private namespaces, which end with the test.
"""

import ipaddress
import json
import os
import subprocess
import textwrap

import yaml

from nkprobe_lab import system
from support import PYTHON, ROOT, Live, nkprobe

_HOLD = """
import pathlib, signal, sys
from nkprobe_lab import sandbox

def hold():
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    print("up", flush=True)
    sys.stdin.read()
    return 0

sys.exit(sandbox.isolate(pathlib.Path(sys.argv[1]), hold))
"""

_PRIORITIES = {("nat", "prerouting"): "dstnat", ("nat", "postrouting"): "srcnat"}


def _settings(values):
    return "\n".join(f"echo {value} >/proc/sys/net/{name}" for name, value in values.items())


def _ipv6(enabled):
    return {"ipv6/conf/default/disable_ipv6": int(not enabled), "ipv6/conf/default/accept_dad": 0}


class Network(Live):
    def __init__(self, folder):
        self.folder, self.config, self.model = folder, folder / "config.yaml", folder / "model"
        self._background = []
        self._has_ovs = False

    def __enter__(self):
        self.folder.mkdir(parents=True)
        self._process = subprocess.Popen(
            [PYTHON, "-B", "-c", _HOLD, self.folder], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": str(ROOT / "testbed"), "NKPROBE": system.nkprobe()})
        assert self._process.stdout.readline(), "the namespaces did not come up"
        self.sh(f"{_settings(_ipv6(False))}\nip link set lo up")
        return self

    def __exit__(self, *error):
        super().__exit__(*error)
        for process in self._background:
            process.communicate()

    def sh(self, script, at=None):
        """Run a shell script at a node, or beside nkprobe, and return its output."""
        return self.run(*self._at(at), "sh", "-ec", script)

    def background(self, *argv, at=None):
        """Start a command that lasts as long as the test, with pipes to its input and output."""
        self._background.append(self.popen(*self._at(at), *argv, stdin=subprocess.PIPE,
                                           stdout=subprocess.PIPE))
        return self._background[-1]

    def python(self, code, at=None):
        """The same for a program, which is ready once it has printed a line."""
        process = self.background(PYTHON, "-Suc", textwrap.dedent(code), at=at)
        assert process.stdout.readline(), "the program ended before it was ready"
        return process

    @staticmethod
    def _at(node):
        return ["ip", "netns", "exec", node] if node else []

    def node(self, name, forwards=True, ipv6=False, icmp_limits=False):
        """A Linux router or host, with no interfaces yet."""
        values = _ipv6(ipv6) | {"ipv4/ip_forward": int(forwards), "ipv4/conf/all/rp_filter": 0,
                                "ipv4/conf/default/rp_filter": 0,
                                "ipv6/conf/all/forwarding": int(forwards)}
        if not icmp_limits:
            values |= {"ipv4/icmp_ratemask": 0, "ipv6/icmp/ratemask": 0}
        self.sh(f"ip netns add {name}")
        self.sh(f"{_settings(values)}\nip link set lo up", name)

    def cable(self, *ends):
        """Join two ends. Each is (node or None, interface, addresses such as "10.0.0.1/24"...)."""
        sides = [f"name {name}" + (f" netns {node}" if node else "") for node, name, *_ in ends]
        lines, checks = [f"ip link add {sides[0]} type veth peer {sides[1]}"], []
        for node, name, *addresses in ends:
            ip = f"ip -n {node}" if node else "ip"
            lines += [f"{ip} address add {each} dev {name}" for each in addresses]
            lines.append(f"{ip} link set dev {name} up")
            checks.append(f"{ip} link show dev {name} | grep -q 'state UP'")
        lines.append(f"for _ in $(seq 1200); do {' && '.join(checks)} && exit; sleep 0.05; done")
        self.sh("\n".join([*lines, "exit 1"]))

    def edge(self, node, port, address=None, **keys):
        """Cable a port to nkprobe, and return its entry for `ports`, with any further keys.

        The node gets `address`, and nkprobe the next one.
        """
        entry = {"switch": node, "port": port, "interface": f"to-{node}-{port}"}
        self.cable((node, f"eth{port}", *filter(None, [address])), (None, entry["interface"]))
        if address:
            gateway = ipaddress.ip_interface(address).ip
            entry |= {"address": str(gateway + 1), "gateway": str(gateway)}
        return entry | keys

    def router(self, name, *addresses, **options):
        """A router with an edge for each address. Returns the config's `ports`."""
        self.node(name, **{"ipv6": any(":" in each for each in addresses)} | options)
        return [self.edge(name, port, each) for port, each in enumerate(addresses, start=1)]

    def routes(self, node, *routes):
        """Each is what follows `ip route add`."""
        self.sh("\n".join(f"ip {'-6' if ':' in each else '-4'} route add {each}"
                          for each in routes), node)

    def bridge(self, node, *interfaces, options="mcast_snooping 0"):
        """Join interfaces of a node in the learning bridge `br0`."""
        self.sh("\n".join([f"ip link add br0 up type bridge {options}",
                           *(f"ip link set dev {each} master br0" for each in interfaces)]), node)

    def nft(self, node, hook, *rules, kind="filter", policy="accept"):
        """Replace the chain for a hook. Rules are those of an `inet` table."""
        chain, priority = f"inet lab {kind}-{hook}", _PRIORITIES.get((kind, hook), "filter")
        lines = ["add table inet lab",
                 f"add chain {chain} {{ type {kind} hook {hook} priority {priority}; "
                 f"policy {policy}; }}",
                 f"flush chain {chain}", *(f"add rule {chain} {rule}" for rule in rules)]
        self.sh("\n".join(["nft -f - <<'END'", *lines, "END"]), node)

    def lan(self, router, port, gateway, options="mcast_snooping 0", **hosts):
        """Like `edge`, through the bridge `lanN`, which also has hosts given as NAME=ADDRESS."""
        lan, subnet = f"lan{port}", ipaddress.ip_interface(gateway)
        entry = {"switch": router, "port": port, "interface": f"to-{router}-{port}",
                 "address": str(subnet.ip + 1), "gateway": str(subnet.ip)}
        self.node(lan, forwards=False, ipv6=subnet.version == 6)
        self.cable((router, f"eth{port}", gateway), (lan, "router"))
        self.cable((None, entry["interface"]), (lan, "prober"))
        for name, address in hosts.items():
            self.node(name, forwards=False, ipv6=subnet.version == 6)
            self.cable((name, "eth0", f"{address}/{subnet.network.prefixlen}"), (lan, name))
            self.routes(name, f"default via {subnet.ip}")
        self.bridge(lan, "router", "prober", *hosts, options=options)
        return entry

    def listen(self, node, *ports):
        """TCP servers, on every address of both families."""
        self.python(f"""
            import socket, sys
            servers = [socket.create_server(("", port), family=socket.AF_INET6, backlog=1024,
                                            dualstack_ipv6=True) for port in {list(ports)}]
            print("listening")
            sys.stdin.read()""", node)

    def start_ovs(self):
        """Start the daemons of a private Open vSwitch, once."""
        if not self._has_ovs:
            self.run("env", f"PYTHONPATH={ROOT / 'testbed'}", PYTHON, "-B", "-c",
                     "from nkprobe_lab import ovs; ovs.start_daemons(False)")
        self._has_ovs = True

    def openflow(self, name, ports, *flows):
        """An Open vSwitch with that many edges. Returns the config's `ports`."""
        self.start_ovs()
        entries, steps = [], [f"add-br {name}",
                              f"set bridge {name} datapath_type=netdev fail_mode=secure"]
        for port in range(1, ports + 1):
            inner, outer = f"{name}-eth{port}", f"to-{name}-{port}"
            self.cable((None, inner), (None, outer))
            steps += [f"add-port {name} {inner}", f"set interface {inner} ofport_request={port}"]
            entries.append({"switch": name, "port": port, "interface": outer})
        self.sh("\n".join([f"ovs-vsctl {' -- '.join(steps)}",
                           f"ovs-ofctl -O OpenFlow15 add-flows {name} - <<'END'", *flows, "END"]))
        return entries

    def configure(self, ports, fields, **sections):
        """Write the config that `learn` uses, and return its path."""
        config = {"version": 1, "ports": ports, "fields": fields, **sections}
        self.config.write_text(yaml.safe_dump(json.loads(json.dumps(config)), sort_keys=False))
        return self.config

    def traces(self, packet):
        """What the model says of a packet such as "pt=1 ip.dst=10.0.0.9"."""
        answer = nkprobe("predict", "--json", self.model, *packet.split())
        return json.loads(answer.stdout)["traces"]

    def fates(self, packet, field, *values):
        """`fate` for each value of one further field."""
        return [self.fate(f"{packet} {field}={value}") for value in values]

    def fate(self, packet):
        """The same in short: "r:2", "destination", "dropped", "tcp-reset", "unknown" or "loop"."""
        return " + ".join(sorted(map(fate_of, self.traces(packet))))


def fate_of(trace):
    last = trace["hops"][-1]
    if trace["end"] != "delivered":
        return trace.get("reply", trace["end"])
    return "destination" if last["sw"] == "destination" else f"{last['sw']}:{last['pt']}"
