# cython: boundscheck=True, nonecheck=True, wraparound=True
"""What the flows with a barrier share: the gaps to the bounds, their duals, and a step that keeps both positive."""

from __future__ import annotations

from math import inf

import numpy as np

from ..common.arrays import TINY, Vector, absolute_dot, dot, norm, some
from ..common.masks import below, picked
from ..common.monitor import Monitor
from ..common.vectors import full, moved, scaled, shifted
from ..evaluation.objective import Objective, Point
from ..presolve.standard_form import StandardForm
from ..time_step import LONGEST
from ..verdict.stopping import Verdict
from . import saddle
from .barrier_start import Start
from .barrier_weight import HeldWeight, WeightRule
from .base import STEP_ROUNDING, Direction, Flow
from .box import Box, barrier_energy
from .challenge import Challenge
from .newton import Newton, longest_fraction
from .primal_dual import PrimalDual, Step
from .progress import Progress
from .scales import bend, regularisation

_FIRST_TIME_STEP = 1e3  # the bounds already damp the first steps
_NEAR = 1e-6  # of the first weight or of f's variation; above it the stopping rule cannot pass, and is not run
_QUADRATIC_PATIENCE, _PATIENCE = 4, 12  # steps to wait for more digits; a trace amount gains one a step
_SETTLED_MOVE = 1e-3  # of the size of x; after a shorter step the last factors vouch for the new point
_ESCAPE_WEIGHT = 1e-3  # of the gain; such a weight cannot pull the point back to the saddle
_ESCAPE_GAP = 1e-3  # of the unit; bounds nearer than this are active, and keep their duals
_TO_BOUNDARY, _NEAREST = 0.995, 1e-6  # how much of each gap a step may use at first, and must leave at last
_LEAST_PROGRESS_WEIGHT = 1e-60  # of the first; a weight that falls further is no progress
_BLOCKED, _FAR_ABOVE = 0.2, 5.0  # a step cut to this length, that promised so many weights for each bound
_JAM_WEIGHT, _MOST_GROWTH = 10.0, 1e3  # the new weight in multiples of that promise, and of the old weight
_NEARLY_FULL = 0.9  # of the longest step; the duals then take their own full length


class InteriorFlow(Flow):
    _weights: WeightRule
    _keep: float
    _dual_fraction: float

    def __init__(
        self, form: StandardForm, objective: Objective, monitor: Monitor, box: Box, newton: Newton, start: Start
    ) -> None:
        super().__init__(form, objective, monitor, start.point)
        self.first_time_step, self.hessian = _FIRST_TIME_STEP, start.hessian
        self._box, self._newton, self._challenge = box, newton, Challenge(start.given)
        self._begin(start.rows, start.duals)

    def _begin(self, rows: Vector, duals: Vector) -> None:
        self.rows, self._duals = rows, duals
        self._gaps = self._box.gaps(self.point.v)
        self._direction: Direction | None = None
        self._progress = Progress()
        self._last_move: float = inf
        self._update()
        self._first_weight: float = self.barrier

    def _update(self) -> None:
        self._slopes = self.structure.transposed.added_to(self.point.gradient, self.rows)
        self._measure(self._box.with_pushes(self._slopes, self._duals))
        self.barrier = dot(self._gaps, self._duals) / (self._box.count or 1)

    def multipliers(self) -> tuple[Vector, Vector]:
        return self.rows, self._box.with_pushes(full(self.structure.size, 0.0), self._duals)

    def _passes(self, at_an_end: bool) -> bool:
        point = self.point
        near = self.barrier <= _NEAR * max(absolute_dot(point.gradient, point.v), self._first_weight)
        if not (near or at_an_end or not some(point.gradient)):
            return False
        if self._best is None and not self.rule.holds_rows(point, self.misfit, False):
            return False
        return self._has_settled(self._judge(), at_an_end, self._patience())

    def _patience(self) -> int:
        return _QUADRATIC_PATIENCE if self.objective.quadratic else _PATIENCE

    def _judge(self) -> Verdict:
        verdict = self.rule.judge(self.point, self.rows, self.misfit, self.current_hessian())
        if verdict.relative_error > 1 and self._progress.fruitless:
            lenient = self.rule.judge(self.point, self.rows, self.misfit, self.current_hessian(), lenient=True)
            if lenient.relative_error <= 1:
                lenient.error = verdict.error
                return lenient
        return verdict

    def _hold(self, weight: float) -> None:
        self._weights, self._direction = HeldWeight(weight), None
        self._progress.forget()

    def way_down(self) -> Point | None:
        hessian = self.current_hessian()
        assert self.verdict is not None
        nothing = full(self._box.count, 0.0)
        active = below(self._box.along(self.verdict.bounds), nothing)
        pinned = self._box.stiffness(picked(active, self._duals, nothing), self._gaps)
        factorised = self._newton.shift == 0 and self.structure.algebra.path != "matrix-free"
        if (lower := self._challenge.lower_point(self, self._newton, pinned)) is not None:
            return lower
        try_flat = self._may_be_flat(hessian)
        if (hessian.convex or (factorised and self._last_move < _SETTLED_MOVE)) and not try_flat:
            return None
        return saddle.way_down(self, self._newton, hessian, pinned, try_flat)

    def jump(self, point: Point) -> None:
        weight = _ESCAPE_WEIGHT * max(self.point.f - point.f, self.barrier) / max(self._box.count, 1)
        Flow.jump(self, point)
        gaps = self._box.gaps(point.v)
        # A bound that the jump leaves behind keeps its product, not its dual.
        duals = self._duals * np.minimum(self._gaps / gaps, 1.0)
        self._begin(self.rows, np.maximum(duals, weight / np.maximum(gaps, _ESCAPE_GAP * self.rule.unit)))
        self._hold(self.barrier)

    def _equations(self, time_step: float, slopes: Vector) -> PrimalDual:
        """Factorise H + the barrier's curvature + (sigma / dt) I."""
        box, hessian, newton = self._box, self.current_hessian(), self._newton
        added = self._barrier_curvature = box.stiffness(self._duals, self._gaps)
        if time_step < LONGEST:
            added = shifted(added, self._regularisation(time_step))
        newton.factor(hessian, added, self.typical_curvature())
        noise = STEP_ROUNDING * min(self.length, self.rule.unit)
        return PrimalDual(newton.system(hessian), box, self._gaps, self._duals, slopes, self.misfit, noise)

    def _regularisation(self, time_step: float) -> float:
        v = self.point.v
        return regularisation(self.residual, v, self._box.room(v), self.rule.unit, time_step)

    def _direction_of(self, step: Step) -> Direction:
        self._step, vector, newton = step, step.variables, self._newton
        curvature = bend(vector, self.current_hessian(), newton.added, self._barrier_curvature)
        self._barrier_energy = barrier_energy(self._gaps, self._duals, step.gaps)
        self._keep = keep = max(_TO_BOUNDARY, 1 - max((self.barrier / (self._first_weight or 1.0)) ** 0.5, _NEAREST))
        longest = min(keep * step.primal_reach, longest_fraction(vector, self._radius()))
        self._dual_fraction = min(1.0, keep * step.dual_reach)
        energy = abs(curvature + self._barrier_energy)
        self._direction = Direction(vector, dot(self.point.gradient, vector), curvature, energy, longest)
        return self._direction

    def _radius(self) -> float:
        return self._newton.radius(max(1.0, self.length, norm(self.misfit)), self.objective.quadratic)

    def trial(self, direction: Direction, fraction: float) -> Point:
        v, self._trial_gaps = self._box.stepped(self.point.v, self._gaps, fraction, direction.vector, self._step.gaps)
        return self.objective.at(v)

    def _take(self, trial: Point, direction: Direction, fraction: float) -> Vector:
        """Move to the trial point, and give the duals that the step leads to."""
        self._last_move = fraction * norm(direction.vector) / max(self.length, self.rule.unit)
        self._direction, self._gaps = None, self._trial_gaps
        full = fraction > _NEARLY_FULL * direction.longest
        dual = self._dual_fraction if full else min(self._dual_fraction, fraction)
        self._move(trial)
        self._challenge.observe(trial)
        self.rows = moved(self.rows, self._row_fraction(fraction, dual), self._step.rows)
        return moved(self._duals, dual, self._step.duals)

    def _free_if_jammed(self, decrease: float, weight: float) -> bool:
        """Under a weight far below the decrease promised for each bound, the iterates creep from bound to bound."""
        promised = decrease / (self._box.count or 1)
        blocked = self._step.primal_reach < _BLOCKED and promised > _FAR_ABOVE * weight
        if jammed := self._progress.is_jammed(blocked):
            wanted = _JAM_WEIGHT * decrease / (dot(self._gaps, self._duals) or TINY)
            growth = min(max(wanted, 1.0), _MOST_GROWTH)
            self._duals = scaled(growth, self._duals)
            self._first_weight = self._weights.raised(growth, self._first_weight)
            self._progress.forget()
        return jammed

    def _note_progress(self, fell: bool) -> None:
        weight = max(self.barrier, _LEAST_PROGRESS_WEIGHT * self._first_weight)
        self._progress.note(self.stationarity, self.infeasibility, weight, fell, norm(self.misfit))

    def _row_fraction(self, primal: float, dual: float) -> float:
        return dual
