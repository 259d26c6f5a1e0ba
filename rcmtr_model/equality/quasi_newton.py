# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The limited-memory BFGS preconditioner of the first phase, and when to leave it."""

from __future__ import annotations

from collections import deque
from math import log

from ..kernels.arrays.reductions import TINY, Vector, dot, norm2, norm_inf
from ..kernels.arrays.vectors import axpy, scaled

_MEMORY = 12  # pairs; more saved no steps on the paper's problems
_WINDOW = 5  # steps; BFGS residuals zigzag, so a rate is read from the best of each window
_HISTORY = 3 * _WINDOW  # the first and the last window give the rate
_LEAST_COSINE = 1e-8  # between step and change; a pair with less would make the matrix singular
_STRIDE = 3  # how much longer the next step is after negative curvature
_LEAST_TRIAL = 0.25  # of Newton's cost: the phase is tried at least so long
_MOST_TRIAL = 3  # and at most so long while it meets negative curvature


class QuasiNewton:
    """Steps and changes of the projected gradient lie in the null space, so its directions do too."""

    def __init__(self, first_length: float, newton_cost: float, tol: float) -> None:
        """`newton_cost` is that of finishing with Newton steps, counted in quasi-Newton ones."""
        self._pairs: deque[tuple[Vector, Vector, float]] = deque(maxlen=_MEMORY)
        self._length, self._newton_cost, self._tol = first_length, newton_cost, tol
        self._residuals: list[float] = []
        self._convex_steps = 0

    def learn(self, step: Vector, change: Vector, stationarity: float) -> None:
        self._residuals.append(max(stationarity, TINY))
        overlap = dot(step, change)
        if overlap > _LEAST_COSINE * norm2(change) * norm2(step):
            self._pairs.append((step, change, overlap))
            self._convex_steps += 1
        else:
            # Negative curvature: nothing speaks against a longer step.
            self._pairs.clear()
            self._length, self._convex_steps = _STRIDE * norm_inf(step), 0

    def direction(self, projected: Vector) -> Vector:
        if not self._pairs:
            return scaled(-self._length / (norm_inf(projected) or 1.0), projected)
        direction, coefficients = scaled(-1.0, projected), []
        for step, change, overlap in reversed(self._pairs):
            coefficients.append(dot(step, direction) / overlap)
            direction = axpy(direction, -coefficients[-1], change)
        _, change, overlap = self._pairs[-1]
        direction = scaled(overlap / (dot(change, change) or TINY), direction)
        for (step, change, overlap), coefficient in zip(self._pairs, reversed(coefficients)):
            direction = axpy(direction, coefficient - dot(change, direction) / overlap, step)
        return direction

    def is_slow(self) -> bool:
        """Whether finishing at the observed rate would cost more than changing to Newton."""
        residuals, cost = self._residuals, self._newton_cost
        if len(residuals) < max(_HISTORY, _LEAST_TRIAL * cost):
            return False
        # Under negative curvature the residual says nothing of the rate, and Newton is no faster.
        if self._convex_steps < _HISTORY and len(residuals) < _MOST_TRIAL * cost:
            return False
        recent = min(residuals[-_WINDOW:])
        rate = log(min(residuals[-_HISTORY:][:_WINDOW]) / recent) / (_HISTORY - _WINDOW)
        return log(recent / (self._tol * min(1.0, residuals[0]))) > rate * cost
