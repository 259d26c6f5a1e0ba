"""The flow for equalities alone: every iterate satisfies A x = b."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import EPS, Vector, norm
from ..curvature import Curvature
from ..linalg.dense import DenseRowSpace
from ..monitor import Monitor
from ..objective import Objective, Point
from ..standard_form import StandardForm
from ..time_step import LONGEST
from . import saddle
from .base import Direction, Flow
from .newton import Newton, regularisation, typical_curvature
from .progress import Progress
from .quasi_newton import QuasiNewton


def projection(form: StandardForm, v: Vector) -> Vector:
    """The nearest point that satisfies the rows."""
    structure = form.structure
    for _ in range(3):
        misfit = form.target - structure.matrix @ v
        if norm(misfit) <= 1e-12 * norm(v):
            break
        v = v + structure.row_space.shortest(misfit)
    return v


class ProjectedFlow(Flow):
    """Quasi-Newton steps while they are the cheaper way, then regularised Newton steps."""

    def __init__(self, form: StandardForm, objective: Objective, monitor: Monitor, start: Point, carry: bool) -> None:
        """With `carry` the start is not projected, and the first step carries b - A x."""
        super().__init__(form, objective, monitor, start)
        self._newton = Newton(self.structure, monitor, barrier=False)
        self._quasi_newton = self._first_phase()
        self.phase = "start"
        self.first_time_step = LONGEST if objective.quadratic else 1e2
        self._hessian_point = start
        self._factored = self._reusable = self._rows_are_rough = False
        self._progress = Progress()
        self._direction: Direction | None = None
        self._carrying = carry
        if carry:
            hessian = self._refresh()
            self._carrying = self._newton.system(hessian).holds is hessian
            if not self._carrying:
                self.point = self.start = objective.defined_at(projection(form, start.v)) or start
        if self._carrying:
            self._measure(start.gradient)
        else:
            self._project()

    def _first_phase(self) -> QuasiNewton | None:
        """Newton starts at once where its steps are cheap, or where one of them is enough."""
        size, objective = self.structure.size, self.objective
        by_qr = self.structure.algebra.path == "dense" and isinstance(self.structure.row_space, DenseRowSpace)
        if objective.quadratic or (objective.has_hessian and not (by_qr and size >= 200)):
            return None
        newton_cost = min(size / 10, 150) if objective.has_hessian else 10.0 + min(size, 100)
        return QuasiNewton(0.1 * max(1.0, self._length), newton_cost, self.monitor.options.tolerance)

    def _project(self) -> None:
        projected, self.rows = self.structure.row_space.split(self.point.gradient)
        self._measure(projected)
        self._rows_are_rough = True

    def _refine_multipliers(self) -> None:
        """A projection gives multipliers only as exact as the largest of them, and the rule tests each variable."""
        structure, gradient = self.structure, self.point.gradient
        residual = gradient + structure.transposed @ self.rows
        if norm(residual - self.residual) > 0.1 * norm(self.residual) + 100 * EPS * norm(gradient):
            self.rows = self.rows + structure.row_space.split(residual)[1]
            residual = gradient + structure.transposed @ self.rows
        self._measure(residual)
        self._rows_are_rough = False

    def multipliers(self) -> tuple[Vector, Vector]:
        return self.structure.row_space.split(self.point.gradient)[1], np.zeros(self.structure.size)

    def _refresh(self) -> Curvature:
        if self.hessian is None or self._hessian_point is not self.point:
            hessian, self._hessian_point = self.objective.curvature(self.point), self.point
            self.hessian, self._factored = hessian, self._factored and hessian is self.hessian
        return self.hessian

    def _hessian_is_current(self) -> bool:
        if self.hessian is None or self.objective.quadratic:
            return self.hessian is not None
        v = self.point.v
        return bool((np.abs(v - self._hessian_point.v) <= 1e-3 * np.maximum(np.abs(v), 1e-3 * self.rule.unit)).all())

    def _is_near(self) -> bool:
        """A cheap screen. The rule itself needs the Hessian, which the first phase must not ask for."""
        scale = max(norm(self.point.gradient), self.monitor.history[0].stationarity)
        if self._quasi_newton is not None:
            bound = max(self.monitor.options.tolerance * min(scale, 1.0), 1e-13 * norm(self.point.gradient))
            return self.stationarity <= (max(bound, 1e-12) if self.point is self.start else bound)
        stiffness = norm((self.hessian or self._refresh()).row_sums) * max(self._length, 1.0)
        now_and_then = len(self.monitor.history) % 10 == 0
        return now_and_then or self.stationarity <= self.rule.relative_tol * max(scale, stiffness)

    def is_stationary(self, exhausted: bool) -> bool:
        exhausted = exhausted or self._progress.fruitless >= 40
        if self._carrying:
            return False
        small = not self._rows_are_rough and self.stationarity <= self.monitor.options.tolerance
        if small and self._hessian_is_current():
            self.verdict = self.rule.at_a_glance(self.point, self.rows, norm(self.residual), norm(self.misfit))
            if self.verdict is not None:
                return True
        if not (exhausted or self._is_near()):
            return False
        if self._rows_are_rough:
            self._refine_multipliers()
        verdict = self.rule.judge(self.point, self.rows, self.hessian or self._refresh())
        if verdict.relative_error <= 1 and not self._hessian_is_current():
            del verdict  # its vectors would raise the peak memory
            verdict = self.rule.judge(self.point, self.rows, self._refresh())
        if self._has_settled(verdict, exhausted, patience=2):
            return True
        if exhausted:
            raise self._stall()
        # What is left is polish, and the present factors will do for that.
        self._reusable |= verdict.relative_error <= 1e-2 and self._factored and self._newton.shift == 0
        self._quasi_newton = None
        return False

    def way_down(self) -> Point | None:
        hessian = self.hessian
        assert hessian is not None
        if self.rows.size == self.structure.size:
            return None
        try_flat = self._may_be_flat(hessian)
        proved = self._factored and self._newton.shift == 0 and self.structure.algebra.path != "matrix-free"
        if (hessian.convex or proved) and not try_flat:
            return None
        self._factored = False
        return saddle.way_down(self, self._newton, hessian, np.zeros(self.structure.size), try_flat)

    def jump(self, point: Point) -> None:
        super().jump(point)
        self._direction, self._reusable = None, False
        self._quasi_newton = self._first_phase()
        self._project()

    def direction(self, time_step: float) -> Direction:
        if self._direction is not None and (self._quasi_newton is not None or time_step > 0.05):
            return self._direction
        size = max(1.0, self._length)
        if self._quasi_newton is not None:
            self.phase, radius = "quasi-Newton", size
            vector = self._quasi_newton.direction(self.residual)
            if (drift := self._drift()).any():
                vector += self.structure.row_space.shortest(drift)
        else:
            self.phase, vector = "Newton", self._newton_step(time_step)
            radius = size if self._newton.is_indefinite else math.inf if self.objective.quadratic else 100 * size
        energy = -float(self.residual @ vector)
        longest = min(1.0, radius / (norm(vector) or radius)) if radius < math.inf else 1.0
        self._direction = Direction(vector, float(self.point.gradient @ vector), energy, energy, longest)
        return self._direction

    def next_time_step(self, time_step: float, fraction: float, ratio: float) -> float:
        time_step = super().next_time_step(time_step, fraction, ratio)
        if self._quasi_newton is None:
            return time_step
        if time_step < 1e-7 or self._quasi_newton.is_slow():
            self._quasi_newton, self._direction = None, None
        # A new direction brings its own length, so what the last one was cut to says nothing.
        return max(time_step, self.first_time_step) if self._direction is None else time_step

    def _drift(self) -> Vector:
        """The misfit, unless it is all rounding: an ill-conditioned A would magnify that into a real move."""
        if self._carrying:
            return self.misfit
        if norm(self.misfit) > 20 * EPS * self._length:
            rounding = 20 * EPS * norm(self.structure.absolute @ np.abs(self.point.v))
            if norm(self.misfit) > rounding:
                return self.misfit
        return self.misfit * (self.infeasibility > 0.1 * self.monitor.options.tolerance * self.rule.unit)

    def _newton_step(self, time_step: float) -> Vector:
        v = self.point.v
        hessian = self.hessian if self._reusable and self.hessian is not None else self._refresh()
        system = self._newton.system(hessian)
        if not (self._reusable or self._carrying):
            sigma = regularisation(self.residual, np.maximum(np.abs(v), self.rule.unit), time_step)
            self._newton.factor(hessian, np.full(v.size, sigma), typical_curvature(self.point, hessian))
            # Factors of a constant, convex Hessian serve the next solve too.
            system.holds = hessian if self._newton.shift == 0 and self.objective.quadratic and system.cost else None
        self._factored = self._factored or not self._reusable
        accuracy = 1e-10
        if not self.objective.quadratic:
            # An inexact Newton step, the more so where CG pays for each digit.
            progress = self.stationarity / (self.monitor.history[0].stationarity or 1.0)
            accuracy = max(min(0.1, progress**0.5), 1e-4) if system.cost == 0 else max(min(1e-4, progress), 1e-8)
        vector, self._row_step = system.solve(-self.residual, self._drift(), accuracy, 4 * EPS * self._length)
        return vector

    def ratio(self, trial: Point, direction: Direction, fraction: float, predicted: float) -> float:
        if self._carrying and math.isfinite(trial.f):
            return 1.0
        return super().ratio(trial, direction, fraction, predicted)

    def accept(self, trial: Point, direction: Direction, fraction: float, ratio: float) -> None:
        before, residual = self.stationarity, self.residual
        self._direction, self._carrying = None, False
        self._move(trial)
        if self._quasi_newton is not None:
            self._project()
            self._quasi_newton.learn(fraction * direction.vector, self.residual - residual, self.stationarity)
        else:
            self.rows = self.rows + fraction * self._row_step
            self._measure(trial.gradient + self.structure.transposed @ self.rows)
            self._rows_are_rough = False
            assert self.hessian is not None
            cost = self._newton.system(self.hessian).cost
            # The dearer a factorisation, the slower the convergence worth accepting from the old one.
            enough = 0.0 if cost == 0 else 1e-4 if cost < 5 else 0.03 if cost < 15 else 0.2
            self._reusable = self._newton.shift == 0 and self.stationarity < enough * before
        moved = fraction * norm(direction.vector) > 1e-9 * self._length
        self._progress.note([self.stationarity], moved)

    def reject(self, ratio: float) -> None:
        super().reject(ratio)
        if self._reusable:
            self._direction, self._reusable = None, False
