"""Run inside a lab's router: prints the time and destination of each IPv4 packet that arrives.

Prints `ready` first, and ends when its input is closed.
"""

import select
import socket
import struct
import sys

ETH_P_IP, SO_TIMESTAMPNS = 0x0800, 35

with socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(ETH_P_IP)) as port:
    port.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    print("ready", flush=True)
    lines = []
    while port in select.select([port, sys.stdin], [], [])[0]:
        header, ancillary, _, _ = port.recvmsg(20, 64)
        seconds, nanoseconds = struct.unpack("qq", ancillary[0][2])
        lines.append(f"{seconds}{nanoseconds:09} {socket.inet_ntoa(header[16:])}")
    print("\n".join(lines))
