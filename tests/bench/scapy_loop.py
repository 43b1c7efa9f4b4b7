"""Round trips a second with Scapy. Usage, inside a lab: scapy_loop.py IN OUT MAC PACKETS"""

import select
import sys
import time

from scapy.arch.linux import L2Socket
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

BURST = 64


def round_trips_a_second(entry: str, exit: str, mac: str, count: int) -> float:
    sender, listener = L2Socket(iface=entry), L2Socket(iface=exit)
    start, back = time.monotonic(), set()
    for first in range(0, count, BURST):
        for number in range(first, first + BURST):
            sender.send(Ether(src="02:00:00:00:00:02", dst=mac)
                        / IP(src="198.18.0.2", dst=f"10.0.{number >> 8}.{number & 255}") / UDP())
        while select.select([listener], [], [], 0)[0]:
            if (frame := listener.recv()) is not None and UDP in frame:
                back.add(frame[IP].dst)
    return len(back) / (time.monotonic() - start)


if __name__ == "__main__":
    print(round(round_trips_a_second(sys.argv[1], sys.argv[2], sys.argv[3], int(sys.argv[4]))))
