"""The optimality conditions, measured on the problem as the user wrote it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..common.arrays import EMPTY, EPS, Vector, for_products, norm, some, with_values
from ..errors import listing
from ..evaluation.objective import Point
from ..presolve.rows import Rows, model_size
from ..problem import Problem
from .stopping import StoppingRule

_MAPPING_ROUNDING = 1e3 * EPS  # what undoing presolve and scaling may add to a residual
_MARGIN = 2  # so that rounding never decides between this check and the loop's
_LEAST_TOL = 1e-12  # rows that presolve dropped hold no closer
_WORTH_NAMING = 1e-3  # of the largest violation


@dataclass(slots=True)
class Multipliers:
    rows: Vector
    bounds: Vector
    constraints: Vector


def curved_pull(point: Point, multipliers: Vector, absolute: bool = False) -> Vector | float:
    """J' multipliers. A row without a multiplier adds nothing, even if its slope is undefined."""
    if point.jacobian is None:
        return 0.0
    jacobian = point.jacobian
    values = np.where(np.repeat(multipliers != 0, np.diff(jacobian.indptr)), jacobian.data, 0.0)
    return for_products(with_values(jacobian, np.abs(values) if absolute else values)).T @ multipliers


class Residuals:
    def __init__(
        self, problem: Problem, rows: Rows, point: Point, multipliers: Multipliers, row_values: Vector | None = None
    ) -> None:
        """`row_values` are the model's own, where it has a function for them."""
        self._problem, self._rows, self.point, self.multipliers = problem, rows, point, multipliers
        self.row_values = rows.matrix @ point.x if row_values is None else row_values[: problem.m]
        self.constraint_values = EMPTY if point.constraints is None else point.constraints
        if row_values is not None and row_values.size > problem.m:
            self.constraint_values = row_values[problem.m :]
        slopes = point.user_gradient + rows.transposed @ multipliers.rows + multipliers.bounds
        self._slopes = np.abs(slopes + curved_pull(point, multipliers.constraints))
        # A fixed variable's multiplier absorbs any slope, even an infinite one.
        self._slopes[problem.lower == problem.upper] = 0.0
        values, lower, upper, pushes = self.row_values, problem.row_lower, problem.row_upper, multipliers.rows
        if point.constraints is not None:
            curved = self.constraint_values, problem.constraint_lower, problem.constraint_upper, multipliers.constraints
            values, lower, upper, pushes = (np.append(*pair) for pair in zip((values, lower, upper, pushes), curved))
            values = np.where(np.isfinite(lower) | np.isfinite(upper), values, 0.0)
        self._violations = np.maximum(lower - values, values - upper)
        self._outside = _largest(np.maximum(problem.lower - point.x, point.x - problem.upper))
        self.stationarity = norm(self._slopes)
        self.infeasibility = max(_largest(self._violations), self._outside)
        self.complementarity = max(
            _complementarity(values, lower, upper, pushes),
            _complementarity(point.x, problem.lower, problem.upper, multipliers.bounds),
        )

    def fault(self, sizes: Vector, rule: StoppingRule, allowance: Vector | None) -> str | None:
        """What fails, given the variables' sizes. An `allowance` for the slopes is given only with a proof."""
        problem, rows, point, tol = self._problem, self._rows, self.point, rule.relative_tol
        wrong = ~(self._slopes <= _MARGIN * rule.plain_slope)
        if some(wrong):
            terms = np.abs(point.user_gradient) + rows.absolute_transposed @ np.abs(self.multipliers.rows)
            terms += curved_pull(point, np.abs(self.multipliers.constraints), absolute=True)
            limit = tol * terms if allowance is None else allowance
            wrong &= ~(self._slopes <= _MARGIN * limit + _MAPPING_ROUNDING * terms)
            if some(wrong):
                return f"the point is not stationary in {listing(np.flatnonzero(wrong), problem.variable_name)}"
        limit = max(tol, _LEAST_TOL) * (rows.absolute @ sizes)
        if point.jacobian is not None:
            slopes = np.where(np.isfinite(point.jacobian.data), np.abs(point.jacobian.data), 0.0)
            terms = for_products(with_values(point.jacobian, slopes)) @ np.abs(point.x)
            limit = np.append(limit, max(tol, _LEAST_TOL) * (terms + rule.unit))
        if some(~(self._violations <= limit)):
            # What presolve accepts in a row whose own terms vanish.
            limit[: problem.m] += np.minimum(rows.largest, 1.0) * min(1.0, model_size(problem, rows)) * rule.tol
            if some(wrong := ~(self._violations <= limit)):
                return f"{listing(np.flatnonzero(wrong), self._row_name)} does not hold"
        if self._outside or not math.isfinite(self.complementarity):
            return "the bounds and their multipliers do not agree"
        return None

    def rows_that_are_off(self) -> str:
        off = np.flatnonzero(self._violations >= _WORTH_NAMING * self.infeasibility)
        worst_first = off[np.argsort(-self._violations[off], kind="stable")]
        return listing(worst_first, lambda row: f"{self._row_name(row)} by {self._violations[row]:.6g}")

    def _row_name(self, row: int) -> str:
        problem = self._problem
        return problem.row_name(row) if row < problem.m else problem.constraint_name(row - problem.m)


def _largest(values: Vector) -> float:
    return max(values.item(values.argmax()), 0.0) if values.size else 0.0


def _complementarity(values: Vector, lower: Vector, upper: Vector, multipliers: Vector) -> float:
    pushing = ((multipliers != 0) & (lower < upper)).nonzero()[0]
    if pushing.size == 0:
        return 0.0
    pushes = multipliers[pushing]
    return norm(pushes * (np.where(pushes > 0, upper[pushing], lower[pushing]) - values[pushing]))
