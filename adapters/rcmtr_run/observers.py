"""Records the solves of the real Ipopt, in Rcmtr's words, for a comparison."""

from __future__ import annotations

import functools
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from math import nan
from typing import Any

from . import records

# By a part of CasADi's or cyipopt's status, or of the line with which Ipopt exits.
_OUTCOMES = {
    "succeeded|optimal solution|feasible.point|terminated successfully": "converged",
    "acceptable": "acceptable",
    "infeasib": "locally infeasible",
    "iterations.exceeded": "iteration limit",
    "time.exceeded": "time limit",
    "diverg": "unbounded",
    "invalid.number": "evaluation error",
    "user": "stopped by the user",
    "too.small|little progress|fail|error|too.few|not.enough": "stalled",
}


def _note(status: str, steps: float, objective: float) -> None:
    words = (word for signs, word in _OUTCOMES.items() if re.search(signs, status.lower()))
    records.note(next(words, records.UNKNOWN), steps, objective, nan)


def _mark(word: str) -> None:
    records.note(word, nan, nan, nan)


def _follow(owner: Any, name: str, observe: Callable[..., None]) -> None:
    """`observe` gets the result, or the exception, and then the arguments. Its own failure is not the script's."""
    native = getattr(owner, name)

    @functools.wraps(native)
    def method(*arguments: Any, **keywords: Any) -> Any:
        result: Any = None
        try:
            return (result := native(*arguments, **keywords))
        except Exception as error:
            result = error
            raise
        finally:
            with suppress(Exception):
                observe(result, *arguments)

    setattr(owner, name, method)


def _casadi() -> None:
    import casadi as ca

    def is_ipopt(function: Any) -> bool:
        return bool(function.class_name() == "IpoptInterface")

    def holds_ipopt(function: Any) -> bool:
        if function.is_a("Map", True):  # CasADi 3.7 finds no functions in one
            return holds_ipopt(function.get_function(function.get_function()[0]))
        return is_ipopt(function) or any(map(holds_ipopt, function.find_functions(0)))

    def called(found: Any, function: Any, *unused: Any) -> None:
        if not is_ipopt(function):
            # Looking into a graph at each call would add to Ipopt's time.
            if "_rcmtr_watched" not in vars(function):
                function._rcmtr_watched = True
                if holds_ipopt(function):
                    _mark(records.UNSEEN)
        elif isinstance(found, Exception):
            if "nlpsol process failed" in str(found):  # under error_on_fail
                ended(function.stats(), nan)
        elif isinstance(f := found["f"] if isinstance(found, dict) else found[1], ca.DM):
            ended(function.stats(), float(f)) if f.is_scalar() else _mark(records.UNSEEN)

    def ended(stats: dict[str, Any], objective: float) -> None:
        _note(stats["return_status"], stats.get("iter_count", nan), objective)

    def solved(solution: Any, opti: Any) -> None:
        has_run = not isinstance(solution, Exception) or "return_status is" in str(solution)
        if has_run and is_ipopt((stack := opti.debug).casadi_solver):
            ended(opti.stats(), stack.value(opti.f) / stack.f_linear_scale if opti.f.numel() else 0.0)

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


def _pyomo() -> None:
    """Each interface is watched where it has just run the executable, so an earlier error is not Ipopt's."""
    from pyomo.contrib.appsi.solvers.ipopt import Ipopt as Appsi
    from pyomo.contrib.solver.solvers.ipopt import Ipopt
    from pyomo.opt.solver.shellcmd import SystemCallSolver
    from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

    def asked(available: Any, *unused: Any) -> None:
        if isinstance(available, Exception) or not available:
            _mark(records.ABSENT)

    def shell(results: Any, solver: Any) -> None:
        if "ipopt" in str(solver._command.cmd[0]).lower():
            _from_log(solver._log or "", "" if isinstance(results, Exception) else results.solver.message)

    def newer(error: Any, solver: Any, results: Any, *unused: Any) -> None:
        if error is None:
            _from_log(results.solver_log or "", results.extra_info.solver_message)
        else:
            solver.available()

    def appsi(results: Any, solver: Any) -> None:
        with open(f"{solver._filename}.sol", encoding="utf-8") as file:
            status = file.readlines()[1]
        found, goal = getattr(results, "best_feasible_objective", None), solver._writer.get_active_objective()
        _note(status, nan, nan if found is None else found * int(goal.sense))

    _follow(SystemCallSolver, "_postsolve", shell)
    _follow(Ipopt, "_run_ipopt", newer)
    _follow(Appsi, "_parse_sol", appsi)
    for kind in (IPOPT, Ipopt, Appsi):
        _follow(kind, "available", asked)


def _cyipopt() -> None:
    cyipopt: Any = sys.modules["cyipopt"]
    cyipopt.Problem = type("Problem", (cyipopt.Problem,), {})  # the compiled class cannot be changed
    _follow(
        cyipopt.Problem, "solve", lambda found, *unused: _note(str(found[1]["status_msg"]), nan, found[1]["obj_val"])
    )


def _own_solves() -> None:
    import_module("rcmtr_model.adapter_api").listeners.append(lambda result: _mark(records.OWN))


ACTIONS: dict[str, Callable[[], object]] = {
    "casadi": _casadi,
    "pyomo": _pyomo,
    "cyipopt": _cyipopt,
    "rcmtr_model": _own_solves,
}
