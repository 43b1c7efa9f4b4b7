"""Private network, mount and process namespaces: when a lab's first process ends, all is gone."""

import fcntl
import os
import resource
import signal
import subprocess
import sys
import traceback
from pathlib import Path
from typing import Callable, Optional, Sequence

from .system import CLONE_NEWNET, LabError, find_nkprobe, libc

RUN = Path("/run/nkprobe-lab")  # exists only inside a lab
BIN = RUN / "bin"  # first on the PATH of commands in a lab
INTERRUPTED = 130

_CLONE_NEWNS, _CLONE_NEWUSER, _CLONE_NEWPID = 0x20000, 0x10000000, 0x20000000
_MS_SAFE = 0xE  # nosuid, nodev, noexec
_MS_PRIVATE_TREE = 0x44000
_PR_SET_PDEATHSIG = 1
_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
_OPEN_FILES = 16384  # Mininet closes every possible descriptor in each node that it starts

_NO_NAMESPACES = (
    "cannot make private namespaces ({}). Run as root, or allow user namespaces "
    "(sysctl kernel.unprivileged_userns_clone=1; on Ubuntu, "
    "kernel.apparmor_restrict_unprivileged_userns=0). A container needs CAP_SYS_ADMIN and "
    "CAP_NET_ADMIN"
)


def _unshare() -> None:
    user, group = os.geteuid(), os.getegid()
    if user != 0:
        libc("unshare", _CLONE_NEWUSER)
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"0 {user} 1")
        Path("/proc/self/gid_map").write_text(f"0 {group} 1")
    libc("unshare", CLONE_NEWNET | _CLONE_NEWNS | _CLONE_NEWPID)


def _furnish() -> None:
    libc("prctl", _PR_SET_PDEATHSIG, signal.SIGKILL)
    try:
        libc("mount", b"none", b"/", None, _MS_PRIVATE_TREE, None)
        libc("mount", b"proc", b"/proc", b"proc", _MS_SAFE, None)
        libc("mount", b"sysfs", b"/sys", b"sysfs", _MS_SAFE, None)
        libc("mount", b"tmpfs", b"/run", b"tmpfs", 0, b"mode=755")
    except OSError as error:
        raise LabError(_NO_NAMESPACES.format(error.strerror)) from error
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, _OPEN_FILES), most))
    BIN.mkdir(parents=True)
    if program := find_nkprobe():
        (BIN / "nkprobe").symlink_to(program)


def _first_process(body: Callable[[], int]) -> int:
    try:
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.default_int_handler)
        signal.pthread_sigmask(signal.SIG_SETMASK, [])
        _furnish()
        return body()
    except KeyboardInterrupt:
        return INTERRUPTED
    except (LabError, OSError) as error:
        print(f"nkprobe-lab: {error}", file=sys.stderr)
    except Exception:  # a forked child must never unwind into its parent's code
        traceback.print_exc()
    return 2


def _exit_code(code: int) -> int:
    return code if code >= 0 else 128 - code


def _supervise(child: int) -> int:
    """Pass on a request to stop, unless it came from the terminal and so reached everyone."""
    while True:
        event = signal.sigwaitinfo({*_STOP_SIGNALS, signal.SIGCHLD})
        if event.si_signo == signal.SIGCHLD:
            ended, status = os.waitpid(child, os.WNOHANG)
            if ended:
                return _exit_code(os.waitstatus_to_exitcode(status))
        elif event.si_signo != signal.SIGINT or event.si_pid != 0:
            os.kill(child, signal.SIGTERM)


def _environment(folder: Path) -> dict[str, str]:
    return {"NKPROBE_LAB": str(folder.resolve()), "PATH": f"{BIN}:{os.environ['PATH']}"}


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def isolate(folder: Path, body: Callable[[], int]) -> int:
    """Run `body` as process 1 of new namespaces, and return its exit code.

    The caller must have one thread, and can start no process afterwards.
    """
    with open(folder / "lab.pid", "a") as pid_file:
        if not _try_lock(pid_file.fileno()):
            raise LabError(f"a lab is already running in {folder}. Choose another with -o")
        try:
            try:
                _unshare()
            except OSError as error:
                raise LabError(_NO_NAMESPACES.format(error.strerror)) from error
            signal.pthread_sigmask(signal.SIG_BLOCK, {*_STOP_SIGNALS, signal.SIGCHLD})
            sys.stdout.flush()
            recorded, recording = os.pipe()
            child = os.fork()
            if child == 0:
                os.close(recording)
                os.read(recorded, 1)  # others may enter as soon as `body` says that it is up
                os.environ.update(_environment(folder))
                code = _first_process(body)
                sys.stdout.flush()
                os._exit(code)
            pid_file.truncate(0)
            print(child, file=pid_file, flush=True)
            os.close(recording)
            return _supervise(child)
        finally:
            (folder / "lab.pid").unlink(missing_ok=True)


def run_in_foreground(argv: Sequence[str], stdout: Optional[int] = None) -> int:
    """Run a command in the lab, which stays up until the command has dealt with any Ctrl-C."""
    sys.stdout.flush()
    try:
        command = subprocess.Popen(argv, stdout=stdout)
    except OSError as error:
        raise LabError(f"cannot run {argv[0]}: {error.strerror}") from error
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: command.terminate())
    try:
        return _exit_code(command.wait())
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGTERM, signal.default_int_handler)


def entry_command(folder: Path) -> list[str]:
    """The prefix that runs a command in the lab that is up in `folder`."""
    try:
        with open(folder / "lab.pid") as pid_file:
            pid = "" if _try_lock(pid_file.fileno()) else pid_file.read().strip()
    except FileNotFoundError:
        pid = ""
    if not pid:
        raise LabError(f"no lab is running in {folder}")
    user = [] if os.geteuid() == 0 else ["--user", "--preserve-credentials"]
    return ["nsenter", "--target", pid, "--net", "--mount", "--pid", *user,
            "env", "--chdir", os.getcwd(),
            *(f"{name}={value}" for name, value in _environment(folder).items())]


def need_real_root(why: str) -> None:
    """Call before `isolate`, inside which every user looks like root."""
    if os.geteuid() != 0:
        raise LabError(f"this lab needs root, because the kernel refuses {why} in a user "
                       "namespace. Run it with sudo")
