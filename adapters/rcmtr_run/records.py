"""A line for each solve, in one file that all processes of a run append to."""

from __future__ import annotations

import atexit
import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rcmtr_model import Result

FILE = "RCMTR_RUN_RECORD"  # the variable that names it
REPORTER = "RCMTR_RUN_REPORTER"  # and the one that names the process which prints the count
REPORTS = "RCMTR_RUN_REPORTS"  # and the one that names the file for those of --explain
ABSENT = "absent"  # the outcome where Ipopt was asked for, and is not installed
UNSEEN = "unseen"  # where Ipopt is put into a graph, whose solves cannot be watched
OWN = "own"  # where a script that was to use Ipopt chose Rcmtr itself
UNKNOWN = "unknown"  # where Ipopt ran, and did not say how it ended


class Solve:
    """A number that a solver does not tell is NaN. The objective is the one that was minimised."""

    def __init__(self, line: str) -> None:
        self.outcome, *numbers = line.split("\t")
        self.steps, self.objective, self.seconds = map(float, numbers)


def new_file() -> str:
    """A name that nobody can guess. The file is made by the first solve."""
    folder = os.environ.get("TMPDIR") or os.environ.get("TEMP") or "/tmp"
    return os.path.abspath(os.path.join(folder, f"rcmtr-run-{os.urandom(12).hex()}"))


def append(path: str, text: str) -> None:
    try:
        file = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
        try:
            os.write(file, text.encode())
        finally:
            os.close(file)
    except OSError:  # a record is not worth a script's failure
        pass


def note(outcome: str, steps: float, objective: float, seconds: float) -> None:
    append(os.environ.get(FILE, ""), f"{outcome}\t{steps}\t{float(objective)!r}\t{seconds}\n")


def note_result(result: Result) -> None:
    note(result.status.value, result.iterations, result.f, result.times.total)


def take(path: str) -> list[Solve]:
    """It removes the file."""
    if not os.path.exists(path):
        return []
    with open(path, encoding="utf-8") as file:
        solves = [Solve(line) for line in file if line.endswith("\n")]
    os.remove(path)
    return solves


def outcomes(solves: list[Solve]) -> str:
    words = [solve.outcome for solve in solves]
    return ", ".join(
        f"{words.count(word)} {word}" for word in sorted(dict.fromkeys(words), key=words.count, reverse=True)
    )


def report_at_exit() -> None:
    """Call it before the script runs, so that the line comes after all that the script prints."""
    atexit.register(_report, os.environ[FILE], os.environ.get(REPORTS, ""), os.getpid())


def _report(record: str, reports: str, process: int) -> None:
    if os.getpid() != process:  # a forked child
        return
    if os.path.exists(reports):
        with open(reports, encoding="utf-8") as file:
            print(file.read(), file=sys.stderr)
        os.remove(reports)
    solves = take(record)
    line = f"rcmtr-run: {len(solves)} solve{'s' * (len(solves) != 1)} by Rcmtr"
    if solves:
        line += f" ({outcomes(solves)}) in {sum(solve.seconds for solve in solves):.3g} s"
    print(line, file=sys.stderr)
