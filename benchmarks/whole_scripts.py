"""Whole scripts, timed from outside: `python script.py` with Ipopt, against `rcmtr-run script.py`.

Pyomo's scripts need an `ipopt` on the PATH. A script counts only if both reach the same outcomes and objectives.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import time
from math import inf
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import rcmtr_casadi
from rcmtr_run.comparison import differ, run

from .harness import print_machine, print_row, timed
from .scripts.opti_shooting import parking

FOLDER = Path(__file__).parent / "scripts"
COMMAND = ["-c", "from rcmtr_run import main; main()"]  # what the installed rcmtr-run does
BANDS = {"under 1 s": (0, 1), "1 to 5 s": (1, 5), "5 s or more": (5, inf)}  # of Ipopt's time


class Timing(NamedTuple):
    ipopt: float
    rcmtr: float
    ceiling: float  # the ratio that a solver which took no time would reach


def seconds(command: list[str]) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, *command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started


def ceiling(path: Path) -> float:
    """The script's whole time over what is left of it without Ipopt's set-up and solves."""
    command = [sys.executable, str(Path(__file__).with_name("time_in_ipopt.py")), str(path)]
    done, whole = timed(subprocess.run, command, capture_output=True, check=True)
    return whole / (whole - float(done.stderr.split()[-1]))


def print_bands(timings: list[Timing]) -> None:
    print_row(["Ipopt takes", "scripts", "ratio", "worst", "with a solver that takes no time"], header=True)
    for band, (low, high) in {**BANDS, "any time": (0, inf)}.items():
        if within := [each for each in timings if low <= each.ipopt < high]:
            ratios = [each.ipopt / each.rcmtr for each in within]
            figures = geometric_mean(ratios), min(ratios), geometric_mean(each.ceiling for each in within)
            print_row([band, len(within), *(f"{figure:.2f}" for figure in figures)])


def shooting(intervals: int) -> list[str]:
    """Inside one process: Opti's first solve with its set-up, and the best of the later ones."""
    times = {}
    for name in ("ipopt", "rcmtr"):
        opti = parking(intervals)[0]
        opti.solver(name, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
        first, *later = (timed(opti.solve)[1] for _ in range(3))
        times[name] = first, min(later)
    return [f"{theirs:.3f} / {ours:.3f} = {theirs / ours:.1f}" for theirs, ours in zip(*times.values())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="scripts to run; default all")
    parser.add_argument("--repeats", type=int, default=3, help="the fastest run counts")
    given, timings = parser.parse_args(), []
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    print_machine()
    print_row(["Script", "solves", "Ipopt, s", "Rcmtr, s", "ratio", "with a solver that takes no time"], header=True)
    for path in [FOLDER / f"{name}.py" for name in given.names] or sorted(FOLDER.glob("*.py")):
        theirs, ours = (run(solver, [str(path)]) for solver in ("ipopt", "rcmtr"))
        if (
            theirs.code
            or ours.code
            or len(theirs.solves) != len(ours.solves)
            or any(map(differ, theirs.solves, ours.solves))
        ):
            print_row([path.stem, f"not alike: {ours.complaint or theirs.complaint or 'see rcmtr-run --compare'}"])
            continue
        pairs = [(seconds([str(path)]), seconds([*COMMAND, str(path)])) for _ in range(given.repeats)]
        timings.append(timing := Timing(*map(min, zip(*pairs)), ceiling(path)))
        figures = timing.ipopt, timing.rcmtr, timing.ipopt / timing.rcmtr, timing.ceiling
        print_row([path.stem, len(ours.solves), *(f"{figure:.2f}" for figure in figures)])
    print()
    print_bands(timings)
    print()
    if not given.names:
        rcmtr_casadi.install()
        print_row(["Opti shooting, intervals", "first solve: Ipopt / Rcmtr, s", "later ones"], header=True)
        for intervals in (20, 100, 400):
            print_row([intervals, *shooting(intervals)])


if __name__ == "__main__":
    main()
