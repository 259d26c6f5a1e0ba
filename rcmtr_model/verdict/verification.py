"""The optimality conditions, measured on the problem as the user wrote it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from cython.cimports.rcmtr_model.common.views import copied, doubles, fabs, isfinite, larger, places, width, zeros

from ..common.arrays import EMPTY, EPS, Vector, is_finite, norm, some
from ..common.masks import below, marked, picked
from ..common.products import Product
from ..common.vectors import joined, magnitudes, moved, part, scaled, shifted
from ..errors import listing
from ..evaluation.objective import Point
from ..presolve.rows import Rows, model_size
from ..problem import Problem
from .stopping import StoppingRule

_MAPPING_ROUNDING = 1e3 * EPS  # what undoing presolve and scaling may add to a residual
_MARGIN = 2  # so that rounding never decides between this check and the loop's
_LEAST_TOL = 1e-12  # rows that presolve dropped hold no closer
_WORTH_NAMING = 1e-3  # of the largest violation


@dataclass
class Multipliers:
    rows: Vector
    bounds: Vector
    constraints: Vector


def with_curved_pull(slopes: Vector, point: Point, multipliers: Vector, absolute: bool = False) -> Vector:
    """slopes + J' multipliers. A row without a multiplier adds nothing, even if its slope is undefined."""
    jacobian = point.jacobian
    if jacobian is None:
        return slopes
    starts, columns, result = places(jacobian.indptr), places(jacobian.indices), copied(slopes)
    values, y = doubles(jacobian.data, len(columns)), doubles(multipliers, len(starts) - 1)
    out = doubles(result, width(jacobian))
    for i in range(len(y)):
        for k in range(starts[i], starts[i + 1] if y[i] != 0 else 0):
            out[columns[k]] += fabs(values[k] * y[i]) if absolute else values[k] * y[i]
    return result


class Residuals:
    def __init__(
        self, problem: Problem, rows: Rows, point: Point, multipliers: Multipliers, row_values: Vector | None = None
    ) -> None:
        """`row_values` are the model's own, where it has a function for them."""
        self._problem, self._rows, self.point, self.multipliers = problem, rows, point, multipliers
        self.row_values = rows.matrix.times(point.x) if row_values is None else part(row_values, 0, rows.count)
        self.constraint_values = EMPTY if point.constraints is None else point.constraints
        if row_values is not None and len(row_values) > rows.count:
            self.constraint_values = row_values[rows.count :]
        slopes = moved(rows.transposed.added_to(point.user_gradient, multipliers.rows), 1.0, multipliers.bounds)
        slopes = magnitudes(with_curved_pull(slopes, point, multipliers.constraints))
        # A fixed variable's multiplier absorbs any slope, even an infinite one.
        self._slopes = picked(below(problem.lower, problem.upper), slopes, zeros(rows.size))
        outside, by_bounds = _against_limits(point.x, problem.lower, problem.upper, multipliers.bounds)
        self._violations, by_rows = _against_limits(
            self.row_values, problem.row_lower, problem.row_upper, multipliers.rows
        )
        self.complementarity = larger(by_bounds, by_rows)
        if point.constraints is not None:
            limits = problem.constraint_lower, problem.constraint_upper
            violations, by_rows = _against_limits(self.constraint_values, *limits, multipliers.constraints)
            self._violations = joined(self._violations, violations)
            self.complementarity = larger(self.complementarity, by_rows)
        self._outside, self.stationarity = norm(outside), norm(self._slopes)
        self.infeasibility = larger(norm(self._violations), self._outside)

    def fault(self, sizes: Vector, rule: StoppingRule, allowance: Vector | None) -> str | None:
        """What fails, given the variables' sizes. An `allowance` for the slopes is given only with a proof."""
        problem, rows, point, tol = self._problem, self._rows, self.point, rule.relative_tol
        if not self.stationarity <= _MARGIN * rule.plain_slope:
            terms = rows.absolute_transposed.added_to(np.abs(point.user_gradient), self.multipliers.rows)
            terms = with_curved_pull(terms, point, self.multipliers.constraints, absolute=True)
            limit = tol * terms if allowance is None else allowance
            wrong = ~(self._slopes <= np.fmax(_MARGIN * rule.plain_slope, _MARGIN * limit + _MAPPING_ROUNDING * terms))
            if some(wrong):
                return f"the point is not stationary in {listing(np.flatnonzero(wrong), problem.variable_name)}"
        terms = rows.absolute.times(sizes)
        if point.jacobian is not None:
            slopes = point.jacobian.data
            slopes = slopes if is_finite(slopes) else np.where(np.isfinite(slopes), slopes, 0.0)
            terms = joined(terms, shifted(Product(point.jacobian, False, True, slopes).times(point.x), rule.unit))
        limit = scaled(max(tol, _LEAST_TOL), terms)
        if marked(below(self._violations, limit)) < len(limit):
            # What presolve accepts in a row whose own terms vanish.
            limit[: problem.m] += np.minimum(rows.largest, 1.0) * min(1.0, model_size(problem, rows)) * rule.tol
            if some(wrong := ~(self._violations <= limit)):
                return f"{listing(np.flatnonzero(wrong), self._row_name)} does not hold"
        if self._outside or not isfinite(self.complementarity):
            return "the bounds and their multipliers do not agree"
        return None

    def rows_that_are_off(self) -> str:
        off = np.flatnonzero(self._violations >= _WORTH_NAMING * self.infeasibility)
        worst_first = off[np.argsort(-self._violations[off], kind="stable")]
        return listing(worst_first, lambda row: f"{self._row_name(row)} by {self._violations[row]:.6g}")

    def _row_name(self, row: int) -> str:
        problem = self._problem
        return problem.row_name(row) if row < problem.m else problem.constraint_name(row - problem.m)


def _against_limits(values: Vector, lower: Vector, upper: Vector, multipliers: Vector) -> tuple[Vector, float]:
    """How far each value is outside its limits, and the largest product of a multiplier with its gap."""
    v, complementarity = doubles(values), 0.0
    low, high, y, violations = (
        doubles(lower, len(v)),
        doubles(upper, len(v)),
        doubles(multipliers, len(v)),
        zeros(len(v)),
    )
    out = doubles(violations)
    for i in range(len(v)):
        if isfinite(low[i]) or isfinite(high[i]):
            out[i] = larger(larger(low[i] - v[i], v[i] - high[i]), 0.0)
        if y[i] != 0 and low[i] < high[i]:
            complementarity = larger(complementarity, fabs(y[i] * ((high[i] if y[i] > 0 else low[i]) - v[i])))
    return violations, complementarity
