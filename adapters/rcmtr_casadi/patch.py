"""Makes the name "rcmtr" known to `casadi.nlpsol` and `Opti.solver`. CasADi takes no plugins from Python."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from .function import nlpsol
from .graphs.buffers import to_numpy
from .opti import OptiSolver


def install() -> None:
    """Patch CasADi, once. Other solver names behave as before."""
    if hasattr(ca.nlpsol, "__wrapped__"):
        return
    _wrap(ca, "nlpsol", _nlpsol)
    _wrap(ca, "has_nlpsol", lambda native, name: name == "rcmtr" or native(name))
    _wrap(ca.Opti, "solver", _choose)
    _wrap(ca.Opti, "callback", _set_callback)
    _wrap(ca.Opti, "copy", _inherit)
    for name in ("debug", "advanced"):
        setattr(ca.Opti, name, property(functools.partial(_inherit, getattr(ca.Opti, name).fget)))
    _take_over(ca.Opti, "solve", lambda solver, opti: solver.solve(opti, accept_limit=False))
    _take_over(ca.Opti, "solve_limited", lambda solver, opti: solver.solve(opti, accept_limit=True))
    _take_over(ca.Opti, "to_function", OptiSolver.to_function)
    _take_over(ca.Opti, "stats", _stats)
    _take_over(ca.Opti, "return_status", lambda solver, opti: (solver.stats or {}).get("return_status", "unknown"))
    _take_over(ca.OptiAdvanced, "show_infeasibilities", _show_infeasibilities)
    for owner in (ca.Opti, ca.OptiAdvanced):
        for name in ("__str__", "__repr__"):
            _take_over(owner, name, _summary)


def _wrap(owner: Any, name: str, replacement: Callable[..., Any]) -> None:
    native = getattr(owner, name)

    @functools.wraps(native)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        return replacement(native, *arguments, **keywords)

    setattr(owner, name, wrapper)


def _take_over(owner: type, name: str, ours: Callable[..., Any]) -> None:
    """Replace a method on those stacks whose solver is Rcmtr."""

    def dispatch(native: Callable[..., Any], opti: ca.Opti, *arguments: Any) -> Any:
        solver = vars(opti).get("_rcmtr")
        return native(opti, *arguments) if solver is None else ours(solver, opti, *arguments)

    _wrap(owner, name, dispatch)


def _is_ours(name: Any) -> bool:
    return isinstance(name, str) and name == "rcmtr"


def _nlpsol(native: Callable[..., Any], *arguments: Any) -> ca.Function:
    return (nlpsol if len(arguments) > 1 and _is_ours(arguments[1]) else native)(*arguments)


def _choose(native: Callable[..., Any], opti: ca.Opti, name: str, *options: Any) -> None:
    if _is_ours(name):
        opti._rcmtr = OptiSolver(*(*options, None, None)[:2])
    else:
        native(opti, name, *options)
        vars(opti).pop("_rcmtr", None)


def _set_callback(native: Callable[..., Any], opti: ca.Opti, fh: Any = None) -> None:
    native(opti, fh)
    # CasADi leaves the old function here when a callback is cleared.
    opti._fh = fh


def _inherit(native: Callable[..., Any], opti: ca.Opti) -> ca.Opti:
    twin = native(opti)
    if "_rcmtr" in vars(opti):
        vars(twin).update({name: vars(opti)[name] for name in ("_fh", "_cb") if name in vars(opti)})
        twin._rcmtr = copy.copy(opti._rcmtr)
    return twin


def _stats(solver: OptiSolver, opti: ca.Opti) -> dict[str, Any]:
    if solver.stats is None:
        raise RuntimeError("No stats available: call 'solve' first.")
    return solver.stats


def _summary(solver: OptiSolver, opti: ca.Opti) -> str:
    status = (solver.stats or {}).get("return_status", "not called yet")
    return f"Opti(nx = {opti.nx}, np = {opti.np}, ng = {opti.ng}; rcmtr: {status})"


def _show_infeasibilities(solver: OptiSolver, stack: ca.OptiAdvanced, tol: float = 0.0, *options: Any) -> None:
    lower, values, upper = (to_numpy(ca.DM(stack.value(part))) for part in (stack.lbg, stack.g, stack.ubg))
    violations = np.maximum(lower - values, values - upper)
    print(f"Violated constraints (tol {tol:g}), in order of declaration:")
    for row in np.flatnonzero(violations > tol).tolist():
        print(f"------- i = {row + 1}/{values.size} ------")
        print(f"{lower[row]:g} <= {values[row]:g} <= {upper[row]:g} (viol {violations[row]:g})")
        print(stack.g_describe(row))
