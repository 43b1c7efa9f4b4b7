"""A private Open vSwitch. Its sockets have their usual names, on the lab's own /run."""

from pathlib import Path
from typing import Iterator

from .spec import Switch
from .system import LabError, run

_RUN = Path("/run/openvswitch")

TRUNK = "trunk"  # the interface that carries every edge of a lab with `trunk` set


def trunk_vlan(edge_index: int) -> int:
    return 101 + edge_index


def start_daemons(kernel_datapath: bool) -> None:
    _RUN.mkdir()
    database = str(_RUN / "conf.db")
    run("ovsdb-tool", "create", database)
    common = ["--detach", "--pidfile", "-vsyslog:off"]
    run("ovsdb-server", database, f"--remote=punix:{_RUN}/db.sock", *common)
    run("ovs-vsctl", "--no-wait", "init")
    run("ovs-vswitchd", *common, f"--log-file={_RUN}/ovs-vswitchd.log",
        *([] if kernel_datapath else ["--disable-system"]))


def _add_flows(bridge: str, flows: str) -> None:
    try:
        run("ovs-ofctl", "--protocols=OpenFlow13", "add-flows", bridge, "-", stdin=flows)
    except LabError:  # only OpenFlow 1.0 strips a VLAN tag that the flow does not match on
        run("ovs-ofctl", "add-flows", bridge, "-", stdin=flows)


def _route_flows(switch: Switch) -> Iterator[str]:
    for prefix, ports in switch.routes.items():
        match = "ip,nw_dst" if prefix.bits == 32 else "ipv6,ipv6_dst"
        actions = ",".join(f"output:{port}" for port in ports) or "drop"
        yield f"priority={prefix.length},{match}={prefix},actions={actions}"


def load_switch(switch: Switch) -> None:
    _add_flows(switch.name, "\n".join([switch.flows, *_route_flows(switch), ""]))


def load_fanout(bridge: str, edges: int) -> None:
    """Join ports 1 to `edges` to the next port, the trunk, with one VLAN each."""
    trunk = edges + 1
    _add_flows(bridge, "".join(
        f"in_port={trunk},dl_vlan={trunk_vlan(index)},actions=strip_vlan,output:{index + 1}\n"
        f"in_port={index + 1},actions=mod_vlan_vid:{trunk_vlan(index)},output:{trunk}\n"
        for index in range(edges)))
