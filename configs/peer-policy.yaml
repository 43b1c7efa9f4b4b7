# The agreement with the peer of peer.yaml.
version: 1
checks:
  - name: web traffic reaches the customer
    from: {sw: r1, pt: 1}
    match: {ip.dst: 10.2.0.0/18, ip.proto: tcp, l4.dport: [80, 443]}
    expect: delivered
    at: {sw: r6, pt: 1}
  - name: voice keeps its marking
    from: {sw: r1, pt: 1}
    match: {ip.dst: 10.2.64.0/18, ip.proto: udp, l4.dport: 5060}
    unchanged: [ip.dscp]
  - name: nothing goes abroad
    avoid: [r5]
  - name: the data centre is reachable
    from: {sw: r1, pt: 1}
    match: {ip.dst: 10.2.192.0/19}
    expect: delivered
  - name: nothing circles
    no_loops: true
