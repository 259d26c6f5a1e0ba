# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Newton's method for a model without an objective, under the loop's time step.

With the rows r and the variables in units of their sizes, the direction is Levenberg and Marquardt's:

    (A'A + (sigma |r|^2 / dt^2) I) d = A'r

A long time step gives Newton's direction, and the shortest one where there are more variables than rows.
"""

from __future__ import annotations

from math import inf, isfinite, nan

import numpy as np

from .evaluation.hessian_cache import HessianCache
from .evaluation.lagrangian import Lagrangian
from .evaluation.point import Point, PrimalDual, in_new_units, primal_dual, with_variables
from .evaluation.scaling import factors_for_rows, later_factors, resize
from .flow import Direction, Flow, Trial, longest_within
from .kernels.arrays.masks import below, where
from .kernels.arrays.reductions import EPS, TINY, Vector, dot, norm2, norm_inf, some
from .kernels.arrays.vectors import (
    axpy,
    full,
    least_of,
    magnitude_at_least,
    magnitudes,
    over,
    part,
    probe,
    product,
    scaled,
)
from .kernels.method.box import Box, strictly_inside
from .kernels.method.optimality import gaps_ahead
from .kernels.method.scaling import reflected_step, row_slopes, scaled_matrix
from .kernels.thresholds import GOOD_PROGRESS, LEAST_PROGRESS, STEP_ACCURACY
from .kkt.augmented import AugmentedSystem
from .presolve.nonlinear_form import NonlinearForm
from .result import Status
from .runtime.monitor import Monitor, Stop
from .termination.convergence import ConvergenceCheck
from .termination.kkt_error import KKTError
from .termination.outcome import Outcome, Reason
from .time_step import LONGEST, SAME_DIRECTION, default_rule

_DAMPED_TIME_STEP = 1.0  # dt_0 once full steps have failed
_MOST_GROWTH = 5.0  # of a time step below 1; it also lengthens the direction, so that the usual rule overshoots
_SIGMA = 1e-9  # nearly Newton's direction at dt = 1, and none longer than 16 sizes at dt = 1e-3
_LEAST_SHIFT = 1e-26  # keeps a singular system factorisable
_PIVOT = 1e-6  # the diagonal of the augmented matrix; a small one keeps its condition near that of A, and not A'A
_GAP = 0.01  # of its distance or its size: how near a variable comes to a bound that it would cross, or starts on
_RADIUS = 1e3  # times the size of x; a longer step comes from a singular Jacobian
_STAGNANT = 1e-3  # of the residual; a step that changes it by less is as bad as all the failures that are watched
_CHORD_STEPS = 2  # a third gains less than the next Newton step does
_WATCHED = 6  # full steps may fail to make progress, before the watchdog returns to the best point
_PATIENCE = 12  # damped steps may, before the interior-point method takes over


def is_constant(objective: Lagrangian, v: Vector) -> bool:
    """Whether f has no slope at v, and the same value at a point nearby."""
    form, here = objective.form, objective.f_at(v)
    nearby = strictly_inside(axpy(v, _GAP, product(magnitude_at_least(v, 1.0), probe(len(v)))), form.lower, form.upper)
    return objective.f_at(nearby) == here and not some(objective.gradient_at(v))


class Linearised:
    """The rows at an iterate, in units of the sizes there, and their direction."""

    def __init__(self, form: NonlinearForm, iterate: PrimalDual, system: AugmentedSystem, time_step: float) -> None:
        structure, v, residual = form.structure, iterate.point.v, iterate.primal_residual
        sizes = magnitude_at_least(v, 1.0)
        slopes = row_slopes(structure.csr, part(sizes, 0, len(structure.free)))
        self.weights = over(1.0, magnitude_at_least(axpy(slopes, 1.0, magnitudes(residual)), EPS))
        self.residual = product(self.weights, residual)
        if time_step < LONGEST or structure.size > len(residual):
            # A variable that is pushed against a bound moves less, after Coleman and Li.
            uphill = scaled(-1.0, structure.transposed.times(product(self.weights, self.residual)))
            gaps = least_of(magnitude_at_least(gaps_ahead(v, form.lower, form.upper, uphill), EPS), sizes)
            sizes = np.sqrt(product(sizes, gaps))
        matrix = scaled_matrix(structure.csr, self.weights, sizes)
        shift = max(_SIGMA * dot(self.residual, self.residual) / (time_step * time_step), _LEAST_SHIFT)
        system.refill(matrix)
        system.set_delta_c(full(len(residual), shift / _PIVOT))
        if not system.factor(None, full(len(v), _PIVOT), 1.0):
            raise Stop(Status.STALLED, "The rows' Jacobian cannot be factorised.")
        self._system, self._sizes, self._is_zero = system, sizes, 1.0 * (v == 0)
        self.step = self.solved(residual)

    def solved(self, residual: Vector) -> Vector:
        zeros = full(len(self._sizes), 0.0)
        step = self._system.solve(zeros, product(self.weights, residual), STEP_ACCURACY, 0.0)[0]
        # A variable that is exactly zero stays so, unless its step is above the rounding of the others.
        noise = scaled(EPS * norm_inf(step), self._is_zero)
        return product(self._sizes, where(below(magnitudes(step), noise), zeros, step))


class EquationFlow(Flow):
    """Full steps come first, under a watchdog: flowsheets are nearly bilinear, and their residual rises on the way.

    Damped steps follow, and must lower the residual. If they fail too, it has stalled.
    """

    _form: NonlinearForm
    _best: Point | None  # while the watchdog runs
    _record: float

    def __init__(self, form: NonlinearForm, objective: Lagrangian, monitor: Monitor, start: Point) -> None:
        self.form, self.objective, self._monitor = form, objective, monitor
        self._form = form
        self.phase, self.first_time_step, self.known_feasible = "start", LONGEST, False
        self.check = ConvergenceCheck(form, objective, monitor.options, HessianCache(objective, start))
        self._move_to(start)
        if not self.check.rule.holds_rows(self.iterate.point, self.iterate.primal_residual):
            self._leave_the_bounds()
        self._best, self._record, self._failures = self.iterate.point, self.iterate.theta, 0

    def _leave_the_bounds(self) -> None:
        """On a bound, slopes are often zero or infinite. The push is short where the rows nearly hold."""
        form, v = self._form, self.iterate.point.v
        box = Box(form.lower, form.upper)
        on_a_bound = below(box.room(form.start), full(len(v), TINY))
        if some(on_a_bound[: len(form.structure.free)]):
            distance = _GAP * min(norm_inf(self.iterate.primal_residual), 1.0)
            point = self.objective.defined_at(where(on_a_bound, box.pushed(v, distance, _GAP), v))
            if point is not None:
                self._move_to(point)

    def _with_slacks(self, point: Point) -> Point:
        return with_variables(point, self._form.matching_slacks(point.v, point.constraints, True))

    def _move_to(self, point: Point) -> None:
        form = self._form
        form.structure.load(point.jacobian)
        self.iterate = primal_dual(form, self._with_slacks(point), full(len(form.target), 0.0), point.gradient)

    def kkt_error(self, is_spent: bool) -> KKTError | None:
        iterate, rule = self.iterate, self.check.rule
        point = iterate.point
        if some(point.gradient):
            return None
        strictly = rule.holds_rows(point, iterate.primal_residual)
        if strictly or (self._failures > 1 and rule.holds_rows(point, iterate.primal_residual, False)):
            zeros, sizes = full(len(point.v), 0.0), magnitude_at_least(point.v, rule.limits.unit)
            return KKTError(point, 0.0 if strictly else inf, 0.0, iterate.y, zeros, zeros, sizes)
        return None

    def is_spent(self, time_step: float) -> bool:
        return self._failures >= _PATIENCE

    def suspicion(self) -> Outcome | None:
        is_constant = not some(self.iterate.point.gradient)
        return None if is_constant else Outcome(Reason.NOT_APPLICABLE, "The objective is not constant after all.")

    def restart(self, point: Point) -> None:
        self._move_to(point)
        self._best, self._record, self._failures = None, self.iterate.theta, 0

    def change_phase(self, time_step: float) -> bool:
        """From full steps to damped ones, in new sizes, since wrong ones may be why they failed."""
        form, point = self._form, self._best
        if point is None or self._failures < _WATCHED:
            return False
        variables = later_factors(form, point, True)
        factors = resize(form, variables, factors_for_rows(form, point, variables))
        self.check.resize(factors)
        self.restart(in_new_units(point, factors))
        self.first_time_step = _DAMPED_TIME_STEP
        return True

    def direction(self, time_step: float, rejected: Direction | None) -> Direction:
        if rejected is not None and time_step > SAME_DIRECTION:
            return rejected
        self.phase = "Newton"
        self._monitor.counts.newton_factorisations += 1
        system = self._form.structure.algebra.equation_system()
        model = Linearised(self._form, self.iterate, system, time_step)
        direction = Direction(
            model.step, 0.0, 0.0, 1.0, longest_within(model.step, _RADIUS * max(1.0, self.iterate.length))
        )
        direction.details = model
        return direction

    def trial(self, direction: Direction, alpha: float, predicted: float) -> Trial:
        """rho = (|r| - |r(v + alpha d)|) / (|r| - |r - alpha A d|)."""
        form, iterate = self._form, self.iterate
        model: Linearised = direction.details
        point = self._stepped(iterate.point.v, alpha, direction.vector)
        if isfinite(point.f) and alpha == 1:
            point = self._corrected(model, point)
        if not isfinite(point.f) or self._best is not None:
            return Trial(point, alpha, 1.0 if isfinite(point.f) else nan)
        actual = self._residual(point)
        expected = form.structure.matrix.added_to(iterate.primal_residual, direction.vector, -alpha)
        before = norm2(model.residual)
        fall, promised = (
            before - norm2(product(model.weights, actual)),
            before - norm2(product(model.weights, expected)),
        )
        return Trial(point, alpha, min(fall / promised, 1.0) if promised > 0 else 0.0)

    def _corrected(self, model: Linearised, point: Point) -> Point:
        """Chord steps after a full one that halved the residual. They cost no Jacobian and no factors."""
        before, left = norm2(model.residual), self._residual(point)
        for _ in range(_CHORD_STEPS):
            size = norm2(product(model.weights, left))
            if not STEP_ACCURACY < size < before / 2:
                break
            other = self._stepped(point.v, 1.0, model.solved(left))
            left, before = self._residual(other), size
            if not (isfinite(other.f) and norm2(product(model.weights, left)) < size):
                break
            point = other
        return point

    def _stepped(self, v: Vector, alpha: float, step: Vector) -> Point:
        lower, upper = self._form.lower, self._form.upper
        stepped = strictly_inside(reflected_step(v, alpha, step, lower, upper, _GAP), lower, upper)
        return self._with_slacks(self.objective.at(stepped))

    def _residual(self, point: Point) -> Vector:
        return self._form.primal_residual(point.v, point.constraints)

    def accept(self, direction: Direction, trial: Trial) -> None:
        before = self.iterate
        self._move_to(trial.point)
        theta = self.iterate.theta
        self.check.note_move(before, self.iterate)
        if theta < (LEAST_PROGRESS if self._best is None else GOOD_PROGRESS) * self._record:
            self._record, self._failures = theta, 0
            self._best = None if self._best is None else self.iterate.point
        elif not theta < GOOD_PROGRESS * before.theta:
            self._failures += _WATCHED if abs(theta - before.theta) < _STAGNANT * theta else 1

    def reject(self, trial: Trial) -> None:
        self._failures += 1

    def next_time_step(self, time_step: float, trial: Trial) -> float:
        longest = _MOST_GROWTH * time_step if time_step < 1 else LONGEST
        return min(default_rule(time_step, trial.alpha, trial.ratio), longest)
