"""Writes a lab's ground truth into its folder, and scores models against it there."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Optional

from . import nkpl
from .corners import corner_packets
from .evaluator import Evaluator, Hop, Trace
from .fields import BITS, parse_value, spell
from .spec import DESTINATION, Answer, Lab
from .system import LabError, nkprobe

SYMBOLIC, CORNERS = "truth.nkpl", "corners.jsonl"

Json = dict[str, Any]


def hop_to_json(hop: Hop) -> Json:
    return {"sw": hop.at.switch, "pt": "?" if hop.at == DESTINATION else hop.at.port,
            **{field: spell(field, value) for field, value in hop.headers.items()}}


def _trace_to_json(lab: Lab, trace: Trace) -> Json:
    result: Json = {"end": trace.end, "hops": [hop_to_json(hop) for hop in trace.hops]}
    if trace.answer is not Answer.SILENCE:
        result["reply"] = trace.answer.value
        if not lab.exact_replies and trace.answer is not Answer.RESET:
            result["may_be_silent"] = True
    return result


def write_truth(lab: Lab, folder: Path) -> None:
    for name in (SYMBOLIC, CORNERS):
        (folder / name).unlink(missing_ok=True)
    if lab.no_truth:
        return
    (folder / SYMBOLIC).write_text(nkpl.truth(lab))
    evaluator = Evaluator(lab)
    with open(folder / CORNERS, "w") as lines:
        for packet in corner_packets(lab):
            traces = [_trace_to_json(lab, trace) for trace in evaluator.traces(packet)]
            print(json.dumps({"traces": traces}), file=lines)


def _hop_key(hop: Json) -> frozenset[tuple[str, Any]]:
    return frozenset((name, parse_value(name, value) if name in BITS else str(value))
                     for name, value in hop.items())


def same_traces(one: Json, other: Json) -> bool:
    """Compare two answers of `predict --json`, whatever their order and spelling.

    A reply that either marks as `may_be_silent` is as good as none.
    """
    traces = one.get("traces", []), other.get("traces", [])
    optional = {trace["reply"] for side in traces for trace in side if trace.get("may_be_silent")}

    def key(trace: Json) -> tuple[Any, ...]:
        hops = [_hop_key(hop) for hop in trace["hops"]]
        reply = None if trace.get("reply") in optional else trace.get("reply")
        return trace["end"], reply, *(dict.fromkeys(hops) if trace["end"] == "loop" else hops)

    return one == other or set(map(key, traces[0])) == set(map(key, traces[1]))


@dataclass
class Score:
    equal: bool  # proved for every packet in scope
    corners: int
    right: int
    difference: str  # what the proof found, if it failed
    wrong: Optional[Json]  # the first corner that is wrong
    forwarding_equal: bool = False  # but perhaps for the replies to dropped packets
    false_drops: bool = False  # it calls a packet dropped that is not, or not there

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
    if done.returncode not in (0, 1, 3):
        raise LabError(f"`nkprobe {' '.join(arguments)}` failed: {done.stderr.strip()}")
    return done


def _failed_checks(folder: Path, model: Path) -> dict[str, Json]:
    """No check holds of an inconclusive model."""
    report = json.loads(_nkprobe("check", str(folder / SYMBOLIC), "--model", str(model),
                                 "--json").stdout)
    return {check["name"].removeprefix("check "): check
            for check in report["checks"] if check["verdict"] != "holds"}


def _witness(check: Json) -> str:
    if "counterexample" not in check:
        return str(check["verdict"])
    return f"only the {check['side']} side has {json.dumps(check['counterexample'])}"


def score(folder: Path, model: Path) -> Score:
    """Needs neither privileges nor a running lab."""
    if not (folder / SYMBOLIC).exists():
        raise LabError(f"{folder} holds no ground truth")
    failed = _failed_checks(folder, model)
    expected = [json.loads(line) for line in (folder / CORNERS).read_text().splitlines()]
    packets = "".join(json.dumps(answer["traces"][0]["hops"][0]) + "\n" for answer in expected)
    answers = _nkprobe("predict", "--json", str(model), stdin=packets).stdout.splitlines()
    wrong = [{"truth": truth, "model": answer}
             for truth, answer in zip(expected, map(json.loads, answers), strict=True)
             if not same_traces(truth, answer)]
    return Score(not failed, len(expected), len(expected) - len(wrong),
                 "\n".join(f"  {name}: {_witness(check)}" for name, check in failed.items()),
                 next(iter(wrong), None), failed.keys().isdisjoint(nkpl.FORWARDING),
                 "counterexample" in failed.get(nkpl.NO_FALSE_DROP, {}))
