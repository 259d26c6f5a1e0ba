"""What the two flows for nonlinear rows share: the rows' linearisation, and the correction of a trial point."""

from __future__ import annotations

import math

import numpy as np

from ..common.arrays import Vector, norm, some
from ..common.monitor import Monitor
from ..evaluation.lagrangian import Lagrangian
from ..evaluation.objective import Point
from ..linalg.curvature import Curvature
from ..linalg.interfaces import NewtonSystem
from ..presolve.curved_form import CurvedForm, CurvedStructure
from .base import Direction
from .box import longest_step
from .interior import InteriorFlow
from .newton import Newton

_CORRECTIONS, _CONTRACTION = 4, 0.9
_CORRECTION_ACCURACY = 1e-6
_LONGEST_CORRECTION = 1.0
_FAR_ROWS = 1e-6  # of the size of x; rows that hold so closely hold, as far as a runaway goes


class CurvedNewton(Newton):
    """Its rows are soft: J d - softness * y = misfit."""

    softness: Vector

    def __init__(self, structure: CurvedStructure, monitor: Monitor) -> None:
        super().__init__(structure, monitor, barrier=True)
        structure.algebra.restart()

    def system(self, hessian: Curvature) -> NewtonSystem:
        # The Jacobian may have gained entries, and the structure new systems with them.
        if self._structure.algebra is not getattr(self, "_algebra", None):
            self._algebra, self._chosen = self._structure.algebra, None
        return super().system(hessian)

    def deficit(self, hessian, typical):
        d = hessian.deficit
        return eval(_DEF)

    def try_factor(self, hessian: Curvature, added: Vector, typical: float) -> bool:
        self.system(hessian).soften(self.softness)  # type: ignore[attr-defined]
        return super().try_factor(hessian, added, typical)


class CurvedFlow(InteriorFlow):
    form: CurvedForm
    structure: CurvedStructure
    objective: Lagrangian
    _newton: CurvedNewton

    def _update(self) -> None:
        self.structure.load(self.point.jacobian)
        super()._update()
        self.violation = float(np.linalg.norm(self.misfit))

    def misfit_at(self, point: Point) -> Vector:
        return self.form.misfit_at(point.v, point.constraints)

    def _value_far_out(self, v: Vector) -> float:
        point = self.objective.at(v)
        point.v = self._with_matching_slacks(point)
        return point.f if norm(self.misfit_at(point)) <= _FAR_ROWS * norm(v) else math.inf

    def _with_matching_slacks(self, point: Point) -> Vector:
        first = self.structure.linear.size
        values = self.form.curved_values(point.constraints)[: point.v.size - first]
        return self._box.strictly_inside(np.append(point.v[:first], values))

    def _runs_away(self, before: Point) -> bool:
        return super()._runs_away(before) and norm(self.misfit_at(self.point)) <= _FAR_ROWS * self.length

    def _evaluate(self, v: Vector, gaps: Vector) -> Point:
        v, self._trial_gaps = self._box.reconciled(v, gaps)
        point = self.objective.at(v)
        if self.structure.ranged.size and math.isfinite(point.f):
            # A slack follows its row wherever that leaves it more room. Rows far from their limits then cost nothing.
            matching = self._with_matching_slacks(point)
            freer = self._box.room(matching) > _SLACK * self._box.room(v)
            freer[: self.structure.linear.size] = False
            point.v = np.where(freer, matching, v)
            self._trial_gaps = np.where(freer[self._box.index], self._box.gaps(point.v), self._trial_gaps)
        self._trial_misfit = self.misfit_at(point)
        return point

    def trial(self, direction: Direction, fraction: float) -> Point:
        """The step along the tangent; if that falls short, pulled back toward the rows with the same factors."""
        trial = self._evaluate(self.point.v + fraction * direction.vector, self._gaps + fraction * self._step.gaps)
        self._ratio = self._measured_ratio(trial, direction, fraction)
        system, expected = self._newton.system(self.current_hessian()), self.misfit - fraction * self._row_change
        best, kept = trial, (self._trial_gaps, self._trial_misfit)
        for _ in range(_CORRECTIONS):
            if not self._ratio < _GOOD or not math.isfinite(trial.f):
                break
            error = self._trial_misfit - expected
            if not some(error):
                break
            pull = system.solve(np.zeros(trial.v.size), error, _CORRECTION_ACCURACY, 0.0)[0]
            if not norm(pull) <= _LONGEST_CORRECTION * fraction * norm(direction.vector):
                break
            gaps, changes = self._trial_gaps, self._box.along(pull)
            length = min(1.0, self._keep * longest_step(gaps, changes))
            trial = self._evaluate(trial.v + length * pull, gaps + length * changes)
            ratio = self._measured_ratio(trial, direction, fraction)
            if ratio > self._ratio:
                best, kept, self._ratio = trial, (self._trial_gaps, self._trial_misfit), ratio
            if not np.linalg.norm(self._trial_misfit - expected) < _CONTRACTION * np.linalg.norm(error):
                break
        self._trial_gaps, self._trial_misfit = kept
        return best

    def _direction_of(self, step):
        self._row_change = self.structure.matrix @ step.variables
        return super()._direction_of(step)

    def ratio(self, trial: Point, direction: Direction, fraction: float, predicted: float) -> float:
        return self._ratio

    def _measured_ratio(self, trial: Point, direction: Direction, fraction: float) -> float:
        raise NotImplementedError

    def _barrier_rise(self) -> float:
        """Of -sum(log(gaps)), from here to the trial point."""
        return -float(np.log(self._trial_gaps / self._gaps).sum())

    def _misfit_noise(self) -> float:
        structure = self.structure
        terms = structure.absolute @ np.abs(self.point.v) + np.abs(self.form.target)
        return float(np.linalg.norm(structure.row_rounding * terms))


_SLACK = 1.0
_DEF="d"
_GOOD = 0.25
