"""The flow with a primal-dual barrier for the bounds. It carries b - A x until a full step removes it."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import EPS, Vector, norm, some
from ..curvature import Curvature
from ..monitor import Monitor, Stop
from ..objective import Objective, Point
from ..result import Status
from ..standard_form import StandardForm
from ..stopping import Verdict
from ..time_step import LONGEST
from . import saddle
from .barrier_start import Start
from .base import Direction, Flow
from .box import Box
from .newton import Newton, regularisation, typical_curvature
from .primal_dual import PrimalDual
from .progress import Progress


class BarrierFlow(Flow):
    """Mehrotra's predictor and corrector set the barrier weight while they work.

    On nonconvex or stubborn problems the flow turns careful: it holds each weight until the barrier
    problem is roughly solved, and the ratio then measures the barrier function itself.
    """

    def __init__(
        self, form: StandardForm, objective: Objective, monitor: Monitor, box: Box, newton: Newton, start: Start
    ) -> None:
        super().__init__(form, objective, monitor, start.point)
        self._box, self._newton = box, newton
        self.first_time_step = LONGEST if objective.quadratic else 1e3
        self.phase = "start"
        self.known_feasible = box.count == 0
        self._careful = False
        self._begin(start.rows, start.duals)

    def _begin(self, rows: Vector, duals: Vector) -> None:
        self.rows, self._duals = rows, duals
        self._gaps = self._box.gaps(self.point.v)
        self._direction: Direction | None = None
        self._hessian_point: Point | None = None
        self._progress = Progress()
        self._last_move = math.inf
        self._update()
        self._weight = self._first_weight = self.barrier

    def _update(self) -> None:
        self._slopes = self.point.gradient + self.structure.transposed @ self.rows
        self._measure(self._slopes - self._box.total(self._box.sign * self._duals))
        self.barrier = float(self._gaps @ self._duals) / max(self._box.count, 1)

    def multipliers(self) -> tuple[Vector, Vector]:
        return self.rows, -self._box.total(self._box.sign * self._duals)

    def _refresh(self) -> Curvature:
        if self.hessian is None or self._hessian_point is not self.point:
            self.hessian, self._hessian_point = self.objective.curvature(self.point), self.point
        return self.hessian

    def is_stationary(self, exhausted: bool) -> bool:
        point = self.point
        stuck = self._progress.fruitless >= (30 if self._careful else 12)
        near = self.barrier <= 1e-6 * max(float(np.abs(point.gradient) @ np.abs(point.v)), self._first_weight)
        if near or exhausted or stuck or not some(point.gradient):
            patience = 4 if self.objective.quadratic else 12
            if self._has_settled(self._judge(), exhausted or stuck, patience):
                return True
        row_size = max(self.rule.unit, 1e-2 * self._length, 0.1 * norm(self.form.target))
        if not self.known_feasible and self._progress.misfit_persists(1e-10 * row_size):
            raise Stop(Status.INFEASIBLE, "")
        if exhausted or (stuck and self._careful):
            raise self._stall()
        if stuck:
            self._turn_careful(recentre=True)
        return False

    def _judge(self) -> Verdict:
        verdict = self.rule.judge(self.point, self.rows, self._refresh())
        if verdict.relative_error > 1 and self._progress.fruitless:
            lenient = self.rule.judge(self.point, self.rows, self.hessian, lenient=True)
            if lenient.relative_error <= 1:
                lenient.error = verdict.error
                return lenient
        return verdict

    def _turn_careful(self, recentre: bool) -> None:
        self._careful, self._direction, self._weight = True, None, self.barrier
        self._progress.forget()
        if recentre and self._box.count:
            error = self._error_per_variable() + float(np.abs(self.rows) @ np.abs(self.misfit)) / self.structure.size
            self._weight = min(max(self.barrier, 0.1 * error), self._first_weight)
            self._duals = np.maximum(self._duals, 1e-2 * self._weight / self._gaps)
            self._update()

    def _error_per_variable(self) -> float:
        """The stationarity residual in the units of the barrier weight."""
        v = self.point.v
        room = np.minimum(np.minimum(v - self._box.lower, self._box.upper - v), np.abs(v))
        return float(np.maximum(np.abs(self.residual) - 1e-12 * norm(self.point.gradient), 0.0) @ room) / v.size

    def way_down(self) -> Point | None:
        hessian = self._refresh()
        try_flat = self._may_be_flat(hessian)
        proved = self._newton.shift == 0 and self._last_move < 1e-3 and self.structure.algebra.path != "matrix-free"
        if (hessian.convex or proved) and not try_flat:
            return None
        assert self.verdict is not None
        active = self._box.along(self.verdict.bounds) < 0
        pinned = self._box.total(np.where(active, self._duals / self._gaps, 0.0))
        return saddle.way_down(self, self._newton, hessian, pinned, try_flat)

    def jump(self, point: Point) -> None:
        # A weight below the gain cannot pull the point back to the saddle.
        weight = 1e-3 * max(self.point.f - point.f, self.barrier) / max(self._box.count, 1)
        super().jump(point)
        self._begin(self.rows, np.maximum(self._duals, weight / np.maximum(self._box.gaps(point.v), 1e-3)))
        self._turn_careful(recentre=False)

    def direction(self, time_step: float) -> Direction:
        if self._direction is not None and time_step > 0.05:
            return self._direction
        box, point, hessian = self._box, self.point, self._refresh()
        stiffness = self._duals / self._gaps
        added = barrier = box.total(stiffness)
        if time_step < LONGEST:
            room = np.minimum(np.minimum(point.v - box.lower, box.upper - point.v), self.rule.unit)
            added = barrier + regularisation(self.residual, np.maximum(np.abs(point.v), room), time_step)
        self._newton.factor(hessian, added, typical_curvature(point, hessian))
        if self._newton.shift and not self._careful:
            self._turn_careful(recentre=False)
        self.phase = "Newton" if box.count == 0 else "careful barrier" if self._careful else "barrier"

        system, noise = self._newton.system(hessian), 4 * EPS * min(self._length, self.rule.unit)
        equations = PrimalDual(system, box, self._gaps, self._duals, self._slopes, self.misfit, noise)
        if self.phase == "barrier":
            # A weight that outruns a nonlinear f's residual would jam variables at the wrong bounds.
            least = 0.0 if self.objective.quadratic else min(1e-3 * self._error_per_variable(), self.barrier)
            self._step = step = equations.predictor_corrector(max(least, 1e-200), self.objective.quadratic)
            if self._newton.is_indefinite:
                self._turn_careful(recentre=False)
                return self.direction(time_step)
        else:
            self._step = step = equations.toward(self._weight)

        vector = step.variables
        curvature = float(vector @ (hessian.times(vector) + (self._newton.added - barrier) * vector))
        self._barrier_energy = float(step.gaps @ (stiffness * step.gaps))
        keep = max(0.995, 1 - max(self.barrier / (self._first_weight or 1.0), 1e-12) ** 0.5)
        longest, self._dual_fraction = min(1.0, keep * step.primal_reach), min(1.0, keep * step.dual_reach)
        if self._newton.is_indefinite or not self.objective.quadratic:
            radius = max(1.0, self._length, norm(self.misfit)) * (1 if self._newton.is_indefinite else 100)
            longest = min(longest, radius / (norm(vector) or radius))
        energy = abs(curvature + self._barrier_energy)
        self._direction = Direction(vector, float(point.gradient @ vector), curvature, energy, longest)
        return self._direction

    def trial(self, direction: Direction, fraction: float) -> Point:
        moved = self.point.v + fraction * direction.vector
        v, self._trial_gaps = self._box.reconciled(moved, self._gaps + fraction * self._step.gaps)
        return self.objective.at(v)

    def ratio(self, trial: Point, direction: Direction, fraction: float, predicted: float) -> float:
        if self._leaves_the_rows(trial):
            return 0.0
        if self.objective.quadratic and not self._careful:
            return 1.0 if math.isfinite(trial.f) else math.nan
        ratio = super().ratio(trial, direction, fraction, predicted)
        if self._careful and predicted > 0:
            change = fraction * self._step.gaps / self._gaps
            bend = np.where(np.abs(change) < 1e-5, change**2 / 2, change - np.log1p(change))
            ratio -= (self._weight * float(bend.sum()) - fraction**2 / 2 * self._barrier_energy) / predicted
        return ratio

    def _leaves_the_rows(self, trial: Point) -> bool:
        """An exact step only lessens b - A v, so one that multiplies it came from a failed solve."""
        misfit = norm(self.form.target - self.structure.matrix @ trial.v)
        return misfit > 1e3 * norm(self.misfit) and misfit > 1e-6 * max(norm(trial.v), self._length, self.rule.unit)

    def accept(self, trial: Point, direction: Direction, fraction: float, ratio: float) -> None:
        noise = self.noise() if self._careful else math.inf
        fell, before = self.point.f - trial.f > noise, self.barrier
        self._last_move = fraction * norm(direction.vector) / max(self._length, self.rule.unit)
        self._direction, self._gaps = None, self._trial_gaps
        dual = self._dual_fraction if fraction > 0.9 * direction.longest else min(self._dual_fraction, fraction)
        self._move(trial)
        self.rows = self.rows + dual * self._step.rows
        self._duals = self._duals + dual * self._step.duals
        if self._careful and self._box.count:
            self._duals = np.clip(self._duals, 1e-8 * self._weight / self._gaps, 1e8 * self._weight / self._gaps)
            if direction.energy <= 2 * self._box.count * self._weight + 1e-4 * noise and fraction > 0.5:
                self._weight *= max(min(0.2, (self._weight / self._first_weight) ** 0.25), 1e-3)
        elif self._progress.is_cramped(min(self._step.lengths)) and before > 1e-4 * self._first_weight:
            # Early steps stay short when the start was on too small a scale.
            self._duals = 1e3 * self._duals
            self._progress.forget()
        self._free_if_jammed(-direction.slope / max(self._box.count, 1), before)
        self._update()
        weight = max(self.barrier, 1e-60 * self._first_weight)
        self._progress.note([self.stationarity, self.infeasibility, weight], fell, norm(self.misfit))

    def _free_if_jammed(self, promised: float, weight: float) -> None:
        """Under a weight far below the decrease promised for each bound, the iterates creep from bound to bound."""
        if self._progress.is_jammed(self._step.primal_reach < 0.2 and promised > 5 * weight, self.point.f):
            growth = np.clip(10 * promised * self._box.count / (self._gaps @ self._duals), 1.0, 1e3)
            self._duals, self._weight = growth * self._duals, float(growth) * self._weight
            self._first_weight = max(self._first_weight, self._weight)
            self._progress.forget()
