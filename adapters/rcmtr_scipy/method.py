"""Translates the arguments of `scipy.optimize.minimize`, and its result."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult

from rcmtr_model import Iterate, ModelError, Problem, Status, solve
from rcmtr_model.adapter_api import SUMMARY, Matrix, Vector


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
    """The `method` for `scipy.optimize.minimize`. `options` are Rcmtr's, and SciPy's `maxiter` and `disp`.

    The result's `v` has one array of multipliers for each constraint, then one for the bounds if
    there are any, with grad f + sum(A' v) = 0 as in trust-constr.
    """
    x0 = np.atleast_1d(x0)
    blocks = _linear_blocks(constraints, x0.size)
    limits = _limits(bounds, x0.size)
    value, gradient = _value_and_gradient(fun, jac, args)
    problem = Problem(
        value,
        gradient,
        x0,
        sp.vstack([A for A, _, _ in blocks], format="csr") if blocks else None,
        row_lower=np.concatenate([[], *(lower for _, lower, _ in blocks)]),
        row_upper=np.concatenate([[], *(upper for _, _, upper in blocks)]),
        lower=limits[0],
        upper=limits[1],
        row_names=[f"constraints[{k}][{row}]" for k, (A, _, _) in enumerate(blocks) for row in range(A.shape[0])],
        **_second_derivatives(hess, hessp, args),
    )
    if "maxiter" in options:
        options["max_iter"] = options.pop("maxiter")
    if options.pop("disp", False):
        options.setdefault("print_level", SUMMARY)
    result = solve(problem, options, callback=callback and _observer(callback))
    multipliers = np.split(result.row_multipliers, np.cumsum([A.shape[0] for A, _, _ in blocks], dtype=int))[:-1]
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
        multipliers=result.row_multipliers,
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


def _linear_blocks(constraints: Any, size: int) -> list[tuple[Matrix, Vector, Vector]]:
    listed = constraints if isinstance(constraints, list | tuple) else [] if constraints is None else [constraints]
    blocks = []
    for k, constraint in enumerate(listed):
        if not isinstance(constraint, LinearConstraint):
            kind = type(constraint).__name__
            raise ModelError(f"Rcmtr takes LinearConstraint objects only, and constraints[{k}] is a {kind}.")
        A = sp.csr_matrix(constraint.A, dtype=float)
        if A.shape[1] != size:
            raise ModelError(f"constraints[{k}] has {A.shape[1]} columns, but x0 has {size} entries.")
        blocks.append((A, np.broadcast_to(constraint.lb, A.shape[:1]), np.broadcast_to(constraint.ub, A.shape[:1])))
    return blocks


def _limits(bounds: Any, size: int) -> tuple[Any, Any]:
    if bounds is None:
        return -np.inf, np.inf
    if isinstance(bounds, Bounds):
        return bounds.lb, bounds.ub
    if len(bounds) not in (1, size):
        raise ModelError(f"bounds has {len(bounds)} pairs, but x0 has {size} entries.")
    lower, upper = zip(*bounds)
    return [-np.inf if low is None else low for low in lower], [np.inf if high is None else high for high in upper]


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
