# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The flow toward the rows alone: it minimises |misfit|^2 / 2 inside the bounds."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

import numpy as np

from ..common.arrays import TINY, Vector, dot, euclidean, norm, norm_of_product
from ..common.monitor import Monitor, Stop
from ..common.vectors import at_least, full, moved, over, probe, scaled
from ..evaluation.lagrangian import Lagrangian
from ..evaluation.objective import Point
from ..linalg.choice import MOST_ASSEMBLED
from ..linalg.curvature import Curvature
from ..linalg.matrix_curvature import MatrixCurvature
from ..presolve.curved_form import CurvedForm
from ..result import Status
from .barrier_start import Start
from .barrier_weight import HeldWeight
from .base import Direction, Flow
from .box import Box, barrier_slope
from .curved import CurvedFlow, CurvedNewton
from .newton import SAME_DIRECTION

_FIRST_TIME_STEP = 1e2  # it starts where full steps have just failed
_WEIGHT = 0.3  # of the squared misfit, shared among the bounds; the barrier then fades as the rows are met
_MET = 1e-9  # of the size of x; a linear row that holds so closely goes on holding
_FAST = 0.8  # while each step leaves less of the violation, the rows' own curvature is not needed
_FLAT = 1e-9  # of the squared misfit: a first-order gain below it makes the point stationary
_WINDOW, _CREEPING = 50, 0.99  # so many steps that leave this much of the violation will not reach the rows
_KICKS = 0.03, 0.3, 1.0  # of each variable's size: how far from the least infeasible point to try again
_KICK_ROOM = 0.1  # of a kick, and of a variable's range: the distance that it keeps from the bounds


class RestorationFlow(CurvedFlow):
    """Gauss-Newton steps while the misfit falls fast, and Newton steps where it does not."""

    _goal: float
    _decrement: float
    _noise: float

    def __init__(
        self, form: CurvedForm, objective: Lagrangian, monitor: Monitor, box: Box, newton: CurvedNewton, start: Start
    ) -> None:
        super().__init__(form, objective, monitor, box, newton, start)
        self.first_time_step, self._kicks = _FIRST_TIME_STEP, 0
        self._least: Point | None = None

    def enter(self, point: Point, goal: float, resume: Callable[[Point], Flow]) -> None:
        """From this point until the violation is down to `goal`. Then `resume` gives the flow that takes over."""
        self._goal, self._resume, self._is_done = goal, resume, False
        self.point, self.length, self.hessian, self.phase = point, norm(point.v), None, "restoration"
        misfit = self.misfit_at(point)
        self._weights = HeldWeight(self._weight_for(euclidean(misfit)))
        self._begin(full(misfit.size, 0.0), over(self._weights.weight, self._box.gaps(point.v)))
        self._violations: list[float] = [self.violation]
        self._softness = np.maximum(
            self._curved_rows.is_curved, np.abs(misfit) > _MET * max(self.length, self.rule.unit)
        )

    def _weight_for(self, violation: float) -> float:
        return max(_WEIGHT * violation * violation / max(self._box.count, 1), TINY)

    def _update(self) -> None:
        CurvedFlow._update(self)
        self.residual = self._box.with_pushes(scaled(-1.0, self.structure.transposed.times(self.misfit)), self._duals)
        self.stationarity = norm(self.residual)

    def multipliers(self) -> tuple[Vector, Vector]:
        return full(self.rows.size, 0.0), full(self.structure.size, 0.0)

    def _runs_away(self, before: Point) -> bool:
        return False

    def _curvature(self) -> Curvature:
        slow = len(self._violations) > 1 and self._violations[-1] > _FAST * self._violations[-2]
        if slow and (self._lagrangian.has_hessian or self.structure.size <= MOST_ASSEMBLED):
            hessian = self._lagrangian.weighted_curvature(self.point, 0.0, scaled(-1.0, self.misfit))
            if isinstance(hessian, MatrixCurvature):
                return hessian
        return self._lagrangian.no_curvature(self.point)

    def typical_curvature(self) -> float:
        return 1.0  # that of J'J, since the rows are scaled

    def is_stationary(self, exhausted: bool) -> bool:
        history, square = self._violations, self.violation * self.violation
        gain = norm_of_product(self.residual, at_least(self.point.v, self.rule.unit)) + self.barrier * self._box.count
        creeping = len(history) > _WINDOW and history[-1] > _CREEPING * history[-1 - _WINDOW]
        ended = exhausted or creeping or gain <= _FLAT * square
        self._is_done = self.violation <= self._goal or self.rule.holds_rows(self.point, self.misfit, not ended)
        return ended and not self._is_done

    def way_down(self) -> Point | None:
        """The misfit is stationary here, perhaps by symmetry alone, as for x^2 = 1 at 0. Try from nearby."""
        if self._least is None or self.violation < euclidean(self.misfit_at(self._least)):
            self._least = self.point
        while self._kicks < len(_KICKS):
            v, self._kicks = self._least.v, self._kicks + 1
            sizes = _KICKS[self._kicks - 1] * np.maximum(np.abs(v), self.rule.unit)
            kicked = self._box.pushed(v + sizes * probe(v.size, self._kicks), _KICK_ROOM * sizes, _KICK_ROOM)
            if (point := self._lagrangian.defined_at(kicked)) is not None:
                return point
        self.jump(self._least)
        raise Stop(Status.LOCALLY_INFEASIBLE, "")

    def jump(self, point: Point) -> None:
        self.enter(point, self._goal, self._resume)

    def successor(self, time_step: float) -> Flow:
        return self._resume(self.point) if self._is_done else self

    def direction(self, time_step: float) -> Direction:
        """With a softness of 1, a row's multiplier is its misfit after the step, and J'J is never formed."""
        if self._direction is not None and time_step > SAME_DIRECTION:
            return self._direction
        self._soft_newton.softness = self._softness
        step = self._weights.step(self._equations(time_step, full(self.structure.size, 0.0)))
        direction, pushed = self._direction_of(step), -self._weights.weight * barrier_slope(self._gaps, step.gaps)
        self._decrement = abs(dot(self.misfit, self._row_change) + pushed)
        self._noise = self._misfit_noise() * self.violation + TINY
        return direction

    def _measured_ratio(self, trial: Point, fraction: float) -> float:
        fall = dot(moved(self.misfit, -1.0, self._trial_misfit), moved(self.misfit, 1.0, self._trial_misfit)) / 2
        fall -= self._weights.weight * self._barrier_rise()
        return (fall + self._noise) / (fraction * (1 - fraction / 2) * self._decrement + self._noise)

    def _row_fraction(self, primal: float, dual: float) -> float:
        return 0.0

    def accept(self, trial: Point, direction: Direction, fraction: float, ratio: float) -> None:
        weights, duals = self._weights, self._take(trial, direction, fraction)
        decrement = self._decrement if fraction > 0.5 else inf
        self._duals = weights.after_step(duals, self._gaps, decrement, self._first_weight)
        self._update()
        weights.weight = min(weights.weight, self._weight_for(self.violation))
        self._violations.append(self.violation)
