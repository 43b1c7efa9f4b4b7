# Two images: `agent` holds the nkprobe package, and `lab` adds Open vSwitch and what `mn` needs.
# Build from the top of the checkout:  docker build -f docker/Dockerfile --target lab .
ARG BASE=debian:12-slim

FROM ${BASE} AS build
# A folder of the build context that holds nkprobe's Debian package, to use instead of compiling.
ARG PREBUILT=
COPY . /src
WORKDIR /src
RUN if [ -z "$PREBUILT" ]; then ./run package; fi \
 && cp "${PREBUILT:-build}"/nkprobe_*.deb /nkprobe.deb \
 && dpkg-deb --field /nkprobe.deb Depends >/depends

# What the package depends on has a layer of its own, which outlasts a change to the program.
FROM ${BASE} AS dependencies
ARG DEBIAN_FRONTEND=noninteractive
COPY --from=build /depends /tmp/
RUN apt-get update \
 && apt-get satisfy -y --no-install-recommends "$(cat /tmp/depends)" openssh-client \
 && apt-get clean && rm -rf /var/lib/apt/lists/* /tmp/depends
WORKDIR /results

FROM dependencies AS agent
COPY --from=build /nkprobe.deb /tmp/
RUN dpkg --install /tmp/nkprobe.deb && rm /tmp/nkprobe.deb
ENTRYPOINT ["nkprobe"]
CMD ["--help"]

FROM dependencies AS lab
ARG DEBIAN_FRONTEND=noninteractive
# Each lab makes its own SSH host key, so the image need not share one.
RUN apt-get update \
 && apt-get install -y --no-install-recommends bridge-utils ethtool iputils-ping openssh-server \
      openvswitch-switch openvswitch-testcontroller python3-networkx \
 && apt-get clean && rm -rf /var/lib/apt/lists/* /etc/ssh/ssh_host_*
COPY --from=build /nkprobe.deb /tmp/
RUN dpkg --install /tmp/nkprobe.deb && rm /tmp/nkprobe.deb
ENTRYPOINT ["nkprobe-lab"]
CMD ["tree", "--learn", "-o", "/results"]
