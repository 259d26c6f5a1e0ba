"""cyipopt's `minimize_ipopt`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from rcmtr_cyipopt.exceptions import WrongProblem
from rcmtr_cyipopt.solving import checked_option, parsed, solved, unsolved
from rcmtr_model import ModelError
from rcmtr_model.adapter_api import Vector, slopes_of

_SCIPYS_NAMES = {"disp": "print_level", "maxiter": "max_iter"}
_FLAT = object()  # the Hessian of linear rows
_OWN_STEP = 1e-5  # about that of Rcmtr's differences of rows; a script that asks for a longer one has coarse rows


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

    _check(fun, jac, hess, hessp, callback, kwargs, options, method)
    tol, start = _tolerance(tol), np.atleast_1d(x0)
    if not np.issubdtype(start.dtype, np.number):
        raise ModelError("`x0` must be a numeric array.")
    lower, upper, start = _with_bounds(bounds, start)
    given = {"fun": fun, "jac": jac, "hess": hess, "hessp": hessp, "kwargs": kwargs}
    goal = _bound(given | {"args": args if isinstance(args, tuple) else (args,)})
    parts = [constraints] if isinstance(constraints, dict) or hasattr(constraints, "lb") else list(constraints or ())
    parts = [_bound(part) if isinstance(part, dict) else part for part in parts]
    if method is not None:
        limits = None if bounds is None else optimize.Bounds(lower, upper)
        rest = {"bounds": limits, "constraints": parts, "tol": tol, "callback": callback, "options": options}
        return optimize.minimize(x0=start, method=method, **goal, **rest)
    if (lower_part := goal["hess"]) is not None:
        goal["hess"] = lambda x: _mirrored(lower_part(x))
    arguments = {
        "objective": goal["fun"],
        "gradient": goal["jac"] if callable(goal["jac"]) else None,
        "x0": start,
        "lower": lower,
        "upper": upper,
    }
    named = {key.decode() if isinstance(key, bytes) else key: value for key, value in (options or {}).items()}
    steps = np.asarray(named.pop("eps", 0.0))  # for f, the engine measures the noise and chooses its own
    rows = [_Rows(part, np.clip(start, lower, upper), lower, upper, steps) for part in parts]
    exact = hess is not None and all(each.hessian is not None for each in rows)
    arguments |= _of_rows(rows, goal["hess"] if exact else None) if rows else {"hessian": goal["hess"]}
    if goal["hessp"] is not None and not rows:
        arguments["hessian_product"], exact = goal["hessp"], True
    chosen = {"print_level": 0, "tol": tol or 1e-8, "hessian_approximation": "exact" if exact else "limited-memory"}
    for name, value in named.items():
        if _SCIPYS_NAMES.get(name) not in named:
            name = _SCIPYS_NAMES.get(name, name)
            chosen.update([checked_option(name, int(value) if name == "print_level" else value)])
    try:
        result, info = solved(arguments, parsed(chosen), callback and (lambda iterate: callback(iterate.x) and False))
        counts = {"nfev": result.counts.objective, "njev": result.counts.gradient, "nit": result.iterations}
    except WrongProblem as error:
        info = unsolved(error, start, sum(each.lower.size for each in rows))
        counts = dict.fromkeys(("nfev", "njev", "nit"), 0)
    ending = {"success": info["status"] == 0, "status": info["status"], "message": info["status_msg"]}
    return optimize.OptimizeResult(x=info["x"], fun=info["obj_val"], info=info, **ending, **counts)


def _check(fun: Any, jac: Any, hess: Any, hessp: Any, callback: Any, kwargs: Any, options: Any, method: Any) -> None:
    for name, given in (("kwargs", kwargs), ("options", options)):
        if given is not None and not isinstance(given, dict):
            raise ModelError(f"`{name}` must be a dictionary.")
    if not callable(fun):
        raise ModelError("`fun` must be callable.")
    if method is None:
        for name, given in (("hess", hess), ("hessp", hessp), ("callback", callback)):
            if given is not None and not callable(given):
                raise ModelError(f"`{name}` must be callable.")
        if not (callable(jac) or jac in (None, True, False, "2-point", "3-point")):
            raise ModelError("`jac` must be callable or boolean.")


def _tolerance(given: Any) -> float | None:
    if given is not None and not (np.ndim(given) == 0 and np.asarray(given).dtype.kind in "fiu" and given >= 0):
        raise ModelError("`tol` must be a positive scalar.")
    return None if given is None else float(given)


def _with_bounds(bounds: Any, start: Vector) -> tuple[Vector, Vector, Vector]:
    """The lower and upper bounds and the start, which broadcast against each other. None and NaN mean no bound."""
    if hasattr(bounds, "lb"):
        sides = bounds.lb, bounds.ub
    else:
        sides = tuple(np.atleast_2d([None, None] if bounds is None else bounds).T)
    if len(sides) != 2:
        raise ModelError("`bounds` must specify both lower and upper limits for each variable.")
    try:
        numbers = [np.array(each, dtype=float).ravel() for each in (*sides, start)]
    except ValueError:
        raise ModelError("The bounds must be numeric.") from None
    if len({each.size for each in numbers} - {1}) > 1:
        raise ModelError("The number of lower bounds, upper bounds and variables must be equal, or one.")
    lower, upper, x = np.broadcast_arrays(*numbers)
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper), x.copy()


def _slopes(function: Callable[[Vector], Vector], x: Vector, lower: Vector, upper: Vector, steps: Vector) -> Vector:
    """The Jacobian by central differences within the bounds."""
    if steps.max() <= _OWN_STEP:
        return slopes_of(function, x, lower=lower, upper=upper)
    columns = []
    for k, (before, after) in enumerate(zip(np.maximum(x - steps, lower), np.minimum(x + steps, upper))):
        low, high = x.copy(), x.copy()
        low[k], high[k] = before, after
        columns.append((function(high) - function(low)) / (after - before or 1.0))
    return np.column_stack(columns)


def _mirrored(hessian: Any) -> Any:
    """cyipopt reads only the lower triangle, so scripts fill only that."""
    from scipy import sparse

    if sparse.issparse(hessian):
        return sparse.tril(hessian, format="csr") + sparse.tril(hessian, -1, format="csr").T
    if hessian is _FLAT:
        return 0
    whole = np.atleast_2d(hessian)
    return np.tril(whole) + np.tril(whole, -1).T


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

    def __init__(self, part: Any, x: Vector, lower: Vector, upper: Vector, steps: Vector) -> None:
        if isinstance(part, dict):
            if part.get("type") not in ("eq", "ineq") or not callable(part.get("fun")):
                raise ModelError("A constraint needs a callable 'fun', and the 'type' 'eq' or 'ineq'.")
            functions, limits = (part["fun"], part["jac"], part.get("hess")), (0, 0 if part["type"] == "eq" else np.inf)
        elif hasattr(part, "A"):
            functions, limits = (lambda x: part.A @ x, lambda x: part.A, lambda x, y: _FLAT), (part.lb, part.ub)
        else:
            functions, limits = (part.fun, part.jac, part.hess), (part.lb, part.ub)
        self.values = lambda x: np.ravel(functions[0](x))
        self.jacobian = (
            functions[1] if callable(functions[1]) else lambda x: _slopes(self.values, x, lower, upper, steps)
        )
        second: Any = functions[2]
        self.hessian = (lambda x, y: _mirrored(second(x, y))) if callable(second) else None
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
        return sum(parts[1:], weight * parts[0])

    return {
        "constraints": lambda x: np.concatenate([each.values(x) for each in rows]),
        "constraint_lower": np.concatenate([each.lower for each in rows]),
        "constraint_upper": np.concatenate([each.upper for each in rows]),
        "jacobian": jacobian,
        "lagrangian_hessian": hessian and lagrangian_hessian,
    }
