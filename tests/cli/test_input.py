"""Files as people save them, and mistakes as people make them."""

import json

import pytest

from support import CONFIGS, FIXTURES, nkprobe

TAPS = FIXTURES / "peer-taps.json"
SAVINGS = {"bom": lambda text: text.encode("utf-8-sig"),
           "utf16": lambda text: text.encode("utf-16"),
           "cp1252": lambda text: text.encode("cp1252"),
           "crlf": lambda text: text.replace("\n", "\r\n").encode()}

# The namespace cannot exist, so a config that is in order fails there, and opens no interface.
PORT = "{switch: Zürich, interface: eth1, netns: /nonexistent/lab}"
CONFIG = f"""version: 1
ports:
  - {PORT}
fields:
  ip.dst: 10.0.0.0/8
"""


def refusal(tmp_path, config):
    (tmp_path / "c.yaml").write_bytes(config if isinstance(config, bytes) else config.encode())
    return nkprobe("learn", tmp_path / "c.yaml", "--dry-run", code=2).stderr


@pytest.mark.parametrize("saving", SAVINGS)
def test_every_kind_of_file_in_every_encoding(tmp_path, saving):
    def both(sample, *before, after=(), code=0):
        (tmp_path / sample.name).write_bytes(SAVINGS[saving](sample.read_text()))
        return [nkprobe(*before, sample.name, *after, cwd=folder, code=code).stdout
                for folder in (sample.parent, tmp_path)]

    clean, saved = both(CONFIGS / "peer-policy.yaml", "check", after=("--model", TAPS), code=1)
    assert clean == saved
    clean, saved = both(FIXTURES / "two-switches.nkpl", "check")
    assert clean == saved
    both(FIXTURES / "ring.gml", "learn", after=("-o", tmp_path / "model"))
    assert "switch Zürich" in nkprobe("show", tmp_path / "model").stdout
    (tmp_path / "list.txt").write_bytes(SAVINGS[saving]("# Zürich\n10.1.0.0/16\n"))
    config = SAVINGS[saving](CONFIG + "hints: {files: [list.txt]}\n")
    assert "/nonexistent/lab" in refusal(tmp_path, config)


@pytest.mark.parametrize("comment", ["Дева".encode("cp1251"), "Zürich".encode() + b"\xa9"])
def test_an_encoding_that_cannot_be_told_is_refused(tmp_path, comment):
    message = refusal(tmp_path, b"version: 1\n# " + comment)
    assert "c.yaml:2:" in message and "UTF-8" in message


def test_an_empty_file_of_checks_does_not_pass(tmp_path):
    (tmp_path / "empty.nkpl").write_text("-- to do\n")
    assert "nothing to check" in nkprobe("check", tmp_path / "empty.nkpl", code=2).stderr


def test_loose_spellings_are_read(tmp_path):
    assert "/nonexistent/lab" in refusal(tmp_path, CONFIG + """\
  ip.proto: [TCP, Udp]
  l4.dport: &ports [80, 443.0, 1024 - 2048]
  l4.sport: *ports
fixed:
  eth.dst: 02:00:00:00:00:10
x-notes: |
  lab
  \track 4
probing: {rate: 10_000, timeout: 0.5 s}
""")


@pytest.mark.parametrize("line, words", [
    ("  ip.dts: 10.0.0.0/8", ["'ip.dts'", "ip.dst"]),
    ("  ip.dst: 11.0.0.0/8", ["'ip.dst'", "5"]),
    ("  ip.src: 10.0.0.0/33", ["10.0.0.0/33", "32"]),
    ("  ip.src: 10.0.0.1/8", ["10.0.0.1/8", "10.0.0.0/8"]),
    ("  l4.dport: 70000", ["70000", "65535"]),
    ("  l4.dport: 90-80", ["90-80", "80-90"]),
    ("  ip.proto: tpc", ["'tpc'", "tcp"]),
    ("probng: {rate: 5}", ["'probng'", "probing"]),
    (f"taps: [{PORT}]", ["'eth1'", "c.yaml:3"]),
    ("taps: [{interface: a, ssh: -oProxyCommand=x}]", ["-oProxyCommand=x"]),
    ('probing: {contact: "noc}\nexclude: {ip.dst: 10.0.0.0/9}', ["quote", "never closed"]),
    ("  l4.dport: 80.5", ["80.5", "number"]),
    ("x-wide: [" + "1," * 2_000_001 + "]", ["2,000,000 values"]),
    ("x-deep: " + "[" * 5000, []),
    ("x-a: [&a [1, 1, 1, 1], " + ", ".join(
        f"&{'a' * (n + 1)} [{', '.join(['*' + 'a' * n] * 9)}]" for n in range(1, 12)) + "]",
     ["alias"])], ids=lambda value: str(value)[:20])
def test_a_mistake_is_quoted_with_its_line_and_a_remedy(tmp_path, line, words):
    message = refusal(tmp_path, f"{CONFIG}{line}\n")
    assert all(word in message for word in ["c.yaml:6:", *words]), message


@pytest.mark.parametrize("text, word", [
    ("{expect: deliverd}", "delivered"), ("{avoid: [r55]}", "r5"),
    ("{name: idle}", "demands nothing"),
    ("{match: {ip.dts: 1}, no_loops: true}", "ip.dst"), ("{via: []}", "needs a value")])
def test_a_mistake_in_a_policy(tmp_path, text, word):
    (tmp_path / "p.yaml").write_text(f"version: 1\nchecks:\n  - {text}\n")
    message = nkprobe("check", tmp_path / "p.yaml", "--model", TAPS, code=2).stderr
    assert "p.yaml:3:" in message and word in message


@pytest.mark.parametrize("spoil, word", [
    (lambda text: text[:len(text) // 2], "cut off"),
    (lambda text: json.dumps(json.loads(text) | {"version": 99}), "newer"),
    (lambda text: text.replace("443", "442"), "damaged")])
def test_a_spoilt_model_is_refused(tmp_path, spoil, word):
    (tmp_path / "model.json").write_text(spoil(TAPS.read_text()))
    assert word in nkprobe("show", tmp_path, code=2).stderr


def test_an_audit_needs_a_destination_scope(tmp_path):
    (tmp_path / "c.yaml").write_text(CONFIG.replace("10.0.0.0/8", "any"))
    done = nkprobe("audit", tmp_path / "c.yaml", CONFIGS / "peer-policy.yaml", "--dry-run", code=2)
    assert "destination scope" in done.stderr


def test_a_vantage_greets_and_refuses_nonsense():
    done = nkprobe("vantage", input="GET / HTTP/1.0\r\n\r\n", code=3, errors="replace")
    assert done.stdout.startswith("nkprobe vantage\n") and "protocol" in done.stdout
