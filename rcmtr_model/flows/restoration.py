"""The flow toward the rows alone: it minimises |misfit|^2 / 2 inside the bounds."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..common.arrays import Vector, norm, probe
from ..common.monitor import Stop
from ..evaluation.objective import Point
from ..linalg.curvature import Curvature, MatrixCurvature
from ..result import Status
from .barrier_weight import HeldWeight
from .base import Direction, Flow
from .curved import CurvedFlow
from .newton import SAME_DIRECTION

_DT = 1e2
_MU = 1e-2
_SLOW = 0.8
_KICKS = 0.03, 0.3, 1.0
_FLAT = 1e-9
_WINDOW, _GAIN = 50, 0.99
_SIG = 1.0
_PUSH = 1e-4
_RADIUS = 10.0


class RestorationFlow(CurvedFlow):
    """Gauss-Newton steps while the misfit falls fast, and Newton steps where it does not."""

    phase = "restoration"
    _least: Point | None = None
    _kicks = 0

    def enter(self, point: Point, goal: float, resume: Callable[[Point], Flow]) -> None:
        self.first_time_step = _DT
        self._goal, self._resume = goal, resume
        self._restart(point)
        # A linear row that holds goes on holding.
        self._soft = np.ones(self.rows.size)
        linear = slice(self.structure.first_curved)
        self._soft[linear] = np.abs(self.misfit[linear]) > 1e-9 * max(self.length, self.rule.unit)

    def _restart(self, point: Point) -> None:
        self.point, self.length, self.hessian, self._exact, self.phase = point, norm(point.v), None, False, "restoration"
        gaps, misfit = self._box.gaps(point.v), self.misfit_at(point)
        weight = max(_MU * float(misfit @ misfit) / max(self._box.count, 1), 1e-200)
        self._weights = HeldWeight(weight)
        self._begin(np.zeros(misfit.size), weight / gaps)
        self._violations = [self.violation]

    def _update(self) -> None:
        super()._update()
        self._slopes = -(self.structure.transposed @ self.misfit)
        self.residual = self._slopes - self._box.total(self._box.sign * self._duals)
        self.stationarity = norm(self.residual)

    def multipliers(self) -> tuple[Vector, Vector]:
        return np.zeros(self.rows.size), np.zeros(self.structure.size)

    def _runs_away(self, before: Point) -> bool:
        return False

    def _curvature(self) -> Curvature:
        if self._exact and (self.objective.has_hessian or self.structure.size <= 300):
            hessian = self.objective.weighted_curvature(self.point, 0.0, -self.misfit)
            if isinstance(hessian, MatrixCurvature):
                return hessian
        return self.objective.no_curvature(self.point)

    def _typical_curvature(self) -> float:
        return _TYP

    def _is_done(self) -> bool:
        return self.violation <= self._goal or self.rule.holds_rows(self.point, self.misfit)

    def is_stationary(self, exhausted: bool) -> bool:
        if self._is_done():
            self._idle = -1
            return False
        v, square, history = self.point.v, self.violation**2, self._violations
        flat = norm(self.residual * np.maximum(np.abs(v), self.rule.unit)) + self.barrier * self._box.count <= _FLAT * square
        creeping = len(history) > _WINDOW and history[-1] > _GAIN * history[-1 - _WINDOW]
        settled = len(history) > 3 and history[-4] - history[-1] < 1e-10 * history[-1] and self.barrier * self._box.count <= 1e-8 * square
        ended = flat or exhausted or creeping or settled
        if ended and self.rule.holds_rows(self.point, self.misfit, strictly=False):
            self._idle = -1
            return False
        self._idle = 0
        return ended

    def way_down(self) -> Point | None:
        """The misfit is stationary here, perhaps by symmetry alone, as for x^2 = 1 at 0. Try from nearby."""
        if self._least is None or self.violation < np.linalg.norm(self.misfit_at(self._least)):
            self._least = self.point
        while self._kicks < len(_KICKS):
            v, size = self._least.v, _KICKS[self._kicks]
            self._kicks += 1
            sizes = size * np.maximum(np.abs(v), 1.0)
            point = self.objective.defined_at(self._box.pushed(v + sizes * probe(v.size, self._kicks), 0.1 * sizes, 0.1))
            if point is not None:
                return point
        self._restart(self._least)
        raise Stop(Status.LOCALLY_INFEASIBLE, "")

    def jump(self, point: Point) -> None:
        self.enter(point, self._goal, self._resume)

    def successor(self, time_step: float) -> Flow:
        return self._resume(self.point) if self._idle < 0 else self

    def _regularisation(self, time_step: float) -> Vector | float:
        return _SIG * super()._regularisation(time_step)

    def _radius(self) -> float:
        return max(1.0, self.length) * (1.0 if self._newton.is_indefinite else _RADIUS)

    def direction(self, time_step: float) -> Direction:
        if self._direction is not None and time_step > SAME_DIRECTION:
            return self._direction
        self._newton.softness = self._soft
        direction = self._direction_of(self._weights.step(self._equations(time_step, np.zeros(self.structure.size)), 0.0))
        self._decrement = float(self.misfit @ self._row_change) + self._weights.weight * float((self._step.gaps / self._gaps).sum())
        self._noise = self._misfit_noise() * self.violation
        return direction

    def _measured_ratio(self, trial: Point, direction: Direction, fraction: float) -> float:
        if not math.isfinite(trial.f):
            return math.nan
        fall = float((self.misfit - self._trial_misfit) @ (self.misfit + self._trial_misfit)) / 2
        fall -= self._weights.weight * self._barrier_rise()
        return (fall + self._noise) / (fraction * (1 - fraction / 2) * abs(self._decrement) + self._noise + 1e-300)

    def _row_fraction(self, primal: float, dual: float) -> float:
        return 0.0

    def accept(self, trial: Point, direction: Direction, fraction: float, ratio: float) -> None:
        before, weights = self.violation, self._weights
        duals = self._take(trial, direction, fraction)
        decrement = abs(self._decrement) if fraction > 1 / 2 else math.inf
        self._duals = weights.after_step(duals, self._gaps, decrement, self._noise, self._first_weight)
        self._update()
        weights.weight = min(weights.weight, max(_MU * self.violation**2 / max(self._box.count, 1), 1e-200))
        self._exact = self.violation > _SLOW * before and eval(_EX)
        self._violations.append(self.violation)


_TYP = 1.0
_EX = "True"
