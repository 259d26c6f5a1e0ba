"""Runs a script as `python` would, and counts its solves."""

from __future__ import annotations

import atexit
import os
import sys
import types
from collections import Counter
from pathlib import Path

import rcmtr_casadi
import rcmtr_pyomo
from rcmtr_model import Result
from rcmtr_model.adapter_api import listeners

_USAGE = "usage: rcmtr-run script.py [args]\nRuns the script with Rcmtr standing in for Ipopt, in CasADi and in Pyomo."


class Tally:
    def __init__(self) -> None:
        self._solves: list[tuple[str, float]] = []

    def count(self, result: Result) -> None:
        self._solves.append((result.status.value, result.times.total))

    def report(self) -> None:
        count, outcomes = len(self._solves), Counter(outcome for outcome, _ in self._solves)
        line = f"rcmtr-run: {count} solve{'s' * (count != 1)} by Rcmtr"
        if count:
            line += f" ({', '.join(f'{times} {outcome}' for outcome, times in outcomes.most_common())})"
            line += f" in {sum(seconds for _, seconds in self._solves):.3g} s"
        print(line, file=sys.stderr)


def main() -> None:
    """Everything after the script's name is the script's."""
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        asked = sys.argv[1:2] in (["-h"], ["--help"])
        print(_USAGE, file=sys.stdout if asked else sys.stderr)
        raise SystemExit(0 if asked else 2)
    path = os.path.abspath(sys.argv[1])
    try:
        source = Path(path).read_bytes()
    except OSError as error:
        print(f"rcmtr-run: cannot open {sys.argv[1]}: {error.strerror}", file=sys.stderr)
        raise SystemExit(2) from None
    rcmtr_casadi.install(as_ipopt=True)
    rcmtr_pyomo.install(as_ipopt=True)
    tally = Tally()
    listeners.append(tally.count)
    atexit.register(tally.report)  # before the script's own, so that it runs last

    script = sys.modules["__main__"] = types.ModuleType("__main__")
    script.__file__ = path
    sys.argv, sys.path[0] = sys.argv[1:], os.path.dirname(os.path.realpath(path))
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(script))
    except (Exception, KeyboardInterrupt) as error:
        assert error.__traceback__ is not None
        frames = error.__traceback__.tb_next  # without this one
        sys.excepthook(type(error), error.with_traceback(frames), frames)
        # Python then ends as it would have: with code 1, or by the signal.
        sys.excepthook = lambda *shown: None
        raise
