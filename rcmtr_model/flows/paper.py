"""The flow as Algorithm 1 prints it.

It shares the ratio's guard against rounding noise in f. Without that, the last steps, and so the
paper's step counts, depend on the processor.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from ..common.arrays import Vector
from ..common.monitor import Monitor
from ..evaluation.objective import Objective, Point
from ..linalg.dense import DenseRowSpace
from ..linalg.matrix_curvature import MatrixCurvature
from ..presolve.standard_form import StandardForm
from ..time_step import GOOD_MISS, printed_rule
from ..verdict.stopping import Verdict
from .base import Direction, Flow

# The constants of Algorithm 1, under the paper's names.
_SIGMA, _THETA, _ETA_M = 1e-4, 1e-6, 1e-10
_FIRST_TIME_STEP, _ILL_POSED = 1e-2, 1e-3
_DIFFERENCE = 1e-6


class PaperFlow(Flow):
    def __init__(self, form: StandardForm, objective: Objective, monitor: Monitor, start: Point) -> None:
        super().__init__(form, objective, monitor, start)
        self.first_time_step = _FIRST_TIME_STEP
        assert isinstance(self.structure.row_space, DenseRowSpace)
        self._space = self.structure.row_space
        self._step = self._change = self._vector = np.zeros(start.v.size)
        self._succeeded, self._ratio = True, 0.0
        self._reduced_hessian: Vector | None = None
        self._factors: tuple[Vector, Vector] | None = None
        self._project()

    def _project(self) -> None:
        projected, self.rows = self._space.split(self.point.gradient)
        self._measure(projected)

    def is_stationary(self, exhausted: bool) -> bool:
        tol, v = self.monitor.options.tolerance, self.point.v
        if self.stationarity <= tol:
            sizes = np.maximum(np.abs(v), 1.0)
            self.verdict = Verdict(self.point, 0.0, 0.0, *self.multipliers(), np.full(v.size, tol), sizes)
            self.rule.plain_slope = tol  # the paper's test is absolute
            return True
        if exhausted:
            raise self._stall()
        return False

    def direction(self, time_step: float) -> Direction:
        if time_step < _ILL_POSED or self.phase == "Newton":
            self.phase, self._vector = "Newton", self._newton_step(time_step)
        elif self._succeeded:
            self.phase, self._vector = "quasi-Newton", self._quasi_newton_step()
        slope = float(self.point.gradient @ self._vector)
        least = _ETA_M * float(np.linalg.norm(self._vector) * np.linalg.norm(self.residual))
        return Direction(self._vector, slope, -slope, -slope, least_decrease=least)

    def _quasi_newton_step(self) -> Vector:
        s, y, g = self._step, self._change, self.residual
        overlap = s @ y
        if abs(overlap) <= _THETA * (s @ s):
            return -g
        return -(g - (y * (s @ g) + s * (y @ g)) / overlap + 2 * (y @ y) * (s @ g) / overlap**2 * s)

    def _newton_step(self, time_step: float) -> Vector:
        """B = (sigma / dt) I + P H P acts on the null space alone, so it is factorised there."""
        basis = self._space.basis
        identity = np.eye(basis.shape[1])
        refresh = self._succeeded and (abs(self._ratio - 1) > GOOD_MISS or self._factors is None)
        if refresh:
            self._reduced_hessian = basis.T @ self._hessian_times(basis)
        if refresh or not self._succeeded:
            hessian = identity if self._reduced_hessian is None else self._reduced_hessian
            self._factors = la.qr(_SIGMA / time_step * identity + hessian, check_finite=False)
            self.monitor.counts.newton_factorisations += 1
        assert self._factors is not None
        orthogonal, triangle = self._factors
        return -basis @ la.blas.dtrsv(triangle, orthogonal.T @ (basis.T @ self.residual))

    def _hessian_times(self, basis: Vector) -> Vector:
        if self.objective.has_hessian:
            hessian = self.objective.curvature(self.point)
            assert isinstance(hessian, MatrixCurvature)
            return hessian.times_block(basis)
        columns = []
        for column in basis.T:
            moved = self.objective.at(self.point.v + _DIFFERENCE * column)
            self.objective.differentiate(moved)
            columns.append((moved.gradient - self.point.gradient) / _DIFFERENCE)
        return np.column_stack(columns)

    def next_time_step(self, time_step: float, fraction: float, ratio: float) -> float:
        return printed_rule(time_step, ratio)

    def accept(self, trial: Point, direction: Direction, fraction: float, ratio: float) -> None:
        before = self.residual
        self._move(trial)
        self._project()
        self._step, self._change = fraction * direction.vector, self.residual - before
        self._succeeded, self._ratio = True, ratio

    def reject(self, trial: Point, ratio: float) -> None:
        super().reject(trial, ratio)
        self._succeeded = False
