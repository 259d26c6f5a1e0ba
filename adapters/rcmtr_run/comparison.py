"""`rcmtr-run --compare`: runs a script with each solver, and prints one table."""

from __future__ import annotations

import math
import os
import subprocess
import sys
import time
from dataclasses import dataclass

from . import hooks, interpreter, records

_SAME = 1e-5  # of the objective's size; Ipopt's default tolerances leave about a tenth of that
_MOST_LISTED = 10  # solves
_INCOMPLETE = {
    records.UNSEEN: "Ipopt's solves inside a CasADi graph cannot be seen, so the solves are not compared.",
    records.OWN: "The script itself chose Rcmtr in both runs, so the solves are not compared.",
}


@dataclass
class Run:
    seconds: float
    code: int
    complaint: str  # the last line of its standard error
    solves: list[records.Solve]
    is_absent: bool
    marks: set[str]  # why its solves are not all of Ipopt's, or not all that the script made


def run(solver: str, command: list[str], given: bytes = b"") -> Run:
    record, started = records.new_file(), time.perf_counter()
    try:
        done = subprocess.run(
            interpreter.command(command),
            env=os.environ | hooks.environment(solver, record),
            input=given,
            capture_output=True,
            check=False,
        )
    finally:
        seconds, noted = time.perf_counter() - started, records.take(record)
    complaint = ["", *done.stderr.decode(errors="replace").strip().splitlines()][-1]
    marks = {solve.outcome for solve in noted} & {records.ABSENT, *_INCOMPLETE}
    solves = [solve for solve in noted if solve.outcome not in marks]
    if "No module named 'cyipopt'" in complaint or "'cyipopt' module" in complaint:
        marks.add(records.ABSENT)
    return Run(seconds, done.returncode, complaint, solves, marks == {records.ABSENT} and not solves, marks)


def differ(first: records.Solve, second: records.Solve) -> bool:
    gap, size = abs(first.objective - second.objective), max(abs(first.objective), abs(second.objective), 1.0)
    return second.outcome not in (first.outcome, records.UNKNOWN) or gap > _SAME * size


def compare(command: list[str]) -> int:
    """It gives the script's exit code under Rcmtr."""
    given = sys.stdin.buffer.read() if interpreter.flags(command)[2][:1] in ([], ["-"]) else b""
    theirs, ours = run("ipopt", command, given), run("rcmtr", command, given)
    doubts = [text for mark, text in _INCOMPLETE.items() if mark in theirs.marks]
    runs = [ours] if theirs.is_absent else [ours, theirs]
    rows = [
        ("", ["Rcmtr", "Ipopt"][: len(runs)], False),
        ("whole time", [f"{each.seconds:.2f} s" for each in runs], False),
    ]
    pairs = [] if doubts else list(enumerate(zip(*(each.solves for each in runs)), 1))
    is_known = all(solve.outcome != records.UNKNOWN for solve in theirs.solves)
    for label, cells, counts in (
        ("exit code", [str(each.code) for each in runs], True),
        ("solves", [str(len(each.solves)) for each in runs], not doubts),
        ("outcomes", [records.outcomes(each.solves) or "-" for each in runs], not doubts and is_known),
        ("steps", [_number(sum(solve.steps for solve in each.solves)) for each in runs], False),
    ):
        rows.append((label, cells, counts and cells[0] != cells[-1]))
    marked = [number for number, pair in pairs if differ(pair[0], pair[-1])]
    listed = range(1, len(pairs) + 1) if len(pairs) <= _MOST_LISTED else sorted({1, *marked[:_MOST_LISTED], len(pairs)})
    for number in listed:
        cells = [
            f"{_number(each.objective)}{f' ({each.outcome})' * (each.outcome != 'converged')}"
            for each in pairs[number - 1][1]
        ]
        rows.append((f"objective {number}", cells, number in marked))
    widths = [max(len(cells[k]) for _, cells, _ in rows) for k in range(len(runs))]
    for label, cells, is_marked in rows:
        print(f"{label:<16}{'   '.join(map(str.ljust, cells, widths))}{'   <- differs' * is_marked}".rstrip())
    if theirs.is_absent:
        print("Ipopt is not installed, so there is nothing to compare with.")
    elif len(pairs) > _MOST_LISTED:
        print(f"{len(marked)} of {len(pairs)} solves differ.")
    for doubt in doubts:
        print(doubt)
    if ours.code and (ours.code, ours.complaint) == (theirs.code, theirs.complaint):
        print(f"The script failed alike in both runs. {ours.complaint}".rstrip())
        return ours.code
    for name, each in zip(("Rcmtr", "Ipopt"), runs):
        if each.code and records.ABSENT in each.marks:
            print(f"In the other run the script failed, and an interface to Ipopt is not installed. {each.complaint}")
        elif each.code and not (each.solves or each.marks):
            print(f"In the run for {name} the script failed before any solve. {each.complaint}".rstrip())
        elif each.code:
            print(f"With {name} the script failed. {each.complaint}".rstrip())
    return ours.code


def _number(value: float) -> str:
    return "unknown" if math.isnan(value) else f"{value:.8g}"
