"""The flow with a primal-dual barrier for the bounds. It carries b - A x until a full step removes it."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import EPS, Vector, norm
from ..curvature import Curvature
from ..monitor import Monitor, Stop
from ..objective import Objective, Point
from ..result import Status
from ..standard_form import StandardForm
from ..time_step import LONGEST
from . import saddle
from .barrier_start import Start
from .base import Direction, Flow
from .box import Box, longest_step
from .newton import Newton, regularisation, typical_curvature


class BarrierFlow(Flow):
    """Mehrotra's predictor and corrector set the barrier weight while they work.

    On nonconvex or stubborn problems the flow turns `careful`: it holds each weight until the barrier
    problem is roughly solved, and the ratio then measures the barrier function itself.
    """

    def __init__(
        self, form: StandardForm, objective: Objective, monitor: Monitor, box: Box, newton: Newton, start: Start
    ) -> None:
        super().__init__(form, objective, monitor, start.point)
        self._box, self._newton = box, newton
        self._scale = max(self._scale, min(norm(box.value), 1e3 * self._scale))
        self.first_time_step = LONGEST if objective.quadratic else 1e3
        self.phase = "start"
        self.known_feasible = box.count == 0
        self.careful = False
        self._first = start.point
        self._begin(start)

    def _begin(self, start: Start) -> None:
        self.rows, self._duals = start.rows, start.duals
        self._gaps = self._box.gaps(self.point.v)
        self._direction: Direction | None = None
        self._hessian_point: Point | None = None
        self._misfits: list[float] = []
        self._records = np.full(3, np.inf)
        self._fruitless = 0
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
        point, hessian = self.point, self._refresh()
        stuck = self._fruitless >= (30 if self.careful else 12)
        variation = float(np.abs(point.gradient) @ np.abs(point.v))
        near = self.barrier <= 1e-6 * max(variation, self._first_weight) or not point.gradient.any()
        if near or exhausted or stuck or self._box.count == 0:
            verdict = self.rule.judge(point, self.rows, hessian)
            if verdict.error > 1 and (self._fruitless or exhausted or verdict.relative_error > 1):
                lenient = self.rule.judge(point, self.rows, hessian, lenient=True) if self._fruitless else verdict
                if lenient.relative_error <= 1 < verdict.relative_error:
                    lenient.error, verdict = max(verdict.error, 2.0), lenient
            if self._has_settled(verdict, exhausted or stuck, patience=4 if self.objective.quadratic else 12):
                return True
        if not self.known_feasible and self._looks_infeasible():
            raise Stop(Status.INFEASIBLE, "")
        if exhausted or (stuck and self.careful):
            raise self._stall()
        if stuck:
            self.turn_careful(recentre=True)
        return False

    def _looks_infeasible(self) -> bool:
        misfits = self._misfits
        return len(misfits) > 8 and misfits[-1] > max(0.8 * misfits[-9], 1e-10 * self.rule.unit)

    def turn_careful(self, recentre: bool) -> None:
        self.careful, self._fruitless, self._direction = True, 0, None
        self._records[:] = np.inf
        self._weight = self.barrier
        if recentre and self._box.count:
            v = self.point.v
            error = float(np.abs(self.residual) @ np.abs(v) + np.abs(self.rows) @ np.abs(self.misfit))
            self._weight = min(max(self.barrier, 0.1 * error / v.size), self._first_weight)
            self._duals = np.maximum(self._duals, 1e-2 * self._weight / self._gaps)
            self._update()

    def way_down(self) -> Point | None:
        hessian = self._refresh()
        try_flat = not self.objective.quadratic and bool(
            ((np.abs(self.point.v - self._first.v) <= 1e-12) & (hessian.diagonal == 0)).any()
        )
        proved = self._newton.shift == 0 and self.phase != "start" and self.structure.algebra.path != "matrix-free"
        if (hessian.convex or (proved and self._last_move < 1e-3)) and not try_flat:
            return None
        assert self.verdict is not None
        active = self._box.along(self.verdict.bounds) < 0
        pinned = self._box.total(np.where(active, self._duals / self._gaps, 0.0))
        return saddle.way_down(self, self._newton, hessian, pinned, try_flat)

    def jump(self, point: Point) -> None:
        # A weight below the gain cannot pull the point back to the saddle.
        weight = 1e-3 * max(self.point.f - point.f, self.barrier) / max(self._box.count, 1)
        super().jump(point)
        duals = np.maximum(self._duals, weight / np.maximum(self._box.gaps(point.v), 1e-3))
        self._begin(Start(point, self.rows, duals))
        self.turn_careful(recentre=False)

    def direction(self, time_step: float) -> Direction:
        if self._direction is not None and time_step > 0.05:
            return self._direction
        box, gaps, duals, point = self._box, self._gaps, self._duals, self.point
        hessian, stiffness = self._refresh(), duals / gaps
        added = barrier = box.total(stiffness)
        if time_step < LONGEST:
            room = np.minimum(np.minimum(point.v - box.lower, box.upper - point.v), self.rule.unit)
            added = barrier + regularisation(self.residual, np.maximum(np.abs(point.v), room), time_step)
        self._newton.factor(hessian, added, typical_curvature(point, hessian))
        if self._newton.shift and not self.careful:
            self.turn_careful(recentre=False)
        self.phase = "careful barrier" if self.careful else "barrier" if box.count else "Newton"

        targets = self._weight if self.careful or box.count == 0 else self._predicted_targets(stiffness)
        vector, self._row_step, self._gap_step, self._dual_step = self._solve(targets, stiffness, 1e-9)
        if not self.careful and getattr(self._newton.system(hessian), "negative_direction", None) is not None:
            self.turn_careful(recentre=False)
            return self.direction(time_step)
        curvature = float(vector @ (hessian.times(vector) + (self._newton.added - barrier) * vector))
        self._barrier_energy = float(self._gap_step @ (stiffness * self._gap_step))
        energy = abs(curvature + self._barrier_energy)
        keep = max(0.995, 1 - max(self.barrier / (self._first_weight or 1.0), 1e-12) ** 0.5)
        longest = min(1.0, keep * longest_step(gaps, self._gap_step))
        self._dual_fraction = min(1.0, keep * longest_step(duals, self._dual_step))
        if self._newton.shift or not self.objective.quadratic:
            radius = max(1.0, self._length, norm(self.misfit)) * (1 if self._newton.shift else 100)
            longest = min(longest, radius / (norm(vector) or radius))
        self._direction = Direction(vector, float(point.gradient @ vector), curvature, energy, longest)
        return self._direction

    def _solve(self, targets: Vector | float, stiffness: Vector, accuracy: float) -> tuple[Vector, ...]:
        """The Newton step toward gap * dual = target."""
        assert self.hessian is not None
        box, pull = self._box, targets / self._gaps
        top = box.total(box.sign * pull) - self._slopes
        noise = 4 * EPS * min(self._length, self.rule.unit)
        vector, row_step = self._newton.system(self.hessian).solve(top, self.misfit, accuracy, noise)
        gap_step = box.along(vector)
        return vector, row_step, gap_step, pull - self._duals - stiffness * gap_step

    def _predicted_targets(self, stiffness: Vector) -> Vector:
        gaps, duals = self._gaps, self._duals
        _, _, gap_step, dual_step = self._solve(0.0, stiffness, 1e-4)
        primal, dual = min(1.0, longest_step(gaps, gap_step)), min(1.0, longest_step(duals, dual_step))
        reachable = float((gaps + primal * gap_step) @ (duals + dual * dual_step)) / gaps.size
        centring = min(max(reachable / self.barrier, 1e-3) ** 3, 1.0)
        # After a short predictor its second-order term describes a step that will not be taken.
        trust = 1.0 if min(primal, dual) > 0.1 else primal * dual
        return max(centring * self.barrier, 1e-200) - trust * gap_step * dual_step

    def trial(self, direction: Direction, fraction: float) -> Point:
        moved = self.point.v + fraction * direction.vector
        v, self._trial_gaps = self._box.reconciled(moved, self._gaps + fraction * self._gap_step)
        return self.objective.at(v)

    def ratio(self, trial: Point, direction: Direction, fraction: float, predicted: float) -> float:
        if self.objective.quadratic and not self.careful:
            return 1.0 if math.isfinite(trial.f) else math.nan
        ratio = super().ratio(trial, direction, fraction, predicted)
        if self.careful and predicted > 0:
            change = fraction * self._gap_step / self._gaps
            bend = np.where(np.abs(change) < 1e-5, change**2 / 2, change - np.log1p(change))
            ratio -= (self._weight * float(bend.sum()) - fraction**2 / 2 * self._barrier_energy) / predicted
        return ratio

    def accept(self, trial: Point, direction: Direction, fraction: float, ratio: float) -> None:
        fell = self.point.f - trial.f > self.noise() if not self.objective.quadratic or self.careful else False
        self._last_move = fraction * norm(direction.vector) / max(self._length, self.rule.unit)
        self._direction, self._gaps = None, self._trial_gaps
        dual = self._dual_fraction if fraction > 0.9 * direction.longest else min(self._dual_fraction, fraction)
        self._move(trial)
        self.rows = self.rows + dual * self._row_step
        self._duals = self._duals + dual * self._dual_step
        if self.careful and self._box.count:
            self._duals = np.clip(self._duals, 1e-8 * self._weight / self._gaps, 1e8 * self._weight / self._gaps)
            if direction.energy <= 2 * self._box.count * self._weight + self.noise() * 1e-4 and fraction > 0.5:
                self._weight *= max(min(0.2, (self._weight / self._first_weight) ** 0.25), 1e-3)
        self._update()
        self._misfits.append(norm(self.misfit))
        self._note_progress(fell and self.careful)

    def _note_progress(self, fell: bool) -> None:
        measures = np.array([self.stationarity, self.infeasibility, self.barrier])
        improved = measures < 0.9 * self._records
        self._records = np.where(improved, measures, self._records)
        self._fruitless = 0 if fell or (improved.any() and self.barrier > 1e-60 * self._first_weight) else self._fruitless + 1
