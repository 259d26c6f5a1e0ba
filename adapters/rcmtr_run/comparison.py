"""`rcmtr-run --compare`: runs a script with each solver, and prints one table."""

from __future__ import annotations

import math
import os
import subprocess
import sys
import time
from dataclasses import dataclass

from . import hooks, records

_SAME = 1e-5  # of the objective's size; Ipopt's default tolerances leave about a tenth of that
_MOST_LISTED = 10  # solves


@dataclass
class Run:
    seconds: float
    code: int
    complaint: str  # the last line of its standard error
    solves: list[records.Solve]
    is_absent: bool


def run(solver: str, command: list[str]) -> Run:
    record, started = records.new_file(), time.perf_counter()
    try:
        done = subprocess.run(
            [sys.executable, *command],
            env=os.environ | hooks.environment(solver, record),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=False,
        )
    finally:
        seconds, noted = time.perf_counter() - started, records.take(record)
    complaint = ["", *done.stderr.decode(errors="replace").strip().splitlines()][-1]
    solves = [solve for solve in noted if solve.outcome != records.ABSENT]
    is_absent = not solves and (bool(noted) or "No module named 'cyipopt'" in complaint)
    return Run(seconds, done.returncode, complaint, solves, is_absent)


def differ(first: records.Solve, second: records.Solve) -> bool:
    gap, size = abs(first.objective - second.objective), max(abs(first.objective), abs(second.objective), 1.0)
    return first.outcome != second.outcome or gap > _SAME * size


def compare(command: list[str]) -> int:
    """It gives the script's exit code under Rcmtr."""
    theirs, ours = run("ipopt", command), run("rcmtr", command)
    runs = [ours] if theirs.is_absent else [ours, theirs]
    rows = [
        ("", ["Rcmtr", "Ipopt"][: len(runs)], False),
        ("whole time", [f"{each.seconds:.2f} s" for each in runs], False),
    ]
    for label, cells in (
        ("exit code", [str(each.code) for each in runs]),
        ("solves", [str(len(each.solves)) for each in runs]),
        ("outcomes", [records.outcomes(each.solves) or "-" for each in runs]),
    ):
        rows.append((label, cells, cells[0] != cells[-1]))
    rows.append(("steps", [_number(sum(solve.steps for solve in each.solves)) for each in runs], False))
    pairs = list(enumerate(zip(*(each.solves for each in runs)), 1))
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
    for name, each in zip(("Rcmtr", "Ipopt"), runs):
        if each.code:
            print(f"With {name} the script failed. {each.complaint}".rstrip())
    return ours.code


def _number(value: float) -> str:
    return "unknown" if math.isnan(value) else f"{value:.8g}"
