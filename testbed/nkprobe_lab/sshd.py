"""Real sshds, on a far host or on a router, with keys that live and die with the lab."""

import shutil
from pathlib import Path

from .sandbox import BIN, RUN
from .system import inside, run, wait_until

HOST = "far"  # the host's name for ssh, and the name of its network namespace
NEAR_INTERFACE, FAR_INTERFACE = "to-far", "far-eth0"
_NEAR_ADDRESS, _FAR_ADDRESS = "198.19.0.1", "198.19.0.2"
_FOLDER = RUN / "ssh"

_SERVER = f"""\
ListenAddress {_FAR_ADDRESS}
AuthorizedKeysFile {_FOLDER}/user.pub
PermitUserRC no
SetEnv PATH={BIN}:/usr/bin:/bin HOME={_FOLDER}
"""

_CLIENT = f"""\
Host {HOST}
  HostName {_FAR_ADDRESS}
  IdentityFile {_FOLDER}/user
  IdentityAgent none
  UserKnownHostsFile {_FOLDER}/known_hosts
"""


def _make_key(path: Path) -> None:
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", str(path))


def _serve(folder: Path, config: str) -> None:
    Path("/run/sshd").mkdir(exist_ok=True)
    (folder / "sshd_config").write_text(f"""{config}\
HostKey {folder}/host
PidFile {folder}/sshd.pid
PasswordAuthentication no
KbdInteractiveAuthentication no
""")
    run(str(shutil.which("sshd")), "-f", str(folder / "sshd_config"))
    wait_until((folder / "sshd.pid").exists, "sshd to listen")


def listen(router: str) -> None:
    """A server that lets nobody log in. Call inside the router's namespace."""
    folder = RUN / f"ssh-{router}"
    folder.mkdir()
    _make_key(folder / "host")
    _serve(folder, "PubkeyAuthentication no\n")


def start() -> None:
    """Afterwards `ssh far` works in the lab, and reads none of the user's own ssh files."""
    _FOLDER.mkdir()
    for key in ("host", "user"):
        _make_key(_FOLDER / key)
    (_FOLDER / "known_hosts").write_text(f"{_FAR_ADDRESS} {(_FOLDER / 'host.pub').read_text()}")
    (_FOLDER / "ssh_config").write_text(_CLIENT)
    client = f'#!/bin/sh\nexec {shutil.which("ssh")} -F {_FOLDER}/ssh_config "$@"\n'
    (BIN / "ssh").write_text(client)
    (BIN / "ssh").chmod(0o755)
    run("ip", "address", "add", f"{_NEAR_ADDRESS}/30", "dev", NEAR_INTERFACE)
    with inside(HOST):
        run("ip", "address", "add", f"{_FAR_ADDRESS}/30", "dev", FAR_INTERFACE)
        _serve(_FOLDER, _SERVER)
