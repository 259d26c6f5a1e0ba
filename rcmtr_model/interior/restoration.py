# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Feasibility restoration: the same method on the feasibility problem, and when to begin and to end it."""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np

from ..evaluation.point import PrimalDual
from ..kernels.arrays.reductions import TINY, norm_of_product, some
from ..kernels.arrays.vectors import magnitude_at_least, over, probe
from ..kernels.thresholds import SOLVE_NOISE
from ..termination.convergence import ConvergenceCheck
from ..termination.outcome import Outcome, Reason
from ..time_step import SHORTEST
from .acceptance import RestorationAcceptance
from .barrier_problem import FeasibilityProblem, NonlinearProblem
from .direction import Search
from .initial_point import least_squares_multipliers
from .mu_update import RestorationMu
from .parameters import (
    CREEPING,
    CREEPING_STEPS,
    ILL_POSED,
    KAPPA_RESTO,
    PERTURBATION_ROOM,
    PERTURBATIONS,
    SAME_VALLEY,
    SHORT_STEPS,
    STATIONARY,
)
from .parts import Parts
from .resizing import Resizing


class Restoration:
    """Hands the iterate over between the `regular` parts and its own."""

    _goal: float  # half of the least violation at which it has begun
    _start_mu: float
    _entry: PrimalDual
    _least: PrimalDual | None  # of the points at which theta was stationary
    _feasibility: FeasibilityProblem | None
    parts: Parts

    def __init__(self, regular: Parts, check: ConvergenceCheck, start: PrimalDual) -> None:
        problem = regular.problem
        assert isinstance(problem, NonlinearProblem)
        self.regular, self._problem, self._check, self._feasibility = regular, problem, check, None
        self._goal, self._start_mu, self._short_steps, self._is_decisive = inf, start.complementarity, 0, False
        self._overdetermined: bool = len(start.y) > len(start.point.v)
        self._resizing, self.is_active, self._least, self._nearby_starts = Resizing(problem, check), False, None, 0

    def note_step(self, search: Search, alpha: float) -> None:
        short = not self.is_active and self.regular.acceptance.is_short(search, alpha)
        self._short_steps = self._short_steps + 1 if short else 0

    def forget(self) -> None:
        self._short_steps = 0

    def _is_troubled(self, time_step: float) -> bool:
        return time_step < ILL_POSED or self._short_steps >= SHORT_STEPS or self.regular.mu_update.is_stuck()

    def resized(self, iterate: PrimalDual, time_step: float) -> PrimalDual | None:
        """Wrong sizes are the first suspect when steps fail. Violations in other sizes cannot be compared."""
        if self.is_active and self._least is not None:  # nearby starts are compared with it
            return None
        troubled = time_step < ILL_POSED if self.is_active else self._is_troubled(time_step)
        after = self._resizing.revised(iterate, troubled)
        if after is None:
            return None
        change = after.theta / iterate.theta if iterate.theta else 1.0
        self._goal, self._least = change * self._goal, None
        self.regular.acceptance.note_resized(after.theta)
        self.regular.mu_update.progress.forget()
        self.forget()
        if self.is_active:
            after = self.parts.problem.restart(after, after.point)
            self.parts.mu_update.begin(after, False)
            self._entry = after
        return after

    def is_needed(self, iterate: PrimalDual, time_step: float) -> bool:
        """Off the rows, when steps fail or run away."""
        troubled = self._is_troubled(time_step) or self._check.divergence.has_diverged(iterate)
        return troubled and not self._check.rule.holds_rows(iterate.point, iterate.primal_residual, False)

    def enter(self, iterate: PrimalDual) -> PrimalDual:
        """It runs until theta has halved; where the rows alone decide the answer, until they hold."""
        original = self._problem
        original.lagrangian.drop_secants()
        if self._feasibility is None:
            self._feasibility = FeasibilityProblem(original)
            acceptance = RestorationAcceptance(original.form, original.objective)
            self.parts = Parts(self._feasibility, RestorationMu(original.box, iterate, False), acceptance)
        self.is_active, self._entry, self._goal = (
            True,
            iterate,
            KAPPA_RESTO * min(self._goal, iterate.theta),
        )
        has_diverged = self._check.divergence.has_diverged(iterate)
        self._is_decisive = self._overdetermined or has_diverged or not some(iterate.point.gradient)
        iterate = self.parts.problem.restart(iterate, iterate.point)
        self.parts.mu_update.begin(iterate, False)
        return iterate

    def _is_stationary(self, iterate: PrimalDual, time_step: float) -> bool:
        """Whether theta is: its slopes cancel each other, or they are nothing beside theta.

        Slopes that are merely small beside it only mean that the rows are far off, as x y = 1e8 is from (1, 1).
        """
        assert self._feasibility is not None
        thetas, problem, squared = self._feasibility.thetas, self._problem, iterate.theta * iterate.theta
        if time_step < SHORTEST or (
            len(thetas) > CREEPING_STEPS and thetas[-1] > CREEPING * thetas[-1 - CREEPING_STEPS]
        ):
            return True
        sizes = magnitude_at_least(iterate.point.v, problem.limits.unit)
        slope = norm_of_product(iterate.dual_residual, sizes)
        gain = slope + iterate.complementarity * problem.box.count
        if not gain <= (SAME_VALLEY if self._is_back(iterate) else STATIONARY) * squared:
            return False
        terms = norm_of_product(problem.structure.absolute_transposed.times(iterate.primal_residual), sizes)
        return slope <= SAME_VALLEY * terms or gain <= SOLVE_NOISE * squared

    def _is_back(self, iterate: PrimalDual) -> bool:
        """Whether theta is again what it was at the least infeasible point."""
        least = self._least
        return (
            least is not None and (1 - SAME_VALLEY / 10) * least.theta < iterate.theta < (1 + SAME_VALLEY) * least.theta
        )

    def is_done(self, iterate: PrimalDual, time_step: float) -> bool:
        if iterate.theta <= (0.0 if self._is_decisive else self._goal):
            return True
        strictly = not self._is_stationary(iterate, time_step)
        return self._check.rule.holds_rows(iterate.point, iterate.primal_residual, strictly)

    def decide(self, iterate: PrimalDual, time_step: float) -> Any:
        """As `ConvergenceCheck.decide`. theta may be stationary by symmetry alone, as for x^2 = 1 at 0."""
        if not self._is_stationary(iterate, time_step) or self.is_done(iterate, time_step):
            return None
        problem, is_back = self._problem, self._is_back(iterate)
        if self._least is None or iterate.theta < self._least.theta:
            self._least = iterate
        # Where no step met negative curvature, theta has a strict minimum, and nearby starts would lead back to it.
        is_strict = problem.penalty is None and problem.inertia.delta_w == 0 and self.parts.mu_update.is_free
        is_settled, v = is_back or is_strict or self._check.options.expect_infeasible_problem, self._least.point.v
        while not is_settled and self._nearby_starts < len(PERTURBATIONS):
            sizes = PERTURBATIONS[self._nearby_starts] * np.maximum(np.abs(v), problem.limits.unit)
            self._nearby_starts += 1
            nearby = v + sizes * probe(v.size, self._nearby_starts)
            point = problem.objective.defined_at(
                problem.box.pushed(nearby, PERTURBATION_ROOM * sizes, PERTURBATION_ROOM)
            )
            if point is not None:
                return point
        return Outcome(Reason.LOCALLY_INFEASIBLE, "", self._least.point)

    def leave(self, iterate: PrimalDual) -> PrimalDual:
        """With least-squares multipliers, and under the mu of the start, since the last one led into trouble."""
        problem, mu_update, point = self._problem, self.regular.mu_update, iterate.point
        self.is_active = False
        slacks, first_mu = problem.box.slacks(point.v), mu_update.first_mu
        z = over(max(self._start_mu, TINY), slacks)
        y = least_squares_multipliers(
            problem.inertia, problem.lagrangian, point, problem.box.minus_multipliers(point.gradient, z)
        )
        iterate = problem.measure(point, y, z, slacks, inf)
        self._check.forget_best()
        self._check.note_move(self._entry, iterate)
        mu_update.begin(iterate, True)
        mu_update.first_mu = max(first_mu, mu_update.first_mu)
        problem.hessians.forget()
        self.regular.acceptance.forget()
        self.forget()
        return iterate
