# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The stopping rule: each KKT residual is compared with the terms that it sums. docs/method.md has the formulas."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np

from ..evaluation.lagrangian import Lagrangian
from ..evaluation.objective import Objective
from ..evaluation.point import Point, PrimalDual
from ..kernels.arrays.reductions import (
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
from ..kernels.arrays.vectors import full, magnitude_at_least
from ..kernels.method.optimality import (
    BORROWED,
    Tolerances,
    active_bounds,
    bound_multipliers,
    gaps_ahead,
    row_errors,
    sizes_within_bounds,
    stationarity_limits,
    without_inactive_rows,
)
from ..kernels.thresholds import LEAST_SIZE, ROW_ULPS
from ..linalg.hessian import Hessian
from ..options import Options
from ..presolve.standard_form import StandardForm
from .relative_rows import RelativeRowTest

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
    limits: Tolerances | None = None  # those of the acceptable level, where only they hold


def tolerances(options: Options) -> Tolerances:
    tol = options.tolerance
    relative = max(tol, min(_RELAXATION * tol, _LOOSEST))
    return Tolerances(tol, relative, options.constr_viol_tol, options.dual_inf_tol, options.compl_inf_tol)


class StoppingRule:
    plain_slope: float  # a dual residual below it needs no allowance, in the user's units

    _relative_rows: RelativeRowTest | None

    def __init__(self, form: StandardForm, objective: Objective, limits: Tolerances) -> None:
        self._form, self._structure, self._quadratic, self.limits = form, form.structure, objective.quadratic, limits
        self._relative_rows = RelativeRowTest(objective, limits) if isinstance(objective, Lagrangian) else None
        self.plain_slope, self._peak = limits.tol, 0.0
        self.prices_the_rows: bool = True  # whether the duality gap includes what the rows' violation is worth

    def observe(self, point: Point, length: float) -> None:
        """Learn the problem's scales from an iterate of this length."""
        limits, self._peak = self.limits, max(self._peak, length)
        limits.unit = (min(1.0, self._peak) or 1.0) if point.constraints is None else 1.0
        if limits.first_gradient == 0:
            limits.first_gradient = min(1.0, norm_inf(point.gradient))
            self.plain_slope = limits.tol * (limits.first_gradient or 1.0)

    def holds_rows(self, point: Point, primal_residual: Vector, strictly: bool = True) -> bool:
        errors = self._row_errors(point, primal_residual, full(len(primal_residual), 0.0))
        return errors[0 if strictly else 1] <= 1

    def at_a_glance(self, iterate: PrimalDual) -> KKTError | None:
        """A pass for equalities alone, if the largest residuals are below every limit that `measure` could set."""
        point, tol, unit, structure = iterate.point, self.limits.tol, self.limits.unit, self._structure
        sizes = magnitude_at_least(point.v, unit)
        least_terms = BORROWED * norm_of_product(point.gradient, point.v) / (norm_inf(sizes) or 1.0)
        limit = min(tol * least_terms, min(tol, self.limits.slope) * structure.least_unit)
        row_limit = min(tol * unit, min(tol, self.limits.violation) * structure.least_row_scale)
        if norm_inf(iterate.dual_residual) <= limit and norm_inf(iterate.primal_residual) <= row_limit:
            return KKTError(point, 0.0, 0.0, iterate.y, full(len(sizes), 0.0), full(len(sizes), limit), sizes)
        return None

    def measure(self, iterate: PrimalDual, hessian: Hessian, lenient: bool = False) -> KKTError:
        """The multipliers of inactive constraints are set to zero first.

        `lenient` lets a bound count as active from further away, for when progress has ended.
        """
        structure, limits, point = self._structure, self.limits, iterate.point
        v, y = point.v, iterate.y if some(point.gradient) else full(len(iterate.y), 0.0)
        sizes, bounds, gap, largest_gap = magnitude_at_least(v, limits.unit), full(len(v), 0.0), 0.0, 0.0
        terms, strict_limit, relative_limit = stationarity_limits(
            limits,
            v,
            point.gradient,
            bounds if point.gradient_error is None else point.gradient_error,
            structure.absolute_transposed.times(y),
            hessian.magnitude(v),
            hessian.row_sums,
            sizes,
            structure.units,
            point.constraints is not None,
        )
        residual = structure.transposed.added_to(point.gradient, y)
        if structure.bounded:
            gaps, before = gaps_ahead(v, self._form.lower, self._form.upper, residual), residual
            curvature = None if self._quadratic or lenient else hessian.diagonal
            active = active_bounds(limits, gaps, residual, terms, sizes, curvature, lenient)
            if lenient:
                # A trace amount keeps the barrier's multiplier, where reaching its bound could gain only rounding in f.
                worthless = gaps * np.abs(residual) <= ROW_ULPS * EPS * absolute_dot(point.gradient, v)
                active = active | (worthless & (gaps * structure.units <= limits.tol))
            if structure.slacks:
                y = without_inactive_rows(y, structure.rank, active, len(structure.free))
                residual = structure.transposed.added_to(point.gradient, y)
            bounds, residual, gap, largest_gap = bound_multipliers(v, gaps, active, before, residual)
        strict: float
        relative: float
        strict, relative, off_the_rows = self._row_errors(point, iterate.primal_residual, y)
        strict = maximum(strict, norm_of_quotient(residual, strict_limit))
        relative = maximum(relative, norm_of_quotient(residual, relative_limit))
        if structure.bounded:
            strict_gap, relative_gap = self._gap_errors(point, hessian, gap + off_the_rows * self.prices_the_rows)
            least = largest_gap / limits.product
            strict, relative = (
                maximum(maximum(strict, least), strict_gap),
                maximum(maximum(relative, least), relative_gap),
            )
        elif point.constraints is not None and self.prices_the_rows:
            relative = maximum(relative, self._gap_errors(point, hessian, off_the_rows)[1])
        strict, relative = strict if strict < inf else inf, relative if relative < inf else inf  # NaN counts as inf
        return KKTError(point, strict, relative, y, bounds, relative_limit, sizes)

    def _row_errors(self, point: Point, primal_residual: Vector, y: Vector) -> tuple[float, float, float]:
        structure, form = self._structure, self._form
        if len(y) == 0:
            return 0.0, 0.0, 0.0
        terms = structure.absolute.times(sizes_within_bounds(point.v, form.lower, form.upper, self.limits.unit))
        strict: float
        relative: float
        strict, relative, worth = row_errors(
            self.limits, primal_residual, y, terms, structure.row_scale, structure.row_rounding, structure.linear_rows
        )
        if self._relative_rows is not None and relative <= 1:
            own = self._relative_rows.errors(point, primal_residual)
            strict, relative = maximum(strict, own[0]), maximum(relative, own[1])
        return strict, relative, worth

    def _gap_errors(self, point: Point, hessian: Hessian, gap: float) -> tuple[float, float]:
        """The duality gap, which bounds how far f is from its minimum, against how much f can vary."""
        limits = self.limits
        lengths = magnitude_at_least(point.v, LEAST_SIZE * limits.unit)
        variation: float = absolute_dot(lengths, point.gradient) + dot(lengths, hessian.magnitude(lengths)) + TINY
        strict: float = limits.tol * min(variation, max(1.0, abs(point.f)))
        if strict < EPS * variation:  # rounding comes from the values as they are, however small
            terms: float = absolute_dot(point.v, point.gradient) + absolute_dot(point.v, hessian.magnitude(point.v))
            strict = max(strict, EPS * terms)
        return divide(gap, strict), divide(gap, limits.relative * variation)
