# Four ports of a router, reached over one interface. A second switch has each of the router's
# ports on an access VLAN of its own, and carries those VLANs to this machine on a trunk.
# Try it:  nkprobe-lab routers --trunk -- nkprobe learn configs/trunk.yaml -o model
version: 1
ports:
  - {switch: r1, port: 1, interface: trunk, vlan: 101, address: 198.18.0.2, gateway: 198.18.0.1}
  - {switch: r1, port: 2, interface: trunk, vlan: 102, address: 198.18.0.6, gateway: 198.18.0.5}
  - {switch: r1, port: 3, interface: trunk, vlan: 103, address: 198.18.0.10, gateway: 198.18.0.9}
  - {switch: r1, port: 4, interface: trunk, vlan: 104, address: 198.18.0.14, gateway: 198.18.0.13}
fields:
  ip.dst: 10.0.0.0/8
probing:
  rate: 100000  # all four ports share the trunk, in both directions
