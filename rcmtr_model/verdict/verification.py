"""The optimality conditions, measured on the problem as the user wrote it."""

from __future__ import annotations

import math

import numpy as np

from ..common.arrays import EPS, Vector, norm, some
from ..errors import listing
from ..evaluation.objective import Point
from ..presolve.rows import Rows, model_size
from ..problem import Problem
from .stopping import StoppingRule

_MAPPING_ROUNDING = 1e3 * EPS  # what undoing presolve and scaling may add to a residual
_MARGIN = 2  # so that rounding never decides between this check and the loop's
_LEAST_TOL = 1e-12  # rows that presolve dropped hold no closer


class Residuals:
    def __init__(
        self,
        problem: Problem,
        rows: Rows,
        point: Point,
        row_multipliers: Vector,
        bound_multipliers: Vector,
        row_values: Vector | None = None,
    ) -> None:
        self._problem, self._rows, self.point = problem, rows, point
        self.row_multipliers, self.bound_multipliers = row_multipliers, bound_multipliers
        self.row_values = rows.matrix @ point.x if row_values is None else row_values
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

    def fault(self, sizes: Vector, rule: StoppingRule, allowance: Vector | None) -> str | None:
        """What fails, given the variables' sizes. An `allowance` for the slopes is given only with a proof."""
        problem, rows, tol = self._problem, self._rows, rule.relative_tol
        wrong = ~(self._slopes <= _MARGIN * rule.plain_slope)
        if some(wrong):
            terms = np.abs(self.point.user_gradient) + rows.absolute_transposed @ np.abs(self.row_multipliers)
            limit = tol * terms if allowance is None else allowance
            wrong &= ~(self._slopes <= _MARGIN * limit + _MAPPING_ROUNDING * terms)
            if some(wrong):
                return f"the point is not stationary in {listing(np.flatnonzero(wrong), problem.variable_name)}"
        limit = max(tol, _LEAST_TOL) * (rows.absolute @ sizes)
        wrong = ~(self._violations <= limit)
        if some(wrong) and some(wrong := ~(self._violations <= limit + self._tolerated(rule.tol))):
            return f"{listing(np.flatnonzero(wrong), problem.row_name)} does not hold"
        if self._outside or not math.isfinite(self.complementarity):
            return "the bounds and their multipliers do not agree"
        return None

    def _tolerated(self, tol: float) -> Vector:
        """What presolve accepts in a row whose own terms vanish."""
        return np.minimum(self._rows.largest, 1.0) * min(1.0, model_size(self._problem, self._rows)) * tol


def _largest(values: Vector) -> float:
    return max(values.item(values.argmax()), 0.0) if values.size else 0.0


def _complementarity(values: Vector, lower: Vector, upper: Vector, multipliers: Vector) -> float:
    pushing = ((multipliers != 0) & (lower < upper)).nonzero()[0]
    if pushing.size == 0:
        return 0.0
    pushes = multipliers[pushing]
    return norm(pushes * (np.where(pushes > 0, upper[pushing], lower[pushing]) - values[pushing]))
