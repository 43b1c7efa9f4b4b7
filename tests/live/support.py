"""What the live tests do to labs and to nkprobe."""

import functools
import json
import os
import subprocess
import tempfile
from pathlib import Path

import pytest
import yaml

from nkprobe_lab import emulation, system, truth
from nkprobe_lab.handle import RunningLab

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
CONFIGS = ROOT / "configs"
FIXTURES = ROOT / "tests" / "fixtures"
NKPROBE_LAB = ROOT / "testbed" / "nkprobe-lab"
PYTHON = "/usr/bin/python3"
PATIENCE = 900  # seconds; only a hang takes this long

os.environ["PATH"] += f":{system.SBIN}"


@functools.cache
def namespaces_allowed():
    user = [] if os.geteuid() == 0 else ["--map-root-user"]
    return subprocess.run(["unshare", *user, "--net", "--pid", "--fork", "--mount-proc", "true"],
                          capture_output=True).returncode == 0


def skip_unless_possible(spec):
    if not namespaces_allowed():
        pytest.skip("this user may not make network namespaces")
    try:
        emulation.check_requirements(spec)
    except system.LabError as error:
        pytest.skip(str(error))


def skip_unless_root():
    if os.geteuid() != 0 or not namespaces_allowed():
        pytest.skip("this test needs root, and network namespaces")


def run(*argv, code=0, **options):
    done = subprocess.run(list(map(str, argv)), capture_output=True, text=True, timeout=PATIENCE,
                          **options)
    assert done.returncode == code, done.stdout + done.stderr
    return done


def nkprobe(*arguments, **options):
    """Run a command that needs no lab."""
    return run(system.nkprobe(), *arguments, **options)


def assignments(packet):
    return [f"{field}={value}" for field, value in packet.items()]


def predict(model, *packets):
    """The traces of each packet."""
    lines = "".join(json.dumps(packet) + "\n" for packet in packets)
    answers = nkprobe("predict", "--json", model, input=lines).stdout.splitlines()
    return [json.loads(answer)["traces"] for answer in answers]


def switches_on(trace):
    """The switches that a trace visits, each once, in order."""
    return list(dict.fromkeys(hop["sw"] for hop in trace["hops"]))


class Job:
    """A command that runs in a lab while the test goes on."""

    def __init__(self, lab, argv):
        self._lab = lab
        self._sent_before = lab.packets_sent()
        self._files = [tempfile.TemporaryFile("w+") for _ in range(2)]
        self._process = lab.popen(*argv, stdout=self._files[0], stderr=self._files[1])

    def after_sending(self, packets):
        """Return when the edge ports have carried this many more frames."""
        def reached():
            assert self._process.poll() is None, f"it ended early: {self.finish(code=None).stderr}"
            return self._lab.packets_sent() - self._sent_before >= packets

        system.wait_until(reached, f"{packets} packets", PATIENCE)
        return self

    def signal(self, number):
        os.kill(int(system.run("ps", "-o", "pid=", "--ppid", str(self._process.pid))), number)

    def resume(self, number):
        """Continue after a stop, which the waiting process shares with the command."""
        self.signal(number)
        self._process.send_signal(number)

    def finish(self, code=0):
        """`code` is the exit code that is expected, or several, or None for any."""
        self._process.wait(PATIENCE)
        texts = []
        for file in self._files:
            with file:
                file.seek(0)
                texts.append(file.read())
        done = subprocess.CompletedProcess(self._process.args, self._process.returncode, *texts)
        if code is not None:
            assert done.returncode in ([code] if isinstance(code, int) else code), "".join(texts)
        return done


class Live(RunningLab):
    def spawn(self, *argv):
        return Job(self, argv)

    def nkprobe(self, *arguments, code=0):
        return self.spawn("nkprobe", *arguments).finish(code)

    def start_learning(self, *options, config=None, model=None):
        return self.spawn("nkprobe", "learn", config or self.config, "-o", model or self.model,
                          "--json", *options)

    def learn(self, *options, code=0, **paths):
        """Learn, and return the summary."""
        return json.loads(self.start_learning(*options, **paths).finish(code).stdout)

    def learn_and_score(self, *options, **paths):
        summary = self.learn(*options, **paths)
        self.assert_model_is_true(paths.get("model"))
        return summary

    def assert_model_is_true(self, model=None):
        score = truth.score(self.folder, model or self.model)
        assert score.perfect, str(score)

    def edit_config(self, change):
        config = yaml.safe_load(self.config.read_text())
        change(config)
        self.config.write_text(yaml.safe_dump(config, sort_keys=False))
