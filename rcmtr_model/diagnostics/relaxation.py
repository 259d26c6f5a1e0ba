"""A model's constraints with other limits, and with some limits free to move at a cost.

Each *move* g shifts one side s of the limits of its members i, by at most t_g times its size:

    min sum_g cost_g (t_g + c mean_i e_i)
    subject to    lower_i <= q_i(x) - s size_g e_i <= upper_i,    0 <= e_i <= t_g.

A linear cost leaves most moves at zero, and the small c those members that need not move. A variable that is a
member loses that bound to a new linear row.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..causes.view import View
from ..evaluation.lagrangian import linearised
from ..inputs import checked, is_sparse
from ..kernels.arrays.csr import Csr, entry_rows, from_entries, no_entries
from ..kernels.arrays.reductions import Matrix, Vector
from ..problem import Problem

_EACH_MEMBER = 1e-3  # the c above; it hardly trades against t


class Move(NamedTuple):
    members: Vector  # quantities
    side: int
    size: float
    cost: float


def members_of(moves: Iterable[Move]) -> Vector:
    return np.concatenate([np.zeros(0, dtype=int), *(move.members for move in moves)])


def relaxed(view: View, lower: Vector, upper: Vector, x: Vector, moves: list[Move]) -> Problem:
    """Under these limits for the quantities, and from this start. Its variables are x, then each e, then each t."""
    n, m, first = view.n, view.problem.m, view.n + view.problem.m
    counts, members = np.array([move.members.size for move in moves], dtype=int), members_of(moves)
    owners, each = np.repeat(np.arange(len(moves)), counts), np.arange(members.size)
    sides, sizes, costs = np.array([(move.side, move.size, move.cost) for move in moves]).reshape(-1, 3).T
    shifts, size = -(sides * sizes)[owners], n + members.size + len(moves)
    cost = np.concatenate([np.zeros(n), _EACH_MEMBER * (costs / counts)[owners], costs])

    # The linear rows are the model's, then one for each member that is a variable, then each e <= t.
    loose, rises = members[members < n], sides[owners][members < n] > 0
    places, links, linear = members - n, m + loose.size + each, members < first
    places[members < n] = m + np.arange(loose.size)
    entries = [
        (view.linear[2], view.linear[0] - n, view.linear[1]),
        (np.ones(loose.size), places[members < n], loose),
        (shifts[linear], places[linear], n + each[linear]),
        (np.ones(each.size), links, n + each),
        (-np.ones(each.size), links, n + members.size + owners),
    ]
    values, rows, columns = map(np.concatenate, zip(*entries))
    inner, arguments = _with_bounds(view, lower, upper, loose[~rises], loose[rises]), _no_curvature(size)
    if first < view.count:
        arguments = _nonlinear_rows(inner, size, (shifts[~linear], members[~linear] - first, n + each[~linear]))
        arguments.update(constraint_lower=lower[first:], constraint_upper=upper[first:])
    return Problem(
        lambda v: float(cost @ v),
        lambda v: cost.copy(),
        np.append(x, np.zeros(size - n)),
        from_entries(values, rows, columns, (m + loose.size + each.size, size)),
        row_lower=np.concatenate([lower[n:first], np.where(rises, -np.inf, lower[loose]), np.full(each.size, -np.inf)]),
        row_upper=np.concatenate([upper[n:first], np.where(rises, upper[loose], np.inf), np.zeros(each.size)]),
        lower=np.concatenate([inner.lower, np.zeros(each.size), np.full(len(moves), -np.inf)]),
        upper=np.append(inner.upper, np.full(size - n, np.inf)),
        **arguments,
    )


def _with_bounds(view: View, lower: Vector, upper: Vector, down: Vector, up: Vector) -> Problem:
    """The model with the bounds that remain on its variables."""
    inner, n = copy.copy(view.problem), view.n
    inner.lower, inner.upper = lower[:n].copy(), upper[:n].copy()
    inner.lower[down], inner.upper[up] = view.written.freed_lower[down], view.written.freed_upper[up]
    return inner


def _no_curvature(size: int) -> dict[str, Any]:
    flat = no_entries(size, size)
    return {"hessian": lambda v: flat, "quadratic": True}


def _nonlinear_rows(inner: Problem, size: int, entries: tuple[Vector, Vector, Vector]) -> dict[str, Any]:
    n, count, (shifts, rows, columns) = inner.n, inner.constraint_lower.size, entries
    values, hessian, product = inner.constraints, inner.lagrangian_hessian, inner.lagrangian_hessian_product
    assert values is not None

    def jacobian(v: Vector) -> Csr:
        own = linearised(inner, v[:n])[1]
        places = np.append(entry_rows(own), rows), np.append(own.indices, columns)
        return from_entries(np.append(own.data, shifts), *places, (count, size))

    found: dict[str, Any] = {
        "constraints": lambda v: np.ravel(values(v[:n].copy())) + np.bincount(rows, shifts * v[columns], count),
        "jacobian": jacobian,
    }
    if hessian is not None:
        found["lagrangian_hessian"] = lambda v, _, y: _padded(hessian(v[:n].copy(), 0.0, y), size)
    elif product is not None:
        found["lagrangian_hessian_product"] = lambda v, _, y, d: np.append(
            product(v[:n].copy(), 0.0, y, d[:n].copy()), np.zeros(size - n)
        )
    return found


def _padded(matrix: Matrix, size: int) -> Matrix:
    if is_sparse(matrix):
        own = checked(matrix, "The Hessian")
        return Csr(own.data, own.indices, np.pad(own.indptr, (0, size - own.height), "edge"), (size, size))
    dense = matrix @ np.eye(matrix.shape[0]) if hasattr(matrix, "matvec") else np.atleast_2d(matrix)
    return np.pad(dense, (0, size - len(dense)))
