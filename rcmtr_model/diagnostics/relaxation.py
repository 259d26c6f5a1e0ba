"""A model's constraints with other limits, and with some limits free to move at a cost.

Each *move* g shifts one side s of the limits of its members i, by at most t_g times its size:

    min sum_g cost_g (t_g + c mean_i e_i)
    subject to    lower_i <= q_i(x) - s size_g e_i <= upper_i,    0 <= e_i <= t_g.

A linear cost leaves most moves at zero, and the small c those members that need not move. A variable that is a
member loses its bounds to a new linear row.
"""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np

from ..causes.view import View
from ..evaluation.lagrangian import linearised
from ..inputs import checked, is_sparse
from ..kernels.csr import Csr, entry_rows, from_entries, no_entries
from ..kernels.reductions import Matrix, Vector
from ..problem import Problem

_EACH_MEMBER = 1e-3  # the c above; it hardly trades against t


class Move(NamedTuple):
    members: Vector  # quantities
    side: int
    size: float
    cost: float


def relaxed(view: View, lower: Vector, upper: Vector, x: Vector, moves: list[Move]) -> Problem:
    """Under these limits for the quantities, and from this start. Its variables are x, then each e, then each t."""
    n, m, first = view.n, view.problem.m, view.n + view.problem.m
    counts = np.array([move.members.size for move in moves], dtype=int)
    members = np.concatenate([np.zeros(0, dtype=int), *(move.members for move in moves)])
    owners, each = np.repeat(np.arange(len(moves)), counts), np.arange(members.size)
    shifts, costs = (
        np.array([-move.side * move.size for move in moves])[owners],
        np.array([move.cost for move in moves]),
    )
    size, loose = n + members.size + len(moves), np.unique(members[members < n])
    cost = np.concatenate([np.zeros(n), _EACH_MEMBER * (costs / counts)[owners], costs])

    row_of = np.arange(view.count) - n
    row_of[loose], links, linear = m + np.arange(loose.size), m + loose.size + each, members < first
    entries = [
        (view.linear[2], view.linear[0] - n, view.linear[1]),
        (np.ones(loose.size), row_of[loose], loose),
        (shifts[linear], row_of[members[linear]], n + each[linear]),
        (np.ones(each.size), links, n + each),
        (-np.ones(each.size), links, n + members.size + owners),
    ]
    values, rows, columns = map(np.concatenate, zip(*entries))
    inner = _with_bounds(view, lower, upper, members, np.array([move.side for move in moves])[owners])
    nonlinear = (shifts[~linear], members[~linear] - first, n + each[~linear])
    arguments = _nonlinear_rows(inner, size, nonlinear) if first < view.count else _no_curvature(size)
    if first < view.count:
        arguments.update(constraint_lower=lower[first:], constraint_upper=upper[first:])
    return Problem(
        lambda v: float(cost @ v),
        lambda v: cost.copy(),
        np.append(x, np.zeros(size - n)),
        from_entries(values, rows, columns, (m + loose.size + each.size, size)),
        row_lower=np.concatenate([lower[n:first], lower[loose], np.full(each.size, -np.inf)]),
        row_upper=np.concatenate([upper[n:first], upper[loose], np.zeros(each.size)]),
        lower=np.concatenate([inner.lower, np.zeros(each.size), np.full(len(moves), -np.inf)]),
        upper=np.append(inner.upper, np.full(size - n, np.inf)),
        **arguments,
    )


def _with_bounds(view: View, lower: Vector, upper: Vector, members: Vector, sides: Vector) -> Problem:
    """The model with the bounds that remain on its variables."""
    inner, n = copy.copy(view.problem), view.n
    inner.lower, inner.upper = lower[:n].copy(), upper[:n].copy()
    down, up = (members[(members < n) & (sides == side)] for side in (-1, 1))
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
