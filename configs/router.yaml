# A router with a firewall, cabled to four interfaces of this machine.
# Try it:  nkprobe-lab routers --drop-rules 2 -- nkprobe learn configs/router.yaml -o model
version: 1
ports:
  # `address` is the next hop that the router's routes use. nkprobe answers ARP for it, so the
  # interface needs no address of its own. `gateway` is the router's address on that cable.
  - {switch: r1, port: 1, interface: to-r1-1, address: 198.18.0.2, gateway: 198.18.0.1}
  - {switch: r1, port: 2, interface: to-r1-2, address: 198.18.0.6, gateway: 198.18.0.5}
  - {switch: r1, port: 3, interface: to-r1-3, address: 198.18.0.10, gateway: 198.18.0.9}
  - {switch: r1, port: 4, interface: to-r1-4, address: 198.18.0.14, gateway: 198.18.0.13}
fields:
  ip.dst: 10.0.0.0/8
  ip.src: 10.0.0.0/8
  ip.proto: [tcp, udp]
  l4.dport: 0-65535
  ip.dscp: 0  # always sent as 0, but a rewrite is modelled
hints:
  values: {l4.dport: [8443]}  # tried for certain, whatever the sampling does
probing:
  rate: 200000  # stay well below the slowest link and any policer
  max_time: 10m
