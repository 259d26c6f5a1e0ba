"""Whole scripts, timed from outside: `python script.py` with Ipopt, against `rcmtr-run script.py`.

Pyomo's scripts need an `ipopt` on the PATH. A script counts only if both reach the same outcomes and objectives.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import time
from pathlib import Path
from statistics import geometric_mean

import rcmtr_casadi
from rcmtr_run.comparison import differ, run

from .harness import print_machine, print_row, timed
from .scripts.opti_shooting import parking

FOLDER = Path(__file__).parent / "scripts"
COMMAND = ["-c", "from rcmtr_run import main; main()"]  # what the installed rcmtr-run does


def seconds(command: list[str]) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, *command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started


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
    given, ratios = parser.parse_args(), {}
    print_machine()
    print_row(["Script", "solves", "Ipopt, s", "Rcmtr, s", "ratio", "of Rcmtr's, outside solves"], header=True)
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
        plain, stood_in = map(min, zip(*pairs))
        ratios[path.stem], outside = plain / stood_in, 1 - sum(solve.seconds for solve in ours.solves) / ours.seconds
        print_row(
            [
                path.stem,
                len(ours.solves),
                f"{plain:.2f}",
                f"{stood_in:.2f}",
                f"{plain / stood_in:.2f}",
                f"{outside:.0%}",
            ]
        )
    if ratios:
        mean, worst = geometric_mean(ratios.values()), min(ratios.values())
        print(f"\n- Geometric mean {mean:.2f} over {len(ratios)} scripts; worst {worst:.2f}.\n")
    if not given.names:
        rcmtr_casadi.install()
        print_row(["Opti shooting, intervals", "first solve: Ipopt / Rcmtr, s", "later ones"], header=True)
        for intervals in (20, 100, 400):
            print_row([intervals, *shooting(intervals)])


if __name__ == "__main__":
    main()
