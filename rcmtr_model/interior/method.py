# cython: boundscheck=True, nonecheck=True, wraparound=True
"""One iteration of the primal-dual interior-point method, in the order in which the continuation loop calls it."""

from __future__ import annotations

from math import inf

from ..evaluation.point import Point, PrimalDual
from ..flow import STEP_ROUNDING, Direction, Flow, Trial
from ..kernels.reductions import Vector
from ..kernels.vectors import axpy
from ..kkt.inertia_correction import InertiaCorrection
from ..termination.best_point import BestPoint
from ..termination.candidate import Conclusion
from ..termination.kkt_error import KKTError
from ..time_step import LONGEST, SAME_DIRECTION, SHORTEST
from .acceptance import Prediction
from .barrier_problem import FeasibilityProblem
from .direction import NewtonEquations, Search, fraction_to_the_boundary
from .parameters import DECREMENT_STEP, FIRST_TIME_STEP, GOOD_RATIO, RESTORATION_TIME_STEP
from .restoration import Parts, Restoration
from .second_order_correction import second_order_correction, trial_point


class InteriorPoint(Flow):
    """The loop's time step takes the place of a line search. docs/method.md has the iteration in formulas."""

    def __init__(
        self, parts: Parts, inertia: InertiaCorrection, restoration: Restoration | None, start: PrimalDual
    ) -> None:
        problem = parts.problem
        self._parts, self._inertia_correction, self._restoration, self._best = parts, inertia, restoration, BestPoint()
        self.form, self.objective, self.iterate, self.phase = problem.form, problem.objective, start, "start"
        self.first_time_step = LONGEST if problem.objective.quadratic else FIRST_TIME_STEP
        self.known_feasible = problem.box.count == 0 and not problem.nonlinear

    def conclude(self, time_step: float) -> Conclusion | None:
        parts, exhausted = self._parts, time_step < SHORTEST
        decision = parts.termination.decide(self.iterate, parts.mu_update, self._best, exhausted, self.known_feasible)
        self._best = decision.best
        if decision.stop is not None:
            raise decision.stop
        if decision.is_stationary:
            self._return_to(decision.answer)
            return parts.termination.examine(self.iterate, decision.answer)
        parts.mu_update.reconsider(self.iterate)
        return None

    def change_phase(self, time_step: float) -> bool:
        restoration = self._restoration
        if restoration is None:
            return False
        resized = restoration.resized(self.iterate, time_step)
        if resized is not None:
            self.iterate, self._best = resized, BestPoint()
            return True
        if self._parts is restoration.regular:
            if not restoration.is_needed(self.iterate, time_step, self.phase == "start"):
                return False
            self.iterate = restoration.enter(self.iterate)
            self._parts, self.first_time_step = restoration.parts, RESTORATION_TIME_STEP
        elif restoration.is_done(self.iterate, time_step):
            self.iterate, self._best = restoration.leave(self.iterate), BestPoint()
            self._parts, self.first_time_step = restoration.regular, FIRST_TIME_STEP
        else:
            return False
        return True

    def direction(self, time_step: float, rejected: Direction | None) -> Direction:
        if rejected is not None and time_step > SAME_DIRECTION:
            return rejected
        iterate, problem, mu_update = self.iterate, self._parts.problem, self._parts.mu_update
        barrier_hessian = problem.box.barrier_hessian(iterate.z, iterate.bound_slacks)
        matrix = problem.kkt_matrix(iterate, barrier_hessian, time_step)
        factors = self._inertia_correction.factor(matrix)
        noise = STEP_ROUNDING * min(iterate.length, problem.limits.unit)
        equations = NewtonEquations(factors, problem.box, iterate, noise, problem.row_side(iterate))
        step = mu_update.next_step(equations)
        if problem.raises_delta_c(iterate, matrix, step):
            return self.direction(time_step, None)
        tau = fraction_to_the_boundary(iterate.complementarity, mu_update.first_mu)
        search, self.phase = Search(equations, barrier_hessian, step, tau), mu_update.phase()
        search.prediction = self._parts.acceptance.predict(search, mu_update.is_free)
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
        z = mu_update.safeguarded(axpy(before.z, trial.alpha_z, search.step.z), trial.bound_slacks)
        mu_update.after_step(prediction.decrement if trial.alpha > DECREMENT_STEP else inf)
        z = mu_update.after_jam(search, prediction.promised, z, trial.bound_slacks)
        self.iterate = parts.problem.advance(search, trial, z)
        parts.termination.note_step(before, self.iterate)
        mu_update.observe(self.iterate, search.step, parts.acceptance.lowers_f(search, trial))
        if self._restoration is not None:
            self._restoration.note_step(search, trial.alpha)

    def reject(self, trial: Trial) -> None:
        self._parts.termination.note_rejection(trial)
        self._inertia_correction.note_rejection()

    def restart(self, point: Point) -> None:
        before, parts = self.iterate, self._parts
        self.iterate, self._best = parts.problem.restart(before, point), BestPoint()
        parts.termination.note_restart(before, self.iterate)
        parts.mu_update.begin(self.iterate, False)
        parts.acceptance.forget()
        self.phase = "restoration" if isinstance(parts.problem, FeasibilityProblem) else "escape"
        if self._restoration is not None:
            self._restoration.forget()

    def _return_to(self, answer: KKTError | None) -> None:
        """The answer may be an earlier iterate. Its z is not kept, and the latest serves."""
        at, problem = self.iterate, self._parts.problem
        if answer is not None and answer.point is not at.point:
            self.iterate = problem.measure(
                answer.point, answer.y, at.z, problem.box.slacks(answer.point.v), at.last_move
            )

    def multipliers(self) -> tuple[Vector, Vector]:
        return self._parts.problem.multipliers(self.iterate)
