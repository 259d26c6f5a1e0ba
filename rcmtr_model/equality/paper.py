"""The flow as Algorithm 1 prints it.

It shares the ratio's guard against rounding noise in f. Without that, the last steps, and so the
paper's step counts, depend on the processor.
"""

from __future__ import annotations

import numpy as np

from ..blas import loaded
from ..evaluation.hessian_cache import HessianCache
from ..evaluation.objective import Objective
from ..evaluation.point import Point, PrimalDual, primal_dual
from ..flow import Direction, Flow, Trial, decrease_ratio
from ..kernels.arrays.reductions import Vector
from ..kernels.arrays.vectors import axpy
from ..kernels.method.matrix_hessian import MatrixHessian
from ..kkt.dense_rows import DenseRowSpace
from ..presolve.standard_form import StandardForm
from ..runtime.monitor import Monitor
from ..termination.convergence import ConvergenceCheck
from ..termination.kkt_error import KKTError
from ..time_step import ETA_1, SHORTEST, printed_rule

# The constants of Algorithm 1, under the paper's names.
_SIGMA = 1e-4  # sigma_0: the regularisation is sigma / dt
_THETA = 1e-6  # theta: the least |s'y| / s's of a quasi-Newton pair
_ETA_M = 1e-10  # eta_m: the least predicted decrease, for each unit of |s| |P g|
_FIRST_TIME_STEP = 1e-2  # dt_0
_ILL_POSED = 1e-3  # dt_K: below this time step the Hessian takes over
_DIFFERENCE = 1e-6  # epsilon: the step of the Hessian's differences


class PaperFlow(Flow):
    def __init__(self, form: StandardForm, objective: Objective, monitor: Monitor, start: Point) -> None:
        assert isinstance(form.structure.row_space, DenseRowSpace)
        self.objective, self.phase, self.first_time_step, self.known_feasible = (
            objective,
            "start",
            _FIRST_TIME_STEP,
            True,
        )
        self.form, self._space, self._monitor = form, form.structure.row_space, monitor
        self.check = ConvergenceCheck(form, objective, monitor.options, HessianCache(objective, start))
        self.iterate = self._projected(start)
        self._step = self._change = np.zeros(start.v.size)
        self._ratio = 0.0  # of the last accepted step
        self._reduced_hessian: Vector | None = None
        self._factors: tuple[Vector, Vector] | None = None

    def _projected(self, point: Point) -> PrimalDual:
        projected, y = self._space.split(point.gradient)
        return primal_dual(self.form, point, y, projected)

    def kkt_error(self, is_spent: bool) -> KKTError | None:
        """The paper's test is absolute."""
        tol, (point, y, bounds) = self._monitor.options.tolerance, self.state()
        if not self.iterate.stationarity <= tol:
            return None
        self.check.rule.plain_slope = tol
        return KKTError(point, 0.0, 0.0, y, bounds, np.full(bounds.size, tol), np.maximum(np.abs(point.v), 1.0))

    def is_spent(self, time_step: float) -> bool:
        return time_step < SHORTEST

    def restart(self, point: Point) -> None:
        self.phase = "escape"
        self._move(point)

    def direction(self, time_step: float, rejected: Direction | None) -> Direction:
        if time_step < _ILL_POSED or self.phase == "Newton":
            self.phase, vector = "Newton", self._newton_step(time_step, rejected is None)
        elif rejected is None:
            self.phase, vector = "quasi-Newton", self._quasi_newton_step()
        else:
            return rejected
        slope = float(self.iterate.point.gradient @ vector)
        direction = Direction(vector, slope, -slope, -slope, 1.0)
        direction.least_decrease = _ETA_M * float(np.linalg.norm(vector) * np.linalg.norm(self.iterate.dual_residual))
        return direction

    def _quasi_newton_step(self) -> Vector:
        s, y, g = self._step, self._change, self.iterate.dual_residual
        overlap = s @ y
        if abs(overlap) <= _THETA * (s @ s):
            return -g
        return -(g - (y * (s @ g) + s * (y @ g)) / overlap + 2 * (y @ y) * (s @ g) / overlap**2 * s)

    def _newton_step(self, time_step: float, succeeded: bool) -> Vector:
        """B = (sigma / dt) I + P H P acts on the null space alone, so it is factorised there."""
        basis = self._space.basis
        identity = np.eye(basis.shape[1])
        refresh = succeeded and (abs(self._ratio - 1) > ETA_1 or self._factors is None)
        if refresh:
            self._reduced_hessian = basis.T @ self._hessian_times(basis)
        if refresh or not succeeded:
            hessian = identity if self._reduced_hessian is None else self._reduced_hessian
            self._factors = loaded("scipy.linalg").qr(_SIGMA / time_step * identity + hessian, check_finite=False)
            self._monitor.counts.newton_factorisations += 1
        assert self._factors is not None
        orthogonal, triangle = self._factors
        return -basis @ loaded("scipy.linalg").blas.dtrsv(
            triangle, orthogonal.T @ (basis.T @ self.iterate.dual_residual)
        )

    def _hessian_times(self, basis: Vector) -> Vector:
        if self.objective.has_hessian:
            hessian = self.objective.hessian(self.iterate.point)
            assert isinstance(hessian, MatrixHessian)
            return hessian.times_block(basis)
        columns = []
        for column in basis.T:
            nearby = self.objective.at(self.iterate.point.v + _DIFFERENCE * column)
            self.objective.differentiate(nearby)
            columns.append((nearby.gradient - self.iterate.point.gradient) / _DIFFERENCE)
        return np.column_stack(columns)

    def trial(self, direction: Direction, alpha: float, predicted: float) -> Trial:
        point = self.objective.at(axpy(self.iterate.point.v, alpha, direction.vector))
        return Trial(
            point, alpha, decrease_ratio(self.objective, self.iterate, None, direction, point, alpha, predicted)
        )

    def next_time_step(self, time_step: float, trial: Trial) -> float:
        return printed_rule(time_step, trial.ratio)

    def _move(self, point: Point) -> None:
        before, self.iterate = self.iterate, self._projected(point)
        self.check.note_move(before, self.iterate)

    def accept(self, direction: Direction, trial: Trial) -> None:
        before = self.iterate.dual_residual
        self._move(trial.point)
        self._step, self._change = trial.alpha * direction.vector, self.iterate.dual_residual - before
        self._ratio = trial.ratio
