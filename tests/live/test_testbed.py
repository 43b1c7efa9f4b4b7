"""The testbed itself: its ground truth, its inputs, and that it leaves nothing behind."""

import json
import os
import random
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

from nkprobe_lab import system, truth
from nkprobe_lab.config import config_of
from nkprobe_lab.evaluator import Evaluator, Hop
from nkprobe_lab.fields import Prefix, one_of, parse_value
from nkprobe_lab.flows import parse_flows
from nkprobe_lab.labs import examples
from nkprobe_lab.nkpl import flatten
from nkprobe_lab.options import make_lab, parse
from nkprobe_lab.spec import DESTINATION, SAME_PORT, Answer, Filter, Location, Output, Rule
from support import NKPROBE_LAB, PATIENCE, run, skip_unless_possible

NOBODY = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]


def lab_of(arguments):
    return make_lab(parse(arguments.split()))


@pytest.mark.parametrize("seed", range(20))
def test_flattened_routes_are_the_longest_match(seed):
    rng = random.Random(seed)
    lengths = [rng.randint(26, 32) for _ in range(15)]
    routes = {Prefix(rng.randrange(64) >> (32 - length) << (32 - length), length): (port,)
              for port, length in enumerate(lengths)}
    expected = {address: routes[prefix] for prefix in sorted(routes, key=lambda each: each.length)
                for address in range(prefix.base, prefix.last + 1)}
    flat = [(address, ports) for low, high, ports in flatten(routes)
            for address in range(low, high + 1)]
    assert flat == sorted(expected.items())


def test_the_evaluator_follows_the_papers_example():
    evaluator = Evaluator(examples.paper())

    def path(switch, port):
        (trace,) = evaluator.traces(Hop(Location(switch, port), {"ip.dst": 1}))
        return trace.end, [hop.at for hop in trace.hops]

    assert path("r1", 1) == ("delivered", [("r1", 1), ("r2", 2), ("r2", 1)])
    assert path("r2", 3) == ("dropped", [("r2", 3)])


def ending(lab, port, **headers):
    packet = {field.replace("_", "."): parse_value(field.replace("_", "."), value)
              for field, value in headers.items()}
    (trace,) = Evaluator(lab).traces(Hop(lab.edges[port - 1], packet))
    return trace.hops[-1].at if trace.end == "delivered" else trace.answer


def test_the_evaluator_routes_before_it_filters_and_lets_hosts_answer():
    lab = examples.demo()
    lab.unreachables = True
    lab.switches["r1"].filters.append(Filter({"l4.dport": one_of(7)}, answer=Answer.PROHIBITED))
    cases = {("10.4.0.1", "tcp", 25): Answer.RESET, ("10.4.0.1", "udp", 25): ("r4", 1),
             ("10.4.0.1", "udp", 7): Answer.PROHIBITED, ("10.9.0.1", "udp", 7): Answer.UNREACHABLE,
             ("192.168.1.10", "tcp", 80): DESTINATION, ("192.168.1.10", "tcp", 81): Answer.RESET,
             ("192.168.1.1", "udp", 80): Answer.UNREACHABLE, ("192.168.1.11", "tcp", 80): ("r4", 4),
             ("192.168.1.31", "tcp", 80): Answer.SILENCE}
    assert {case: ending(lab, 1, ip_dst=case[0], ip_proto=case[1], l4_dport=case[2])
            for case in cases} == cases


def test_a_reply_counts_unless_the_truth_says_that_it_may_be_silent():
    silent, refused, limited, reset = (
        {"traces": [{"end": "dropped", "hops": [{"sw": "r1", "pt": 1}], **more}]}
        for more in ({}, {"reply": "icmp-unreachable"},
                     {"reply": "icmp-unreachable", "may_be_silent": True}, {"reply": "tcp-reset"}))
    assert truth.same_traces(limited, silent) and truth.same_traces(limited, refused)
    assert not any(truth.same_traces(*pair)
                   for pair in ((refused, silent), (limited, reset), (silent, reset)))


def test_flows_are_read_by_priority_with_rewrites_accumulating():
    rules = parse_flows("priority=1 actions=drop  # the rest\n"
                        "arp,actions=normal\n"
                        "udp,tp_dst=0x400/0xfc00,actions=2,set_field:10.0.0.1->ip_dst,IN_PORT", [1])
    rewrite = {"ip.dst": parse_value("ip.dst", "10.0.0.1")}
    assert rules == [Rule({"ip.proto": one_of(17), "l4.dport": ((1024, 2047),)},
                          (Output(2), Output(SAME_PORT, rewrite))), Rule({}, ())]


def test_flows_beyond_the_evaluator_give_no_truth_rather_than_a_wrong_one(tmp_path):
    (tmp_path / "flows").write_text("ip,actions=1\nip,actions=resubmit(,1)\n")
    assert "line 2" in lab_of(f"flows {tmp_path}/flows").no_truth
    (tmp_path / "flows").write_text("tcp,actions=1\n")
    assert "ip.proto" in lab_of(f"flows {tmp_path}/flows").no_truth
    assert not lab_of(f"flows {tmp_path}/flows --field ip.proto=tcp,udp").no_truth


def test_a_seed_fixes_the_lab_and_the_config_gives_no_rule_away():
    one, again, other = (lab_of(f"routers --drop-rules 3 --seed {seed}") for seed in (1, 1, 2))
    assert one == again
    assert one.switches != other.switches
    assert config_of(one) == config_of(other)


@pytest.mark.parametrize("arguments, switches, hosts, links", [
    ("linear --switches 4", 4, 4, 3), ("tree --depth 3 --fanout 2", 7, 8, 6),
    ("fat-tree -k 4", 20, 16, 32)])
def test_topologies_have_their_usual_size(arguments, switches, hosts, links):
    lab = lab_of(arguments)
    assert (len(lab.switches), len(lab.edges), len(lab.links)) == (switches, hosts, links)
    assert all(len(switch.routes) == hosts for switch in lab.switches.values())


@pytest.mark.parametrize("arguments, message", [
    ("routers --field ip.dts=1", "unknown field `ip.dts`"),
    ("routers --field l4.dport=70000", "`70000` does not suit l4.dport"),
    ("routers --loss r9=5", "no router called r9"),
    ("routers --loss 500", "not between 0 and 100"),
    ("routers --routers 0", "needs a router"),
    ("linear --switches 0", "has 0"),
    ("tree --loss 5", "need a lab of routers"),
    ("fat-tree -k 3", "even k"),
    ("table table.txt", "table.txt:2: `10.0.0.1/8 1`"),
    ("topology table.txt", "table.txt: "),
    ("topology missing.gml", "cannot read missing.gml"),
    ("exec .", "no lab is running"),
    ("score . .", "no ground truth")])
def test_mistakes_are_named(tmp_path, arguments, message):
    (tmp_path / "table.txt").write_text("10.0.0.0/8 1\n10.0.0.1/8 1\n")
    assert message in run(NKPROBE_LAB, *arguments.split(), code=2, cwd=tmp_path).stderr


def test_scoring_rejects_the_model_of_a_slightly_different_network(start):
    lab = start("routing-loop")
    lab.learn_and_score()
    lab.spec.switches["r2"].routes[Prefix.parse("10.1.5.0/24")] = ()
    truth.write_truth(lab.spec, lab.folder)
    score = json.loads(run(NKPROBE_LAB, "score", lab.folder, lab.model, "--json", code=1).stdout)
    assert not score["equal"]
    assert 0 < score["right"] < score["corners"]


def test_scoring_tells_a_wrong_reply_from_a_wrong_path(start):
    lab = start("needle --field ip.dst=10.2.77.88/29 --field l4.dport=31337")
    lab.learn_and_score()
    filters = lab.spec.switches["r1"].filters
    for answer, verdicts in ((Answer.RESET, (False, True, False)), (None, (False, False, True))):
        filters[:] = [Filter(each.match, answer=answer) for each in filters if answer]
        truth.write_truth(lab.spec, lab.folder)
        score = truth.score(lab.folder, lab.model)
        assert (score.equal, score.forwarding_equal, score.false_drops) == verdicts
        assert score.right < score.corners


def test_a_second_command_can_enter_a_lab_but_a_second_lab_cannot_take_its_folder(start):
    lab = start("routers")
    assert "to-r1-4" in run(NKPROBE_LAB, "exec", lab.folder, "--", "ip", "link").stdout
    assert "already running" in run(NKPROBE_LAB, "paper", "-o", lab.folder, code=2).stderr
    assert lab.run("ip", "netns").split()[0] == "r1"


def test_the_commands_exit_code_is_the_labs(tmp_path):
    skip_unless_possible(examples.paper())
    run(NKPROBE_LAB, "paper", "-o", tmp_path, "--", "sh", "-c", "exit 7", code=7)


def processes_in(pid_namespace):
    found = []
    for link in Path("/proc").glob("[0-9]*/ns/pid"):
        try:
            zombie = "State:\tZ" in (link.parents[1] / "status").read_text()
            found += [link] if os.readlink(link) == pid_namespace and not zombie else []
        except OSError:
            continue  # it has ended, or is another user's
    return found


@pytest.mark.parametrize("name", ["paper", "linear"])
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_nothing_outlives_a_lab(tmp_path, name, stop):
    skip_unless_possible(lab_of(name))
    command = ["sh", "-c", "readlink /proc/self/ns/pid; exec sleep 600"]
    with subprocess.Popen([NKPROBE_LAB, name, "-o", tmp_path, "--", *command], text=True,
                          stdout=subprocess.PIPE) as lab:
        namespace = lab.stdout.readline().strip()
        # Holding the namespace keeps its number from going to another test's lab.
        with open(f"/proc/{(tmp_path / 'lab.pid').read_text().strip()}/ns/pid"):
            assert len(processes_in(namespace)) > 3
            assert not list(Path("/sys/class/net").glob("to-*"))
            assert not Path("/run/netns/r1").exists()
            lab.send_signal(stop)
            assert lab.wait(PATIENCE) != 0
            system.wait_until(lambda: not processes_in(namespace), "the lab's processes to end")


@pytest.fixture
def installed():
    """An installation that any user can read, and a place to work."""
    with tempfile.TemporaryDirectory() as name:
        prefix = Path(name)
        build = Path(system.nkprobe()).parent
        if not (build / "cmake_install.cmake").exists():
            pytest.skip("the nkprobe under test is not in a build folder")
        run("cmake", "--install", build, "--prefix", prefix)
        prefix.chmod(0o777)
        yield prefix


def run_without_root(prefix, program, *arguments, code=0):
    user = NOBODY if os.geteuid() == 0 else []
    trial = [*user, "unshare", "-Urnpf", "--mount-proc", "true"]
    if subprocess.run(trial, capture_output=True).returncode != 0:
        pytest.skip("this machine forbids user namespaces, or mounting /proc in one")
    return run(*user, prefix / "bin" / program, *arguments, cwd=prefix, code=code,
               env={"PATH": "/usr/bin:/bin"})


def test_the_demo_runs_installed_and_without_root(installed):
    output = run_without_root(installed, "nkprobe", "demo").stdout
    assert all(each in output for each in ("10.3.200.0/22", "192.168.1.10", "reset"))
    assert "The model equals the ground truth" in output
    assert str(installed / "nkprobe-demo") in output
    assert (installed / "nkprobe-demo/model/report.html").exists()


def test_a_lab_that_needs_root_says_so(installed):
    done = run_without_root(installed, "nkprobe-lab", "routers", "--rewrites", "1", code=2)
    assert "needs root" in done.stderr


def test_the_demo_speaks_json(tmp_path):
    skip_unless_possible(examples.demo())
    result = json.loads(run(system.nkprobe(), "demo", "--json", "--output", tmp_path).stdout)
    assert result["score"]["equal"]
    assert result["summary"]["status"] == "sampled"
