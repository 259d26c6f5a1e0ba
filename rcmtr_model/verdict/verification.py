"""The optimality conditions, measured on the problem as the user wrote it."""

from __future__ import annotations

import math

import numpy as np

from ..common.arrays import EPS, Vector, norm, some
from ..errors import listing
from ..evaluation.objective import Point
from ..presolve.rows import SAME_NUMBER, Rows
from ..problem import Problem

_MAPPING_ROUNDING = 1e3 * EPS  # what undoing presolve and scaling may add to a residual
_LEAST_TOL = 1e-12  # rows that presolve dropped hold no closer


class Residuals:
    def __init__(
        self, problem: Problem, rows: Rows, point: Point, row_multipliers: Vector, bound_multipliers: Vector
    ) -> None:
        self._problem, self._rows, self.point = problem, rows, point
        self.row_multipliers, self.bound_multipliers = row_multipliers, bound_multipliers
        self.row_values = rows.matrix @ point.x
        self._slopes = np.abs(point.user_gradient + rows.transposed @ row_multipliers + bound_multipliers)
        # A fixed variable's multiplier absorbs any slope, even an infinite one.
        self._slopes[problem.lower == problem.upper] = 0.0
        self._violations = np.maximum(problem.row_lower - self.row_values, self.row_values - problem.row_upper)
        self._outside = _largest(np.maximum(problem.lower - point.x, point.x - problem.upper))
        self.stationarity = norm(self._slopes)
        self.infeasibility = max(_largest(self._violations), self._outside)
        self.complementarity = max(
            _complementarity(self.row_values, problem.row_lower, problem.row_upper, row_multipliers),
            _complementarity(point.x, problem.lower, problem.upper, bound_multipliers),
        )

    def fault(self, allowance: Vector, sizes: Vector, tol: float) -> str | None:
        """What fails, given each variable's allowed slope and its size."""
        problem, rows = self._problem, self._rows
        wrong = ~(self._slopes <= allowance)
        if some(wrong):
            terms = np.abs(self.point.user_gradient) + rows.absolute_transposed @ np.abs(self.row_multipliers)
            wrong &= ~(self._slopes <= 2 * allowance + _MAPPING_ROUNDING * terms)
            if some(wrong):
                return f"the point is not stationary in {listing(np.flatnonzero(wrong), problem.variable_name)}"
        wrong = ~(self._violations <= max(tol, _LEAST_TOL) * (rows.absolute @ sizes) + SAME_NUMBER * rows.largest)
        if some(wrong):
            return f"{listing(np.flatnonzero(wrong), problem.row_name)} does not hold"
        if self._outside or not math.isfinite(self.complementarity):
            return "the bounds and their multipliers do not agree"
        return None


def _largest(values: Vector) -> float:
    return max(values.item(values.argmax()), 0.0) if values.size else 0.0


def _complementarity(values: Vector, lower: Vector, upper: Vector, multipliers: Vector) -> float:
    pushing = ((multipliers != 0) & (lower < upper)).nonzero()[0]
    if pushing.size == 0:
        return 0.0
    pushes = multipliers[pushing]
    return norm(pushes * (np.where(pushes > 0, upper[pushing], lower[pushing]) - values[pushing]))
