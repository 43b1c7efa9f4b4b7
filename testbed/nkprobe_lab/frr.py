"""OSPF between a lab's routers, with timers that converge in about a second."""

import shutil
from pathlib import Path
from typing import Iterator

from .fields import Prefix
from .spec import Lab, Location, Switch, subnets
from .system import inside, run, run_json, wait_until

DAEMONS = Path("/usr/lib/frr")


def _ospf_config(lab: Lab, switch: Switch) -> Iterator[str]:
    for near in lab.peers():
        if near.switch == switch.name:
            yield f"interface {near.interface}"
            yield " ip ospf area 0"
            yield " ip ospf network point-to-point"
            yield " ip ospf dead-interval 20"
            yield " ip ospf hello-interval 1"
    yield "router ospf"
    yield f" ospf router-id {subnets(lab)[Location(switch.name, 1)].near}"
    yield " redistribute kernel"
    yield " timers throttle spf 0 0 0"
    yield " timers throttle lsa all 0"
    yield " timers lsa min-arrival 0"


def start(lab: Lab, switch: Switch) -> None:
    """Announce the prefixes behind the router's own edges. Call inside its namespace."""
    for prefix, (port,) in switch.routes.items():
        if (edge := Location(switch.name, port)) in lab.edges:
            run("ip", "route", "add", str(prefix), "via", subnets(lab)[edge].far)
    folder = Path("/run/frr", switch.name)
    folder.mkdir(parents=True)
    shutil.chown(folder, "frr", "frr")
    for daemon, text in (("zebra", ""), ("ospfd", "\n".join(_ospf_config(lab, switch)))):
        config = folder / f"{daemon}.conf"
        config.write_text(text + "\n")
        run(str(DAEMONS / daemon), "--daemon", "--pathspace", switch.name, "--vty_port", "0",
            "--config_file", str(config), "--log", f"file:{folder}/{daemon}.log")


def _kernel_routes(lab: Lab, switch: Switch) -> dict[Prefix, tuple[int, ...]]:
    ports = {Location(switch.name, port).interface: port for port in lab.ports(switch.name)}
    with inside(switch.name):
        routes = run_json("ip", "-json", "route")
    return {Prefix.parse(route["dst"]): tuple(ports[hop["dev"]]
                                              for hop in route.get("nexthops", [route]))
            for route in routes if route["dst"] != "default"}


def wait_for_routes(lab: Lab, switch: Switch) -> None:
    """Return once the router's own table holds the routes of the ground truth."""
    wait_until(lambda: switch.routes.items() <= _kernel_routes(lab, switch).items(),
               f"OSPF to converge on {switch.name}")
