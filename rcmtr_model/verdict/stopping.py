"""The stopping rule: each residual is compared with the terms that it sums. See docs/method.md."""

from __future__ import annotations

from dataclasses import dataclass

from cython.cimports.rcmtr_model.common.views import (
    INFINITY,
    Size,
    copied,
    doubles,
    empty,
    fabs,
    flags,
    isnan,
    larger,
    new_flags,
    smaller,
    zeros,
)

from ..common.arrays import EPS, TINY, Vector, absolute_dot, dot, norm, norm_of_product, norm_of_quotient, some
from ..common.vectors import at_least, full
from ..evaluation.objective import Point
from ..linalg.curvature import Curvature
from ..presolve.standard_form import StandardForm

NEAR_ZERO = 1e-3  # of the unit: the least size that a variable counts with in f's variation
_ROUNDING_ULPS = 20.0  # what the relative tests allow for rounding, where the strict ones allow one
_RELAXATION, _LOOSEST = 100.0, 1e-6  # once progress ends, tol grows by the first, but not past the second

# Stationarity.
_BEND_SHARE = 0.1  # of |H||x|: the slope that a change of x by a tenth of tol would cause
_BORROWED = 1e-4  # of the objective's scale, for a variable whose own terms vanish
_FIRST_SLOPE_SHARE = 1e-2  # the first gradient gives that scale where everything vanishes at the solution
_CURVED_SHARE = 1e-2  # of the largest term, under nonlinear rows; Ipopt scales its gradients to 100
# Times that scale: the most that multipliers which blow up can excuse, and the most through their rounding.
_MOST_PULL, _MOST_ROUNDED_PULL = 1e2, 1e10

# Rows.
_ROW_TIGHTENING = 10.0  # rows are relaxed that much less than slopes, since users read their values
# The size of a linear row whose terms all vanish, relative to the unit: for the strict test, and for the relaxed.
_LEAST_TERMS, _RELAXED_TERMS = 1e-6, 1e-2

# Complementarity.
_LEAST_PUSH = 0.01  # of a variable's terms; a bound with a weaker multiplier is active within 100 tol
_HELD_BY_CURVATURE = 1e-3  # of the multiplier; if f's slope changes by more over the gap, f holds x
_LEAST_TRACE = 1e-24  # of the size; less than a molecule in a mole counts as none


@dataclass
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
    relative_tol: float

    def __init__(self, form: StandardForm, tol: float, quadratic: bool) -> None:
        self._form, self._structure = form, form.structure
        self.tol, self._quadratic = tol, quadratic
        self.relative_tol = max(tol, min(_RELAXATION * tol, _LOOSEST))
        self.plain_slope = tol  # a residual below it needs no allowance, in the user's units
        self._peak = self._first_gradient = 0.0
        self.unit = 1.0  # the size given to a variable that is near zero

    def observe(self, point: Point, length: float) -> None:
        """Learn the problem's scales from the iterates."""
        self._peak = max(self._peak, length)
        self.unit = min(1.0, self._peak) or 1.0
        if self._first_gradient == 0:
            self._first_gradient = min(1.0, norm(point.gradient))
            self.plain_slope = self.tol * (self._first_gradient or 1.0)

    def holds_rows(self, point: Point, misfit: Vector, strictly: bool = True) -> bool:
        return self._row_errors(point, misfit, zeros(len(misfit)))[0 if strictly else 1] <= 1

    def at_a_glance(self, point: Point, rows: Vector, residual: float, misfit: float) -> Verdict | None:
        """A pass for equalities alone, if the largest scaled residuals are below every limit that `judge` could set."""
        sizes = at_least(point.v, self.unit)
        least_terms = _BORROWED * norm_of_product(point.gradient, point.v) / (norm(sizes) or 1.0)
        limit = self.tol * min(least_terms, self._structure.least_unit)
        if residual <= limit and misfit <= self.tol * min(self.unit, self._structure.least_row_scale):
            return Verdict(point, 0.0, 0.0, rows, zeros(len(sizes)), full(len(sizes), limit), sizes)
        return None

    def judge(self, point: Point, rows: Vector, misfit: Vector, hessian: Curvature, lenient: bool = False) -> Verdict:
        """`lenient` lets a bound count as active from further away, for when progress has ended."""
        structure, sizes = self._structure, at_least(point.v, self.unit)
        if not some(point.gradient):
            rows = zeros(len(rows))
        terms, strict_limit, relative_limit = self._slope_limits(point, rows, hessian, sizes)
        residual, bounds, gap = structure.transposed.added_to(point.gradient, rows), zeros(len(sizes)), 0.0
        if structure.bounded:
            active = self._active_bounds(point, residual, hessian, terms, sizes, lenient)
            rows, residual = self._without_inactive_rows(point, rows, residual, active)
            gap = self._take_up(point, residual, active, bounds)
        error: float
        relative_error: float
        error, relative_error, off_the_rows = self._row_errors(point, misfit, rows)
        error = larger(error, norm_of_quotient(residual, strict_limit))
        relative_error = larger(relative_error, norm_of_quotient(residual, relative_limit))
        if structure.bounded:
            strict_gap, relative_gap = self._gap_errors(point, hessian, gap + off_the_rows)
            error, relative_error = larger(error, strict_gap), larger(relative_error, relative_gap)
        error = INFINITY if isnan(error) else error
        relative_error = INFINITY if isnan(relative_error) else relative_error
        return Verdict(point, error, relative_error, rows, bounds, relative_limit, sizes)

    def _slope_limits(self, point: Point, rows: Vector, hessian: Curvature, sizes: Vector) -> tuple[Vector, ...]:
        """For each variable: S, the size of the terms in its residual; the strict limit; and the relative one."""
        x = doubles(point.v)
        n = len(x)
        all_pulls, all_bends = self._structure.absolute_transposed.times(rows), hessian.magnitude(point.v)
        all_errors, result = (
            zeros(n) if point.gradient_error is None else point.gradient_error,
            (empty(n), empty(n), empty(n)),
        )
        g, pulls, bends = doubles(point.gradient, n), doubles(all_pulls, n), doubles(all_bends, n)
        size, units, errors = doubles(sizes, n), doubles(self._structure.units, n), doubles(all_errors, n)
        terms, strict, relative = doubles(result[0]), doubles(result[1]), doubles(result[2])
        tol, relative_tol = self.tol, self.relative_tol
        least_size: float = NEAR_ZERO * self.unit
        curved: bool = point.constraints is not None
        variation, steepest, strongest = 0.0, 0.0, 0.0
        for j in range(n):
            variation = larger(variation, (fabs(g[j]) + bends[j]) * larger(fabs(x[j]), least_size))
            if curved:
                steepest, strongest = larger(steepest, fabs(g[j]) / units[j]), larger(strongest, pulls[j] / units[j])
        variation += _FIRST_SLOPE_SHARE * self._first_gradient * self.unit + TINY
        largest = larger(larger(1.0, steepest), smaller(strongest, _MOST_PULL * steepest))
        for j in range(n):
            scale = variation / size[j]  # the objective's overall scale, as a slope in this variable
            first_order = fabs(g[j]) + smaller(pulls[j], _MOST_PULL * scale) + _BORROWED * scale
            rounding = EPS * (fabs(g[j]) + bends[j] + smaller(pulls[j], _MOST_ROUNDED_PULL * scale)) + errors[j]
            terms[j] = first_order + _BEND_SHARE * bends[j]
            strict[j] = larger(tol * smaller(units[j], terms[j]), rounding)
            relative[j] = larger(relative_tol * first_order + tol * _BEND_SHARE * bends[j], _ROUNDING_ULPS * rounding)
            if curved:
                # Each digit costs a step where the active set is degenerate, so the test turns relative sooner.
                strict[j] = larger(strict[j], tol * smaller(_CURVED_SHARE * largest * units[j], terms[j]))
                # Multipliers that blow up inflate the Lagrangian's Hessian, so it may excuse only so much.
                most = relative_tol * largest * units[j] + _ROUNDING_ULPS * (errors[j] + EPS * pulls[j])
                strict[j], relative[j] = smaller(strict[j], most), smaller(relative[j], most)
        return result

    def _row_errors(self, point: Point, misfit: Vector, rows: Vector) -> tuple[float, float, float]:
        """The strict and the relative error, and what the misfit beyond rounding is worth at these multipliers."""
        structure, off = self._structure, doubles(misfit)
        if len(off) == 0:
            return 0.0, 0.0, 0.0
        all_terms, y = structure.absolute.times(self._reach(point.v)), doubles(rows, len(off))
        own_terms, scale = doubles(all_terms, len(off)), doubles(structure.row_scale, len(off))
        row_rounding = doubles(structure.row_rounding, len(off))
        tol, unit = self.tol, self.unit
        relative_tol: float = max(self.relative_tol / _ROW_TIGHTENING, _ROUNDING_ULPS * EPS)
        linear: Size = structure.linear_rows
        strict, relative, worth = 0.0, 0.0, 0.0
        for i in range(len(off)):
            # A nonlinear row's slopes can vanish where it holds, so they alone cannot give its size.
            terms = own_terms[i] + (_LEAST_TERMS if i < linear else smaller(scale[i], 1.0)) * unit
            relaxed_terms = terms + (_RELAXED_TERMS * unit if i < linear else 0.0)
            rounding = row_rounding[i] * terms
            strict = larger(strict, fabs(off[i]) / larger(tol * smaller(scale[i], terms), rounding))
            relative = larger(relative, fabs(off[i]) / (relative_tol * relaxed_terms))
            worth += fabs(y[i]) * larger(fabs(off[i]) - rounding, 0.0)
        return strict, relative, worth

    def _reach(self, v: Vector) -> Vector:
        """Sizes that stay small for a trace amount near its bound, so that its balance is held too."""
        x = doubles(v)
        low, high, result = doubles(self._form.lower, len(x)), doubles(self._form.upper, len(x)), empty(len(x))
        out = doubles(result)
        unit: float = self.unit
        for j in range(len(x)):
            out[j] = larger(fabs(x[j]), smaller(smaller(x[j] - low[j], high[j] - x[j]), unit))
        return result

    def _active_bounds(
        self, point: Point, residual: Vector, hessian: Curvature, all_terms: Vector, sizes: Vector, lenient: bool
    ) -> Vector:
        """The variables that rest on the bound toward which the residual pushes them."""
        x = doubles(point.v)
        n = len(x)
        low, high, slope = doubles(self._form.lower, n), doubles(self._form.upper, n), doubles(residual, n)
        terms, size, result = doubles(all_terms, n), doubles(sizes, n), new_flags(n)
        bend, active = doubles(hessian.diagonal, n), flags(result)
        # Where gap and multiplier vanish together, the gap may be the wider.
        least: float = self.relative_tol**0.5 if lenient else _LEAST_PUSH
        tol: float = self.relative_tol if lenient else max(self.tol, _ROUNDING_ULPS * EPS)
        may_be_held: bool = not (self._quadratic or lenient)
        for j in range(n):
            gap, push = high[j] - x[j] if slope[j] < 0 else x[j] - low[j], fabs(slope[j])
            active[j] = gap * larger(push / terms[j], least) <= tol * size[j]
            # A trace amount held off its bound by f's own curvature, as in x log x, is not at it.
            if may_be_held and fabs(bend[j]) * gap > _HELD_BY_CURVATURE * push and gap > _LEAST_TRACE * size[j]:
                active[j] = False
        return result

    def _without_inactive_rows(
        self, point: Point, rows: Vector, residual: Vector, active: Vector
    ) -> tuple[Vector, ...]:
        """Their multipliers become exactly zero. A bound that is then pushed the other way is not `active`."""
        structure = self._structure
        if not structure.slacks:
            return rows, residual
        rows, is_active, first_slack = copied(rows), flags(active, structure.size), len(structure.free)
        y = doubles(rows, len(structure.row_scale))
        for i in range(structure.slacks):
            y[structure.rank + i] *= is_active[first_slack + i]
        changed = structure.transposed.added_to(point.gradient, rows)
        before, after = doubles(residual), doubles(changed)
        for j in range(len(before)):
            is_active[j] &= before[j] * after[j] > 0
        return rows, changed

    def _take_up(self, point: Point, residual: Vector, active: Vector, bounds: Vector) -> float:
        """Move the residual at the active bounds into their multipliers, and give the sum of multiplier times gap."""
        x, total = doubles(point.v), 0.0
        low, high = doubles(self._form.lower, len(x)), doubles(self._form.upper, len(x))
        slope, is_active, z = doubles(residual, len(x)), flags(active, len(x)), doubles(bounds, len(x))
        for j in range(len(x)):
            if is_active[j]:
                z[j], slope[j] = -slope[j], 0.0
                total += fabs(z[j]) * larger(
                    (high[j] - x[j] if z[j] > 0 else x[j] - low[j]) - 2 * EPS * fabs(x[j]), 0.0
                )
        return total

    def _gap_errors(self, point: Point, hessian: Curvature, gap: float) -> tuple[float, float]:
        """How far f may be from its minimum, against how much it can vary."""
        lengths = at_least(point.v, NEAR_ZERO * self.unit)
        variation: float = absolute_dot(lengths, point.gradient) + dot(lengths, hessian.magnitude(lengths)) + TINY
        strict: float = max(self.tol * min(variation, max(1.0, abs(point.f))), EPS * variation)
        return gap / strict, gap / (self.relative_tol * variation)
