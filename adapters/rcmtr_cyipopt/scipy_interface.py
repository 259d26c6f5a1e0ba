"""cyipopt's `minimize_ipopt`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from rcmtr_cyipopt.solving import checked_option, solved
from rcmtr_model import ModelError
from rcmtr_model.adapter_api import Vector, slopes_of

_SCIPYS_NAMES = {"disp": "print_level", "maxiter": "max_iter"}


def minimize_ipopt(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    kwargs: dict[str, Any] | None = None,
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: dict[Any, Any] | None = None,
) -> Any:
    """Like `scipy.optimize.minimize`, with Ipopt's options. As in cyipopt, naming a `method` hands over to SciPy."""
    from scipy import optimize

    from rcmtr_scipy.constraints import read_bounds

    if not callable(fun) or not (hess is None or callable(hess) or method):
        raise ModelError("`fun` and `hess` must be callable.")
    given = {"fun": fun, "jac": jac, "hess": hess, "hessp": hessp, "kwargs": kwargs}
    goal = _bound(given | {"args": args if isinstance(args, tuple) else (args,)})
    parts = [constraints] if isinstance(constraints, dict) or hasattr(constraints, "lb") else list(constraints)
    parts = [_bound(part) if isinstance(part, dict) else part for part in parts]
    if method is not None:
        rest = {"bounds": bounds, "constraints": parts, "tol": tol, "callback": callback, "options": options}
        return optimize.minimize(x0=x0, method=method, **goal, **rest)
    start = np.array(x0, dtype=float).ravel()
    lower, upper = read_bounds(bounds, start.size)
    arguments = {"objective": goal["fun"], "gradient": goal["jac"], "x0": start, "lower": lower, "upper": upper}
    rows = [_Rows(part, np.clip(start, lower, upper), lower, upper) for part in parts]
    exact = hess is not None and all(each.hessian is not None for each in rows)
    arguments |= _of_rows(rows, goal["hess"] if exact else None) if rows else {"hessian": goal["hess"]}
    if goal["hessp"] is not None and not rows:
        arguments["hessian_product"], exact = goal["hessp"], True
    chosen = {"print_level": 0, "tol": tol or 1e-8, "hessian_approximation": "exact" if exact else "limited-memory"}
    for key, value in (options or {}).items():
        name = key.decode() if isinstance(key, bytes) else key
        if name != "eps":  # the step of differences, which is chosen here
            chosen.update([checked_option(_SCIPYS_NAMES.get(name, name), int(value) if name == "disp" else value)])
    result, info = solved(arguments, chosen, callback and (lambda iterate: callback(iterate.x) and False))
    return optimize.OptimizeResult(
        x=result.x,
        success=info["status"] == 0,
        status=info["status"],
        message=info["status_msg"],
        fun=result.f,
        info=info,
        nfev=result.counts.objective,
        njev=result.counts.gradient,
        nit=result.iterations,
    )


def _bound(given: dict[str, Any]) -> dict[str, Any]:
    """With `args` and `kwargs` bound into the functions, and with jac=True taken apart."""
    found = dict(given)
    args, kwargs = found.pop("args", ()), found.pop("kwargs", None) or {}
    for name, function in given.items():
        if callable(function):
            found[name] = lambda *first, function=function: function(*first, *args, **kwargs)
    if found.get("jac") is True:
        both, last = found["fun"], dict[bytes, Any]()

        def pair(x: Vector) -> Any:
            if (key := x.tobytes()) not in last:
                last.clear()
                last[key] = both(x)
            return last[key]

        found.update(fun=lambda x: pair(x)[0], jac=lambda x: pair(x)[1])
    return found | {"jac": found.get("jac") or None}


class _Rows:
    """One constraint: a dict, a LinearConstraint or a NonlinearConstraint."""

    def __init__(self, part: Any, x: Vector, lower: Vector, upper: Vector) -> None:
        if isinstance(part, dict):
            if part.get("type") not in ("eq", "ineq") or not callable(part.get("fun")):
                raise ModelError("A constraint needs a callable 'fun', and the 'type' 'eq' or 'ineq'.")
            functions, limits = (part["fun"], part["jac"], part.get("hess")), (0, 0 if part["type"] == "eq" else np.inf)
        elif hasattr(part, "A"):
            functions, limits = (lambda x: part.A @ x, lambda x: part.A, lambda x, y: 0), (part.lb, part.ub)
        else:
            functions, limits = (part.fun, part.jac, part.hess), (part.lb, part.ub)
        self.values = lambda x: np.ravel(functions[0](x))
        self.jacobian = (
            functions[1] if callable(functions[1]) else lambda x: slopes_of(self.values, x, lower=lower, upper=upper)
        )
        self.hessian = functions[2] if callable(functions[2]) else None
        self.lower, self.upper = (np.broadcast_to(each, self.values(x).size) for each in limits)


def _of_rows(rows: list[_Rows], hessian: Callable[[Vector], Any] | None) -> dict[str, Any]:
    from scipy import sparse

    ends = np.cumsum([each.lower.size for each in rows])[:-1]

    def jacobian(x: Vector) -> Any:
        blocks = [each.jacobian(x) for each in rows]
        if not any(map(sparse.issparse, blocks)):
            return np.vstack(blocks)
        return sparse.vstack(
            [each if sparse.issparse(each) else sparse.coo_array(np.atleast_2d(each)) for each in blocks]
        )

    def lagrangian_hessian(x: Vector, weight: float, multipliers: Vector) -> Any:
        assert hessian is not None
        parts = [
            hessian(x),
            *(each.hessian(x, y) for each, y in zip(rows, np.split(multipliers, ends)) if each.hessian),
        ]
        first, *rest = (each if sparse.issparse(each) or np.isscalar(each) else np.array(each) for each in parts)
        return sum(rest, weight * first)

    return {
        "constraints": lambda x: np.concatenate([each.values(x) for each in rows]),
        "constraint_lower": np.concatenate([each.lower for each in rows]),
        "constraint_upper": np.concatenate([each.upper for each in rows]),
        "jacobian": jacobian,
        "lagrangian_hessian": hessian and lagrangian_hessian,
    }
