# cython: boundscheck=True, nonecheck=True, wraparound=True
"""One iteration of the primal-dual interior-point method, in the order in which the continuation loop calls it."""

from __future__ import annotations

from math import inf, isnan
from typing import Any

from ..evaluation.point import Point, PrimalDual
from ..flow import STEP_ROUNDING, Direction, Flow, Trial
from ..kernels.arrays.masks import below, where
from ..kernels.arrays.reductions import absolute_dot, norm_inf, some
from ..kernels.arrays.vectors import axpy, full
from ..kkt.inertia_correction import InertiaCorrection
from ..termination.candidate import Candidate
from ..termination.convergence import ConvergenceCheck
from ..termination.kkt_error import KKTError
from ..termination.outcome import Outcome
from ..time_step import LONGEST, SAME_DIRECTION, SHORTEST, default_rule, filter_rule
from .acceptance import Prediction
from .barrier_problem import NonlinearProblem
from .direction import NewtonEquations, Search, fraction_to_the_boundary
from .domain_edges import DomainEdges
from .parameters import (
    DECREMENT_STEP,
    FIRST_TIME_STEP,
    GOOD_RATIO,
    LINEAR_ROWS_PATIENCE,
    NEAR,
    NONLINEAR_ROWS_PATIENCE,
    QUADRATIC_PATIENCE,
    RESTORATION_TIME_STEP,
    SETTLED_MOVE,
    Y_WILD,
)
from .parts import Parts
from .restoration import Restoration
from .second_order_correction import second_order_correction, trial_point
from .watches import Watch


class InteriorPoint(Flow):
    """The loop's time step takes the place of a line search. docs/method.md has the iteration in formulas."""

    def __init__(
        self, parts: Parts, check: ConvergenceCheck, watch: Watch, inertia: InertiaCorrection, start: PrimalDual
    ) -> None:
        problem = parts.problem
        self._parts, self.check, self._watch, self._inertia_correction = parts, check, watch, inertia
        self._restoration: Restoration | None = Restoration(parts, check, start) if problem.nonlinear else None
        self.form, self.objective, self.iterate, self.phase = problem.form, problem.objective, start, "start"
        self.first_time_step = LONGEST if problem.objective.quadratic else FIRST_TIME_STEP
        self.known_feasible = problem.box.count == 0 and not problem.nonlinear
        self._edges, self._rejections = DomainEdges(problem.objective), 0
        self._search: Search | None = None

    def _is_restoring(self) -> bool:
        return self._restoration is not None and self._restoration.is_active

    def decide(self, time_step: float) -> Any:
        """Restoration solves another problem, and has its own test."""
        if self._restoration is not None and self._restoration.is_active:
            return self._restoration.decide(self.iterate, time_step)
        decision = self.check.decide(self, time_step)
        if decision is None:
            self._parts.mu_update.reconsider(self.iterate)
        return decision

    def change_phase(self, time_step: float) -> bool:
        restoration = self._restoration
        if restoration is None:
            return False
        resized = restoration.resized(self.iterate, time_step)
        if resized is not None:
            self.iterate, self._edges = resized, DomainEdges(self.objective)
            return True
        if self._parts is restoration.regular:
            if not restoration.is_needed(self.iterate, time_step):
                return False
            self.iterate = restoration.enter(self.iterate)
            self._parts, self.first_time_step = restoration.parts, RESTORATION_TIME_STEP
        elif restoration.is_done(self.iterate, time_step):
            self.iterate = restoration.leave(self.iterate)
            self._parts, self.first_time_step = restoration.regular, FIRST_TIME_STEP
        else:
            return False
        return True

    def direction(self, time_step: float, rejected: Direction | None) -> Direction:
        if rejected is not None and time_step > SAME_DIRECTION and not self._edges.are_new:
            return rejected
        iterate, problem, mu_update = self.iterate, self._parts.problem, self._parts.mu_update
        barrier_hessian = problem.box.barrier_hessian(iterate.z, iterate.bound_slacks)
        matrix = problem.kkt_matrix(iterate, barrier_hessian, time_step)
        matrix.added, mu_update.by_secants = self._edges.damped(matrix.added), self.objective.uses_secants
        factors = self._inertia_correction.factor(matrix)
        noise = STEP_ROUNDING * min(iterate.length, problem.limits.unit)
        equations = NewtonEquations(factors, problem.box, iterate, noise, problem.row_side(iterate))
        step = mu_update.next_step(equations)
        if problem.raises_delta_c(iterate, matrix, step):
            return self.direction(time_step, None)
        tau = fraction_to_the_boundary(iterate.complementarity, mu_update.first_mu)
        search, self.phase = Search(equations, barrier_hessian, step, tau), mu_update.phase()
        search.prediction = self._parts.acceptance.predict(search, mu_update.is_free)
        self._search = search
        return search.direction(self.objective.quadratic)

    def trial(self, direction: Direction, alpha: float, predicted: float) -> Trial:
        iterate, problem, acceptance = self.iterate, self._parts.problem, self._parts.acceptance
        search: Search = direction.details
        stepped = problem.box.stepped(
            iterate.point.v, iterate.bound_slacks, alpha, search.step.v, search.step.bound_slacks
        )
        trial = trial_point(problem, acceptance, direction, stepped, alpha, predicted)
        if problem.nonlinear and trial.ratio < GOOD_RATIO:
            trial = second_order_correction(problem, acceptance, direction, trial, predicted)
        trial.alpha_z = search.dual_length(alpha, direction.longest)
        return trial

    def accept(self, direction: Direction, trial: Trial) -> None:
        before, parts, mu_update = self.iterate, self._parts, self._parts.mu_update
        search: Search = direction.details
        prediction: Prediction = search.prediction
        parts.acceptance.note_accepted(search, trial.alpha)
        if not self._rejections:
            self._edges.fade()
        self._rejections = 0
        z = mu_update.safeguarded(axpy(before.z, trial.alpha_z, search.step.z), trial.bound_slacks)
        mu_update.after_step(prediction.decrement if trial.alpha > DECREMENT_STEP else inf)
        z = mu_update.after_jam(search, prediction.promised, z, trial.bound_slacks)
        self.iterate = parts.problem.advance(search, trial, z)
        if self._is_restoring():
            self.check.rule.observe(trial.point, self.iterate.length)
        else:
            self.check.note_move(before, self.iterate)
            self._watch.note_step(before, self.iterate)
        mu_update.observe(self.iterate, search.step, parts.acceptance.lowers_f(search, trial))
        if self._restoration is not None:
            self._restoration.note_step(search, trial.alpha)

    def reject(self, trial: Trial) -> None:
        self.check.note_rejection(trial.point, trial.ratio)
        self._inertia_correction.note_rejection()
        self._rejections += 1
        if isnan(trial.point.f) and self._search is not None:
            self._edges.note_undefined(self.iterate.point.v, trial.point.v, self._search.energy)

    def next_time_step(self, time_step: float, trial: Trial) -> float:
        if self._parts.problem.nonlinear:
            return filter_rule(time_step, trial.alpha, trial.ratio, self._rejections)
        return default_rule(time_step, trial.alpha, trial.ratio)

    def restart(self, point: Point) -> None:
        before, parts = self.iterate, self._parts
        self.iterate = parts.problem.restart(before, point)
        self.check.forget_best()
        self._watch.forget()
        if not self._is_restoring():
            self.check.note_move(before, self.iterate)
        parts.mu_update.begin(self.iterate, False)
        parts.acceptance.forget()
        self.phase = "restoration" if self._is_restoring() else "escape"
        if self._restoration is not None:
            self._restoration.forget()

    def state(self) -> tuple:
        y, bounds = self._parts.problem.multipliers(self.iterate)
        return self.iterate.point, y, bounds

    # What the convergence check asks.

    def is_spent(self, time_step: float) -> bool:
        """Under linear rows, the monotone mode is still to come where the free one is stuck."""
        mu_update = self._parts.mu_update
        return time_step < SHORTEST or (
            mu_update.is_stuck() and (self._parts.problem.nonlinear or not mu_update.is_free)
        )

    def can_recover(self) -> bool:
        """Off nonlinear rows, restoration takes over."""
        at = self.iterate
        return self._parts.problem.nonlinear and not self.check.rule.holds_rows(at.point, at.primal_residual, False)

    def patience(self) -> float:
        if self._parts.mu_update.is_stuck():
            return 0.0
        if self._parts.problem.nonlinear:
            return NONLINEAR_ROWS_PATIENCE
        return QUADRATIC_PATIENCE if self.objective.quadratic else LINEAR_ROWS_PATIENCE

    def suspicion(self) -> Outcome | None:
        return self._watch.suspicion(self.iterate, self.known_feasible, self.check.best is not None)

    def kkt_error(self, is_spent: bool) -> KKTError | None:
        """The stopping rule, behind two cheap screens."""
        iterate, mu_update, rule = self.iterate, self._parts.mu_update, self.check.rule
        point = iterate.point
        near = iterate.complementarity <= NEAR * max(absolute_dot(point.gradient, point.v), mu_update.first_mu)
        if not (near or is_spent or mu_update.is_stuck() or not some(point.gradient)):
            return None
        if self.check.best is None and not rule.holds_rows(point, iterate.primal_residual, False):
            return None
        hessian = self._parts.problem.hessians.at(iterate)
        error = rule.measure(iterate, hessian)
        # Without an interior the multipliers blow up, and progress is about to end.
        if error.relative > 1 and (
            mu_update.progress.fruitless or norm_inf(iterate.y) > Y_WILD * norm_inf(point.gradient)
        ):
            lenient = rule.measure(iterate, hessian, True)
            if lenient.relative <= 1:
                lenient.strict, error = error.strict, lenient
        return error

    def candidate(self, error: KKTError) -> Candidate | None:
        """The answer may be an earlier iterate. Its z is not kept, and the latest serves."""
        at, problem, box = self.iterate, self._parts.problem, self._parts.problem.box
        if error.point is not at.point:
            self.iterate = at = problem.measure(error.point, error.y, at.z, box.slacks(error.point.v), at.last_move)
        nothing = full(box.count, 0.0)
        pinned = box.barrier_hessian(where(below(box.along(error.bounds), nothing), at.z, nothing), at.bound_slacks)
        candidate, settled = Candidate(self.form, self.objective, at, error, pinned), at.last_move < SETTLED_MOVE
        if isinstance(problem, NonlinearProblem):
            if problem.lagrangian.drop_secants():
                problem.hessians.forget()
                settled = False
            candidate.dependent_rows = some(error.y) and problem.has_dependent_rows(at.point)
            candidate.delta_c = problem.delta_c(at)
        problem.hessians.at(at)
        by_factors = self.form.structure.algebra.path != "matrix-free"
        candidate.is_convex = settled and by_factors and self._inertia_correction.delta_w == 0
        return candidate
