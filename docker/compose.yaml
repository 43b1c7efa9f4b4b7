# Learns a tree of Open vSwitch switches into out/docker:
#   docker compose -f docker/compose.yaml run --rm lab
# Any other lab:
#   docker compose -f docker/compose.yaml run --rm lab fat-tree --learn -o /results
services:
  lab:
    image: ${NKPROBE_IMAGE:-nkprobe}-lab
    build:
      context: ..
      dockerfile: docker/Dockerfile
      target: lab
      args:
        BASE: ${NKPROBE_BASE:-debian:12-slim}
    network_mode: none
    cap_drop: [ALL]
    cap_add:
      - SYS_ADMIN     # make namespaces and mounts
      - NET_ADMIN     # make links and switches
      - NET_RAW       # send and capture
      - DAC_OVERRIDE  # write into a results folder that belongs to you
    security_opt:
      - no-new-privileges
      - apparmor=unconfined  # Docker's default profile forbids every mount
    devices: [/dev/net/tun]
    volumes: ["${NKPROBE_RESULTS:-../out/docker}:/results"]
