"""Whatever ends a run, the store survives, and the same command finishes the job."""

import contextlib
import json
import signal
import sqlite3

import pytest

from nkprobe_lab import truth
from nkprobe_lab.fields import Prefix

LAB = "routers --prefixes 200 --field ip.dst=10.0.0.0/11 --set probing.rate=30000"


def assert_files_are_whole(folder):
    for path in folder.glob("*.json"):
        assert json.loads(path.read_text())
    with contextlib.closing(sqlite3.connect(folder / "observations.db")) as store:
        assert store.execute("pragma integrity_check").fetchall() == [("ok",)]


def test_ctrl_c_saves_what_is_known(start):
    lab = start(LAB)
    job = lab.start_learning().after_sending(40_000)
    job.signal(signal.SIGINT)
    stopped = json.loads(job.finish(code=3).stdout)
    assert stopped["status"] == "inconclusive"
    assert_files_are_whole(lab.model)
    resumed = lab.learn_and_score()
    whole = lab.learn(model=lab.folder / "whole")
    assert resumed["packets_sent"] < whole["packets_sent"] - stopped["packets_sent"] / 2


def test_kill_at_any_moment(start):
    lab = start(LAB)
    for moment in (1, 3_000, 20_000):
        job = lab.start_learning().after_sending(moment)
        job.signal(signal.SIGKILL)
        job.finish(code=-signal.SIGKILL)
        assert_files_are_whole(lab.model)
    lab.learn_and_score()


@pytest.mark.parametrize("key, limit", [("max_packets", 20_000), ("max_time", "500ms")])
def test_a_spent_budget(start, key, limit):
    lab = start(f"{LAB} --set probing.{key}={limit}")
    summary = lab.learn(code=3)
    assert summary["packets_sent"] <= 20_000
    assert key in summary["reason"]
    lab.edit_config(lambda config: config.update(probing={"rate": 1_000_000}))
    lab.learn_and_score()


def test_a_finished_run_is_spot_checked_and_little_else(start):
    lab = start(LAB)
    first, again = lab.learn(), lab.learn_and_score()
    assert 0 < again["packets_sent"] < first["packets_sent"] / 10


def test_a_stored_run_is_not_trusted_after_the_network_has_changed(start):
    lab = start(LAB)
    lab.learn()
    for index in range(4):
        lab.set_route("r1", Prefix.parse(f"10.{8 * index}.0.0/13"), None if index else 1)
    truth.write_truth(lab.spec, lab.folder)
    if lab.start_learning().finish(code=(0, 3)).returncode == 3:
        lab.learn("--fresh")
    lab.assert_model_is_true()


@pytest.mark.parametrize("change", [lambda config: config["ports"].pop(),
                                    lambda config: config["fields"].update({"ip.dscp": 0})],
                         ids=["ports", "fields"])
def test_resuming_against_another_target_is_refused(start, change):
    lab = start(f"{LAB} --set probing.max_packets=2000")
    lab.learn(code=3)
    lab.edit_config(change)
    assert "--fresh" in lab.start_learning().finish(code=2).stderr


def test_a_second_run_in_the_same_folder_is_refused(start):
    lab = start(f"{LAB} --set probing.rate=100")
    first = lab.start_learning().after_sending(20)
    assert str(lab.model) in lab.start_learning().finish(code=2).stderr
    first.signal(signal.SIGTERM)
    first.finish(code=3)


@pytest.mark.parametrize("end", ["to-r1-2", "r1"])
def test_nothing_is_learned_from_an_outage(start, end):
    """Either an edge link goes down, or the router stops forwarding with its links up."""
    lab = start(LAB)

    def set_working(working):
        if end == "r1":
            lab.run(*f"ip netns exec r1 sysctl net.ipv4.ip_forward={int(working)}".split())
        else:
            lab.run("ip", "link", "set", end, "up" if working else "down")

    job = lab.start_learning().after_sending(10_000)
    set_working(False)
    summary = json.loads(job.finish(code=3).stdout)
    assert end == "r1" or end in summary["reason"]
    set_working(True)
    assert_files_are_whole(lab.model)
    lab.learn_and_score()


def test_a_namespace_that_vanishes_is_a_named_error(start):
    lab = start(f"{LAB} --routers 2 --view box")
    job = lab.start_learning().after_sending(10_000)
    lab.run("kill", "-KILL", *lab.run("ip", "netns", "pids", "r2").split())
    lab.run("ip", "netns", "delete", "r2")
    assert "to-r2-1" in json.loads(job.finish(code=3).stdout)["reason"]
    assert_files_are_whole(lab.model)


def test_a_full_disk(start):
    lab = start(LAB)
    disk = lab.folder / "disk"
    disk.mkdir()
    lab.run("mount", "-t", "tmpfs", "-o", "size=256k", "small", disk)
    errors = lab.start_learning(model=disk).finish(code=(2, 3)).stderr
    assert "full" in errors or "No space" in errors
    lab.run("cp", "-r", disk, lab.model)
    assert_files_are_whole(lab.model)
    lab.learn_and_score()
