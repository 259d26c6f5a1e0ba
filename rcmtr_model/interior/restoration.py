# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Feasibility restoration: the same method on the feasibility problem, and when to begin and to end it."""

from __future__ import annotations

from math import inf

import numpy as np

from ..evaluation.point import PrimalDual
from ..kernels.reductions import TINY, norm_of_product, some
from ..kernels.vectors import at_least, over, probe
from ..kkt.inertia_correction import InertiaCorrection
from ..result import Status
from ..runtime.monitor import Stop
from ..termination.best_point import BestPoint
from ..termination.candidate import Conclusion
from ..termination.kkt_error import KKTError
from ..termination.minimum_check import MinimumCheck
from ..termination.trajectory import Trajectory
from ..time_step import SHORTEST
from .acceptance import Acceptance, RestorationAcceptance
from .barrier_problem import BarrierProblem, FeasibilityProblem, NonlinearProblem
from .direction import Search
from .initial_point import least_squares_multipliers
from .mu_update import MuUpdate, RestorationMu
from .parameters import (
    CREEPING,
    CREEPING_STEPS,
    FLAT,
    ILL_POSED,
    KAPPA_RESTO,
    PERTURBATION_ROOM,
    PERTURBATIONS,
    SHORT_STEPS,
)
from .resizing import Resizing
from .termination import Decision, Termination


class Parts:
    """What differs between the method for linear rows, that for nonlinear rows, and restoration."""

    def __init__(
        self, problem: BarrierProblem, mu_update: MuUpdate, acceptance: Acceptance, termination: Termination
    ) -> None:
        self.problem, self.mu_update, self.acceptance, self.termination = problem, mu_update, acceptance, termination


class RestorationTermination(Termination):
    """An iterate is stationary when theta is, and is above the `goal`. Nearby points are tried before giving up."""

    goal: float

    def __init__(
        self, problem: FeasibilityProblem, trajectory: Trajectory, check: MinimumCheck, inertia: InertiaCorrection
    ) -> None:
        Termination.__init__(self, problem, trajectory, check, inertia)
        self._feasibility, self.goal, self._attempts = problem, 0.0, 0
        self._least: PrimalDual | None = None

    def resize(self, change: float) -> None:
        self.goal, self._least = change * self.goal, None

    def _has_ended(self, iterate: PrimalDual, exhausted: bool) -> bool:
        thetas, problem = self._feasibility.thetas, self._problem
        gain = norm_of_product(iterate.dual_residual, at_least(iterate.point.v, problem.limits.unit))
        gain += iterate.complementarity * problem.box.count
        creeping = len(thetas) > CREEPING_STEPS and thetas[-1] > CREEPING * thetas[-1 - CREEPING_STEPS]
        return exhausted or creeping or gain <= FLAT * (iterate.theta * iterate.theta)

    def is_restored(self, iterate: PrimalDual, exhausted: bool) -> bool:
        strictly = not self._has_ended(iterate, exhausted)
        return iterate.theta <= self.goal or self._rule.holds_rows(iterate.point, iterate.primal_residual, strictly)

    def decide(
        self, iterate: PrimalDual, mu_update: MuUpdate, best: BestPoint, exhausted: bool, feasible: bool
    ) -> Decision:
        decision = Decision(best)
        decision.is_stationary = self._has_ended(iterate, exhausted) and not self.is_restored(iterate, exhausted)
        return decision

    def note_step(self, before: PrimalDual, after: PrimalDual) -> None:
        self._rule.observe(after.point, after.length)

    def note_restart(self, before: PrimalDual, after: PrimalDual) -> None:
        pass

    def examine(self, iterate: PrimalDual, answer: KKTError | None) -> Conclusion:
        """theta may be stationary by symmetry alone, as for x^2 = 1 at 0."""
        if self._least is None or iterate.theta < self._least.theta:
            self._least = iterate
        problem, v = self._problem, self._least.point.v
        while self._attempts < len(PERTURBATIONS):
            sizes = PERTURBATIONS[self._attempts] * np.maximum(np.abs(v), problem.limits.unit)
            self._attempts += 1
            nearby = v + sizes * probe(v.size, self._attempts)
            point = problem.objective.defined_at(
                problem.box.pushed(nearby, PERTURBATION_ROOM * sizes, PERTURBATION_ROOM)
            )
            if point is not None:
                return Conclusion(None, self._rule, point)
        raise Stop(Status.LOCALLY_INFEASIBLE, "", self._least.point)


class Restoration:
    """Hands the iterate over between the `regular` parts and its own."""

    _goal: float
    _start_mu: float
    _entry: PrimalDual
    parts: Parts

    def __init__(self, regular: Parts, check: MinimumCheck, start: PrimalDual) -> None:
        problem = regular.problem
        assert isinstance(problem, NonlinearProblem)
        self.regular, self._problem, self._check = regular, problem, check
        self._goal, self._start_mu, self._short_steps = inf, start.complementarity, 0
        self._overdetermined: bool = len(start.y) > len(start.point.v)
        self._termination: RestorationTermination | None = None
        self._resizing, self._is_active = Resizing(problem, regular.termination.trajectory, check), False

    def note_step(self, search: Search, alpha: float) -> None:
        short = self._parts_in_use().acceptance.is_short(search, alpha)
        self._short_steps = self._short_steps + 1 if short else 0

    def _parts_in_use(self) -> Parts:
        return self.parts if self._is_active else self.regular

    def forget(self) -> None:
        self._short_steps = 0

    def _is_troubled(self, time_step: float) -> bool:
        return time_step < ILL_POSED or self._short_steps >= SHORT_STEPS or self.regular.mu_update.is_stuck()

    def resized(self, iterate: PrimalDual, time_step: float) -> PrimalDual | None:
        """Wrong sizes are the first suspect when steps fail. Violations in other sizes cannot be compared."""
        troubled = time_step < ILL_POSED if self._is_active else self._is_troubled(time_step)
        after = self._resizing.revised(iterate, troubled)
        if after is None:
            return None
        change = after.theta / iterate.theta if iterate.theta else 1.0
        self._goal *= change
        self.regular.acceptance.note_resized(after.theta, change)
        self.regular.mu_update.progress.forget()
        self.forget()
        if self._is_active and self._termination is not None:
            self._termination.resize(change)
            after = self.parts.problem.restart(after, after.point)
            self.parts.mu_update.begin(after, False)
            self._entry = after
        return after

    def is_needed(self, iterate: PrimalDual, time_step: float, at_the_start: bool) -> bool:
        """Off the rows: when steps fail or run away, or at once with more equations than variables."""
        troubled = self._is_troubled(time_step) or self.regular.termination.trajectory.is_gone(iterate)
        if not (troubled or (self._overdetermined and at_the_start)):
            return False
        return not self.regular.termination.trajectory.rule.holds_rows(iterate.point, iterate.primal_residual, False)

    def is_done(self, iterate: PrimalDual, time_step: float) -> bool:
        return self._termination is not None and self._termination.is_restored(iterate, time_step < SHORTEST)

    def enter(self, iterate: PrimalDual) -> PrimalDual:
        """It runs until theta has halved; where the rows alone decide the answer, until they hold."""
        original = self._problem
        original.lagrangian.drop_secants()
        if self._termination is None:
            problem, trajectory = FeasibilityProblem(original), self.regular.termination.trajectory
            self._termination = RestorationTermination(problem, trajectory, self._check, original.inertia)
            acceptance = RestorationAcceptance(original.form, original.objective)
            self.parts = Parts(problem, RestorationMu(original.box, iterate), acceptance, self._termination)
        self._is_active = True
        self._entry, self._goal = iterate, KAPPA_RESTO * min(self._goal, iterate.theta)
        decisive = self._overdetermined or self.regular.termination.trajectory.is_gone(iterate)
        self._termination.goal = 0.0 if decisive or not some(iterate.point.gradient) else self._goal
        iterate = self.parts.problem.restart(iterate, iterate.point)
        self.parts.mu_update.begin(iterate, False)
        return iterate

    def leave(self, iterate: PrimalDual) -> PrimalDual:
        """With least-squares multipliers, and under the mu of the start, since the last one led into trouble."""
        problem, mu_update, point = self._problem, self.regular.mu_update, iterate.point
        self._is_active = False
        slacks, first_mu = problem.box.slacks(point.v), mu_update.first_mu
        z = over(max(self._start_mu, TINY), slacks)
        y = least_squares_multipliers(problem.inertia, problem.lagrangian, problem.box, point, z)
        iterate = problem.measure(point, y, z, slacks, inf)
        self.regular.termination.note_restart(self._entry, iterate)
        mu_update.begin(iterate, True)
        mu_update.first_mu = max(first_mu, mu_update.first_mu)
        problem.hessians.forget()
        self.regular.acceptance.note_restored(self._goal)
        self.forget()
        return iterate
