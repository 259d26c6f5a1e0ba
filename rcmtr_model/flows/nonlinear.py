"""The flow toward a minimum under nonlinear rows. A step must lower the barrier function or the rows' violation."""

from __future__ import annotations

import math

import numpy as np

from ..common.arrays import Vector, norm, some
from ..common.monitor import Monitor
from ..evaluation.lagrangian import Lagrangian
from ..evaluation.objective import Point
from ..linalg.curvature import Curvature
from ..presolve.curved_form import CurvedForm
from .barrier_start import Start
from .barrier_weight import HeldWeight, PredictorCorrector
from .base import Direction, Flow
from .box import Box
from .curved import CurvedFlow, CurvedNewton
from .curved_start import least_squares_multipliers
from .newton import SAME_DIRECTION
from .restoration import RestorationFlow

_DT = 1e3
_FIRM = 1e-14
_INCONSISTENT = 1e-3
_SOFT = 1e-4
_LEAST = 1e-3
_LEAST_Y = 0.0
_MAX_THETA = 1e4
_GAMMA = 1e-5
_MODE = "filter"
_FREE = True
_WINDOW = 4
_RESTORE_DT = 1e-3
_SHORT, _SHORTS = 1e-2, 6
_RADIUS = 100.0
_RADIUS_I = 1.0
_YF = "dual"
_RESET = 0.0
_HOLD = 0.8
_SIG = 0.01
_BACK = True
_LAG = True
_EXIT = 0.5
_STUCK = 30
_PATIENCE = 2


class NonlinearFlow(CurvedFlow):
    known_feasible = False

    def __init__(
        self, form: CurvedForm, objective: Lagrangian, monitor: Monitor, box: Box, newton: CurvedNewton, start: Start
    ) -> None:
        super().__init__(form, objective, monitor, box, newton, start)
        self.first_time_step = _DT
        self._weights = PredictorCorrector(False) if box.count and _FREE else HeldWeight(self.barrier)
        self._ceiling = _MAX_THETA * max(1.0, self.violation)
        self._filter: list[tuple[float, float]] = []
        self._errors: list[float] = []
        self._degenerate = False
        self._short = 0
        self._restoration: RestorationFlow | None = None
        self._entry = math.inf
        self._filter_weight = math.nan

    def _curvature(self) -> Curvature:
        return self.objective.weighted_curvature(self.point, 1.0, self.rows if some(self.point.gradient) else 0 * self.rows)

    def merit(self, point: Point) -> float:
        return point.f - float(self.rows @ self.misfit_at(point))

    def is_feasible(self, point: Point) -> bool:
        point.v = self._with_matching_slacks(point)
        return super().is_feasible(point)

    def _patience(self) -> int:
        return _PATIENCE

    def _is_stuck(self) -> bool:
        return self._progress.fruitless >= _STUCK

    def is_stationary(self, exhausted: bool) -> bool:
        at_an_end = exhausted or self._is_stuck()
        if self._passes(at_an_end):
            assert self.verdict is not None
            if self.point is not self._hessian_point:
                self.rows, self._gaps = self.verdict.rows, self._box.gaps(self.point.v)
                self._update()
            self._soften()
            self.verdict.degenerate = self._degenerate
            return True
        if at_an_end and self._holds_rows():
            raise self._stall()
        return False

    def _holds_rows(self) -> bool:
        return self.rule.holds_rows(self.point, self.misfit, strictly=False)

    def successor(self, time_step: float) -> Flow:
        overdetermined = self.rows.size > self.structure.size and self.phase == "start"
        troubled = overdetermined or time_step < _RESTORE_DT or self._short >= _SHORTS or self._is_stuck()
        if not troubled or self._holds_rows():
            return self
        if self._restoration is None:
            start = Start(self.point, np.zeros(self.rows.size), self._duals)
            self._restoration = RestorationFlow(self.form, self.objective, self.monitor, self._box, self._newton, start)
            self._restoration.on_iterate, self._restoration.rule = self.on_iterate, self.rule
        self._entry = _EXIT * min(self._entry, self.violation)
        alone = self.rows.size > self.structure.size or not some(self.point.gradient)
        self._restoration.enter(self.point, 0.0 if alone else self._entry, self._resume)
        return self._restoration

    def _resume(self, point: Point) -> Flow:
        weight, first, gaps = max(self.barrier, 1e-200), self._first_weight, self._box.gaps(point.v)
        self._move(point)
        self.structure.load(point.jacobian)
        self.phase, self.hessian, self._short, self._errors, self._best = "resumed", None, 0, [], None
        weight = max(weight, eval(_RW))
        duals = weight / gaps
        self._begin(least_squares_multipliers(self._newton, self.objective, self.structure, self._box, point, duals), duals)
        self._first_weight = max(first, weight)
        self._filter = []
        self._ceiling = min(self._ceiling, max(_CEIL * self._entry, 0.0))
        self._weights = PredictorCorrector(False) if self._box.count and _FREE and _RFREE else HeldWeight(self.barrier)
        return self

    def jump(self, point: Point) -> None:
        super().jump(point)
        self._filter, self._errors, self.hessian = [], [], None

    def _soften(self) -> None:
        structure, typical = self.structure, self._typical_curvature()
        level = _FIRM
        if self._degenerate:
            level = max(_SOFT * min(1.0, self.violation / max(1.0, self.length)), _FIRM2)
        self._newton.softness = np.repeat([0.0, level / typical], [structure.first_curved, structure.curved.size])

    def _regularisation(self, time_step: float) -> Vector | float:
        return _SIG * super()._regularisation(time_step)

    def direction(self, time_step: float) -> Direction:
        if self._direction is not None and time_step > SAME_DIRECTION:
            return self._direction
        self._soften()
        equations = self._equations(time_step, self._slopes)
        count = max(self._box.count, 1)
        least = _LEAST * self._error_per_variable() + _LEAST_Y * float(np.abs(self.rows) @ np.abs(self.misfit)) / count
        step = self._weights.step(equations, min(least, self.barrier))
        if not self._degenerate and norm(self._newton.softness * step.rows) > _INCONSISTENT * norm(self.misfit) + 1e-13 * self.length:
            self._degenerate = True
            return self.direction(0.0 + time_step) if self._direction is None else self._again(time_step)
        self.phase = self._weights.phase if self._box.count else "Newton"
        direction = self._direction_of(step)
        self._barrier_slope = direction.slope - self._weights.weight * float((step.gaps / self._gaps).sum())
        self._f_noise, self._row_noise = self.noise(), self._misfit_noise()
        if self._weights.weight != self._filter_weight:
            self._filter, self._filter_weight = [], self._weights.weight
        self._level = self.point.f - self._weights.weight * float(np.log(self._gaps).sum())
        return direction

    def _again(self, time_step):
        self._direction = None
        return self.direction(time_step)

    def _radius(self) -> float:
        return max(1.0, self.length) * (_RADIUS_I if self._newton.is_indefinite else _RADIUS)

    def _measured_ratio(self, trial: Point, direction: Direction, fraction: float) -> float:
        if not math.isfinite(trial.f):
            return math.nan
        before, after = self.violation, float(np.linalg.norm(self._trial_misfit))
        fall = self.point.f - trial.f - self._weights.weight * self._barrier_rise()
        promised = -fraction * self._barrier_slope * (1 - fraction / 2)
        closer = before - float(np.linalg.norm(self.misfit - fraction * self._row_change))
        by_rows = (before - after + self._row_noise) / (max(closer, 0.0) + self._row_noise + 1e-300)
        if after > self._ceiling:
            return min(by_rows, 0.0) if _MODE else 0.0
        if any(after >= violation + self._row_noise and self._level - fall >= level + self._f_noise for violation, level in self._filter):
            return 0.0
        by_f = (fall + self._f_noise) / (max(promised, 0.0) + self._f_noise + 1e-300)
        price = float(np.linalg.norm(self.rows + self._step.rows))
        self._for_f = promised > _SW * price * before and before < _SMALL * max(1.0, self.length)
        if self._for_f:
            return by_f
        if promised <= 0 or fall < _GAMMA * price * before + _GR * price * max(after - before, 0):
            by_f = min(by_f, 0.0) if abs(fall) > self._f_noise or before > self._row_noise else by_f
        return max(min(by_rows, 1.0), min(by_f, 1.0))

    def next_time_step(self, time_step: float, fraction: float, ratio: float) -> float:
        time_step = super().next_time_step(time_step, fraction, ratio)
        return max(time_step, _RESET) if self._direction is None else time_step

    def _row_fraction(self, primal: float, dual: float) -> float:
        return eval(_YF)

    def accept(self, trial: Point, direction: Direction, fraction: float, ratio: float) -> None:
        fell = self.point.f - trial.f > self._f_noise
        if not self._for_f:
            self._filter.append(((1 - _GAMMA) * self.violation, self._level))
        self._short = self._short + 1 if fraction < _SHORT else 0
        owed = float(np.abs(self.rows + self._step.rows) @ np.abs(self.misfit))
        duals = self._take(trial, direction, fraction)
        weights, held = self._weights, self._weights.weight
        decrement = direction.energy + owed if fraction > 1 / 2 else math.inf
        self._duals = weights.after_step(duals, self._gaps, decrement, self._f_noise, self._first_weight)
        self._update()
        self._progress.note([self.stationarity, self.infeasibility, max(self.barrier, 1e-60 * self._first_weight)], fell)
        if not self._box.count:
            return
        error = self._error_per_variable() + self.barrier + float(np.abs(self.rows) @ np.abs(self.misfit)) / self._box.count
        if isinstance(weights, PredictorCorrector):
            if len(self._errors) >= _WINDOW and error > 0.999 * max(self._errors[-_WINDOW:]) or eval(_HC):
                self._hold(eval(_HW))
                self._first_weight = max(self._first_weight, self._weights.weight)
            else:
                self._errors.append(error)
        elif _BACK and _FREE and weights.weight < held and (not self._errors or error < max(self._errors[-_WINDOW:])):
            self._weights = PredictorCorrector(False)
            self._errors.append(error)


_FIRM2 = 1e-10
_RW = "0"
_CEIL = 1e4
_RFREE = True
_SW = 1.0
_SMALL = 1e-4
_GR = 0.0
_HC = "False"
_HW = "0.8*self.barrier"
