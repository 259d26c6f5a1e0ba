# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Tells when the iterates are running away down an unbounded objective."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..common.arrays import EPS, Vector, norm, some
from ..evaluation.objective import Point
from ..linalg.curvature import Curvature
from ..presolve.standard_form import StandardForm

RUNNING_SHARE = 1e-4  # of the longest way travelled; a variable that came less far is not running away
_FAR = 1e12  # times the problem's size; the start is then lost in rounding
_DEEPEST = 1e50  # times f at the start; no model means such a value
_BEYOND = 1e8  # times as far: 1e20, where Ipopt too stops looking for a minimum
_STRIDE, _MOST_STRIDES = 4.0, 20  # enough to get there
_UNDIMINISHED = 0.9  # of the last fall: a logarithm keeps it up, and an f with an asymptote does not
_DEEP = 1e6  # times f at the start; without strides to show it, only such a fall is evidence
_GROWTH, _ESCALATIONS = 1.2, 3  # so many steps in a row must each lengthen x by this factor
_LARGE_SHARE = 1e-3  # of the largest variable; a bound ahead of a smaller one cannot stop the run
_STRAIGHT = 1e-6  # curvature over fall along the way; a minimum would be a million times further off
_CURVATURE_ROUNDING = 100 * EPS


class FarOut(Protocol):
    def value_far_out(self, v: Vector) -> float: ...


class Runaway:
    _far: float
    _deepest: float

    def __init__(self, form: StandardForm, start: Point) -> None:
        self._form, self._start = form, start
        self._far = _FAR * max(1.0, norm(start.v), norm(form.target))
        self._deepest = -_DEEPEST * (1 + abs(start.f))
        self._escalations = 0

    def is_far(self, point: Point, length: float) -> bool:
        """Whether the point is far out, with no bound ahead."""
        if length <= self._far:
            return False
        ahead = np.where(point.v > 0, self._form.upper, self._form.lower)
        return not some(np.isfinite(ahead) & (np.abs(point.v) > _LARGE_SHARE * length))

    def is_shown(
        self, before: Point, point: Point, length: float, constant_hessian: Curvature | None, far_out: FarOut
    ) -> bool:
        """Note a step, and tell whether f is unbounded."""
        far = self.is_far(point, length)
        escalates = far and point.f < before.f and length > _GROWTH * norm(before.v)
        self._escalations = self._escalations + 1 if escalates else 0
        if point.f < self._deepest or (
            self._escalations >= _ESCALATIONS and self.keeps_falling(point, far_out, _BEYOND)
        ):
            return True
        return far and constant_hessian is not None and self._is_ray(point, constant_hessian)

    def keeps_falling(self, point: Point, far_out: FarOut, farthest: float = 2.0) -> bool:
        """Evidence: f falls as much at each stride further out along the way, up to so many times as far as is far."""
        way = point.v - self._start.v
        way[np.abs(way) < RUNNING_SHARE * norm(way)] = 0.0
        last, fall, length = point.f, 0.0, norm(way)
        for stride in range(1, _MOST_STRIDES):
            further = point.v + (_STRIDE**stride - 1) * way
            f = far_out.value_far_out(np.clip(further, self._form.lower, self._form.upper))
            if f > last:
                # So far out, rounding in the way itself can lift f.
                return length > _BEYOND * self._far and point.f < self._start.f - _DEEP * (1 + abs(self._start.f))
            if last - f <= _UNDIMINISHED * fall:
                return False
            if not f > -np.inf or (stride > 1 and _STRIDE**stride * length >= farthest * self._far):
                break
            last, fall = f, last - f
        return True

    def _is_ray(self, point: Point, hessian: Curvature) -> bool:
        """Whether a quadratic falls without any curvature along the way that the iterates came."""
        way = point.v - self._start.v
        fall = -float(self._start.gradient @ way)
        rounding = _CURVATURE_ROUNDING * float(np.abs(way) @ hessian.magnitude(np.abs(way)))
        return fall > 0 and float(way @ hessian.times(way)) <= _STRAIGHT * fall + rounding
