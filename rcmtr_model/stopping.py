"""The stopping rule: each residual is compared with the terms that it sums. See docs/method.md."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .arrays import EPS, Vector, norm, some
from .curvature import Curvature
from .finite_difference import STEP
from .objective import Point
from .standard_form import StandardForm

_ROUNDING = 20 * EPS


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


class StoppingRule:
    def __init__(self, form: StandardForm, tol: float, quadratic: bool, differenced: bool) -> None:
        self._form, self._structure = form, form.structure
        self._tol, self._quadratic, self._differenced = tol, quadratic, differenced
        self.relative_tol = max(tol, min(100 * tol, 1e-6))
        self._peak = self._first_gradient = 0.0

    def observe(self, point: Point, length: float) -> None:
        """Learn the problem's scales from the iterates."""
        self._peak = max(self._peak, length)
        if self._first_gradient == 0:
            self._first_gradient = min(1.0, norm(point.gradient))

    @property
    def unit(self) -> float:
        """The size given to a variable that is near zero."""
        return min(1.0, self._peak) or 1.0

    def at_a_glance(self, point: Point, rows: Vector, residual: float, misfit: float) -> Verdict | None:
        """A pass for equalities alone, if the largest scaled residuals are below every limit that `judge` could set."""
        sizes = np.maximum(np.abs(point.v), self.unit)
        least_terms = 1e-4 * norm(point.gradient * point.v) / (norm(sizes) or 1.0)
        limit = self._tol * min(least_terms, self._structure.least_unit)
        if residual <= limit and misfit <= self._tol * min(self.unit, self._structure.least_row_scale):
            return Verdict(point, 0.0, 0.0, rows, np.zeros(sizes.size), np.full(sizes.size, limit), sizes)
        return None

    def judge(self, point: Point, rows: Vector, hessian: Curvature | None, lenient: bool = False) -> Verdict:
        """`lenient` lets a bound count as active from further away, for when progress has ended."""
        structure = self._structure
        if not some(point.gradient):
            rows = np.zeros(rows.size)
        sizes = np.maximum(np.abs(point.v), self.unit)
        terms, strict, allowance = self._allowed_slopes(point, rows, hessian, sizes)
        if structure.bounded:
            rows, bounds, gap = self._active_multipliers(point, rows, hessian, terms, sizes, lenient)
        else:
            bounds, gap = np.zeros(sizes.size), 0.0
        residual = structure.transposed @ rows
        residual += point.gradient
        residual += bounds
        errors = [(norm(np.divide(residual, strict, out=strict)), norm(np.divide(residual, allowance, out=terms)))]
        del residual, strict, terms  # a million variables make each of these 8 MB

        misfit = np.abs(structure.matrix @ point.v - self._form.target)
        row_terms = structure.absolute @ self._reach(point.v, sizes) + 1e-6 * self.unit
        rounding = structure.row_rounding * row_terms
        row_allowance = np.maximum(self._tol * np.minimum(row_terms, structure.row_scale), rounding)
        relative_misfit = norm(misfit / (row_terms + 1e-2 * self.unit)) / max(self.relative_tol / 10, _ROUNDING)
        errors.append((norm(misfit / row_allowance), relative_misfit))
        if structure.bounded:
            gap += float(np.abs(rows) @ np.maximum(misfit - rounding, 0.0))
            errors.append(self._gap_errors(point, hessian, gap))
        error, relative_error = (math.inf if math.isnan(sum(column)) else max(column) for column in zip(*errors))
        return Verdict(point, error, relative_error, rows, bounds, allowance, sizes)

    def _allowed_slopes(
        self, point: Point, rows: Vector, hessian: Curvature | None, sizes: Vector
    ) -> tuple[Vector, Vector, Vector]:
        """For each variable: the size of the terms in its residual, and the strict and the relative limit."""
        magnitudes, terms = np.abs(point.v), np.abs(point.gradient)
        bends = np.zeros(sizes.size) if hessian is None else hessian.magnitude(magnitudes)
        floor = terms + bends
        # The objective's scale, as a slope in each variable. A variable whose own terms vanish borrows a
        # little of it, and it limits what multipliers that blow up can excuse.
        shared = np.maximum(magnitudes, 1e-3 * self.unit, out=magnitudes)
        shared *= floor
        energy = norm(shared) + 1e-2 * self._first_gradient * self.unit + 1e-290
        pulls = self._structure.absolute_transposed @ np.abs(rows)
        floor += np.minimum(pulls, np.divide(1e10 * energy, sizes, out=shared), out=pulls)
        floor *= EPS
        terms += np.minimum(pulls, np.divide(1e2 * energy, sizes, out=shared), out=pulls)
        terms += np.divide(1e-4 * energy, sizes, out=shared)
        if self._differenced:
            floor += (4 * EPS / STEP) * (abs(point.f) + energy) / sizes

        bends *= 0.1
        relative = np.multiply(terms, self.relative_tol, out=pulls)
        relative += np.multiply(bends, self._tol, out=shared)
        terms += bends
        strict = np.minimum(terms, self._structure.units, out=bends)
        strict *= self._tol
        np.maximum(strict, floor, out=strict)
        floor *= 20
        return terms, strict, np.maximum(relative, floor, out=relative)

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
        least, tol = (self.relative_tol**0.5, self.relative_tol) if lenient else (0.01, max(self._tol, _ROUNDING))
        active = gaps * np.maximum(pushes / terms, least) <= tol * sizes
        if hessian is not None and not (self._quadratic or lenient):
            # A trace amount held off its bound by f's own curvature, as in x log x, is not at it.
            active &= (np.abs(hessian.diagonal) * gaps <= 1e-3 * pushes) | (gaps <= 1e-24 * sizes)
        if structure.inequalities.size:
            rows = rows.copy()
            rows[structure.rank :] *= active[structure.free.size :]
            changed = -(point.gradient + structure.transposed @ rows)
            active &= changed * needed > 0
            needed = changed
        gap = float(np.abs(needed[active]) @ np.maximum(gaps - 2 * EPS * np.abs(v), 0.0)[active])
        return rows, np.where(active, needed, 0.0), gap

    def _gap_errors(self, point: Point, hessian: Curvature | None, gap: float) -> tuple[float, float]:
        """How far f may be from its minimum, against how much it can vary."""
        lengths, slopes = np.maximum(np.abs(point.v), 1e-3 * self.unit), np.abs(point.gradient)
        variation = float(lengths @ (slopes if hessian is None else slopes + hessian.magnitude(lengths))) + 1e-290
        strict = max(self._tol * min(variation, max(1.0, abs(point.f))), EPS * variation)
        return gap / strict, gap / (self.relative_tol * variation)
