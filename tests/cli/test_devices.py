"""A device's files are imported, and a change to them is checked, with no network."""

import json
import shutil

import pytest

from support import FIXTURES, nkprobe, predict

LISTS = "access-list 101 deny tcp any any eq telnet\naccess-list 101 permit ip any any\n" \
        "access-list 102 permit ip any any\naccess-list 102 deny udp any any\n"
TELNET = {"pt": 1, "ip.src": "203.0.113.9", "ip.dst": "10.4.0.1", "ip.proto": "tcp", "l4.dport": 23}


@pytest.fixture
def imported(tmp_path):
    shutil.copytree(FIXTURES / "devices", tmp_path, dirs_exist_ok=True)
    (tmp_path / "lists").write_text(LISTS)

    def run_import(*arguments, code=0):
        return nkprobe("import", "config.yaml", "routes.txt", *arguments, cwd=tmp_path, code=code)

    return run_import


def test_one_of_several_lists_must_be_picked(imported, tmp_path):
    assert "--acl" in imported("lists", "-o", "none", code=2).stderr
    assert not (tmp_path / "none").exists()
    imported("lists", "--acl", "101", "-o", "strict")
    summary = json.loads(imported("lists", "--acl", "102", "-o", "lax", "--json").stdout)
    assert summary["status"] == "intended"
    assert [each["line"] for each in summary["shadowed"]] == [4]
    assert [predict(tmp_path / name, TELNET)[0][0]["end"] for name in ("strict", "lax")] == [
        "dropped", "delivered"]
    assert "l4.dport=23" in nkprobe("diff", tmp_path / "strict", tmp_path / "lax", code=1).stdout


def test_an_imported_model_is_shown_and_checked(imported, tmp_path):
    assert "rules.v4:30: the match 'string'" in imported("rules.v4", "-o", "model").stdout
    assert "10.3.0.8" in nkprobe("show", tmp_path / "model").stdout
    checks = {"telnet": 23, "https": 443}
    (tmp_path / "policy.yaml").write_text(json.dumps({"version": 1, "checks": [
        {"name": name, "from": {"sw": "gw", "pt": 1}, "expect": "dropped",
         "match": {"ip.src": "203.0.113.0/24", "ip.dst": "10.4.0.0/24", "ip.proto": "tcp",
                   "l4.dport": port}}
        for name, port in checks.items()]}))
    report = nkprobe("check", tmp_path / "policy.yaml", "--model", tmp_path / "model", "--json",
                     code=3)
    assert [check["verdict"] for check in json.loads(report.stdout)["checks"]] == [
        "holds", "unknown"]
