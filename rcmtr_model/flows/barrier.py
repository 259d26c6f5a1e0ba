"""The flow with a primal-dual barrier for the bounds. It carries b - A x until a full step removes it."""

from __future__ import annotations

import math

import numpy as np

from ..common.arrays import Vector, norm, some
from ..common.monitor import Monitor, Stop
from ..evaluation.objective import Objective, Point
from ..presolve.standard_form import StandardForm
from ..result import Status
from ..time_step import LONGEST
from ..verdict.stopping import Verdict
from . import saddle
from .barrier_start import Start
from .barrier_weight import HeldWeight, PredictorCorrector, WeightRule
from .base import STEP_ROUNDING, Direction, Flow
from .box import Box
from .challenge import Challenge
from .newton import SAME_DIRECTION, Newton, longest_fraction, regularisation, typical_curvature
from .primal_dual import PrimalDual, Step
from .progress import Progress

_FIRST_TIME_STEP = 1e3  # the bounds already damp the first steps
_NEAR = 1e-6  # of the first weight or of f's variation; above it the stopping rule cannot pass, and is not run
_QUADRATIC_PATIENCE, _PATIENCE = 4, 12  # steps to wait for more digits; a trace amount gains one a step
_ROW_NOISE = 1e-10  # of the rows' size; a smaller misfit raises no suspicion of infeasibility
_X_SHARE, _TARGET_SHARE = 1e-2, 0.1  # how far the largest variable and right side count toward that size
_SLOPE_NOISE = 1e-12  # of the largest slope: what the linear algebra leaves in every residual
_WEIGHT_PER_ERROR = 1e-3  # a weight that outruns a nonlinear f's residual would jam variables at the wrong bounds
_RECENTRED_WEIGHT, _RECENTRED_DUALS = 0.1, 1e-2  # of the error, and of the path's duals, when the flow is stuck
_SETTLED_MOVE = 1e-3  # of the size of x; after a shorter step the last factors vouch for the new point
_ESCAPE_WEIGHT = 1e-3  # of the gain; such a weight cannot pull the point back to the saddle
_ESCAPE_GAP = 1e-3  # of the unit; bounds nearer than this are active, and keep their duals
_TO_BOUNDARY, _NEAREST = 0.995, 1e-6  # how much of each gap a step may use at first, and must leave at last
_NEARLY_FULL = 0.9  # of the longest step; the duals then take their own full length
_LEAST_PROGRESS_WEIGHT = 1e-60  # of the first; a weight that falls further is no progress
_FAILED_GROWTH, _FAILED_MISFIT = 1e3, 1e-6  # a misfit that grows so much, and to this share of x, is a failed solve
_BLOCKED, _FAR_ABOVE = 0.2, 5  # a step cut to this length, that promised so many weights for each bound
_JAM_WEIGHT, _MOST_GROWTH = 10, 1e3  # the new weight in multiples of that promise, and of the old weight


class BarrierFlow(Flow):
    """Mehrotra's rule sets the barrier weight while it works. On nonconvex or stubborn problems it is held."""

    def __init__(
        self, form: StandardForm, objective: Objective, monitor: Monitor, box: Box, newton: Newton, start: Start
    ) -> None:
        super().__init__(form, objective, monitor, start.point)
        self._box, self._newton, self._challenge = box, newton, Challenge(start.given)
        self.first_time_step = LONGEST if objective.quadratic else _FIRST_TIME_STEP
        self.known_feasible = box.count == 0
        self._weights: WeightRule = PredictorCorrector(objective.quadratic) if box.count else HeldWeight(0.0)
        self._begin(start.rows, start.duals)

    def _begin(self, rows: Vector, duals: Vector) -> None:
        self.rows, self._duals = rows, duals
        self._gaps = self._box.gaps(self.point.v)
        self._direction: Direction | None = None
        self._progress = Progress()
        self._last_move = math.inf
        self._update()
        self._first_weight = self.barrier

    def _update(self) -> None:
        self._slopes = self.point.gradient + self.structure.transposed @ self.rows
        self._measure(self._slopes - self._box.total(self._box.sign * self._duals))
        self.barrier = float(self._gaps @ self._duals) / max(self._box.count, 1)

    def multipliers(self) -> tuple[Vector, Vector]:
        return self.rows, -self._box.total(self._box.sign * self._duals)

    def is_stationary(self, exhausted: bool) -> bool:
        point = self.point
        stuck = self._progress.fruitless >= self._weights.patience
        near = self.barrier <= _NEAR * max(float(np.abs(point.gradient) @ np.abs(point.v)), self._first_weight)
        if near or exhausted or stuck or not some(point.gradient):
            patience = _QUADRATIC_PATIENCE if self.objective.quadratic else _PATIENCE
            if self._has_settled(self._judge(), exhausted or stuck, patience):
                return True
        row_size = max(self.rule.unit, _X_SHARE * self.length, _TARGET_SHARE * norm(self.form.target))
        if not self.known_feasible and self._progress.misfit_persists(_ROW_NOISE * row_size):
            raise Stop(Status.INFEASIBLE, "")
        if exhausted or (stuck and isinstance(self._weights, HeldWeight)):
            raise self._stall()
        if stuck:
            self._recentre()
        return False

    def _judge(self) -> Verdict:
        verdict = self.rule.judge(self.point, self.rows, self.current_hessian())
        if verdict.relative_error > 1 and self._progress.fruitless:
            lenient = self.rule.judge(self.point, self.rows, self.hessian, lenient=True)
            if lenient.relative_error <= 1:
                lenient.error = verdict.error
                return lenient
        return verdict

    def _hold(self, weight: float) -> None:
        self._weights, self._direction = HeldWeight(weight), None
        self._progress.forget()

    def _recentre(self) -> None:
        error = self._error_per_variable() + float(np.abs(self.rows) @ np.abs(self.misfit)) / self.structure.size
        weight = min(max(self.barrier, _RECENTRED_WEIGHT * error), self._first_weight)
        self._hold(weight)
        self._duals = np.maximum(self._duals, _RECENTRED_DUALS * weight / self._gaps)
        self._update()

    def _error_per_variable(self) -> float:
        """The stationarity residual in the units of the barrier weight."""
        v = self.point.v
        residual = np.maximum(np.abs(self.residual) - _SLOPE_NOISE * norm(self.point.gradient), 0.0)
        return float(residual @ np.minimum(self._box.room(v), np.abs(v))) / v.size

    def way_down(self) -> Point | None:
        hessian = self.current_hessian()
        assert self.verdict is not None
        active = self._box.along(self.verdict.bounds) < 0
        pinned = self._box.total(np.where(active, self._duals / self._gaps, 0.0))
        factorised = self._newton.shift == 0 and self.structure.algebra.path != "matrix-free"
        if (lower := self._challenge.lower_point(self, self._newton, pinned)) is not None:
            return lower
        try_flat = self._may_be_flat(hessian)
        if (hessian.convex or (factorised and self._last_move < _SETTLED_MOVE)) and not try_flat:
            return None
        return saddle.way_down(self, self._newton, hessian, pinned, try_flat)

    def jump(self, point: Point) -> None:
        weight = _ESCAPE_WEIGHT * max(self.point.f - point.f, self.barrier) / max(self._box.count, 1)
        super().jump(point)
        gaps = self._box.gaps(point.v)
        # A bound that the jump leaves behind keeps its product, not its dual.
        duals = self._duals * np.minimum(self._gaps / gaps, 1.0)
        self._begin(self.rows, np.maximum(duals, weight / np.maximum(gaps, _ESCAPE_GAP * self.rule.unit)))
        self._hold(self.barrier)

    def direction(self, time_step: float) -> Direction:
        if self._direction is not None and time_step > SAME_DIRECTION:
            return self._direction
        box, point, hessian, newton = self._box, self.point, self.current_hessian(), self._newton
        stiffness = self._duals / self._gaps
        added = barrier = box.total(stiffness)
        if time_step < LONGEST:
            reach = np.maximum(np.abs(point.v), np.minimum(box.room(point.v), self.rule.unit))
            added = barrier + regularisation(self.residual, reach, time_step)
        newton.factor(hessian, added, typical_curvature(point, hessian))

        noise = STEP_ROUNDING * min(self.length, self.rule.unit)
        equations = PrimalDual(newton.system(hessian), box, self._gaps, self._duals, self._slopes, self.misfit, noise)
        self._step = step = self._solve(equations)
        self.phase = self._weights.phase if box.count else "Newton"

        vector = step.variables
        curvature = float(vector @ (hessian.times(vector) + (newton.added - barrier) * vector))
        self._barrier_energy = float(step.gaps @ (stiffness * step.gaps))
        keep = max(_TO_BOUNDARY, 1 - max((self.barrier / (self._first_weight or 1.0)) ** 0.5, _NEAREST))
        radius = newton.radius(max(1.0, self.length, norm(self.misfit)), self.objective.quadratic)
        longest = min(keep * step.primal_reach, longest_fraction(vector, radius))
        self._dual_fraction = min(1.0, keep * step.dual_reach)
        energy = abs(curvature + self._barrier_energy)
        self._direction = Direction(vector, float(point.gradient @ vector), curvature, energy, longest)
        return self._direction

    def _solve(self, equations: PrimalDual) -> Step:
        """Negative curvature ends Mehrotra's rule. A factorisation shows it beforehand, and CG while solving."""
        if isinstance(self._weights, PredictorCorrector):
            if not self._newton.shift:
                least = 0.0 if self.objective.quadratic else _WEIGHT_PER_ERROR * self._error_per_variable()
                step = self._weights.step(equations, min(least, self.barrier))
                if not self._newton.is_indefinite:
                    return step
            self._hold(self.barrier)
        return self._weights.step(equations, 0.0)

    def trial(self, direction: Direction, fraction: float) -> Point:
        moved = self.point.v + fraction * direction.vector
        v, self._trial_gaps = self._box.reconciled(moved, self._gaps + fraction * self._step.gaps)
        return self.objective.at(v)

    def ratio(self, trial: Point, direction: Direction, fraction: float, predicted: float) -> float:
        if self._leaves_the_rows(trial):
            return 0.0
        if self.objective.quadratic and isinstance(self._weights, PredictorCorrector):
            return 1.0 if math.isfinite(trial.f) else math.nan
        ratio = super().ratio(trial, direction, fraction, predicted)
        if predicted > 0:
            changes = fraction * self._step.gaps / self._gaps
            ratio -= self._weights.model_error(changes, fraction**2 / 2 * self._barrier_energy) / predicted
        return ratio

    def _leaves_the_rows(self, trial: Point) -> bool:
        """An exact step only lessens b - A v."""
        misfit = norm(self.form.target - self.structure.matrix @ trial.v)
        size = max(norm(trial.v), self.length, self.rule.unit)
        return misfit > max(_FAILED_GROWTH * norm(self.misfit), _FAILED_MISFIT * size)

    def accept(self, trial: Point, direction: Direction, fraction: float, ratio: float) -> None:
        held = isinstance(self._weights, HeldWeight)
        noise = self.noise() if held else math.inf
        fell, before = self.point.f - trial.f > noise, self.barrier
        self._last_move = fraction * norm(direction.vector) / max(self.length, self.rule.unit)
        self._direction, self._gaps = None, self._trial_gaps
        full = fraction > _NEARLY_FULL * direction.longest
        dual = self._dual_fraction if full else min(self._dual_fraction, fraction)
        self._move(trial)
        self.rows = self.rows + dual * self._step.rows
        decrement = direction.energy if fraction > 1 / 2 else math.inf
        duals = self._duals + dual * self._step.duals
        self._duals = self._weights.after_step(duals, self._gaps, decrement, noise, self._first_weight)
        self._free_if_jammed(direction.energy / max(self._box.count, 1), before)
        self._update()
        weight = max(self.barrier, _LEAST_PROGRESS_WEIGHT * self._first_weight)
        self._progress.note([self.stationarity, self.infeasibility, weight], fell, norm(self.misfit))

    def _free_if_jammed(self, promised: float, weight: float) -> None:
        """Under a weight far below the decrease promised for each bound, the iterates creep from bound to bound."""
        blocked = self._step.primal_reach < _BLOCKED and promised > _FAR_ABOVE * weight
        if self._progress.is_jammed(blocked, self.point.f):
            wanted = _JAM_WEIGHT * promised * self._box.count / (self._gaps @ self._duals)
            growth = float(np.clip(wanted, 1.0, _MOST_GROWTH))
            self._duals = growth * self._duals
            self._first_weight = self._weights.raised(growth, self._first_weight)
            self._progress.forget()
