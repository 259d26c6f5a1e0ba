"""Runs a script with Ipopt, and then prints the seconds that its solvers took, with their set-up."""

from __future__ import annotations

import runpy
import sys
import time
from collections.abc import Callable
from typing import Any

from rcmtr_run.hooks import Hooks

spans: list[float] = []


def _time(owner: Any, name: str, counts: Callable[..., bool] = lambda *arguments: True) -> None:
    native = getattr(owner, name)

    def timed(*arguments: Any, **keywords: Any) -> Any:
        started, before = time.perf_counter(), len(spans)
        try:
            return native(*arguments, **keywords)
        finally:
            if counts(*arguments):
                spans[before:] = [time.perf_counter() - started]  # it holds those of any inner calls

    setattr(owner, name, timed)


def _casadi() -> None:
    import casadi as ca

    _time(ca, "nlpsol")
    _time(ca.Function, "call", lambda function, *arguments: function.class_name() == "IpoptInterface")
    _time(ca.Opti, "solve")
    _time(ca.Opti, "solve_limited")


def _pyomo() -> None:
    from pyomo.opt.base.solvers import OptSolver

    _time(OptSolver, "solve")


if __name__ == "__main__":
    sys.meta_path.insert(0, Hooks({"casadi": _casadi, "pyomo": _pyomo}, {}))
    del sys.argv[0]
    runpy.run_path(sys.argv[0], run_name="__main__")
    print(sum(spans), file=sys.stderr)
