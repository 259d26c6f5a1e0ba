# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Termination: whether an iterate ends the solve, and whether a stationary one is a minimum."""

from __future__ import annotations

from typing import Any

from ..evaluation.point import PrimalDual
from ..evaluation.rounding import usual_f_noise
from ..flow import Trial
from ..kernels.masks import below, where
from ..kernels.reductions import Vector, absolute_dot, norm_inf, some
from ..kernels.vectors import full
from ..kkt.inertia_correction import InertiaCorrection
from ..result import Status
from ..runtime.monitor import Abandon, Stop
from ..termination.best_point import BestPoint
from ..termination.candidate import Candidate, Conclusion
from ..termination.kkt_error import KKTError, StoppingRule
from ..termination.minimum_check import MinimumCheck, refuse_pole
from ..termination.trajectory import Trajectory
from .barrier_problem import BarrierProblem, NonlinearProblem
from .mu_update import MuUpdate
from .parameters import (
    ASTRAY,
    ASTRAY_STEPS,
    DEGENERATE_STEPS,
    FORCES_SHARE,
    LINEAR_ROWS_PATIENCE,
    NEAR,
    NEAR_ROWS,
    NONLINEAR_ROWS_PATIENCE,
    QUADRATIC_PATIENCE,
    RESIDUAL_LEFT,
    RESIDUAL_NOISE,
    RESIDUAL_STEPS,
    SETTLED_MOVE,
    TARGET_SHARE,
    X_SHARE,
    Y_WILD,
)


class Decision:
    """Go on, unless the iterate `is_stationary` or there is a `stop`. `best` is the record to carry on."""

    def __init__(self, best: BestPoint, answer: KKTError | None = None, stop: Any = None) -> None:
        self.best, self.answer, self.stop = best, answer, stop
        self.is_stationary: bool = answer is not None


class Termination:
    """What the tests for linear and for nonlinear rows share. `decide` changes nothing."""

    def __init__(
        self, problem: BarrierProblem, trajectory: Trajectory, check: MinimumCheck, inertia: InertiaCorrection
    ) -> None:
        self._problem, self.trajectory, self._check, self._inertia = problem, trajectory, check, inertia
        self._rule: StoppingRule = trajectory.rule

    def decide(
        self, iterate: PrimalDual, mu_update: MuUpdate, best: BestPoint, exhausted: bool, feasible: bool
    ) -> Decision:
        """`exhausted`: no step can be taken. `feasible`: the linear rows and the bounds are known to agree."""
        raise NotImplementedError

    def note_step(self, before: PrimalDual, after: PrimalDual) -> None:
        self.trajectory.note_move(before, after, self._problem.hessians.latest)
        self._check.observe(after.point)

    def note_restart(self, before: PrimalDual, after: PrimalDual) -> None:
        self.trajectory.note_move(before, after, self._problem.hessians.latest)

    def note_rejection(self, trial: Trial) -> None:
        self.trajectory.note_rejection(trial.point, trial.ratio)

    def examine(self, iterate: PrimalDual, answer: KKTError | None) -> Conclusion:
        assert answer is not None
        return self._examine(iterate, answer, iterate.last_move < SETTLED_MOVE, None)

    def _examine(self, iterate: PrimalDual, answer: KKTError, settled: bool, delta_c: Vector | None) -> Conclusion:
        """`settled` tells that the last factors are from nearly this point, so that their inertia holds here."""
        problem, box, nothing = self._problem, self._problem.box, full(self._problem.box.count, 0.0)
        active = below(box.along(answer.bounds), nothing)
        pinned = box.barrier_hessian(where(active, iterate.z, nothing), iterate.bound_slacks)
        candidate = Candidate(problem.form, problem.objective, iterate, answer, pinned, delta_c)
        if answer.limits is not None:  # the acceptable level
            refuse_pole(candidate)
            return Conclusion(answer, self._rule, None)
        hessian = problem.hessians.at(iterate)
        convex = settled and self._inertia.delta_w == 0 and problem.form.structure.algebra.path != "matrix-free"
        conclusion = self._check.first_order(candidate, problem.hessians)
        if conclusion.escape_point is None:
            conclusion.escape_point = self._check.second_order(candidate, hessian, hessian, convex)
        return conclusion

    def _test(
        self, iterate: PrimalDual, mu_update: MuUpdate, best: BestPoint, at_an_end: bool, patience: float
    ) -> Decision:
        """The stopping rule, behind two cheap screens."""
        point, rule = iterate.point, self._rule
        near = iterate.complementarity <= NEAR * max(absolute_dot(point.gradient, point.v), mu_update.first_mu)
        if not (near or at_an_end or not some(point.gradient)):
            return Decision(best)
        if best.error is None and not rule.holds_rows(point, iterate.primal_residual, False):
            return Decision(best)
        hessian = self._problem.hessians.at(iterate)
        error = rule.measure(iterate, hessian)
        # Without an interior the multipliers blow up, and progress is about to end.
        if error.relative > 1 and (
            mu_update.progress.fruitless or norm_inf(iterate.y) > Y_WILD * norm_inf(point.gradient)
        ):
            lenient = rule.measure(iterate, hessian, True)
            if lenient.relative <= 1:
                lenient.strict, error = error.strict, lenient
        best = best.after(error, usual_f_noise(self._problem.objective, point), rule.limits.tol)
        return Decision(best, best.answer(at_an_end, patience))

    def _or_acceptable(self, decision: Decision, iterate: PrimalDual, at_an_end: bool) -> Decision:
        if decision.is_stationary or decision.best.error is not None:
            return decision
        answer = self.trajectory.acceptable.answer(self._problem.hessians, self._rule, at_an_end)
        self._problem.form.structure.load(iterate.point.jacobian)
        return Decision(decision.best, answer)


class LinearTermination(Termination):
    """Where b - A v stops falling, it stops with INFEASIBLE. That is a suspicion, which run.py then settles."""

    def __init__(
        self, problem: BarrierProblem, trajectory: Trajectory, check: MinimumCheck, inertia: InertiaCorrection
    ) -> None:
        Termination.__init__(self, problem, trajectory, check, inertia)
        self._first_unit: float = problem.limits.unit  # conflicting rows throw the iterates far out
        self._residuals: list[float] = []

    def note_step(self, before: PrimalDual, after: PrimalDual) -> None:
        Termination.note_step(self, before, after)
        self._residuals.append(norm_inf(after.primal_residual))

    def note_restart(self, before: PrimalDual, after: PrimalDual) -> None:
        Termination.note_restart(self, before, after)
        self._residuals = []

    def decide(
        self, iterate: PrimalDual, mu_update: MuUpdate, best: BestPoint, exhausted: bool, feasible: bool
    ) -> Decision:
        stuck = mu_update.is_stuck()
        patience = QUADRATIC_PATIENCE if self._problem.objective.quadratic else LINEAR_ROWS_PATIENCE
        decision = self._test(iterate, mu_update, best, exhausted or stuck, patience)
        decision = self._or_acceptable(decision, iterate, exhausted or (stuck and not mu_update.is_free))
        if decision.is_stationary:
            return decision
        if not feasible and self._residual_persists(iterate):
            return Decision(decision.best, None, Stop(Status.INFEASIBLE, ""))
        if exhausted or (stuck and not mu_update.is_free):
            return Decision(decision.best, None, self.trajectory.stall(iterate))
        return decision

    def _residual_persists(self, iterate: PrimalDual) -> bool:
        residuals = self._residuals
        if len(residuals) <= RESIDUAL_STEPS:
            return False
        size = max(self._first_unit, X_SHARE * iterate.length, TARGET_SHARE * norm_inf(self._problem.form.target))
        return residuals[-1] > max(RESIDUAL_LEFT * residuals[-1 - RESIDUAL_STEPS], RESIDUAL_NOISE * size)


class NonlinearTermination(Termination):
    """It stalls only on the rows. Off them, restoration takes over."""

    def __init__(
        self,
        problem: BarrierProblem,
        trajectory: Trajectory,
        check: MinimumCheck,
        inertia: InertiaCorrection,
        impatient: bool = False,
    ) -> None:
        """If `impatient`, it gives up once the multipliers blow up, or a falling f leads away from the rows."""
        Termination.__init__(self, problem, trajectory, check, inertia)
        self._nearest: PrimalDual | None = None  # to the rows
        self._steps_astray, self._first_theta = 0, 0.0
        self._impatient, self._wild_steps, self._first_slope = impatient, 0, norm_inf(trajectory.start.gradient)

    def note_step(self, before: PrimalDual, after: PrimalDual) -> None:
        Termination.note_step(self, before, after)
        self._first_theta = self._first_theta or before.theta
        # Along a fine grid, the multipliers rightly add up the forces of all the bounds.
        forces = max(norm_inf(after.point.gradient), self._first_slope) * max(1.0, FORCES_SHARE * len(after.z))
        self._wild_steps += norm_inf(after.y) > Y_WILD * forces > 0 and after.theta < NEAR_ROWS * self._first_theta
        nearest = self._nearest if self._nearest is not None and self._nearest.theta < after.theta else after
        self._steps_astray += after.theta > max(ASTRAY * nearest.theta, 1.0) and after.point.f < nearest.point.f
        self._nearest = nearest

    def decide(
        self, iterate: PrimalDual, mu_update: MuUpdate, best: BestPoint, exhausted: bool, feasible: bool
    ) -> Decision:
        at_an_end = exhausted or mu_update.is_stuck()
        decision = self._test(iterate, mu_update, best, at_an_end, NONLINEAR_ROWS_PATIENCE)
        decision = self._or_acceptable(decision, iterate, at_an_end)
        if (
            self._impatient
            and (self._wild_steps >= DEGENERATE_STEPS or self._steps_astray >= ASTRAY_STEPS)
            and not decision.is_stationary
            and decision.best.error is None
        ):
            return Decision(
                decision.best, None, Abandon(Status.STALLED, "The multipliers blow up, or the iterates leave the rows.")
            )
        if (
            not decision.is_stationary
            and at_an_end
            and self._rule.holds_rows(iterate.point, iterate.primal_residual, False)
        ):
            return Decision(decision.best, None, self.trajectory.stall(iterate))
        return decision

    def examine(self, iterate: PrimalDual, answer: KKTError | None) -> Conclusion:
        problem, settled = self._problem, iterate.last_move < SETTLED_MOVE
        assert answer is not None and isinstance(problem, NonlinearProblem)
        if problem.lagrangian.drop_secants():
            problem.hessians.forget()
            settled = False
        dependent_rows = some(answer.y) and problem.has_dependent_rows(iterate.point)
        conclusion = self._examine(iterate, answer, settled, problem.delta_c(iterate))
        conclusion.dependent_rows = dependent_rows
        return conclusion
