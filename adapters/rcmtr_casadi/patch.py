"""Makes the name "rcmtr", and on request "ipopt", mean Rcmtr in CasADi, which takes no plugins from Python."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from rcmtr_model import ModelError
from rcmtr_model.adapter_api import Installation

from .front_end.settings import Settings
from .function import NO_FILES, build, holds_solver, restored
from .graphs.buffers import to_numpy
from .opti import OptiSolver
from .rootfinder import rootfinder

_names: set[str] = set()  # that mean Rcmtr now


def install(as_ipopt: bool | None = None) -> Installation:
    """Make "rcmtr" known to `nlpsol`, Opti and `rootfinder`. `as_ipopt` says whether "ipopt" means Rcmtr too.

    Left out, it changes nothing about "ipopt". The result undoes the change, also as a context manager.
    """
    if not _names:
        _patch()
        _names.add("rcmtr")
    before = "ipopt" in _names
    if as_ipopt is not None:
        (_names.add if as_ipopt else _names.discard)("ipopt")
    return Installation(lambda: install(before))


def uninstall() -> None:
    """Give the name "ipopt" back to Ipopt. Solvers that are already built stay Rcmtr's."""
    _names.discard("ipopt")


def _patch() -> None:
    # CasADi's Python functions look these up at each call, so names that were imported earlier follow too.
    compiled = ca.casadi._casadi
    _wrap(compiled, "nlpsol", _nlpsol)
    _wrap(compiled, "rootfinder", _rootfinder)
    _wrap(compiled, "has_nlpsol", lambda native, name: _is_ours(name) or native(name))
    for name in ("save", "serialize", "generate"):
        _wrap(ca.Function, name, _write)
    for name in ("Function_load", "Function_deserialize"):
        _wrap(compiled, name, _read)
    _wrap(ca.Opti, "solver", _choose)
    _wrap(ca.Opti, "callback", _set_callback)
    for name in ("copy", "__copy__", "__deepcopy__"):
        _wrap(ca.Opti, name, _copied)
    for name in ("debug", "advanced"):
        _wrap(ca.Opti, name, _inherit)
    _take_over(ca.OptiAdvanced, "casadi_solver", OptiSolver.function)
    _take_over(ca.Opti, "solve", lambda solver, opti: solver.solve(opti, accept_limit=False))
    _take_over(ca.Opti, "solve_limited", lambda solver, opti: solver.solve(opti, accept_limit=True))
    _take_over(ca.Opti, "to_function", OptiSolver.to_function)
    _take_over(ca.Opti, "stats", _stats)
    _take_over(ca.Opti, "return_status", lambda solver, opti: _status(solver, "unknown"))
    _take_over(ca.OptiAdvanced, "show_infeasibilities", _show_infeasibilities)
    for owner in (ca.Opti, ca.OptiAdvanced):
        for name in ("__str__", "__repr__"):
            _take_over(owner, name, _summary)


def _wrap(owner: Any, name: str, replacement: Callable[..., Any]) -> None:
    native = getattr(owner, name)
    if isinstance(native, property):
        return setattr(owner, name, property(functools.partial(replacement, native.fget)))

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
    return isinstance(name, str) and name in _names


def _nlpsol(native: Callable[..., Any], *arguments: Any) -> ca.Function:
    if len(arguments) not in (3, 4) or not _is_ours(arguments[1]):
        return native(*arguments)
    name, solver, nlp, *options = arguments
    return build(name, nlp, Settings.parse(options[0] if options else None, as_ipopt=solver == "ipopt"))


def _rootfinder(native: Callable[..., Any], *arguments: Any) -> ca.Function:
    if len(arguments) == 4 and arguments[1] == "nlpsol" and _is_ours(arguments[3].get("nlpsol")):
        return rootfinder(native, arguments[0], *arguments[2:])
    return native(*arguments)


def _write(native: Callable[..., Any], function: ca.Function, *arguments: Any) -> Any:
    if not function.is_null() and holds_solver(function):
        raise ModelError(NO_FILES)
    return native(function, *arguments)


def _read(native: Callable[..., Any], *arguments: Any) -> ca.Function:
    return restored(native(*arguments)) if "ipopt" in _names else native(*arguments)


def _choose(native: Callable[..., Any], opti: ca.Opti, name: str, *options: Any) -> None:
    if _is_ours(name):
        for_plugin, for_solver, *_ = *options, None, None
        opti._rcmtr = OptiSolver(for_plugin, for_solver, as_ipopt=name == "ipopt")
    else:
        native(opti, name, *options)
        vars(opti).pop("_rcmtr", None)


def _set_callback(native: Callable[..., Any], opti: ca.Opti, fh: Any = None) -> None:
    native(opti, fh)
    # CasADi leaves the old function here when a callback is cleared.
    opti._fh = fh


def _inherit(native: Callable[..., Any], opti: ca.Opti, *memo: Any) -> ca.Opti:
    twin = native(opti, *memo)
    if "_rcmtr" in vars(opti):
        vars(twin).update({name: vars(opti)[name] for name in ("_fh", "_cb") if name in vars(opti)})
        twin._rcmtr = copy.copy(opti._rcmtr)
    return twin


def _copied(native: Callable[..., Any], opti: ca.Opti, *memo: Any) -> ca.Opti:
    """As with Ipopt, a copy does not call the original's callback."""
    twin = native(opti, *memo)
    if "_rcmtr" in vars(opti):
        twin._rcmtr = copy.copy(opti._rcmtr)
        if vars(opti).get("_fh") is not None:
            twin.callback()
    return twin


def _stats(solver: OptiSolver, *unused: Any) -> dict[str, Any]:
    if solver.stats is None:
        raise RuntimeError("No stats available: call 'solve' first.")
    return solver.stats()


def _status(solver: OptiSolver, otherwise: str) -> str:
    try:
        return str(_stats(solver)["return_status"])
    except RuntimeError:
        return otherwise


def _summary(solver: OptiSolver, opti: ca.Opti) -> str:
    status = _status(solver, "not called yet")
    return f"Opti(nx = {opti.nx}, np = {opti.np}, ng = {opti.ng}; rcmtr: {status})"


def _show_infeasibilities(solver: OptiSolver, stack: ca.OptiAdvanced, tol: float = 0.0, *options: Any) -> None:
    lower, values, upper = (to_numpy(ca.DM(stack.value(part))) for part in (stack.lbg, stack.g, stack.ubg))
    violations = np.maximum(lower - values, values - upper)
    print(f"Violated constraints (tol {tol:g}), in order of declaration:")
    for row in np.flatnonzero(violations > tol).tolist():
        print(f"------- i = {row + 1}/{values.size} ------")
        print(f"{lower[row]:g} <= {values[row]:g} <= {upper[row]:g} (viol {violations[row]:g})")
        print(stack.g_describe(row))
