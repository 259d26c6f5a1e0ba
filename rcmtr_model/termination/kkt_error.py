# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The stopping rule: each KKT residual is compared with the terms that it sums. docs/method.md has the formulas."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

from ..evaluation.point import Point, PrimalDual
from ..kernels.optimality import (
    BORROWED,
    NEAR_ZERO,
    Tolerances,
    active_bounds,
    bound_multipliers,
    gaps_ahead,
    row_errors,
    sizes_within_bounds,
    stationarity_limits,
    without_inactive_rows,
)
from ..kernels.reductions import (
    EPS,
    TINY,
    Vector,
    absolute_dot,
    divide,
    dot,
    maximum,
    norm_inf,
    norm_of_product,
    norm_of_quotient,
    some,
)
from ..kernels.vectors import at_least, full
from ..linalg.hessian import Hessian
from ..presolve.standard_form import StandardForm

_RELAXATION = 100.0  # once progress ends, tol grows by this factor
_LOOSEST = 1e-6  # but not past this


@dataclass
class KKTError:
    """Errors as multiples of what is allowed, with the multipliers that they were measured for.

    `strict` includes the absolute tolerance. `relative` decides when rounding stops progress.
    """

    point: Point
    strict: float
    relative: float
    y: Vector
    bounds: Vector  # a multiplier for each variable: positive at an upper bound, and zero where none is active
    allowance: Vector  # of the dual residual
    sizes: Vector  # of the variables


class StoppingRule:
    plain_slope: float  # a dual residual below it needs no allowance, in the user's units

    def __init__(self, form: StandardForm, tol: float, quadratic: bool) -> None:
        self._form, self._structure, self._quadratic = form, form.structure, quadratic
        self.limits = Tolerances(tol, max(tol, min(_RELAXATION * tol, _LOOSEST)))
        self.plain_slope, self._peak = tol, 0.0

    def observe(self, point: Point, length: float) -> None:
        """Learn the problem's scales from an iterate of this length."""
        limits, self._peak = self.limits, max(self._peak, length)
        limits.unit = min(1.0, self._peak) or 1.0
        if limits.first_gradient == 0:
            limits.first_gradient = min(1.0, norm_inf(point.gradient))
            self.plain_slope = limits.tol * (limits.first_gradient or 1.0)

    def holds_rows(self, point: Point, primal_residual: Vector, strictly: bool = True) -> bool:
        errors = self._row_errors(point, primal_residual, full(len(primal_residual), 0.0))
        return errors[0 if strictly else 1] <= 1

    def at_a_glance(self, iterate: PrimalDual) -> KKTError | None:
        """A pass for equalities alone, if the largest residuals are below every limit that `measure` could set."""
        point, tol, unit, structure = iterate.point, self.limits.tol, self.limits.unit, self._structure
        sizes = at_least(point.v, unit)
        least_terms = BORROWED * norm_of_product(point.gradient, point.v) / (norm_inf(sizes) or 1.0)
        limit, row_limit = tol * min(least_terms, structure.least_unit), tol * min(unit, structure.least_row_scale)
        if norm_inf(iterate.dual_residual) <= limit and norm_inf(iterate.primal_residual) <= row_limit:
            return KKTError(point, 0.0, 0.0, iterate.y, full(len(sizes), 0.0), full(len(sizes), limit), sizes)
        return None

    def measure(self, iterate: PrimalDual, hessian: Hessian, lenient: bool = False) -> KKTError:
        """The multipliers of inactive constraints are set to zero first.

        `lenient` lets a bound count as active from further away, for when progress has ended.
        """
        structure, limits, point = self._structure, self.limits, iterate.point
        v, y = point.v, iterate.y if some(point.gradient) else full(len(iterate.y), 0.0)
        sizes, bounds, gap = at_least(v, limits.unit), full(len(v), 0.0), 0.0
        terms, strict_limit, relative_limit = stationarity_limits(
            limits,
            v,
            point.gradient,
            bounds if point.gradient_error is None else point.gradient_error,
            structure.absolute_transposed.times(y),
            hessian.magnitude(v),
            sizes,
            structure.units,
            point.constraints is not None,
        )
        residual = structure.transposed.added_to(point.gradient, y)
        if structure.bounded:
            gaps, before = gaps_ahead(v, self._form.lower, self._form.upper, residual), residual
            curvature = None if self._quadratic or lenient else hessian.diagonal
            active = active_bounds(limits, gaps, residual, terms, sizes, curvature, lenient)
            if structure.slacks:
                y = without_inactive_rows(y, structure.rank, active, len(structure.free))
                residual = structure.transposed.added_to(point.gradient, y)
            bounds, residual, gap = bound_multipliers(v, gaps, active, before, residual)
        strict: float
        relative: float
        strict, relative, off_the_rows = self._row_errors(point, iterate.primal_residual, y)
        strict = maximum(strict, norm_of_quotient(residual, strict_limit))
        relative = maximum(relative, norm_of_quotient(residual, relative_limit))
        if structure.bounded:
            strict_gap, relative_gap = self._gap_errors(point, hessian, gap + off_the_rows)
            strict, relative = maximum(strict, strict_gap), maximum(relative, relative_gap)
        strict, relative = strict if strict < inf else inf, relative if relative < inf else inf  # NaN counts as inf
        return KKTError(point, strict, relative, y, bounds, relative_limit, sizes)

    def _row_errors(self, point: Point, primal_residual: Vector, y: Vector) -> tuple[float, float, float]:
        structure, form = self._structure, self._form
        if len(y) == 0:
            return 0.0, 0.0, 0.0
        terms = structure.absolute.times(sizes_within_bounds(point.v, form.lower, form.upper, self.limits.unit))
        return row_errors(
            self.limits, primal_residual, y, terms, structure.row_scale, structure.row_rounding, structure.linear_rows
        )

    def _gap_errors(self, point: Point, hessian: Hessian, gap: float) -> tuple[float, float]:
        """The duality gap, which bounds how far f is from its minimum, against how much f can vary."""
        limits = self.limits
        lengths = at_least(point.v, NEAR_ZERO * limits.unit)
        variation: float = absolute_dot(lengths, point.gradient) + dot(lengths, hessian.magnitude(lengths)) + TINY
        strict: float = max(limits.tol * min(variation, max(1.0, abs(point.f))), EPS * variation)
        return divide(gap, strict), divide(gap, limits.relative * variation)
