"""Run inside a lab: a user's own Mininet script, which describes its network in both ways.

usage: own_mininet.py FOLDER NKPROBE_LAB
"""

import subprocess
import sys
from functools import partial
from pathlib import Path

from mininet.net import Mininet
from mininet.node import OVSSwitch
from mininet.topo import LinearTopo

folder, command = Path(sys.argv[1]), Path(sys.argv[2])
sys.path.insert(0, str(command.parent))

from nkprobe_lab import write_config  # noqa: E402

subprocess.run(["ovs-vsctl", "del-br", "s1"], check=True)  # only the lab's daemons are wanted
subprocess.run(["ip", "link", "delete", "s1-eth1"], check=True)
Mininet.inited = True  # its one-time set-up would raise limits for the whole machine
OVSSwitch.setup()
net = Mininet(LinearTopo(2), switch=partial(OVSSwitch, datapath="user"), controller=None)
net.start()
for switch, near, far in (("s1", 1, 2), ("s2", 2, 1)):
    net[switch].dpctl("add-flow", f"ip,nw_dst=10.0.{near}.0/24,actions=1")
    net[switch].dpctl("add-flow", f"ip,nw_dst=10.0.{far}.0/24,actions=2")

write_config(net, folder / "call.yaml", fields={"ip.dst": "10.0.0.0/16"})
subprocess.run([command, "bridges", "--field", "ip.dst=10.0.0.0/16", "-o", folder / "bridges.yaml"],
               check=True)
subprocess.run([command, "bridges", "s1", "s2", "--no-taps", "-o", folder / "box.yaml"], check=True)
for name in ("call", "bridges"):
    subprocess.run(["nkprobe", "learn", folder / f"{name}.yaml", "-o", folder / name], check=True)
