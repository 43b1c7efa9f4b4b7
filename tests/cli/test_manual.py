"""The manual, the man pages, the completions and the tests keep up with the programs."""

import contextlib
import io
import re
import shlex
import shutil

import pytest

from manual import PAGES, blocks_of
from nkprobe_lab import options, system
from support import NKPROBE_LAB, PYTHON, ROOT, nkprobe, run

TESTS = [path.read_text() for path in (ROOT / "tests").rglob("test_*.py")]

# Runs a script as far as the reading of its arguments.
ARGUMENTS_ONLY = """
import argparse, os, runpy, sys
parse = argparse.ArgumentParser.parse_args
argparse.ArgumentParser.parse_args = lambda *given: sys.exit(not parse(*given))
del sys.argv[0]
sys.path.insert(0, os.path.dirname(sys.argv[0]))
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def help_of(program, *command):
    if program != NKPROBE_LAB:
        return run(program, *command, "--help").stdout
    with contextlib.redirect_stdout(io.StringIO()) as text, pytest.raises(SystemExit):
        options.parse([*command, "--help"])
    return text.getvalue()


def flags_by_command(program):
    listing = re.split(r"Subcommands:|  NAME\n", help_of(program))[1].partition("\n\n")[0]
    commands = re.findall(r"^ {2,4}([a-z-]+)", listing, re.M)
    assert len(commands) >= 10
    flag = re.compile(r"^  (?:-\w[^,\n]*, ?)?(--[\w-]+)", re.M)
    return {command: set(flag.findall(help_of(program, command))) for command in commands}


def missing_from(text, flags):
    words = set(re.findall(r"[\w-]+", text))
    return {*flags, *(flag for own in flags.values() for flag in own)} - words


def completions(program, *words):
    script = (f"source {ROOT}/packaging/nkprobe.bash; COMP_WORDS=(\"$@\"); COMP_CWORD=$(($# - 1)); "
              'read -ra how < <(complete -p "${1##*/}"); ${how[-2]} "$1"; echo "${COMPREPLY[@]}"')
    return set(run("bash", "-c", script, "-", program, *words).stdout.split())


@pytest.mark.parametrize("name", ["nkprobe", "nkprobe-lab"])
def test_the_man_page_and_the_completions_have_every_command_and_flag(name):
    program = system.nkprobe() if name == "nkprobe" else NKPROBE_LAB
    flags = flags_by_command(program)
    page = (ROOT / f"packaging/{name}.1").read_text().replace("\\-", "-")
    assert not missing_from(page, flags), "edit nkprobe.1, or ./run manual for nkprobe-lab.1"
    assert completions(program, "") >= set(flags)
    shown = set()
    for command, own in flags.items():
        assert "--help" in own
        if own - shown:
            assert completions(program, command, "--") >= own
        shown |= own


def test_choices_are_completed():
    assert completions(system.nkprobe(), "show", "--format", "k") == {"katch"}


def test_every_command_and_flag_is_in_the_reference_and_tested():
    flags = flags_by_command(system.nkprobe())
    assert not missing_from((ROOT / "docs/commands.md").read_text(), flags)
    assert not missing_from("".join(TESTS), flags)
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


def blocks_marked(word):
    blocks = [text for page in PAGES for its_word, text in blocks_of(page) if its_word == word]
    assert len(blocks) >= 3
    return blocks


def test_every_example_has_a_test():
    calls = re.findall(r"\bscript\(([^)]*)\)", "".join(TESTS))
    untested = [(page.name, text) for page in PAGES for word, text in blocks_of(page)
                if word not in ("offline", "task") and not any(
                    call.startswith(f'"{word}",') and f'"{page.name}"' in call for call in calls)]
    assert untested == []


def test_the_examples_that_need_no_lab_run(tmp_path):
    for folder in ("tests/fixtures", "configs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for block in blocks_marked("offline"):
        run("bash", "-ec", f'nkprobe() {{ "$0" "$@" || [ $? = 1 ]; }}\n{block}', system.nkprobe(),
            cwd=tmp_path)


def test_the_tasks_and_benchmarks_take_the_arguments_shown():
    """They run for minutes or hours, and one of them is this test, so they are not run whole."""
    tasks = re.findall(r"^  ([a-z-]+)  ", run(ROOT / "run", "--help").stdout, re.M)
    for line in "".join(blocks_marked("task")).replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line.removeprefix("sudo "), comments=True) or [""]
        if program == "./run":
            assert arguments[0] in tasks, line
        elif "pytest" in arguments:
            assert (ROOT / arguments[-1]).exists(), line
        elif program:
            assert program.startswith("tests/bench/"), line
            assert "parse_args" in (ROOT / program).read_text(), line
            run(PYTHON, "-Bc", ARGUMENTS_ONLY, program, *arguments, cwd=ROOT)
