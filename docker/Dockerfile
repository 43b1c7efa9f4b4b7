# Two images: `agent` holds nkprobe alone, and `lab` adds Mininet, Open vSwitch and nkprobe-lab.
# Build from the top of the checkout:  docker build -f docker/Dockerfile --target lab .
ARG BASE=debian:12-slim

FROM ${BASE} AS build
# A folder of the build context that holds an installed nkprobe, to use instead of compiling.
ARG PREBUILT=
COPY . /src
WORKDIR /src
RUN if [ -n "$PREBUILT" ]; then cp -a "$PREBUILT" /opt/nkprobe; \
    else ./run build && cmake --install build --prefix /opt/nkprobe --strip; fi

FROM ${BASE} AS libraries
RUN apt-get update \
 && apt-get install -y --no-install-recommends libabsl20220623 libfmt9 libpcap0.8 libpugixml1v5 \
      libsqlite3-0 libtins4.0 libyaml-cpp0.7 \
 && apt-get clean && rm -rf /var/lib/apt/lists/*
WORKDIR /results

FROM libraries AS agent
COPY --from=build /opt/nkprobe/bin/nkprobe /usr/local/bin/
ENTRYPOINT ["nkprobe"]
CMD ["--help"]

FROM libraries AS lab
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends graphviz iproute2 \
      mininet net-tools nftables openvswitch-switch python3-networkx python3-yaml \
 && apt-get clean && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/nkprobe/bin /usr/local/bin
COPY --from=build /opt/nkprobe/share/nkprobe /usr/local/share/nkprobe
ENTRYPOINT ["nkprobe-lab"]
CMD ["tree", "--learn", "-o", "/results"]
