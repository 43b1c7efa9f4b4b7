"""report.html in headless Chromium, and the pictures alone."""

import re
import shutil
from xml.etree import ElementTree

import pytest

from support import nkprobe, run

HOSTILE = "</script><img src=x onerror=alert(1)>\\N\x1b[2J"


def learned(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    nkprobe("learn", tmp_path / name, "-o", tmp_path)
    return tmp_path


def rendered(folder, search=""):
    """The page after its script has run, without that script and its data."""
    if not shutil.which("chromium"):
        pytest.skip("chromium is not installed")
    page = run("unshare", "--map-root-user", "--net", "chromium", "--headless", "--no-sandbox",
               "--disable-gpu", f"--user-data-dir={folder}/profile", "--dump-dom",
               f"file://{folder}/report.html?search={search}").stdout
    return re.sub(r"<script.*?</script>", "", page, flags=re.S)


def ring(labels):
    nodes = "".join(f'node [ id {at} label "{label}" ]' for at, label in enumerate(labels))
    edges = "".join(f"edge [ source {at} target {(at + 1) % len(labels)} ]"
                    for at in range(len(labels)))
    return f"graph [ {nodes} {edges} ]"


def test_49_switches_with_a_hostile_name(tmp_path):
    folder = learned(tmp_path, "ring.gml", ring([HOSTILE, *(f"s{at}" for at in range(48))]))
    page = rendered(folder)
    assert page.index("proved equivalent") < page.index("<h2>Topology")
    assert page.count("<details") == 49
    assert "<img" not in page and "&lt;img src=x" in page
    assert not re.search(r'(src|href)="(https?:)?//', page)

    picture = ElementTree.fromstring(nkprobe("show", folder, "--format", "svg").stdout)
    labels = [each.text for each in picture.iter("{http://www.w3.org/2000/svg}text")]
    assert len(labels) == 49 and HOSTILE.replace("\x1b", "\\x1b") in labels
    for form in ("table", "nkpl", "katch", "dot"):
        assert "\x1b" not in nkprobe("show", folder, "--format", form).stdout
    assert "q0" in nkprobe("show", folder, "--format", "dot", "--picture", "automaton").stdout


def test_10000_rules_are_searchable_and_shown_a_page_at_a_time(tmp_path):
    rules = "\n  + ".join(f"@ip.dst=10.{at // 64}.{at % 64 * 4}.0/24;@pt:={at % 7}"
                          for at in range(10_000))
    folder = learned(tmp_path, "table.nkpl", f"net = {rules}\n")
    page = rendered(folder)
    assert "10,001 rules" in page and page.count("<tr") == 100
    found = rendered(folder, "10.100.8.77")
    assert found.count("<tr") == 1 and "ip.dst=10.100.8.0/24" in found
