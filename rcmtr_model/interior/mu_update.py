# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The update of the barrier parameter mu.

In the free mode, Mehrotra's rule picks a mu for each step. In the monotone mode, after Fiacco and McCormick, each mu
is held until its barrier problem is roughly solved. The strategies differ in when they change modes.
"""

from __future__ import annotations

from ..evaluation.point import PrimalDual
from ..kernels.arrays.reductions import TINY, Vector, absolute_dot, divide, dot
from ..kernels.arrays.vectors import scaled
from ..kernels.method.box import Box
from ..kernels.method.complementarity import near_central_path
from ..kernels.method.measures import error_per_variable
from ..kernels.thresholds import DUST, STEP_ACCURACY
from ..termination.progress import Progress
from .direction import NewtonEquations, Search, Step
from .parameters import (
    BLOCKED,
    DRIFT_STEPS,
    ERROR_MEMORY,
    FAR_ABOVE,
    FASTEST_CUT,
    FREE_PATIENCE,
    JAM_MU,
    JAM_STEPS,
    KAPPA_EPSILON,
    KAPPA_MU,
    KAPPA_SIGMA,
    LEAST_PROGRESS_MU,
    MONOTONE_PATIENCE,
    MONOTONE_SHARE,
    MOST_GROWTH,
    NONCONVEX,
    RESTORATION_MU,
    SECANT_MU,
    THETA_MU,
)
from .predictor_corrector import predictor_corrector


def monotone_mu(mu: float, first_mu: float, decrement: float, bounds: float) -> float:
    """mu * clip((mu / mu_0)^0.25, 1e-3, 0.2) once the Newton decrement is below 2 mu for each bound, else mu."""
    if bounds and decrement <= KAPPA_EPSILON * bounds * mu:
        return mu * max(min(KAPPA_MU, divide(mu, first_mu) ** THETA_MU), FASTEST_CUT)
    return mu


class MuUpdate:
    """The monotone mode, and what all strategies share. Without bounds, mu is zero."""

    is_free: bool
    mu: float  # in the monotone mode, the one that is held
    first_mu: float  # mu_0, from which its fall is measured
    progress: Progress
    _blocked_steps: int

    def __init__(self, box: Box, iterate: PrimalDual) -> None:
        self._box, self.by_secants = box, False
        self._dust: float = DUST * iterate.complementarity
        self.begin(iterate, True)

    def begin(self, iterate: PrimalDual, free: bool) -> None:
        """At a start, or where the iterate was put elsewhere."""
        self.mu = self.first_mu = iterate.complementarity
        self.is_free, self.progress, self._blocked_steps = free and self._box.count > 0, Progress(), 0

    def _least(self, equations: NewtonEquations) -> float:
        """For the free mode: the dual residual under negative curvature, and a share of it under secants.

        Such steps are not Newton's and converge slowly. A mu that ran ahead of them would jam the iterates.
        """
        share = SECANT_MU if self.by_secants else min(equations.factors.delta_w / NONCONVEX, 1.0)
        if not share:
            return 0.0
        iterate, point = equations.iterate, equations.iterate.point
        error = error_per_variable(iterate.dual_residual, point.v, point.gradient, self._box.room(point.v))
        # A residual that is dust must not keep mu from the little that the stopping rule still asks of it.
        return min(iterate.complementarity, share * error) if error > self._dust else 0.0

    def hold(self, mu: float) -> None:
        self.is_free, self.mu = False, mu
        self.progress.forget()

    def phase(self) -> str:
        return "Newton" if self._box.count == 0 else "barrier" if self.is_free else "careful barrier"

    def is_stuck(self) -> bool:
        return self.progress.fruitless >= MONOTONE_PATIENCE

    def next_step(self, equations: NewtonEquations) -> Step:
        """Choose mu, and solve for the step toward it."""
        return equations.toward(self.mu, STEP_ACCURACY)

    def safeguarded(self, z: Vector, slacks: Vector) -> Vector:
        """In the monotone mode, z is kept near mu / s."""
        return z if self.is_free else near_central_path(z, slacks, self.mu, KAPPA_SIGMA)

    def after_step(self, decrement: float) -> None:
        """Cut a held mu, if the step had so small a Newton decrement that its barrier problem is solved."""
        if not self.is_free:
            self.mu = monotone_mu(self.mu, self.first_mu, decrement, self._box.count)

    def after_jam(self, search: Search, promised: float, z: Vector, slacks: Vector) -> Vector:
        """z, raised together with mu if the bounds keep blocking steps that promise far more than mu.

        Under so small a mu the iterates would creep from bound to bound.
        """
        far_above = promised / (self._box.count or 1) > FAR_ABOVE * search.iterate.complementarity
        self._blocked_steps = self._blocked_steps + 1 if search.step.primal_reach < BLOCKED and far_above else 0
        if self._blocked_steps < JAM_STEPS:
            return z
        growth = min(max(JAM_MU * promised / (dot(slacks, z) or TINY), 1.0), MOST_GROWTH)
        self.mu *= growth
        self.first_mu = growth * self.first_mu if self.is_free else max(self.first_mu, self.mu)
        self._blocked_steps = 0
        self._forget()
        return scaled(growth, z)

    def _forget(self) -> None:
        self.progress.forget()

    def observe(self, iterate: PrimalDual, step: Step, f_fell: bool) -> None:
        """Learn from the iterate that an accepted step led to."""
        mu = max(iterate.complementarity, LEAST_PROGRESS_MU * self.first_mu)
        self.progress.note(iterate.stationarity, iterate.infeasibility, mu, f_fell)

    def reconsider(self, iterate: PrimalDual) -> None:
        """Before the next step, once the iterate is known to be no answer."""


class MehrotraMu(MuUpdate):
    """For linear rows: free until the problem shows negative curvature or progress ends, and monotone from then on."""

    def __init__(self, box: Box, iterate: PrimalDual, quadratic: bool) -> None:
        MuUpdate.__init__(self, box, iterate)
        self._quadratic = quadratic

    def is_stuck(self) -> bool:
        return self.progress.fruitless >= (FREE_PATIENCE if self.is_free else MONOTONE_PATIENCE)

    def next_step(self, equations: NewtonEquations) -> Step:
        if self.is_free:
            if not equations.factors.delta_w:
                step = predictor_corrector(equations, self._quadratic, self._least(equations))
                if not equations.factors.is_indefinite():  # CG finds out only while solving
                    return step
            self.hold(equations.iterate.complementarity)
        return MuUpdate.next_step(self, equations)

    def reconsider(self, iterate: PrimalDual) -> None:
        if self.is_stuck():
            self.hold(min(iterate.complementarity, self.first_mu))


class AdaptiveMu(MuUpdate):
    """For nonlinear rows, after Nocedal, Waechter and Waltz: free while the KKT error falls.

    It turns monotone when the error tops that of the last eight steps, and free again once a solved barrier problem
    has brought the error back below that. A barrier problem may have no solution, where a variable that f ignores can
    flee from its bound, so a held mu is also cut once f has come to rest within what mu is worth.
    """

    _errors: list[float]
    _held: list[float]  # f at the last steps under one mu

    def begin(self, iterate: PrimalDual, free: bool) -> None:
        MuUpdate.begin(self, iterate, free)
        self._errors, self._held = [], []

    def _forget(self) -> None:
        self.progress.forget()
        self._errors = []

    def next_step(self, equations: NewtonEquations) -> Step:
        if not self.is_free:
            return MuUpdate.next_step(self, equations)
        return predictor_corrector(equations, False, self._least(equations))

    def observe(self, iterate: PrimalDual, step: Step, f_fell: bool) -> None:
        MuUpdate.observe(self, iterate, step, f_fell)
        box, point = self._box, iterate.point
        if box.count == 0:
            return
        self._held = [*self._held[1 - DRIFT_STEPS :], point.f] if not self.is_free and self.mu == step.mu else []
        if len(self._held) == DRIFT_STEPS and max(self._held) - min(self._held) < box.count * self.mu:
            self.mu, self._held = KAPPA_MU * self.mu, []
        # The KKT error in the units of mu.
        error = error_per_variable(iterate.dual_residual, point.v, point.gradient, box.room(point.v))
        error += iterate.complementarity + absolute_dot(iterate.y, iterate.primal_residual) / box.count
        improved = len(self._errors) < ERROR_MEMORY or error < max(self._errors[-ERROR_MEMORY:])
        if improved and (self.is_free or self.mu < step.mu):
            self._errors.append(error)
            self.is_free = True
        elif self.is_free:
            self.hold(MONOTONE_SHARE * iterate.complementarity)
            self.first_mu = max(self.first_mu, self.mu)


class RestorationMu(MehrotraMu):
    """Free until the rows show negative curvature. A mu that is held stays below 0.3 theta^2 / (number of bounds)."""

    def begin(self, iterate: PrimalDual, free: bool) -> None:
        MuUpdate.begin(self, iterate, True)
        self.mu = self.first_mu = restoration_mu(iterate.theta, self._box)

    def phase(self) -> str:
        return "restoration"

    def after_jam(self, search: Search, promised: float, z: Vector, slacks: Vector) -> Vector:
        return z

    def observe(self, iterate: PrimalDual, step: Step, f_fell: bool) -> None:
        self.mu = min(self.mu, restoration_mu(iterate.theta, self._box))


def restoration_mu(theta: float, box: Box) -> float:
    return max(RESTORATION_MU * theta * theta / max(box.count, 1), TINY)
