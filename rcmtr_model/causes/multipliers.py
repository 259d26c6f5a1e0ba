"""The multipliers of the least violation, which say how hard each limit holds the rows off.

At a point, with the rows c and their Jacobian J in units of their sizes, they are those of

    min |e|^2 / 2 + delta |d|^2 / 2    subject to    lower <= c + J d - e <= upper,    and the bounds on x + d.

delta is Levenberg and Marquardt's, so a step far beyond the variables' sizes counts as no remedy. Where the violation
is stationary in any scaling, the linearised rows contradict each other, and e does not vanish.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..kernels.arrays.csr import from_entries
from ..kernels.arrays.reductions import Vector
from ..options import Options
from ..problem import Problem
from ..result import Result
from .view import Snapshot

Solve = Callable[[Problem, Options], Result]

_LONGEST = 100.0  # sizes: a step of this length costs as much as the worst row
_LEAST_DELTA = 1e-12  # the KKT matrix can still be factorised with it
_OUT_OF_REACH = 1e8  # times the violation; no such limit can become active
_NOISE = 1e-4  # of the largest multiplier: what a loose solve at a nearly stationary point leaves in place of zero
_TOL, _MOST_STEPS = 1e-6, 50  # they only rank the limits


class Pushes(NamedTuple):
    multipliers: Vector  # for each quantity, in its own units; positive at an upper limit
    is_conflict: bool  # whether the linearised rows cannot be met


def pushes(at: Snapshot, solve: Solve, among: Vector | None = None, exact: bool = False) -> Pushes:
    """`among` marks the quantities whose limits count. With `exact` the rows are linear, and any step is trusted."""
    view, units, n = at.view, at.units, at.view.n
    counted = np.isfinite(at.values) & (True if among is None else among)
    violation = float(np.linalg.norm(at.misses[counted]))
    if violation == 0:
        return Pushes(np.zeros(view.count), False)
    values = at.values - np.where(at.misses == 0, at.gaps, 0.0)
    lower, upper = ((side - values) / units / violation for side in (view.lower, view.upper))
    lower = np.where(counted & (lower > -_OUT_OF_REACH), lower, -np.inf)
    upper = np.where(counted & (upper < _OUT_OF_REACH), upper, np.inf)
    rows = n + np.flatnonzero(np.isfinite(lower[n:]) | np.isfinite(upper[n:]))
    place = np.full(view.count, -1)
    place[rows], used = np.arange(rows.size), np.isin(at.rows, rows)
    slopes = at.slopes[used] * units[at.columns[used]] / units[at.rows[used]]
    size, own = n + rows.size, np.arange(rows.size)
    entries = np.append(slopes, -np.ones(own.size)), np.append(place[at.rows[used]], own)
    delta = _LEAST_DELTA if exact else max((np.abs(at.misses[counted]).max() / _LONGEST) ** 2, _LEAST_DELTA)
    weights = np.append(np.full(n, delta), np.ones(own.size))
    hessian = from_entries(weights, np.arange(size), np.arange(size), (size, size))
    problem = Problem(
        lambda v: float(v @ (weights * v)) / 2,
        lambda v: weights * v,
        np.zeros(size),
        from_entries(*entries, np.append(at.columns[used], n + own), (own.size, size)),
        row_lower=lower[rows],
        row_upper=upper[rows],
        lower=np.append(lower[:n], np.full(own.size, -np.inf)),
        upper=np.append(upper[:n], np.full(own.size, np.inf)),
        hessian=lambda v: hessian,
        quadratic=True,
    )
    result = solve(problem, Options(tol=_TOL, max_iter=_MOST_STEPS))
    found = np.zeros(view.count)
    if not result.success:
        return Pushes(found, False)
    found[:n], found[rows] = result.bound_multipliers[:n], result.row_multipliers
    found[np.abs(found) <= _NOISE * np.abs(found).max()] = 0.0
    step, left = result.x[:n], result.x[n:]
    return Pushes(found / units, bool(left @ left > max(delta * (step @ step), _TOL * _TOL)))
