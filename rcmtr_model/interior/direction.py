# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The Newton step on the primal-dual equations, and how far it may be followed.

    grad f + A'y - E'z = 0,    c(v) = 0,    s z = targets

Eliminating dz leaves the KKT system, in which Sigma = E' S^-1 Z E is the barrier's Hessian:

    [ H + Sigma + (sigma / dt) I + delta_w D     A'     ] [dv]   [ -(grad f + A'y) + E' (targets / s) ]
    [ A                                       -delta_c  ] [dy] = [ -c(v)                               ]
"""

from __future__ import annotations

from typing import Any

from ..evaluation.point import PrimalDual
from ..flow import Direction, longest_within
from ..kernels.arrays.reductions import Vector, dot, norm_inf
from ..kernels.arrays.vectors import full
from ..kernels.method.box import Box
from ..kernels.method.complementarity import barrier_energy, barrier_right_side, longest_step, multiplier_step
from ..kernels.method.measures import quadratic_form
from ..kkt.inertia_correction import Factors
from .parameters import CG_ACCURACY, NEARLY_FULL, TAU_MARGIN, TAU_MIN


class Step:
    """The changes of v, y, s and z toward s z = targets, and the mu that those targets stand for."""

    v: Vector
    y: Vector
    bound_slacks: Vector
    z: Vector
    targets: Vector
    mu: float
    primal_reach: float  # the length at which a slack reaches zero
    dual_reach: float  # and a z
    primal: float  # those lengths, cut to 1
    dual: float


class NewtonEquations:
    """The equations above at one iterate, factorised. An error in the rows below `noise` does not matter."""

    def __init__(
        self, factors: Factors, box: Box, iterate: PrimalDual, noise: float, rows: Vector | None = None
    ) -> None:
        """`rows` replaces -c(v) on the right."""
        self.factors, self._box, self.iterate, self._noise = factors, box, iterate, noise
        self._rows: Vector = iterate.primal_residual if rows is None else rows

    def toward(self, mu: float, accuracy: float, targets: Vector | None = None) -> Step:
        """Every target is mu, unless others are given."""
        box, iterate, system = self._box, self.iterate, self.factors.system
        s, z = iterate.bound_slacks, iterate.z
        step: Step = Step.__new__(Step)
        step.mu, step.targets = mu, full(box.count, mu) if targets is None else targets
        side = barrier_right_side(box, iterate.lagrangian_gradient, s, step.targets)
        accuracy = accuracy if system.cost else max(accuracy, CG_ACCURACY)
        step.v, step.y = system.solve(side, self._rows, accuracy, self._noise)
        step.bound_slacks = box.along(step.v)
        step.z = multiplier_step(s, z, step.bound_slacks, step.targets)
        step.primal_reach, step.dual_reach = longest_step(s, step.bound_slacks), longest_step(z, step.z)
        step.primal, step.dual = min(1.0, step.primal_reach), min(1.0, step.dual_reach)
        return step


def fraction_to_the_boundary(complementarity: float, first_mu: float) -> float:
    """tau in s + alpha ds >= (1 - tau) s, and likewise for z: max(0.995, 1 - max(sqrt(mu / mu_0), 1e-6))."""
    return max(TAU_MIN, 1 - max(abs(complementarity / (first_mu or 1.0)) ** 0.5, TAU_MARGIN))


class Search:
    """A step with all that it takes to try lengths along it. It is the `details` of the loop's `Direction`."""

    prediction: Any  # what the acceptance test expects of the step

    def __init__(self, equations: NewtonEquations, barrier_hessian: Vector, step: Step, tau: float) -> None:
        iterate, factors = equations.iterate, equations.factors
        self.iterate, self.factors, self.step, self.tau, self.prediction = iterate, factors, step, tau, None
        self.slope = dot(iterate.point.gradient, step.v)
        self.curvature = quadratic_form(step.v, factors.hessian.times(step.v), factors.added, barrier_hessian)
        self.barrier_curvature = barrier_energy(iterate.bound_slacks, iterate.z, step.bound_slacks)
        self.energy: float = abs(self.curvature + self.barrier_curvature)

    def direction(self, quadratic: bool) -> Direction:
        """Its longest step keeps the fraction to the boundary, and stays where the model can be trusted."""
        step, size = self.step, max(1.0, self.iterate.length, norm_inf(self.iterate.primal_residual))
        longest = min(self.tau * step.primal_reach, longest_within(step.v, self.factors.radius(size, quadratic)))
        direction = Direction(step.v, self.slope, self.curvature, self.energy, longest)
        direction.details, direction.regularisation = self, self.factors.regularisation
        return direction

    def dual_length(self, alpha: float, longest: float) -> float:
        """alpha_z, for a primal step of length alpha out of the longest."""
        alpha_z = min(1.0, self.tau * self.step.dual_reach)
        return alpha_z if alpha > NEARLY_FULL * longest else min(alpha_z, alpha)
