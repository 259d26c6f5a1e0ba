# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Diverging iterates: tells when they run away down an unbounded objective."""

from __future__ import annotations

from math import inf

import numpy as np

from ..evaluation.objective import Objective
from ..evaluation.point import Point, PrimalDual, in_new_units
from ..kernels.arrays.reductions import Vector, norm_inf, norm_of_product, some
from ..kernels.arrays.vectors import full, product
from ..kernels.thresholds import F_ROUNDING, NEARLY_HELD, SOLVE_NOISE, UNDIMINISHED
from ..linalg.hessian import Hessian
from ..presolve.standard_form import StandardForm

RUNNING_SHARE = 1e-4  # of the longest way travelled; a variable that came less far is not running away
_FAR = 1e12  # times the problem's size; the start is then lost in rounding
_DEEPEST = 1e50  # times f at the start; no model means such a value
_BEYOND = 1e8  # times as far: 1e20, where Ipopt too stops looking for a minimum
_STRIDE = 4.0  # each probe along the way goes so many times as far as the last
_MOST_STRIDES = 20  # enough to get to _BEYOND
_DEEP = 1e6  # times f at the start; without strides to show it, only such a fall is evidence
_GROWTH = 1.2  # a step that lengthens x by this factor, far out and downhill, is an escalation
_ESCALATIONS = 3  # so many in a row call for the probes
_LARGE_SHARE = 1e-3  # of the largest variable; a bound ahead of a smaller one cannot stop the run
_STRAIGHT = 1e-6  # curvature over fall along the way; a minimum would be a million times further off


class DivergenceTest:
    _far: float
    _deepest: float

    def __init__(self, form: StandardForm, objective: Objective, start: Point) -> None:
        self._form, self._objective, self._start = form, objective, start
        self._far = _FAR * max(1.0, norm_inf(start.v), norm_inf(form.target))
        self._deepest = -_DEEPEST * (1 + abs(start.f))
        self._escalations = 0
        self._growth: Vector | None = None  # of each variable's size since the start

    def resize(self, factors: Vector) -> None:
        self._start = in_new_units(self._start, factors)
        self._growth = factors if self._growth is None else product(self._growth, factors)

    def _as_at_first(self, v: Vector) -> Vector:
        """In the sizes of the start, since later ones would follow a run to infinity."""
        return v if self._growth is None else product(v, self._growth)

    def _length(self, iterate: PrimalDual) -> float:
        return iterate.length if self._growth is None else norm_of_product(iterate.point.v, self._growth)

    def _is_far(self, iterate: PrimalDual) -> bool:
        """Whether the point is far out, with no bound ahead."""
        v, length = iterate.point.v, self._length(iterate)
        if length <= self._far:
            return False
        ahead = np.where(v > 0, self._form.upper, self._form.lower)
        return not some(np.isfinite(ahead) & (np.abs(self._as_at_first(v)) > _LARGE_SHARE * length))

    def shows_in_a_step(self, before: PrimalDual, iterate: PrimalDual, constant_hessian: Hessian | None) -> bool:
        grows = iterate.point.f < before.point.f and self._length(iterate) > _GROWTH * self._length(before)
        self._escalations = self._escalations + 1 if grows and self._is_far(iterate) else 0
        point = iterate.point
        shown = (
            point.f < self._deepest
            or (point.constraints is not None and self._length(iterate) > self._far and self._is_beyond_reason(point))
            or (
                self._escalations >= _ESCALATIONS
                and (self._keeps_falling(point, _BEYOND) or self._is_beyond_reason(point))
            )
            or (constant_hessian is not None and self._is_far(iterate) and self._is_ray(point, constant_hessian))
        )
        return shown and self._is_on_the_rows(iterate)

    def shows_at_a_stall(self, iterate: PrimalDual) -> bool:
        return self._is_far(iterate) and self._is_on_the_rows(iterate) and self._keeps_falling(iterate.point)

    def has_diverged(self, iterate: PrimalDual) -> bool:
        """Whether f would be unbounded, if the rows held at this iterate."""
        return self._is_far(iterate) and self._is_beyond_reason(iterate.point)

    def _is_on_the_rows(self, iterate: PrimalDual) -> bool:
        """As closely as can be asked far out. A run shrinks the rows' factors, so their own terms judge too."""
        if iterate.point.constraints is None:
            return True
        structure, off = self._form.structure, np.abs(iterate.primal_residual)
        broken = off > np.maximum(SOLVE_NOISE * structure.absolute.times(iterate.point.v), structure.row_scale)
        return norm_inf(off) <= NEARLY_HELD * iterate.length and not some(broken)

    def _is_beyond_reason(self, point: Point) -> bool:
        """Where no straight way shows it, as along a curve: the point is beyond all reason, and f has fallen deep."""
        beyond = norm_inf(self._as_at_first(point.v)) > _BEYOND * self._far
        return beyond and point.f < self._start.f - _DEEP * (1 + abs(self._start.f))

    def _value_far_out(self, point: Point) -> float:
        """inf where the nonlinear rows do not hold."""
        v = point.v
        if point.constraints is None:
            return point.f
        residual = self._form.primal_residual(self._form.matching_slacks(v, point.constraints, True), point.constraints)
        return point.f if norm_inf(residual) <= NEARLY_HELD * norm_inf(v) else inf

    def _keeps_falling(self, point: Point, farthest: float = 2.0) -> bool:
        """Whether f falls as much at each stride further along the way, out to `farthest` times _FAR."""
        way = point.v - self._start.v
        last, fall, length = point.f, 0.0, norm_inf(self._as_at_first(way))
        way[np.abs(self._as_at_first(way)) < RUNNING_SHARE * length] = 0.0
        for stride in range(1, _MOST_STRIDES):
            further = point.v + (_STRIDE**stride - 1) * way
            f = self._value_far_out(self._objective.at(np.clip(further, self._form.lower, self._form.upper)))
            if f > last:
                return self._is_beyond_reason(point)  # so far out, rounding in the way itself can lift f
            if last - f <= UNDIMINISHED * fall:
                return False
            if not f > -np.inf or (stride > 1 and _STRIDE**stride * length >= farthest * self._far):
                break
            last, fall = f, last - f
        return True

    def levels_off(self, before: Point, after: Point) -> bool:
        """Whether f never rises again, however far this step is followed. Its infimum is then only approached.

        Slopes decide, since a constant in f would hide its values.
        """
        step = after.v - before.v
        if norm_inf(step) < RUNNING_SHARE * max(norm_inf(after.v), 1.0):
            return False
        free = self._form.structure.absolute_transposed.times(full(len(self._form.target), 1.0)) == 0
        step[free & (np.abs(step) < _LARGE_SHARE * norm_inf(step))] = 0.0  # these have settled, and no row needs them
        for doubling in range(2 * _MOST_STRIDES):
            further = after.v + 2.0**doubling * step
            if some((further <= self._form.lower) | (further >= self._form.upper)):
                return False
            point = self._objective.defined_at(further)
            if point is None or point.gradient @ step > 0 or self._value_far_out(point) == inf:
                return False
            if not some(point.gradient):
                break
        return True

    def _is_ray(self, point: Point, hessian: Hessian) -> bool:
        """Whether a quadratic falls without any curvature along the way that the iterates came."""
        way = point.v - self._start.v
        fall = -float(self._start.gradient @ way)
        rounding = F_ROUNDING * float(np.abs(way) @ hessian.magnitude(np.abs(way)))
        return fall > 0 and float(way @ hessian.times(way)) <= _STRAIGHT * fall + rounding
