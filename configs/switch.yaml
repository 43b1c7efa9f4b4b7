# A switch that forwards without routing, cabled to four interfaces of this machine.
# Try it:  nkprobe-lab copies -- nkprobe learn configs/switch.yaml -o model
version: 1
ports:
  - {switch: s1, port: 1, interface: to-s1-1}
  - {switch: s1, port: 2, interface: to-s1-2}
  - {switch: s1, port: 3, interface: to-s1-3}
  - {switch: s1, port: 4, interface: to-s1-4}
fields:
  ip.dst: 10.0.0.0/14
  ip.dscp: 0
fixed:  # sent as given, and left out of the model
  ip.src: 192.0.2.2
  ip.proto: udp
equivalence:
  resolution: {ip.dst: 28}  # find every prefix down to /28
