"""The stopping rule: each residual is compared with the terms that it sums. See docs/method.md."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..common.arrays import EPS, TINY, Vector, norm, some
from ..evaluation.objective import Point
from ..linalg.curvature import Curvature
from ..presolve.standard_form import StandardForm

NEAR_ZERO = 1e-3  # of the unit: the least size that a variable counts with in f's variation
_ROUNDING_ULPS = 20  # what the relative tests allow for rounding, where the strict ones allow one
_ROUNDING = _ROUNDING_ULPS * EPS
_RELAXATION, _LOOSEST = 100, 1e-6  # once progress ends, tol grows by the first, but not past the second

# Stationarity.
_BEND_SHARE = 0.1  # of |H||x|: the slope that a change of x by a tenth of tol would cause
_BORROWED = 1e-4  # of the objective's scale, for a variable whose own terms vanish
_FIRST_SLOPE_SHARE = 1e-2  # the first gradient gives that scale where everything vanishes at the solution
_CURVED_SHARE = 1e-2  # of the largest term, under nonlinear rows; Ipopt scales its gradients to 100
_MOST_PULL, _MOST_ROUNDED_PULL = 1e2, 1e10  # times that scale: the most that multipliers which blow up can excuse

# Rows.
_ROW_TIGHTENING = 10  # rows are relaxed that much less than slopes, since users read their values

# Complementarity.
_LEAST_PUSH = 0.01  # of a variable's terms; a bound with a weaker multiplier is active within 100 tol
_HELD_BY_CURVATURE = (
    1e-3  # of the multiplier; if f's slope changes by more over the gap, f itself keeps x off the bound
)
_LEAST_TRACE = 1e-24  # of the size; less than a molecule in a mole counts as none


@dataclass(slots=True)
class Verdict:
    """Errors as multiples of what is allowed, with the multipliers that they were measured for.

    `error` includes the absolute tolerance. `relative_error` decides when rounding stops progress.
    """

    point: Point
    error: float
    relative_error: float
    rows: Vector
    bounds: Vector
    allowance: Vector  # of the stationarity residual
    sizes: Vector  # of the variables
    degenerate: bool = False  # whether the linearised rows may be dependent
    searched: bool = False  # whether f was tried along the residual, and did not fall


class StoppingRule:
    def __init__(self, form: StandardForm, tol: float, quadratic: bool) -> None:
        self._form, self._structure = form, form.structure
        self.tol, self._quadratic = tol, quadratic
        self.relative_tol = max(tol, min(_RELAXATION * tol, _LOOSEST))
        self.plain_slope = tol  # a residual below it needs no allowance, in the user's units
        self._peak = self._first_gradient = 0.0

    def observe(self, point: Point, length: float) -> None:
        """Learn the problem's scales from the iterates."""
        self._peak = max(self._peak, length)
        if self._first_gradient == 0:
            self._first_gradient = min(1.0, norm(point.gradient))
            self.plain_slope = self.tol * (self._first_gradient or 1.0)

    @property
    def unit(self) -> float:
        """The size given to a variable that is near zero."""
        return min(1.0, self._peak) or 1.0

    def holds_rows(self, point: Point, misfit: Vector, strictly: bool = True) -> bool:
        return self._row_errors(point, misfit, np.maximum(np.abs(point.v), self.unit))[0][0 if strictly else 1] <= 1

    def at_a_glance(self, point: Point, rows: Vector, residual: float, misfit: float) -> Verdict | None:
        """A pass for equalities alone, if the largest scaled residuals are below every limit that `judge` could set."""
        sizes = np.maximum(np.abs(point.v), self.unit)
        least_terms = _BORROWED * norm(point.gradient * point.v) / (norm(sizes) or 1.0)
        limit = self.tol * min(least_terms, self._structure.least_unit)
        if residual <= limit and misfit <= self.tol * min(self.unit, self._structure.least_row_scale):
            return Verdict(point, 0.0, 0.0, rows, np.zeros(sizes.size), np.full(sizes.size, limit), sizes)
        return None

    def judge(
        self, point: Point, rows: Vector, misfit: Vector, hessian: Curvature | None, lenient: bool = False
    ) -> Verdict:
        """`lenient` lets a bound count as active from further away, for when progress has ended."""
        structure = self._structure
        if not some(point.gradient):
            rows = np.zeros(rows.size)
        sizes = np.maximum(np.abs(point.v), self.unit)
        terms, strict_limit, relative_limit = self._slope_limits(point, rows, hessian, sizes)
        bounds, gap = np.zeros(sizes.size), 0.0
        if structure.bounded:
            rows, bounds, gap = self._active_multipliers(point, rows, hessian, terms, sizes, lenient)

        residual = point.gradient + structure.transposed @ rows + bounds
        stationarity = norm(residual / strict_limit), norm(residual / relative_limit)
        feasibility, excess = self._row_errors(point, misfit, sizes)
        complementarity = 0.0, 0.0
        if structure.bounded:
            complementarity = self._gap_errors(point, hessian, gap + float(np.abs(rows) @ excess))

        columns = zip(stationarity, feasibility, complementarity)
        error, relative_error = (math.inf if math.isnan(sum(column)) else max(column) for column in columns)
        return Verdict(point, error, relative_error, rows, bounds, relative_limit, sizes)

    def _slope_limits(
        self, point: Point, rows: Vector, hessian: Curvature | None, sizes: Vector
    ) -> tuple[Vector, Vector, Vector]:
        """For each variable: S, the size of the terms in its residual; the strict limit; and the relative one."""
        magnitudes, slopes = np.abs(point.v), np.abs(point.gradient)
        pulls = self._structure.absolute_transposed @ np.abs(rows)
        bends = np.zeros(sizes.size) if hessian is None else hessian.magnitude(magnitudes)
        variation = norm((slopes + bends) * np.maximum(magnitudes, NEAR_ZERO * self.unit))
        variation += _FIRST_SLOPE_SHARE * self._first_gradient * self.unit + TINY
        scale = variation / sizes  # the objective's overall scale, as a slope in each variable

        first_order = slopes + np.minimum(pulls, _MOST_PULL * scale) + _BORROWED * scale
        terms = first_order + _BEND_SHARE * bends
        rounding = EPS * (slopes + bends + np.minimum(pulls, _MOST_ROUNDED_PULL * scale))
        rounding += point.gradient_error

        strict = self.tol * np.minimum(self._structure.units, terms)
        relative = self.relative_tol * first_order + self.tol * _BEND_SHARE * bends
        strict, relative = np.maximum(strict, rounding), np.maximum(relative, _ROUNDING_ULPS * rounding)
        if point.constraints is not None:
            units = self._structure.units
            steepest = norm(slopes / units)
            largest = max(1.0, steepest, min(norm(pulls / units), _MOST_PULL * steepest))
            # Each digit costs a step where the active set is degenerate, so the test turns relative sooner.
            strict = np.maximum(strict, self.tol * np.minimum(_CURVED_SHARE * largest * units, terms))
            # Multipliers that blow up inflate the Lagrangian's Hessian, so it may excuse only so much.
            most = self.relative_tol * largest * units
            most += _ROUNDING_ULPS * (point.gradient_error + EPS * pulls)
            strict, relative = np.minimum(strict, most), np.minimum(relative, most)
        return terms, strict, relative

    def _row_errors(self, point: Point, misfit: Vector, sizes: Vector) -> tuple[tuple[float, float], Vector]:
        """The strict and the relative error, and each row's misfit beyond rounding."""
        structure = self._structure
        misfit = np.abs(misfit)
        terms = structure.absolute @ self._reach(point.v, sizes) + structure.least_terms * self.unit
        rounding = structure.row_rounding * terms
        strict = np.maximum(self.tol * np.minimum(structure.row_scale, terms), rounding)
        relative = max(self.relative_tol / _ROW_TIGHTENING, _ROUNDING) * (terms + structure.relaxed_terms * self.unit)
        return (norm(misfit / strict), norm(misfit / relative)), np.maximum(misfit - rounding, 0.0)

    def _reach(self, v: Vector, sizes: Vector) -> Vector:
        """Sizes that stay small for a trace amount near its bound, so that its balance is held too."""
        if not self._structure.bounded:
            return sizes
        return np.maximum(np.abs(v), np.minimum(np.minimum(v - self._form.lower, self._form.upper - v), self.unit))

    def _active_multipliers(
        self, point: Point, rows: Vector, hessian: Curvature | None, terms: Vector, sizes: Vector, lenient: bool
    ) -> tuple[Vector, Vector, float]:
        """Multipliers that are exactly zero off the active set, and the sum of multiplier times gap."""
        structure, v = self._structure, point.v
        needed = -(point.gradient + structure.transposed @ rows)
        gaps, pushes = np.where(needed > 0, self._form.upper - v, v - self._form.lower), np.abs(needed)
        # Where gap and multiplier vanish together, the gap may be the wider.
        least, tol = (self.relative_tol**0.5, self.relative_tol) if lenient else (_LEAST_PUSH, max(self.tol, _ROUNDING))
        active = gaps * np.maximum(pushes / terms, least) <= tol * sizes
        if hessian is not None and not (self._quadratic or lenient):
            # A trace amount held off its bound by f's own curvature, as in x log x, is not at it.
            active &= (np.abs(hessian.diagonal) * gaps <= _HELD_BY_CURVATURE * pushes) | (gaps <= _LEAST_TRACE * sizes)
        if structure.slacks:
            rows = rows.copy()
            rows[structure.rank : structure.rank + structure.slacks] *= active[structure.free.size :]
            changed = -(point.gradient + structure.transposed @ rows)
            active &= changed * needed > 0
            needed = changed
        gap = float(np.abs(needed[active]) @ np.maximum(gaps - 2 * EPS * np.abs(v), 0.0)[active])
        return rows, np.where(active, needed, 0.0), gap

    def _gap_errors(self, point: Point, hessian: Curvature | None, gap: float) -> tuple[float, float]:
        """How far f may be from its minimum, against how much it can vary."""
        lengths, slopes = np.maximum(np.abs(point.v), NEAR_ZERO * self.unit), np.abs(point.gradient)
        variation = float(lengths @ (slopes if hessian is None else slopes + hessian.magnitude(lengths))) + TINY
        strict = max(self.tol * min(variation, max(1.0, abs(point.f))), EPS * variation)
        return gap / strict, gap / (self.relative_tol * variation)
