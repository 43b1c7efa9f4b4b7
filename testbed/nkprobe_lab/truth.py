"""Writes a lab's ground truth into its folder, and scores models against it there."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Optional

from . import nkpl
from .corners import corner_packets
from .evaluator import Evaluator, Hop
from .fields import BITS, parse_value, spell
from .spec import Lab
from .system import LabError, nkprobe

SYMBOLIC, CORNERS = "truth.nkpl", "corners.jsonl"

Json = dict[str, Any]


def hop_to_json(hop: Hop) -> Json:
    return {"sw": hop.at.switch, "pt": hop.at.port,
            **{field: spell(field, value) for field, value in hop.headers.items()}}


def write_truth(lab: Lab, folder: Path) -> None:
    for name in (SYMBOLIC, CORNERS):
        (folder / name).unlink(missing_ok=True)
    if lab.no_truth:
        return
    (folder / SYMBOLIC).write_text(nkpl.truth(lab))
    evaluator = Evaluator(lab)
    with open(folder / CORNERS, "w") as lines:
        for packet in corner_packets(lab):
            traces = [{"end": end, "hops": [hop_to_json(hop) for hop in hops]}
                      for end, hops in evaluator.traces(packet)]
            print(json.dumps({"traces": traces}), file=lines)


def _hop_key(hop: Json) -> frozenset[tuple[str, Any]]:
    return frozenset((name, parse_value(name, value) if name in BITS else str(value))
                     for name, value in hop.items())


def same_traces(one: Json, other: Json) -> bool:
    """Compare two answers of `predict --json`, whatever their order and spelling."""
    def keys(answer: Json) -> set[Any]:
        result = set()
        for trace in answer.get("traces", []):
            hops = [_hop_key(hop) for hop in trace["hops"]]
            result.add((trace["end"], *(dict.fromkeys(hops) if trace["end"] == "loop" else hops)))
        return result

    return one == other or keys(one) == keys(other)


@dataclass
class Score:
    equal: bool  # proved for every packet in scope
    corners: int
    right: int
    difference: str  # what the proof found, if it failed
    wrong: Optional[Json]  # the first corner that is wrong

    @property
    def perfect(self) -> bool:
        return self.equal and self.right == self.corners

    def __str__(self) -> str:
        lines = ["The model equals the ground truth: every trace and every drop in scope."
                 if self.equal else f"The model differs from the ground truth.\n{self.difference}",
                 f"{self.right:,} of {self.corners:,} packets at the rules' corners are right."]
        if self.wrong:
            lines += [f"  {side}: {json.dumps(answer)}" for side, answer in self.wrong.items()]
        return "\n".join(lines)


def _nkprobe(*arguments: str, stdin: str = "") -> "subprocess.CompletedProcess[str]":
    done = subprocess.run([nkprobe(), *arguments], input=stdin, capture_output=True, text=True)
    if done.returncode not in (0, 1):
        raise LabError(f"`nkprobe {' '.join(arguments)}` failed: {done.stderr.strip()}")
    return done


def score(folder: Path, model: Path) -> Score:
    """Needs neither privileges nor a running lab."""
    if not (folder / SYMBOLIC).exists():
        raise LabError(f"{folder} holds no ground truth")
    proof = _nkprobe("check", str(folder / SYMBOLIC), "--model", str(model))
    expected = [json.loads(line) for line in (folder / CORNERS).read_text().splitlines()]
    packets = "".join(json.dumps(answer["traces"][0]["hops"][0]) + "\n" for answer in expected)
    answers = _nkprobe("predict", "--json", str(model), stdin=packets).stdout.splitlines()
    wrong = [{"truth": truth, "model": answer}
             for truth, answer in zip(expected, map(json.loads, answers), strict=True)
             if not same_traces(truth, answer)]
    equal = proof.returncode == 0
    return Score(equal, len(expected), len(expected) - len(wrong),
                 "" if equal else (proof.stdout + proof.stderr).strip(), next(iter(wrong), None))
