"""The stopping rule: each residual is compared with the terms that it sums. See docs/method.md."""

from __future__ import annotations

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

    def judge(self, point: Point, rows: Vector, hessian: Curvature | None, lenient: bool = False) -> Verdict:
        """`lenient` lets a bound count as active from further away, for when progress has ended."""
        form, structure, tol = self._form, self._structure, self._tol
        v, gradient, unit = point.v, point.gradient, self.unit
        if not some(gradient):
            rows = np.zeros(rows.size)
        magnitudes = np.abs(v)
        reach = sizes = np.maximum(magnitudes, unit)
        if structure.bounded:
            below, above = v - form.lower, form.upper - v
            reach = np.maximum(magnitudes, np.minimum(np.minimum(below, above), unit))
        slopes = np.abs(gradient)
        bends = 0.0 if hessian is None else hessian.magnitude(magnitudes)
        own = slopes + bends
        pulls = structure.absolute_transposed @ np.abs(rows)
        # The objective's scale, as a slope in each variable. A variable whose own terms vanish borrows a
        # little of it, and it limits what multipliers that blow up can excuse.
        energy = norm(own * np.maximum(magnitudes, 1e-3 * unit)) + 1e-2 * self._first_gradient * unit + 1e-290
        shared = energy / sizes
        first_order = slopes + np.minimum(pulls, 1e2 * shared) + 1e-4 * shared
        terms = first_order + 0.1 * bends
        floor = EPS * (own + np.minimum(pulls, 1e10 * shared))
        if self._differenced:
            floor = floor + (4 * EPS / STEP) * (abs(point.f) + energy) / sizes

        needed = -(gradient + structure.transposed @ rows)
        bounds, gap = np.zeros(v.size), 0.0
        if structure.bounded:
            gaps = np.where(needed > 0, above, below)
            active = self._active(gaps / sizes, np.abs(needed) / terms, lenient)
            if hessian is not None and not (self._quadratic or lenient):
                # A trace amount held off its bound by f's own curvature, as in x log x, is not at it.
                active &= (np.abs(hessian.diagonal) * gaps <= 1e-3 * np.abs(needed)) | (gaps <= 1e-24 * sizes)
            if structure.inequalities.size:
                rows = rows.copy()
                rows[structure.rank :] *= active[structure.free.size :]
                changed = -(gradient + structure.transposed @ rows)
                active &= changed * needed > 0
                needed = changed
            bounds[active] = needed[active]
            gap = float(np.abs(needed[active]) @ np.maximum(gaps - 2 * EPS * magnitudes, 0.0)[active])
        residual = np.abs(needed - bounds)
        allowance = np.maximum(self.relative_tol * first_order + 0.1 * tol * bends, 20 * floor)
        error = norm(residual / np.maximum(tol * np.minimum(terms, structure.units), floor))

        misfit = np.abs(structure.matrix @ v - form.target)
        row_terms = structure.absolute @ reach + 1e-6 * unit
        row_allowance = np.maximum(tol * np.minimum(row_terms, structure.row_scale), _ROUNDING * row_terms)
        error = max(error, norm(misfit / row_allowance))
        relative_error = error
        if error > 1 or structure.bounded:
            row_error = norm(misfit / (row_terms + 1e-2 * unit)) / max(self.relative_tol / 10, _ROUNDING)
            relative_error = max(norm(residual / allowance), row_error)
        if structure.bounded:
            # How far f may be from its minimum, against how much it can vary.
            gap += float(np.abs(rows) @ np.maximum(misfit - _ROUNDING * row_terms, 0.0))
            lengths = np.maximum(magnitudes, 1e-3 * unit)
            variation = float(lengths @ (slopes if hessian is None else slopes + hessian.magnitude(lengths))) + 1e-300
            error = max(error, gap / max(tol * min(variation, max(1.0, abs(point.f))), EPS * variation))
            relative_error = max(relative_error, gap / (self.relative_tol * variation))
        return Verdict(point, error, relative_error, rows, bounds, allowance, sizes)

    def _active(self, gaps: Vector, pushes: Vector, lenient: bool) -> Vector:
        """Where gap and multiplier vanish together, the gap may be the wider."""
        if lenient:
            return gaps * np.maximum(pushes, self.relative_tol**0.5) <= self.relative_tol
        return gaps * np.maximum(pushes, 0.01) <= max(self._tol, _ROUNDING)
