# A peer's network, seen from a host at each of two edges. Probe only with the owner's consent.
# Try it:  nkprobe-lab peer --ssh --breach all -- \
#            nkprobe audit configs/peer.yaml configs/peer-policy.yaml -o audit
version: 1
trace: ttl
ports:
  - {switch: r1, port: 1, interface: to-r1-1, address: 198.18.0.2, gateway: 198.18.0.1}
  - {switch: r6, port: 1, interface: to-r6-1, address: 198.18.0.6, gateway: 198.18.0.5, ssh: far}
names:  # a router answers from the address that faces the sender
  198.18.0.1: r1
  198.18.0.9: r1
  198.18.0.10: r2
  198.18.0.13: r2
  198.18.0.14: r3
  198.18.0.17: r3
  198.18.0.18: r4
  198.18.0.29: r4
  198.18.0.22: r5
  198.18.0.5: r6
  198.18.0.30: r6
fields:
  ip.dst: [10.1.0.0/16, 10.2.0.0/16]
  ip.proto: [tcp, udp]
  l4.dport: [80, 443, 5060]
  ip.dscp: 46
probing:
  rate: 20000  # as agreed with the peer; the default is 100
  max_packets: 3000000
  contact: noc@example.net
equivalence:
  error: 0.001
