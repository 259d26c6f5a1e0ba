"""Translates the arguments of `scipy.optimize.minimize`, and its result."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from rcmtr_model import Iterate, Problem, Status, solve
from rcmtr_model.adapter_api import ITERATIONS, SUMMARY, Vector

from .constraints import Constraints, read_bounds

# They tune SLSQP's and trust-constr's own steps, or ask for an accuracy in f or x that the stopping rule exceeds.
_WITHOUT_EFFECT = frozenset(
    """ftol xtol barrier_tol eps finite_diff_rel_step workers sparse_jacobian factorization_method initial_tr_radius
    initial_constr_penalty initial_barrier_parameter initial_barrier_tolerance""".split()
)


def rcmtr(
    fun: Callable[..., Any],
    x0: Vector,
    args: tuple[Any, ...] = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """The `method` for `scipy.optimize.minimize`. `options` are Rcmtr's, or SLSQP's or trust-constr's.

    The result's `v` has one array of multipliers for each constraint, then one for the bounds if
    there are any, with grad f + sum(J' v) = 0 as in trust-constr.
    """
    x0 = np.atleast_1d(x0)
    lower, upper = read_bounds(bounds, x0.size)
    rows, second = Constraints(constraints, np.clip(x0, lower, upper)), _second_derivatives(hess, hessp, args)
    value, gradient = _value_and_gradient(fun, jac, args)
    problem = Problem(value, gradient, x0, lower=lower, upper=upper, **rows.arguments(second.get("hessian")), **second)
    result = solve(problem, _translated(options), callback=callback and _observer(callback))
    multipliers = rows.multipliers(result.row_multipliers, result.constraint_multipliers)
    return OptimizeResult(
        x=result.x,
        fun=result.f,
        jac=result.gradient,
        success=result.success,
        status=list(Status).index(result.status),
        message=result.message,
        nit=result.iterations,
        nfev=result.counts.objective,
        njev=result.counts.gradient,
        nhev=result.counts.hessian + result.counts.hessian_product,
        v=multipliers + [result.bound_multipliers] * (bounds is not None),
        multipliers=np.concatenate([[], *multipliers]),
        bound_multipliers=result.bound_multipliers,
        optimality=result.stationarity,
        constr_violation=result.infeasibility,
    )


def _value_and_gradient(fun: Any, jac: Any, args: tuple[Any, ...]) -> tuple[Any, Any]:
    # `minimize` splits jac=True itself; a direct call does not.
    if jac is True:
        return lambda x: fun(x, *args)[0], lambda x: fun(x, *args)[1]
    return lambda x: fun(x, *args), (lambda x: jac(x, *args)) if callable(jac) else None


def _second_derivatives(hess: Any, hessp: Any, args: tuple[Any, ...]) -> dict[str, Any]:
    """An update strategy or a difference scheme as `hess` leaves the curvature to the solver."""
    found: dict[str, Any] = {}
    if callable(hessp):
        found["hessian_product"] = lambda x, vector: hessp(x, vector, *args)
    if callable(hess):
        found["hessian"] = lambda x: hess(x, *args)
    return found


def _translated(given: dict[str, Any]) -> dict[str, Any]:
    options = {name: value for name, value in given.items() if name not in _WITHOUT_EFFECT}
    for theirs, ours in (("maxiter", "max_iter"), ("gtol", "tol")):
        if (value := options.pop(theirs, None)) is not None and (value or ours != "tol"):
            options[ours] = value
    detail = max(options.pop("verbose", 0), options.pop("iprint", 1) * bool(options.pop("disp", False)))
    if detail > 0:
        options.setdefault("print_level", ITERATIONS if detail > 1 else SUMMARY)
    return options


def _observer(callback: Callable[..., Any]) -> Callable[[Iterate], object]:
    """SciPy's three conventions, told apart by the signature as SciPy does."""
    try:
        parameters = inspect.signature(callback).parameters
    except ValueError:
        parameters = inspect.signature(lambda x: None).parameters
    required = [p for p in parameters.values() if p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD]

    def observe(iterate: Iterate) -> object:
        line = iterate.iteration
        if line.number == 0:
            return False
        state = OptimizeResult(x=iterate.x, fun=line.f, nit=line.number)
        if set(parameters) == {"intermediate_result"}:
            callback(intermediate_result=state)
        elif len(required) == 2:
            return callback(iterate.x, state)
        else:
            callback(iterate.x)
        return False

    return observe
