"""The life of a lab: check, isolate, write its files, start it, do some work in it."""

from pathlib import Path
from typing import Callable

from . import emulation, sandbox
from .config import config_of
from .spec import Lab
from .system import LabError, nkprobe
from .truth import write_truth
from .wiring import save_config

CONFIG, MODEL = "config.yaml", "model"


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise LabError(f"cannot make {folder}: {error.strerror}. Choose another with -o") from error


def with_lab(lab: Lab, folder: Path, work: Callable[[], int]) -> int:
    """Return what `work` returns. It runs in a child process, with the lab up."""
    emulation.check_requirements(lab)
    make_folder(folder)

    def body() -> int:
        save_config(config_of(lab), folder / CONFIG)
        write_truth(lab, folder)
        with emulation.running(lab):
            return work()

    return sandbox.isolate(folder, body)


def learn_command(seed: int, folder: Path) -> list[str]:
    return [nkprobe(), "learn", str(folder / CONFIG), "-o", str(folder / MODEL), "--fresh",
            "--seed", str(seed)]
