"""SciPy's three forms of constraints, and its forms of bounds, as the keywords of a `Problem`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from rcmtr_model import ModelError
from rcmtr_model.adapter_api import Matrix, Vector


@dataclass
class Block:
    """The rows of constraints[place]: a matrix, or a function with what derivatives it has."""

    place: int
    lower: Vector
    upper: Vector
    matrix: Matrix = None
    function: Any = None
    jacobian: Any = None
    hessian: Any = None
    sparsity: Matrix = None


class Constraints:
    def __init__(self, given: Any, x0: Vector) -> None:
        """Each function is called once at `x0`, which lies within the bounds, to count its rows."""
        single = isinstance(given, Mapping | LinearConstraint | NonlinearConstraint)
        listed = [given] if single else [] if given is None else list(given)
        self._size, self._blocks = x0.size, [_block(place, each, x0) for place, each in enumerate(listed)]
        self._linear = [block for block in self._blocks if block.function is None]
        self._nonlinear = [block for block in self._blocks if block.function is not None]

    def arguments(self, hessian: Callable[[Vector], Matrix] | None) -> dict[str, Any]:
        """`hessian` is the objective's."""
        linear, nonlinear = self._linear, self._nonlinear
        found = {"A": sp.vstack([block.matrix for block in linear], format="csr") if linear else None}
        found.update(_limits("row", linear))
        if sum(block.lower.size for block in nonlinear):
            found.update(_limits("constraint", nonlinear), constraints=self._values)
            if all(block.jacobian for block in nonlinear):
                found.update(jacobian=self._jacobian)
            elif any(block.sparsity is not None for block in nonlinear):
                found.update(jacobian_sparsity=sp.vstack([self._pattern(block) for block in nonlinear]))
            if hessian and all(block.hessian for block in nonlinear):
                found.update(
                    lagrangian_hessian=lambda x, weight, rows: self._hessian(_own(hessian(x.copy())), x, weight, rows)
                )
        return found

    def multipliers(self, linear: Vector, nonlinear: Vector) -> list[Vector]:
        """An array for each constraint, in the user's order."""
        parts = dict(_by_block(self._linear, linear)) | dict(_by_block(self._nonlinear, nonlinear))
        return [parts[block.place] for block in self._blocks]

    def _pattern(self, block: Block) -> Matrix:
        return sp.csr_matrix(np.ones((block.lower.size, self._size)) if block.sparsity is None else block.sparsity)

    def _values(self, x: Vector) -> Vector:
        return np.concatenate([np.ravel(_own(block.function(x.copy()))) for block in self._nonlinear])

    def _jacobian(self, x: Vector) -> Matrix:
        parts = []
        for block in self._nonlinear:
            part, shape = _own(block.jacobian(x.copy())), (block.lower.size, self._size)
            part = part if sp.issparse(part) else np.asarray(part)
            if part.shape != shape and (np.prod(part.shape) != np.prod(shape) or min(shape) > 1):
                raise ModelError(f"The Jacobian of constraints[{block.place}] has shape {part.shape}, not {shape}.")
            parts.append(part.reshape(shape))
        return sp.vstack(list(map(sp.csr_matrix, parts))) if any(map(sp.issparse, parts)) else np.vstack(parts)

    def _hessian(self, objective: Matrix, x: Vector, weight: float, multipliers: Vector) -> Matrix:
        parts = [
            _own(block.hessian(x.copy(), rows))
            for block, (_, rows) in zip(self._nonlinear, _by_block(self._nonlinear, multipliers))
        ]
        parts = [
            each if sp.issparse(each) or isinstance(each, LinearOperator) else np.atleast_2d(each)
            for each in (objective, *parts)
        ]
        if any(isinstance(part, LinearOperator) for part in parts):
            parts = list(map(aslinearoperator, parts))
        elif not all(map(sp.issparse, parts)):
            parts = [part.toarray() if sp.issparse(part) else part for part in parts]
        return sum(parts[1:], weight * parts[0])


def _own(value: Any) -> Any:
    """A copy, since several of the user's functions may write into one array."""
    return value.copy() if sp.issparse(value) else value if isinstance(value, LinearOperator) else np.array(value)


def _by_block(blocks: list[Block], values: Vector) -> Iterable[tuple[int, Vector]]:
    ends = np.cumsum([block.lower.size for block in blocks], dtype=int)
    return zip((block.place for block in blocks), np.split(values, ends))


def _limits(prefix: str, blocks: list[Block]) -> dict[str, Any]:
    return {
        f"{prefix}_lower": np.concatenate([[], *(block.lower for block in blocks)]),
        f"{prefix}_upper": np.concatenate([[], *(block.upper for block in blocks)]),
        f"{prefix}_names": [
            f"constraints[{block.place}][{row}]" for block in blocks for row in range(block.lower.size)
        ],
    }


def _block(place: int, given: Any, x0: Vector) -> Block:
    name = f"constraints[{place}]"
    if isinstance(given, Mapping):
        given = _from_dict(name, given)
    if not isinstance(given, LinearConstraint | NonlinearConstraint):
        kind = type(given).__name__
        raise ModelError(f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint, not a {kind}.")
    if np.any(given.keep_feasible):
        warnings.warn(f"Rcmtr keeps only the bounds feasible on the way, and not {name}.", stacklevel=2)
    if isinstance(given, LinearConstraint):
        parts = {"matrix": sp.csr_matrix(given.A, dtype=float)}
        count, columns = parts["matrix"].shape
        if columns != x0.size:
            raise ModelError(f"{name} has {columns} columns, but x0 has {x0.size} entries.")
    else:
        with np.errstate(all="ignore"):
            count = np.size(given.fun(x0.copy()))
        derivatives = {"jacobian": given.jac, "hessian": given.hess}
        parts = {key: value for key, value in derivatives.items() if callable(value)}
        parts.update(function=given.fun, sparsity=given.finite_diff_jac_sparsity)
    try:
        lower, upper = (np.broadcast_to(np.ravel(side), count) for side in (given.lb, given.ub))
    except ValueError:
        raise ModelError(f"{name} has {count} rows, and its limits have another number.") from None
    return Block(place, lower, upper, **parts)


def _from_dict(name: str, given: Mapping[str, Any]) -> NonlinearConstraint:
    kind, function, jacobian, args = (
        str(given.get("type")).lower(),
        given.get("fun"),
        given.get("jac"),
        given.get("args", ()),
    )
    if kind not in ("eq", "ineq") or not callable(function):
        raise ModelError(f"{name} needs a 'type', which is 'eq' or 'ineq', and a function 'fun'.")
    slopes: Any = (lambda x: jacobian(x, *args)) if callable(jacobian) else "3-point"
    return NonlinearConstraint(lambda x: function(x, *args), 0.0, 0.0 if kind == "eq" else np.inf, slopes)


def read_bounds(bounds: Any, size: int) -> tuple[Vector, Vector]:
    """From a `Bounds`, or from any iterable of pairs. None stands for no limit."""
    if isinstance(bounds, Bounds):
        sides: Any = np.ravel(bounds.lb), np.ravel(bounds.ub)
    else:
        pairs = [] if bounds is None else list(bounds)
        if not all(hasattr(pair, "__len__") and len(pair) == 2 for pair in pairs):
            raise ModelError("bounds must be a Bounds, or hold a pair (lower, upper) for each variable.")
        sides = list(zip(*(pairs or [(None, None)])))
    if len(sides[0]) not in (1, size):
        raise ModelError(f"bounds has {len(sides[0])} pairs, but x0 has {size} entries.")
    lower, upper = (
        np.broadcast_to([end if limit is None else np.asarray(limit, dtype=float).item() for limit in side], size)
        for side, end in zip(sides, (-np.inf, np.inf))
    )
    return lower, upper
