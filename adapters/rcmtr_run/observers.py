"""Records the solves of the real Ipopt, in Rcmtr's words, for a comparison."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from math import nan
from typing import Any

from . import records

# By a part of CasADi's status, or of the line with which Ipopt exits.
_OUTCOMES = {
    "succeeded|optimal solution|feasible.point": "converged",
    "acceptable": "acceptable",
    "infeasib": "locally infeasible",
    "iterations.exceeded": "iteration limit",
    "time.exceeded": "time limit",
    "diverging": "unbounded",
    "invalid.number": "evaluation error",
    "user": "stopped by the user",
}


def _note(status: str, steps: float, objective: float) -> None:
    outcome = next((word for signs, word in _OUTCOMES.items() if re.search(signs, status.lower())), "stalled")
    records.note(outcome, steps, objective, nan)


def _follow(owner: Any, name: str, observe: Callable[[Any, Any], None]) -> None:
    """`observe` gets the object and the method's result, or None if that raised."""
    native = getattr(owner, name)

    @functools.wraps(native)
    def method(self: Any, *arguments: Any, **keywords: Any) -> Any:
        result = None
        try:
            return (result := native(self, *arguments, **keywords))
        finally:
            observe(self, result)

    setattr(owner, name, method)


def _casadi(ca: Any) -> None:
    def called(function: Any, found: Any) -> None:
        if found and function.class_name() == "IpoptInterface":
            f = found["f"] if isinstance(found, dict) else found[1]
            if isinstance(f, ca.DM) and f.is_scalar():
                _note(function.stats()["return_status"], function.stats().get("iter_count", nan), float(f))

    def solved(opti: Any, solution: Any) -> None:
        try:
            stats, stack = opti.stats(), opti.debug
            if stack.casadi_solver.class_name() == "IpoptInterface":
                objective = stack.value(opti.f) / stack.f_linear_scale if opti.f.numel() else 0.0
                _note(stats["return_status"], stats.get("iter_count", nan), objective)
        except RuntimeError:  # it failed before it solved
            pass

    _follow(ca.Function, "call", called)
    _follow(ca.Opti, "solve", solved)
    _follow(ca.Opti, "solve_limited", solved)


def _from_log(log: str, message: Any) -> None:
    steps, objective, status = (
        re.search(line, log)
        for line in (r"Number of Iterations\.+: (\d+)", r"Objective\.+: +\S+ +(\S+)", r"EXIT: (.*)")
    )
    _note(
        status[1] if status else str(message),
        int(steps[1]) if steps else nan,
        float(objective[1]) if objective else nan,
    )


def _pyomo(environ: Any) -> None:
    from pyomo.contrib.solver.solvers.ipopt import Ipopt
    from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

    def asked(solver: Any, available: Any) -> None:
        if not available:
            records.note(records.ABSENT, nan, nan, nan)

    def shell(solver: Any, results: Any) -> None:
        if log := getattr(solver, "_log", None):
            _from_log(log, results and results.solver.message)

    def newer(solver: Any, results: Any) -> None:
        if results is not None:
            _from_log(results.solver_log or "", "succeeded" * (results.solution_status.name == "optimal"))
        elif solver.available():
            _note("", nan, nan)

    _follow(IPOPT, "solve", shell)
    _follow(Ipopt, "solve", newer)
    for kind in (IPOPT, Ipopt):
        _follow(kind, "available", asked)


ACTIONS: dict[str, Callable[[Any], object]] = {"casadi": _casadi, "pyomo.environ": _pyomo}
