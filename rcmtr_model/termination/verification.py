# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The optimality conditions, measured on the problem as the user wrote it."""

from __future__ import annotations

from dataclasses import dataclass
from math import isfinite

import numpy as np

from ..errors import listing
from ..evaluation.point import Point
from ..kernels.arrays.masks import all_set, below, where
from ..kernels.arrays.products import Product
from ..kernels.arrays.reductions import EMPTY, EPS, Vector, is_finite, maximum, norm_inf, some
from ..kernels.arrays.vectors import axpy, full, joined, magnitudes, part, scaled, shifted
from ..kernels.method.optimality import Tolerances, against_limits, with_jacobian_term
from ..kernels.thresholds import ROW_ROUNDING, SOLVE_NOISE
from ..presolve.rows import Rows, model_size
from ..problem import Problem

_MARGIN = 2  # so that rounding never decides between this check and the loop's
_WORTH_NAMING = 1e-3  # of the largest violation


@dataclass
class Multipliers:
    """Of the user's linear rows, bounds and nonlinear rows."""

    linear: Vector
    bounds: Vector
    nonlinear: Vector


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
        slopes = axpy(rows.transposed.added_to(point.user_gradient, multipliers.linear), 1.0, multipliers.bounds)
        slopes = magnitudes(with_jacobian_term(slopes, point.jacobian, multipliers.nonlinear))
        # A fixed variable's multiplier absorbs any slope, even an infinite one.
        self._slopes = where(below(problem.lower, problem.upper), slopes, full(rows.size, 0.0))
        outside, by_bounds = against_limits(point.x, problem.lower, problem.upper, multipliers.bounds)
        self._violations, by_rows = against_limits(
            self.row_values, problem.row_lower, problem.row_upper, multipliers.linear
        )
        self.complementarity = maximum(by_bounds, by_rows)
        if point.constraints is not None:
            limits = problem.constraint_lower, problem.constraint_upper
            violations, by_rows = against_limits(self.constraint_values, *limits, multipliers.nonlinear)
            self._violations = joined(self._violations, violations)
            self.complementarity = maximum(self.complementarity, by_rows)
        self._outside, self.stationarity = norm_inf(outside), norm_inf(self._slopes)
        self.infeasibility = maximum(norm_inf(self._violations), self._outside)

    def fault(
        self, sizes: Vector, limits: Tolerances, plain_slope: float, allowance: Vector, proved: bool
    ) -> str | None:
        """What fails, given the variables' sizes. The slopes' `allowance` counts in full only if `proved`."""
        problem, rows, tol, terms = self._problem, self._rows, limits.relative, self._slope_terms()
        if EPS * norm_inf(terms) > plain_slope:
            # Multipliers that cancel each other can balance any gradient that is as small as their rounding.
            visible = np.maximum(np.maximum(allowance, plain_slope), limits.tol * np.abs(self.point.user_gradient))
            hidden = (EPS * terms > _MARGIN * visible) & (self.multipliers.bounds == 0)
            if some(hidden := hidden & (problem.lower < problem.upper) & (allowance > 0)):
                names = listing(np.flatnonzero(hidden), problem.variable_name)
                return f"the multipliers are so large that their rounding hides the slope in {names}"
        if not self.stationarity <= _MARGIN * plain_slope:
            limit = allowance if proved else tol * terms
            wrong = ~(self._slopes <= np.fmax(_MARGIN * plain_slope, _MARGIN * limit + ROW_ROUNDING * terms))
            if some(wrong):
                return f"the point is not stationary in {listing(np.flatnonzero(wrong), problem.variable_name)}"
        terms = self._row_terms(sizes, limits.unit)
        limit = scaled(max(tol, SOLVE_NOISE), terms)
        if not all_set(below(self._violations, limit)):
            # What presolve accepts in a row whose own terms vanish.
            limit[: problem.m] += np.minimum(rows.largest, 1.0) * min(1.0, model_size(problem, rows)) * limits.tol
        if not self.infeasibility <= limits.violation:
            limit = np.minimum(limit, np.maximum(_MARGIN * limits.violation, SOLVE_NOISE * terms))
        if not all_set(below(self._violations, limit)) and some(wrong := ~(self._violations <= limit)):
            return f"{listing(np.flatnonzero(wrong), self._row_name)} does not hold"
        if self._outside or not isfinite(self.complementarity):
            return "the bounds and their multipliers do not agree"
        return None

    def is_rounding(self, sizes: Vector, tol: float) -> tuple[bool, bool]:
        """For the rows and for the slopes: whether what exceeds `tol` is no more than the rounding of its terms."""
        rows = self._violations <= np.maximum(tol, SOLVE_NOISE * self._row_terms(sizes))
        slopes = self._slopes <= np.maximum(tol, SOLVE_NOISE * norm_inf(self._slope_terms()))
        return bool(rows.all()), bool(slopes.all())

    def _slope_terms(self) -> Vector:
        terms = self._rows.absolute_transposed.added_to(magnitudes(self.point.user_gradient), self.multipliers.linear)
        return with_jacobian_term(terms, self.point.jacobian, self.multipliers.nonlinear, absolute=True)

    def _row_terms(self, sizes: Vector, least: float = 0.0) -> Vector:
        terms, jacobian = self._rows.absolute.times(sizes), self.point.jacobian
        if jacobian is None:
            return terms
        slopes = jacobian.data if is_finite(jacobian.data) else np.where(np.isfinite(jacobian.data), jacobian.data, 0.0)
        return joined(terms, shifted(Product(jacobian, False, True, slopes).times(sizes), least))

    def rows_that_are_off(self) -> str:
        off = np.flatnonzero(self._violations >= _WORTH_NAMING * self.infeasibility)
        worst_first = off[np.argsort(-self._violations[off], kind="stable")]
        return listing(worst_first, lambda row: f"{self._row_name(row)} by {self._violations[row]:.6g}")

    def _row_name(self, row: int) -> str:
        problem = self._problem
        return problem.row_name(row) if row < problem.m else problem.constraint_name(row - problem.m)
