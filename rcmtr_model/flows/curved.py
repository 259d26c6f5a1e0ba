"""What the two flows for nonlinear rows share: the rows' linearisation, and the correction of a trial point."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np

from ..common.arrays import EMPTY, Vector, norm
from ..common.monitor import Monitor
from ..evaluation.lagrangian import Lagrangian
from ..evaluation.objective import Point
from ..linalg.augmented import AugmentedSystem
from ..linalg.curvature import Curvature, MatrixCurvature
from ..linalg.interfaces import NewtonSystem
from ..linalg.projected_cg import ProjectedCg
from ..presolve.curved_form import CurvedForm, CurvedStructure
from .base import Direction
from .box import longest_step
from .interior import InteriorFlow
from .newton import Newton
from .primal_dual import Step

_SHARED_SHIFT = 1.0  # of the mean deficit, for every variable: the rows pass a step on to those with no curvature
_GOOD_RATIO = 0.25  # a trial point with less is corrected
_CORRECTIONS, _CONTRACTION = 4, 0.9  # at most so many, while each brings the point that much closer
_CORRECTION_ACCURACY = 1e-6  # the next correction, or step, mends the rest
_FAR_ROWS = 1e-6  # of the size of x; rows that hold so closely hold, as far as a runaway goes
_DEPENDENCY_SHARE = 1e-5  # of a random right side; rows that leave more of it unmet are dependent


class CurvedNewton(Newton):
    """Its rows are soft: J d - softness * y = misfit."""

    _structure: CurvedStructure

    def __init__(self, structure: CurvedStructure, monitor: Monitor) -> None:
        super().__init__(structure, monitor, barrier=True)
        self._algebra, self.softness = structure.algebra, EMPTY
        structure.algebra.restart()

    def system(self, hessian: Curvature) -> NewtonSystem:
        # The Jacobian may have gained entries, and the structure new systems with them.
        if self._structure.algebra is not self._algebra:
            self._algebra, self._chosen = self._structure.algebra, None
        return super().system(hessian)

    def deficit(self, hessian: MatrixCurvature) -> Vector:
        return np.maximum(hessian.deficit, _SHARED_SHIFT * hessian.deficit.mean())

    def try_factor(self, hessian: Curvature, added: Vector, typical: float) -> bool:
        system = self.system(hessian)
        assert isinstance(system, AugmentedSystem | ProjectedCg)
        system.soften(self.softness)
        return super().try_factor(hessian, added, typical)

    def sees_dependent_rows(self) -> bool:
        """By the last factors. Without any it cannot tell, and suspects them."""
        if not isinstance(self._chosen, AugmentedSystem) or not self._monitor.counts.newton_factorisations:
            return True
        return not self._chosen.unmet_share() < _DEPENDENCY_SHARE


class CurvedFlow(InteriorFlow):
    form: CurvedForm
    structure: CurvedStructure
    objective: Lagrangian
    _newton: CurvedNewton

    @abstractmethod
    def _measured_ratio(self, trial: Point, fraction: float) -> float:
        """Of actual to predicted decrease, at the point last evaluated."""

    def _update(self) -> None:
        self.structure.load(self.point.jacobian)
        super()._update()
        self.violation = float(np.linalg.norm(self.misfit))

    def misfit_at(self, point: Point) -> Vector:
        return self.form.misfit_at(point.v, point.constraints)

    def _with_matching_slacks(self, point: Point) -> Point:
        point.v = self._box.strictly_inside(self.form.with_slacks(point.v, point.constraints))
        return point

    def _value_far_out(self, v: Vector) -> float:
        point = self._with_matching_slacks(self.objective.at(v))
        return point.f if norm(self.misfit_at(point)) <= _FAR_ROWS * norm(v) else math.inf

    def _runs_away(self, before: Point) -> bool:
        return super()._runs_away(before) and norm(self.misfit_at(self.point)) <= _FAR_ROWS * self.length

    def _direction_of(self, step: Step) -> Direction:
        self._row_change = self.structure.matrix @ step.variables
        return super()._direction_of(step)

    def _evaluate(self, v: Vector, gaps: Vector, fraction: float) -> tuple[Point, float]:
        v, self._trial_gaps = self._box.reconciled(v, gaps)
        point = self.objective.at(v)
        self._trial_misfit = self.misfit_at(point)
        return point, self._measured_ratio(point, fraction) if math.isfinite(point.f) else math.nan

    def trial(self, direction: Direction, fraction: float) -> Point:
        """The step along the tangent; where that falls short, pulled back toward the rows with the same factors."""
        step, system = fraction * direction.vector, self._newton.system(self.current_hessian())
        trial, ratio = self._evaluate(self.point.v + step, self._gaps + fraction * self._step.gaps, fraction)
        best, last_error = (ratio, trial, self._trial_gaps), math.inf
        for _ in range(_CORRECTIONS):
            if not ratio < _GOOD_RATIO:
                break
            error = self._trial_misfit - self.misfit + fraction * self._row_change
            if not 0 < np.linalg.norm(error) < _CONTRACTION * last_error:
                break
            pull, last_error = (
                system.solve(np.zeros(step.size), error, _CORRECTION_ACCURACY, 0.0)[0],
                float(np.linalg.norm(error)),
            )
            if not norm(pull) <= norm(step):
                break
            gaps, changes = self._trial_gaps, self._box.along(pull)
            length = min(1.0, self._keep * longest_step(gaps, changes))
            trial, ratio = self._evaluate(trial.v + length * pull, gaps + length * changes, fraction)
            best = (ratio, trial, self._trial_gaps) if ratio > best[0] else best
        self._ratio, trial, self._trial_gaps = best
        return trial

    def ratio(self, trial: Point, direction: Direction, fraction: float, predicted: float) -> float:
        return self._ratio

    def _barrier_rise(self) -> float:
        """Of -sum(log(gaps)), from here to the trial point."""
        return -float(np.log(self._trial_gaps / self._gaps).sum())

    def _misfit_noise(self) -> float:
        structure = self.structure
        terms = structure.absolute @ np.abs(self.point.v) + np.abs(self.form.target)
        return float(np.linalg.norm(structure.row_rounding * terms))
