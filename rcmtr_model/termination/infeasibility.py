"""Proofs that the linear rows and the bounds contradict each other."""

from __future__ import annotations

import math

import numpy as np

from ..kernels.arrays.csr import entry_rows, from_entries, no_entries, some_rows, stacked
from ..kernels.arrays.reductions import Vector, norm_inf
from ..kernels.arrays.vectors import probe
from ..options import Options
from ..presolve.contradiction import Contradiction, shortfall
from ..presolve.rows import Rows, model_size, negligible
from ..problem import Problem
from ..result import Result

_MARGIN_SPREAD = 0.2  # enough to break ties, and too little to distort which rows are worst
_LEAST_WEIGHT = 1e-9  # of the largest; the relaxation is solved no closer than that
_CANCELLED = 1e-7  # of its terms; a smaller entry of A'y is the relaxation's own residual
_SAFETY = 10  # a feasible point could lie that much further out than the relaxation's


class Relaxation:
    """min t such that every row holds within t times its own margin, and the bounds hold exactly.

    Generic margins make the multipliers a vertex of the Farkas polyhedron, and such a vertex names
    an irreducible set of rows (Gleeson and Ryan).
    """

    def __init__(self, problem: Problem, rows: Rows) -> None:
        self._original, self._matrix = problem, rows.matrix
        # In units of the model's own size, so that the tolerance on t is relative.
        self._unit = unit = 2.0 ** round(math.log2(min(model_size(problem, rows), 1.0)))
        above, below = np.flatnonzero(problem.row_upper < np.inf), np.flatnonzero(problem.row_lower > -np.inf)
        self._rows = np.concatenate([above, below])
        self._factors = np.repeat([1.0, -1.0], [above.size, below.size]) / rows.largest[self._rows]
        margins = 1.0 + _MARGIN_SPREAD * np.tanh(probe(self._rows.size))
        cost = np.append(np.zeros(problem.n), 1.0)
        chosen, places = stacked(some_rows(rows.csr, above), some_rows(rows.csr, below), 0), np.arange(self._rows.size)
        owners, flat = entry_rows(chosen), no_entries(cost.size, cost.size)
        values, columns = (
            np.append(self._factors[owners] * chosen.data, -margins),
            np.append(chosen.indices, 0 * places + problem.n),
        )
        self.problem = Problem(
            lambda x: x[-1],
            lambda x: cost,
            np.append(np.clip(problem.x0, problem.lower, problem.upper) / unit, 1.0),
            from_entries(values, np.append(owners, places), columns, (places.size, cost.size)),
            row_upper=self._factors * np.concatenate([problem.row_upper[above], problem.row_lower[below]]) / unit,
            lower=np.append(problem.lower / unit, 0.0),
            upper=np.append(problem.upper / unit, np.inf),
            hessian=lambda x: flat,
            quadratic=True,
        )

    def point(self, result: Result) -> Vector:
        return self._unit * result.x[:-1]

    def contradiction(self, result: Result, options: Options) -> Contradiction | None:
        """What the solved relaxation proves, if anything."""
        problem = self._original
        if not result.success:
            return None
        weights = np.where(
            result.row_multipliers > _LEAST_WEIGHT * norm_inf(result.row_multipliers), result.row_multipliers, 0.0
        )
        rows = np.bincount(self._rows, weights * self._factors, minlength=problem.m)
        bounds = -(self._matrix.T @ rows)
        bounds[np.abs(bounds) <= _CANCELLED * (abs(self._matrix).T @ np.abs(rows))] = 0.0
        x = np.abs(self.point(result))
        size = float(np.abs(rows) @ (abs(self._matrix) @ x))
        # What is left of A'y where no bound answers it must be too small to explain the shortfall.
        answered = np.isfinite(np.where(bounds > 0, problem.upper, problem.lower)) & (bounds != 0)
        doubt = float(np.abs(self._matrix.T @ rows)[~answered] @ np.maximum(x, min(1.0, norm_inf(x)))[~answered])
        if (
            min(self._unit * result.f, shortfall(problem, rows, bounds))
            <= negligible(size, self._unit, options.tolerance, self._unit, options.constr_viol_tol * np.abs(rows).sum())
            + _SAFETY * doubt
        ):
            return None
        return Contradiction((rows, bounds))
