"""The manual, the man page and the tests keep up with the program."""

import re

from support import ROOT, nkprobe, run

PAGES = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]


def test_every_command_and_flag_is_documented_and_tested():
    listing = nkprobe("--help").stdout.partition("Subcommands:")[2].partition("\n\n")[0]
    commands = re.findall(r"^  (\w+)", listing, re.M)
    assert len(commands) == 10
    flags = {flag for command in commands
             for flag in re.findall(r"--[a-z-]+", nkprobe(command, "--help").stdout)}
    places = {"reference": (ROOT / "docs/commands.md").read_text(),
              "man page": (ROOT / "packaging/nkprobe.1").read_text().replace("\\-", "-"),
              "tests": "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))}
    for place, text in places.items():
        assert [word for word in [*commands, *flags] if word not in text] == [], place
    assert re.fullmatch(r"nkprobe \d+\.\d+\.\d+\n", nkprobe("--version").stdout)


def test_help_as_a_command_and_its_example_config(tmp_path):
    assert nkprobe("help").stdout == nkprobe("--help").stdout
    example = nkprobe("help", "learn").stdout.partition("every key):\n")[2]
    (tmp_path / "config.yaml").write_text(example)
    errors = run("unshare", "--map-root-user", "--net", nkprobe("--version").args[0], "learn",
                 tmp_path / "config.yaml", "--dry-run", code=2).stderr
    assert "'eth1' does not exist" in errors or "'eth2' does not exist" in errors


def test_every_link_leads_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)


def test_the_architecture_page_has_every_folder():
    text = (ROOT / "docs/architecture.md").read_text()
    folders = [path.name for top in ("agent", "learner") for path in (ROOT / top).iterdir()
               if path.is_dir()]
    assert [name for name in folders if f"{name}/" not in text] == []


def test_the_examples_that_need_no_lab_run(tmp_path):
    (tmp_path / "tests").symlink_to(ROOT / "tests")
    (tmp_path / "configs").symlink_to(ROOT / "configs")
    blocks = [block for page in PAGES
              for block in re.findall(r"```sh offline\n(.*?)```", page.read_text(), re.S)]
    assert len(blocks) >= 3
    for block in blocks:
        run("bash", "-ec", f'nkprobe() {{ "$0" "$@" || [ $? = 1 ]; }}\n{block}',
            nkprobe("--version").args[0], cwd=tmp_path)
