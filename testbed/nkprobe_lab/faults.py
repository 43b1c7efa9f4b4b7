"""Processes that make the wire misbehave. They end with the lab, or after an hour."""

import heapq
import random
import select
import socket
import struct
import time
from typing import Sequence

from .fields import UDP
from .spec import Faults
from .system import LIFETIME_SECONDS, in_background

_REORDER_SECONDS = 0.005
_MOST_FRAMES = 200_000_000
_BURSTS_A_SECOND = 200
_ETH_P_ALL, _SOL_PACKET, _PACKET_IGNORE_OUTGOING = 3, 263, 23
_ARP = b"\x08\x06"


def _open(interface: str, receive: bool) -> socket.socket:
    port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    port.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
    port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    port.bind((interface, _ETH_P_ALL if receive else 0))
    return port


def _delays(faults: Faults, rng: random.Random) -> list[float]:
    """When to deliver each copy of one frame."""
    def happens(percent: float) -> bool:
        return rng.random() * 100 < percent

    return [faults.late_by / 1000 if happens(faults.late)
            else rng.random() * _REORDER_SECONDS if happens(faults.reorder) else 0
            for _ in range(2 if happens(faults.duplicate) else 1)]


def start_relay(cables: Sequence[tuple[str, str]], faults: Faults, seed: int) -> None:
    """Carry frames between (inner, outer) interfaces, and impair those on their way out."""
    pairs = [(_open(inner, True), _open(outer, True)) for inner, outer in cables]
    other_end = {near: far for pair in pairs for near, far in (pair, pair[::-1])}
    inner_ends = {inner for inner, _ in pairs}

    def relay() -> None:
        rng = random.Random(seed)
        held: list[tuple[float, int, socket.socket, bytes]] = []
        deadline = time.monotonic() + LIFETIME_SECONDS
        for turn in range(_MOST_FRAMES):
            now = time.monotonic()
            if now > deadline:
                return
            while held and held[0][0] <= now:
                _, _, port, frame = heapq.heappop(held)
                port.send(frame)
            ready, _, _ = select.select(other_end, [], [], held[0][0] - now if held else 1)
            for port in ready:
                frame = port.recv(2048)
                impaired = port in inner_ends and frame[12:14] != _ARP
                for delay in _delays(faults, rng) if impaired else [0]:
                    order = turn * len(other_end) + ready.index(port)
                    heapq.heappush(held, (time.monotonic() + delay, order, other_end[port], frame))

    in_background(relay)


def _foreign_frame(gateway_mac: str, destination: int, payload: bytes) -> bytes:
    source = 0xC6130101  # 198.19.1.1
    header = struct.pack("!BBHIBBHII", 0x45, 0, 28 + len(payload), 0, 64, UDP, 0, source,
                         destination)
    checksum = -int.from_bytes(header, "big") % 0xFFFF
    return (bytes.fromhex(gateway_mac.replace(":", "")) + b"\x02\0\0\xff\xff\xff\x08\0"
            + header[:10] + struct.pack("!H", checksum) + header[12:]
            + struct.pack("!HHHH", 4000, 4000, 8 + len(payload), 0) + payload)


def start_chatter(interface: str, gateway_mac: str, destinations: tuple[int, int], rate: int,
                  seed: int) -> None:
    """Send someone else's UDP into the network, to IPv4 addresses in a range."""
    port = _open(interface, False)
    rng = random.Random(seed)
    frames = [_foreign_frame(gateway_mac, rng.randint(*destinations),
                             rng.randbytes(rng.randrange(200))) for _ in range(1000)]

    def chatter() -> None:
        deadline = time.monotonic() + LIFETIME_SECONDS
        burst = max(1, rate // _BURSTS_A_SECOND)
        for _ in range(_MOST_FRAMES // burst):
            if time.monotonic() > deadline:
                return
            for frame in rng.choices(frames, k=burst):
                port.send(frame)
            time.sleep(burst / rate)

    in_background(chatter)
