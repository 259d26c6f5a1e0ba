# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The flow with a primal-dual barrier for the bounds. It carries b - A x until a full step removes it."""

from __future__ import annotations

from math import inf, isfinite, nan

from ..common.arrays import norm
from ..common.monitor import Monitor, Stop
from ..evaluation.objective import Objective, Point
from ..presolve.standard_form import StandardForm
from ..result import Status
from ..time_step import LONGEST
from .barrier_start import Start
from .barrier_weight import HeldWeight, PredictorCorrector
from .base import Direction
from .box import Box
from .interior import InteriorFlow
from .newton import SAME_DIRECTION, Newton
from .primal_dual import PrimalDual, Step

_ROW_NOISE = 1e-10  # of the rows' size; a smaller misfit raises no suspicion of infeasibility
_X_SHARE, _TARGET_SHARE = 1e-2, 0.1  # how far the largest variable and right side count toward that size


class BarrierFlow(InteriorFlow):
    """Mehrotra's rule sets the barrier weight while it works. On nonconvex or stubborn problems it is held."""

    def __init__(
        self, form: StandardForm, objective: Objective, monitor: Monitor, box: Box, newton: Newton, start: Start
    ) -> None:
        super().__init__(form, objective, monitor, box, newton, start)
        self.first_time_step = LONGEST if objective.quadratic else self.first_time_step
        self._first_unit = self.rule.unit  # conflicting rows throw the iterates far out
        self.known_feasible = box.count == 0
        self._weights = PredictorCorrector(objective.quadratic) if box.count else HeldWeight(0.0)

    def is_stationary(self, exhausted: bool) -> bool:
        stuck = self._progress.fruitless >= self._weights.patience
        if self._passes(exhausted or stuck):
            return True
        row_size = max(self._first_unit, _X_SHARE * self.length, _TARGET_SHARE * norm(self.form.target))
        if not self.known_feasible and self._progress.misfit_persists(_ROW_NOISE * row_size):
            raise Stop(Status.INFEASIBLE, "")
        if exhausted or (stuck and isinstance(self._weights, HeldWeight)):
            raise self._stall()
        if stuck:
            self._hold(min(self.barrier, self._first_weight))
        return False

    def direction(self, time_step: float) -> Direction:
        if self._direction is not None and time_step > SAME_DIRECTION:
            return self._direction
        step = self._solve(self._equations(time_step, self._slopes))
        self.phase = self._weights.phase if self._box.count else "Newton"
        return self._direction_of(step)

    def _solve(self, equations: PrimalDual) -> Step:
        """Negative curvature ends Mehrotra's rule. A factorisation shows it beforehand, and CG while solving."""
        if isinstance(self._weights, PredictorCorrector):
            if not self._newton.shift:
                step = self._weights.step(equations)
                if not self._newton.is_indefinite:
                    return step
            self._hold(self.barrier)
        return self._weights.step(equations)

    def ratio(self, trial: Point, direction: Direction, fraction: float, predicted: float) -> float:
        if self.objective.quadratic and isinstance(self._weights, PredictorCorrector):
            return 1.0 if isfinite(trial.f) else nan
        ratio = InteriorFlow.ratio(self, trial, direction, fraction, predicted)
        if predicted > 0:
            modelled = fraction**2 / 2 * self._barrier_energy
            ratio -= self._weights.model_error(self._gaps, fraction, self._step, modelled) / predicted
        return ratio

    def accept(self, trial: Point, direction: Direction, fraction: float, ratio: float) -> None:
        fell = isinstance(self._weights, HeldWeight) and self.point.f - trial.f > self.noise()
        before = self.barrier
        duals = self._take(trial, direction, fraction)
        decrement = direction.energy if fraction > 0.5 else inf
        self._duals = self._weights.after_step(duals, self._gaps, decrement, self._first_weight)
        self._free_if_jammed(direction.energy, before)
        self._update()
        self._note_progress(fell)
