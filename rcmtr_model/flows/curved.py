# cython: boundscheck=True, nonecheck=True, wraparound=True
"""What the two flows for nonlinear rows share: the rows' linearisation, and the correction of a trial point."""

from __future__ import annotations

from math import inf, isfinite, nan

from ..common.arrays import EMPTY, Vector, euclidean, norm, positive_median, some
from ..common.monitor import Monitor
from ..common.vectors import at_least, full, magnitudes, moved, product, scaled
from ..evaluation.lagrangian import Lagrangian
from ..evaluation.objective import Point
from ..linalg.augmented import AugmentedSystem
from ..linalg.curvature import Curvature
from ..linalg.interfaces import NewtonSystem
from ..linalg.matrix_curvature import MatrixCurvature
from ..presolve.curved_form import CurvedForm, CurvedStructure
from .barrier_start import Start
from .base import Direction
from .box import Box, barrier_rise, longest_step
from .interior import InteriorFlow
from .newton import Newton
from .primal_dual import Step

_SHARED_SHIFT = 0.01  # of the median deficit, for every variable: the rows pass a step on to those with no curvature
_GOOD_RATIO = 0.25  # a trial point with less is corrected
_CORRECTIONS, _CONTRACTION = 4, 0.9  # at most so many, while each brings the point that much closer
_CORRECTION_ACCURACY = 1e-6  # the next correction, or step, mends the rest
FIRM = 1e-14  # a softness that only keeps a singular matrix factorisable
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
        return Newton.system(self, hessian)

    def deficit(self, hessian: MatrixCurvature) -> Vector:
        deficit = hessian.deficit
        return at_least(deficit, _SHARED_SHIFT * positive_median(deficit)) if some(deficit) else deficit

    def try_factor(self, hessian: Curvature, added: Vector, typical: float) -> bool:
        self.system(hessian).soften(self.softness)
        return Newton.try_factor(self, hessian, added, typical)

    def sees_dependent_rows(self, flat: Curvature) -> bool:
        """The last factors can only clear the rows, since a barrier makes rigid those whose variables it pins."""
        system = self._chosen
        if not isinstance(system, AugmentedSystem):
            return True
        if self._monitor.counts.newton_factorisations and system.unmet_share() < _DEPENDENCY_SHARE:
            return False
        self.softness = scaled(FIRM, self._structure.is_curved)
        factored = self.try_factor(flat, full(self._structure.size, 1.0), 1.0)
        return not (factored and self._chosen is system and system.unmet_share() < _DEPENDENCY_SHARE)


class CurvedFlow(InteriorFlow):
    _ratio: float

    def __init__(
        self, form: CurvedForm, objective: Lagrangian, monitor: Monitor, box: Box, newton: CurvedNewton, start: Start
    ) -> None:
        self._curved_form, self._lagrangian, self._soft_newton = form, objective, newton
        self._curved_rows: CurvedStructure = form.structure
        super().__init__(form, objective, monitor, box, newton, start)

    def _measured_ratio(self, trial: Point, fraction: float) -> float:
        """Of actual to predicted decrease, at the point last evaluated."""
        raise NotImplementedError

    def _update(self) -> None:
        self._curved_rows.load(self.point.jacobian)
        InteriorFlow._update(self)
        self.violation = euclidean(self.misfit)

    def misfit_at(self, point: Point) -> Vector:
        return self._curved_form.misfit_at(point.v, point.constraints)

    def _with_matching_slacks(self, point: Point) -> Point:
        point.v = self._box.strictly_inside(self._curved_form.with_slacks(point.v, point.constraints))
        return point

    def value_far_out(self, v: Vector) -> float:
        point = self._with_matching_slacks(self.objective.at(v))
        return point.f if norm(self.misfit_at(point)) <= _FAR_ROWS * norm(v) else inf

    def _runs_away(self, before: Point) -> bool:
        return InteriorFlow._runs_away(self, before) and norm(self.misfit_at(self.point)) <= _FAR_ROWS * self.length

    def _direction_of(self, step: Step) -> Direction:
        self._row_change = self.structure.matrix @ step.variables
        return InteriorFlow._direction_of(self, step)

    def _evaluate(self, stepped: tuple, fraction: float) -> Point:
        """From the variables and the gaps after a step. It leaves the point's ratio in `_ratio`."""
        v, self._trial_gaps = stepped
        point = self.objective.at(v)
        self._trial_misfit = self.misfit_at(point)
        self._ratio = self._measured_ratio(point, fraction) if isfinite(point.f) else nan
        return point

    def trial(self, direction: Direction, fraction: float) -> Point:
        """The step along the tangent; where that falls short, pulled back toward the rows with the same factors."""
        box, vector = self._box, direction.vector
        trial = self._evaluate(box.stepped(self.point.v, self._gaps, fraction, vector, self._step.gaps), fraction)
        if not self._ratio < _GOOD_RATIO:
            return trial
        best, last_error = (self._ratio, trial, self._trial_gaps), inf
        for _ in range(_CORRECTIONS):
            error = moved(moved(self._trial_misfit, -1.0, self.misfit), fraction, self._row_change)
            if not 0 < euclidean(error) < _CONTRACTION * last_error:
                break
            system, last_error = self._newton.system(self.current_hessian()), euclidean(error)
            pull = system.solve(full(len(vector), 0.0), error, _CORRECTION_ACCURACY, 0.0)[0]
            if not norm(pull) <= fraction * norm(vector):
                break
            gaps, changes = self._trial_gaps, box.along(pull)
            length = min(1.0, self._keep * longest_step(gaps, changes))
            trial = self._evaluate(box.stepped(trial.v, gaps, length, pull, changes), fraction)
            best = (self._ratio, trial, self._trial_gaps) if self._ratio > best[0] else best
            if not self._ratio < _GOOD_RATIO:
                break
        self._ratio, trial, self._trial_gaps = best
        return trial

    def ratio(self, trial: Point, direction: Direction, fraction: float, predicted: float) -> float:
        return self._ratio

    def _barrier_rise(self) -> float:
        """Of -sum(log(gaps)), from here to the trial point."""
        return barrier_rise(self._gaps, self._trial_gaps)

    def _misfit_noise(self) -> float:
        structure = self.structure
        terms = structure.absolute.added_to(magnitudes(self.form.target), self.point.v)
        return euclidean(product(structure.row_rounding, terms))
