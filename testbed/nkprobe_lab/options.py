"""The command line of nkprobe-lab, and the lab that it describes."""

import argparse
from pathlib import Path
from typing import Any, Callable, Sequence

import yaml

from .fields import Ranges, parse_ranges
from .labs import branch, examples, lans, peer, routers, switches
from .spec import Faults, Lab, Switch, View
from .system import LabError

_DESCRIPTION = """\
Start an emulated network in private namespaces, write its config and its ground truth, and run a
command in it (after `--`), nkprobe itself (--learn), or a shell. Nothing outlives the command."""

_EPILOG = """\
examples:
  nkprobe-lab routers --routers 5 --black-holes 3 --learn
  nkprobe-lab fat-tree -o lab -- nkprobe learn lab/config.yaml -o lab/model
  nkprobe-lab score lab lab/model"""


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"`{text}` is not a whole number")
    return int(text)


def _percent(text: str) -> float:
    if not 0 <= float(text.rstrip("%")) <= 100:
        raise argparse.ArgumentTypeError(f"`{text}` is not between 0 and 100")
    return float(text.rstrip("%"))


def _loss(text: str) -> tuple[str, float]:
    router, _, percent = text.rpartition("=")
    return router, _percent(percent)


def _field(text: str) -> tuple[str, Ranges]:
    field, _, values = text.partition("=")
    try:
        return field, parse_ranges(field, values)
    except LabError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def _setting(text: str) -> tuple[str, Any]:
    try:
        key, value = text.split("=", 1)
        return key, yaml.safe_load(value)
    except (ValueError, yaml.YAMLError) as error:
        raise argparse.ArgumentTypeError(f"`{text}` is not KEY=VALUE with a YAML value") from error


def _shared_options() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(add_help=False)
    add = parser.add_argument_group("options of every lab").add_argument
    add("-o", "--output", type=Path, default=Path("lab-out"), metavar="DIR",
        help="where the config and the ground truth go (default: lab-out)")
    add("--learn", action="store_true", help="learn the lab into DIR/model and score the model")
    add("--seed", type=_count, default=1, metavar="N", help="the same seed gives the same lab")
    add("--view", choices=[view.value for view in View], help="what nkprobe sees between edges")
    add("--field", type=_field, action="append", default=[], metavar="FIELD=VALUES",
        help="add to the scope or change it, as l4.dport=22,1024-2047")
    add("--set", type=_setting, action="append", default=[], metavar="KEY=VALUE",
        help="set a key of the config, as probing.rate=500")
    add("--trunk", action="store_true", help="carry all edge ports over one VLAN trunk")
    add("--kernel-datapath", action="store_true", help="use Open vSwitch's kernel module")
    add = parser.add_argument_group("faults, for labs of routers").add_argument
    add("--loss", type=_loss, action="append", default=[], metavar="[ROUTER=]PERCENT",
        help="lose packets at random, at one router or at each")
    for name, verb in (("duplicate", "duplicate"), ("reorder", "reorder"), ("late", "hold back")):
        add(f"--{name}", type=_percent, default=0, metavar="PERCENT",
            help=f"{verb} this share of the packets that leave")
    add("--late-by", type=_count, default=Faults.late_by, metavar="MS",
        help=f"how long --late holds them (default: {Faults.late_by})")
    add("--chatter", type=_count, default=0, metavar="RATE", help="foreign packets a second")
    add("--silent", action="append", default=[], metavar="ROUTER", help="send no ICMP errors")
    add("--unreachables", action="store_true", help="answer packets that have no route")
    add("--icmp-limits", action="store_true", help="keep Linux's ICMP rate limits in TTL view")
    return parser


def _add_labs(commands: Any) -> None:
    shared = _shared_options()

    def lab(name: str, text: str, make: Callable[[argparse.Namespace], Lab]) -> Any:
        parser = commands.add_parser(name, help=text, description=text, parents=[shared])
        parser.set_defaults(make=make)
        return parser.add_argument

    def count(add: Any, flag: str, default: Any, text: str) -> None:
        add(flag, type=_count, default=default, metavar="N",
            help=text if default is None else f"{text} (default: {default})")

    add = lab("routers", "Linux routers with random prefixes and rules.", lambda o: (
        routers.random_routers(o.seed, o.routers, o.ports, o.prefixes, o.black_holes,
                               o.drop_rules, o.rewrites, o.ipv6, o.icmp)))
    count(add, "--routers", 1, "routers; several get taps")
    count(add, "--ports", None, "edge ports on each router (default: 4 if it is alone, else 1)")
    count(add, "--prefixes", 30, "prefixes of /12 to /24 in 10.0.0.0/8")
    count(add, "--black-holes", 0, "prefixes that one router discards")
    count(add, "--drop-rules", 0, "nftables rules that drop")
    count(add, "--rewrites", 0, "nftables rules that set the DSCP")
    add("--ipv6", action="store_true", help="prefixes of /36 to /48 in 2001:db8::/32")
    add("--icmp", action="store_true", help="put ICMP in scope beside TCP and UDP")

    add = lab("lans", "A stock Linux router between three LANs with real hosts.",
              lambda o: lans.lans(o.seed, o.ipv6, not o.no_neighbours))
    add("--ipv6", action="store_true", help="write the config and the truth for IPv6")
    add("--no-neighbours", action="store_true", help="leave `neighbours` out of the config")
    lab("branch", "A branch office: connection tracking, NAT, port forwards and a policer.",
        lambda o: branch.branch(o.seed))

    add = lab("peer", "Six routers traced by TTL from two edges, to audit.", lambda o: (
        peer.peer(peer.BREACHES if "all" in o.breach else o.breach, o.ipv6, o.ssh)))
    add("--breach", action="append", default=[], choices=[*peer.BREACHES, "all"],
        help="plant a breach of the agreement")
    add("--ssh", action="store_true", help="put the far edge on a host behind sshd")
    add("--ipv6", action="store_true", help="use IPv6")

    add = lab("flows", "One OpenFlow switch, from a file for `ovs-ofctl add-flows`.",
              lambda o: switches.from_flows(o.file, o.ports))
    add("file", type=Path)
    count(add, "--ports", 4, "ports")
    add = lab("table", "One OpenFlow switch, from lines of `PREFIX PORT...` or `PREFIX drop`.",
              lambda o: switches.from_table(o.file))
    add("file", type=Path)
    add = lab("linear", "OpenFlow switches in a row.", lambda o: switches.linear(o.switches))
    count(add, "--switches", 3, "switches")
    add = lab("tree", "A tree of OpenFlow switches.", lambda o: switches.tree(o.depth, o.fanout))
    count(add, "--depth", 2, "levels of switches")
    count(add, "--fanout", 2, "children of each switch")
    add = lab("fat-tree", "A fat-tree of OpenFlow switches.", lambda o: switches.fat_tree(o.k))
    count(add, "-k", 4, "ports on each switch")
    add = lab("topology", "OpenFlow switches wired as a GML or GraphML file says.",
              lambda o: switches.from_graph(o.file))
    add("file", type=Path)
    for name, make in examples.EXAMPLES.items():
        lab(name, str(make.__doc__), lambda o: examples.EXAMPLES[o.name]())


def _add_tools(commands: Any) -> None:
    def tool(name: str, text: str) -> Any:
        return commands.add_parser(name, help=text, description=text).add_argument

    add = tool("demo", "Learn four routers live, and compare the model with the truth.")
    add("-o", "--output", type=Path, default=Path("nkprobe-demo"), metavar="DIR",
        help="where the results go (default: nkprobe-demo)")
    add("--json", action="store_true", help="print the summary and the score as JSON")
    add = tool("score", "Compare a model with the ground truth that a lab wrote.")
    add("folder", type=Path, metavar="DIR")
    add("model", type=Path, metavar="MODEL")
    add("--json", action="store_true", help="print the score as JSON")
    add = tool("exec", "Run a command (after `--`) or a shell in a lab that is already up.")
    add("folder", type=Path, metavar="DIR")
    add = tool("bridges", "Write a config for running Open vSwitch or Linux bridges.")
    add("bridges", nargs="*", metavar="BRIDGE",
        help="default: all, but for Linux bridges that have an address")
    add("-o", "--output", type=Path, default=Path("config.yaml"), metavar="FILE",
        help="default: config.yaml")
    add("--field", type=_field, action="append", default=[], metavar="FIELD=VALUES",
        help="the scope (default: ip.dst=10.0.0.0/8)")
    add("--no-taps", action="store_true", help="treat the bridges as one box")
    add = tool("mn", "Start Mininet's own `mn` as a lab, with learning switches and no truth.")
    add("--topo", default="tree,2", help="as for mn (default: tree,2)")
    add("--switch", choices=["ovsbr", "lxbr", "ovs"], default="ovsbr",
        help="as for mn; ovs gets a learning controller (default: ovsbr)")
    add("--field", type=_field, action="append", default=[], metavar="FIELD=VALUES",
        help="the scope (default: ip.dst=10.0.0.0/24)")
    add("-o", "--output", type=Path, default=Path("lab-out"), metavar="DIR",
        help="where the config goes (default: lab-out)")
    add("--learn", action="store_true", help="learn the network into DIR/model")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """`name` is the lab or the tool, and `command` what followed `--`."""
    parser = argparse.ArgumentParser(prog="nkprobe-lab", description=_DESCRIPTION, epilog=_EPILOG,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(dest="name", required=True, metavar="NAME",
                                     title="tools and labs")
    _add_tools(commands)
    _add_labs(commands)
    split = argv.index("--") if "--" in argv else len(argv)
    options = parser.parse_args(argv[:split])
    options.command = list(argv[split + 1:])
    if options.command and options.name != "exec" and getattr(options, "learn", True):
        parser.error("a command after `--` goes with `exec`, or with a lab and no --learn")
    return options


def _router(lab: Lab, name: str) -> Switch:
    if name not in lab.switches or not lab.switches[name].is_router:
        raise LabError(f"this lab has no router called {name}")
    return lab.switches[name]


def _add_faults(lab: Lab, options: argparse.Namespace) -> None:
    loss = {name: percent for router, percent in options.loss
            for name in ([_router(lab, router).name] if router else lab.switches)}
    lab.faults = Faults(loss, options.duplicate, options.reorder, options.late, options.chatter,
                        options.late_by)
    for name in options.silent:
        _router(lab, name).silent = True
    lab.icmp_limits = options.icmp_limits
    lab.unreachables |= options.unreachables
    if not all(switch.is_router for switch in lab.switches.values()):
        if lab.faults != Faults() or lab.view is View.TTL:
            raise LabError("faults and --view ttl need a lab of routers")
    if lab.faults.chatter and (lab.ipv6 or lab.trunk):
        raise LabError("--chatter cannot be combined with IPv6 or --trunk")
    if lab.trunk and lab.lans:
        raise LabError("--trunk cannot be combined with a lab that has LANs")
    if lab.trunk and (lab.faults.needs_relay or lab.remote_edge or "vlan.id" in lab.scope):
        raise LabError("--trunk cannot be combined with a relayed or remote edge, or with vlan.id")


def _unscoped_fields(lab: Lab) -> set[str]:
    tested = {field for switch in lab.switches.values() for rule in switch.rules
              for field in rule.match}
    return tested - {"pt", *lab.scope}


def _round_trips_known(lab: Lab) -> bool:
    return "ip.src" not in lab.scope and all(each.max_flows for each in lab.switches.values())


def make_lab(options: argparse.Namespace) -> Lab:
    lab: Lab = options.make(options)
    lab.seed, lab.trunk, lab.kernel_datapath = options.seed, options.trunk, options.kernel_datapath
    lab.view = View(options.view) if options.view else lab.view
    lab.scope |= dict(options.field)
    lab.settings |= dict(options.set)
    _add_faults(lab, options)
    if lab.view is View.TTL:
        lab.no_truth = "the ground truth describes taps and boxes, not hops traced by TTL"
    elif "flow" in lab.scope and not _round_trips_known(lab):
        lab.no_truth = "round trips have one only in the branch lab, from each port's own address"
    elif (missing := _unscoped_fields(lab)) and not lab.written_truth:
        lab.no_truth = f"the flows test {', '.join(sorted(missing))}; add --field for each"
    return lab
