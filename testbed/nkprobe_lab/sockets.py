"""Ordinary TCP clients on a lab's hosts. `clients` starts this inside the lab, and reads JSON.

usage: sockets attempts < PLAN
       sockets user HOST ADDRESS PORT     (until its input is closed)
"""

import errno
import json
import select
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from .system import LIFETIME_SECONDS, inside

CONNECTED, REFUSED, TIMED_OUT = "connected", "refused", "timed out"

_PATIENCE_SECONDS = 4  # time for two more SYNs
_ICMP_PAUSE_SECONDS = 2.1  # a stock Linux router owes a host "no route" only this often


def _ending(client: socket.socket, deadline: float) -> str:
    with client:
        if not select.select([], [client], [], max(0, deadline - time.monotonic()))[1]:
            return TIMED_OUT
        return REFUSED if client.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) else CONNECTED


def _connect(address: str, port: int) -> socket.socket:
    client = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET)
    client.setblocking(False)
    if (code := client.connect_ex((address, port))) not in (0, errno.EINPROGRESS):
        raise OSError(code, f"{address} port {port}: this host cannot send to it")
    return client


def _attempt_all(host: str, attempts: list[dict[str, Any]]) -> list[str]:
    """One that ICMP may refuse has the rate limit to itself. The others wait side by side."""
    endings: dict[int, str] = {}
    waiting = {}
    with inside(host):
        for index, attempt in enumerate(attempts):
            time.sleep(_ICMP_PAUSE_SECONDS if attempt["pause"] else 0)
            client = _connect(attempt["address"], attempt["port"])
            waiting[index] = client, time.monotonic() + _PATIENCE_SECONDS
            if attempt["pause"]:
                endings[index] = _ending(*waiting.pop(index))
    endings |= {index: _ending(*each) for index, each in waiting.items()}
    return [endings[index] for index in range(len(attempts))]


def _attempts(plan: dict[str, Any]) -> dict[str, list[str]]:
    listeners = []
    for node, ports in plan["listen"].items():
        with inside(node):
            listeners += [socket.create_server(("", port), family=socket.AF_INET6,
                                               dualstack_ipv6=True) for port in ports]
    hosts = plan["attempts"]
    with ThreadPoolExecutor(len(hosts)) as pool:
        return dict(zip(hosts, pool.map(_attempt_all, hosts, hosts.values())))


def _user(host: str, address: str, port: int) -> dict[str, int]:
    """Keep one connection in use, and open another each second.

    The kernel sends a SYN and takes its answer at once, so one that had to be sent again was lost.
    """
    counts = {"seconds": 0, "echoes": 0, "connections": 0}
    with inside(host), socket.create_connection((address, port), timeout=30) as lasting:
        print("connected", flush=True)
        for _ in range(LIFETIME_SECONDS):
            done = select.select([sys.stdin], [], [], 1)[0]
            counts["seconds"] += 1
            counts["connections"] += (
                _ending(_connect(address, port), time.monotonic() + 0.9) == CONNECTED)
            try:
                lasting.sendall(b"?")
                counts["echoes"] += lasting.recv(1) == b"?"
            except OSError:
                break
            if done:
                break
    return counts


if __name__ == "__main__":
    print(json.dumps(_attempts(json.load(sys.stdin)) if sys.argv[1] == "attempts"
                     else _user(sys.argv[2], sys.argv[3], int(sys.argv[4]))))
