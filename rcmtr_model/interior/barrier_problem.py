# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The problem that the interior-point method is applied to: its residuals, and its KKT matrix.

    min f(v) - mu sum(log s(v))    subject to    c(v) = 0

s holds the distance to each finite bound. An inequality is an equality with a bounded slack variable.
"""

from __future__ import annotations

from math import inf

import numpy as np

from ..evaluation.hessian_cache import HessianCache
from ..evaluation.lagrangian import Lagrangian
from ..evaluation.objective import Objective
from ..evaluation.point import Point, PrimalDual, primal_dual
from ..flow import Trial
from ..kernels.arrays.reductions import EMPTY, TINY, Vector, dot, norm2, norm_inf, norm_of_product
from ..kernels.arrays.vectors import axpy, clipped, full, over, product, scaled, shifted
from ..kernels.method.box import Box
from ..kernels.method.matrix_hessian import MatrixHessian
from ..kernels.method.measures import regularisation
from ..kernels.method.optimality import Tolerances
from ..kernels.thresholds import NEARLY_HELD, SUM_ROUNDING
from ..kkt.augmented import AugmentedSystem
from ..kkt.choice import MOST_ASSEMBLED
from ..kkt.inertia_correction import InertiaCorrection
from ..kkt.system import KKTMatrix
from ..linalg.hessian import Hessian
from ..presolve.nonlinear_form import NonlinearForm, NonlinearStructure
from ..presolve.standard_form import StandardForm
from ..time_step import LONGEST
from .defined_cost import DefinedCost
from .direction import Search, Step
from .initial_point import least_squares_multipliers
from .mu_update import restoration_mu
from .parameters import (
    DEPENDENCY_SHARE,
    ESCAPE_MU,
    ESCAPE_SLACK,
    GAUSS_NEWTON_RATE,
    LEAST_DELTA_C,
    LEAST_DEPENDENT_DELTA_C,
    MET,
    MOST_DEPENDENT_DELTA_C,
    MOST_RESTORATION_Z,
    NONLINEAR_SIGMA,
    STEP_ERROR,
    UNMET,
    Y_MAX,
)
from .penalty import Penalty


class BarrierProblem:
    """With linear rows alone, c(v) = A v - b."""

    def __init__(
        self, form: StandardForm, objective: Objective, box: Box, hessians: HessianCache, limits: Tolerances
    ) -> None:
        self.form, self.objective, self.box, self.hessians, self.limits = form, objective, box, hessians, limits
        self.cost: DefinedCost | None = None
        self.nonlinear: bool = isinstance(form, NonlinearForm)

    def at(self, v: Vector, origin: Point) -> Point:
        """The trial point of a step from `origin`."""
        point = self.objective.at(v)
        return point if self.cost is None else self.cost.matched(point, origin)

    def measure(self, point: Point, y: Vector, z: Vector, slacks: Vector, last_move: float) -> PrimalDual:
        structure = self.form.structure
        structure.load(point.jacobian)
        y = y if self.cost is None else self.cost.multipliers(point, y)
        gradient = structure.transposed.added_to(point.gradient, y)
        iterate = primal_dual(self.form, point, y, self.box.minus_multipliers(gradient, z))
        iterate.z, iterate.bound_slacks, iterate.lagrangian_gradient = z, slacks, gradient
        iterate.complementarity, iterate.last_move = dot(slacks, z) / (self.box.count or 1), last_move
        return iterate

    def advance(self, search: Search, trial: Trial, z: Vector) -> PrimalDual:
        """The iterate after an accepted step. y takes the length of z."""
        return self._after(search, trial, axpy(search.iterate.y, trial.alpha_z, search.step.y), z)

    def _after(self, search: Search, trial: Trial, y: Vector, z: Vector) -> PrimalDual:
        move = trial.alpha * norm_inf(search.step.v) / max(search.iterate.length, self.limits.unit)
        return self.measure(trial.point, y, z, trial.bound_slacks, move)

    def restart(self, iterate: PrimalDual, point: Point) -> PrimalDual:
        """The iterate at a lower point that was found beside a stationary one, under a mu that cannot lead back."""
        mu = ESCAPE_MU * max(iterate.point.f - point.f, iterate.complementarity) / max(self.box.count, 1)
        slacks = self.box.slacks(point.v)
        # A bound that is left behind keeps its product s z, not its z.
        z = iterate.z * np.minimum(iterate.bound_slacks / slacks, 1.0)
        z = np.maximum(z, mu / np.maximum(slacks, ESCAPE_SLACK * self.limits.unit))
        return self.measure(point, iterate.y, z, slacks, inf)

    def kkt_matrix(self, iterate: PrimalDual, barrier_hessian: Vector, time_step: float) -> KKTMatrix:
        added = self._regularised(iterate, barrier_hessian, 1.0, time_step)
        return KKTMatrix(self.hessians.at(iterate), added, self.hessians.typical(iterate))

    def _regularised(self, iterate: PrimalDual, barrier_hessian: Vector, share: float, time_step: float) -> Vector:
        """Sigma + share (sigma / dt) I."""
        if not time_step < LONGEST:
            return barrier_hessian
        v = iterate.point.v
        sigma = regularisation(iterate.dual_residual, v, self.box.room(v), self.limits.unit, time_step)
        return shifted(barrier_hessian, share * sigma)

    def row_side(self, iterate: PrimalDual) -> Vector:
        """The rows' part of the right side of the KKT system."""
        return iterate.primal_residual

    def raises_delta_c(self, iterate: PrimalDual, matrix: KKTMatrix, step: Step) -> bool:
        """Raise delta_c if the step shows that the rows are dependent, and tell whether it did."""
        return False

    def multipliers(self, iterate: PrimalDual) -> tuple[Vector, Vector]:
        return iterate.y, self.box.minus_multipliers(full(len(iterate.point.v), 0.0), iterate.z)


class NonlinearProblem(BarrierProblem):
    """The nonlinear rows get a delta_c, since their rank may change from point to point."""

    penalty: Penalty | None  # it then sets the delta_c of each step

    def __init__(
        self,
        form: NonlinearForm,
        objective: Lagrangian,
        box: Box,
        hessians: HessianCache,
        limits: Tolerances,
        inertia: InertiaCorrection,
        penalty: Penalty | None,
    ) -> None:
        BarrierProblem.__init__(self, form, objective, box, hessians, limits)
        self.lagrangian, self.inertia, self.penalty = objective, inertia, penalty
        self.structure: NonlinearStructure = form.structure
        self.dependent = False  # whether the linearised rows have been seen to contradict each other

    def resize(self, rows: Vector) -> None:
        """After the rows were multiplied by these factors."""
        if self.penalty is not None:
            self.penalty.resize(rows)

    def row_side(self, iterate: PrimalDual) -> Vector:
        return iterate.primal_residual if self.penalty is None else self.penalty.row_side(iterate)

    def delta_c(self, iterate: PrimalDual) -> Vector:
        level = LEAST_DELTA_C
        if self.dependent:
            violation = min(1.0, iterate.theta / max(1.0, iterate.length))
            level = max(MOST_DEPENDENT_DELTA_C * violation, LEAST_DEPENDENT_DELTA_C)
        return scaled(level / self.hessians.typical(iterate), self.structure.is_nonlinear)

    def kkt_matrix(self, iterate: PrimalDual, barrier_hessian: Vector, time_step: float) -> KKTMatrix:
        added = self._regularised(iterate, barrier_hessian, NONLINEAR_SIGMA, time_step)
        delta_c = self.delta_c(iterate) if self.penalty is None else self.penalty.weights()
        return KKTMatrix(self.hessians.at(iterate), added, self.hessians.typical(iterate), delta_c)

    def raises_delta_c(self, iterate: PrimalDual, matrix: KKTMatrix, step: Step) -> bool:
        """A step misses the linearised rows by delta_c dy, which is tiny unless they contradict each other."""
        if self.dependent or matrix.delta_c is None or self.penalty is not None:
            return False
        unmet = norm_of_product(matrix.delta_c, step.y) - STEP_ERROR * norm_inf(step.v)
        self.dependent = unmet > UNMET * norm_inf(iterate.primal_residual) + SUM_ROUNDING * iterate.length
        return self.dependent

    def advance(self, search: Search, trial: Trial, z: Vector) -> PrimalDual:
        """y takes the length of v, as in Ipopt, and is estimated anew where it has blown up.

        Off the rows, dependent ones contradict each other a little, and only huge multipliers can reconcile them.
        Under secants it is fitted anew near the rows, as by Ipopt's recalc_y, since the step's y carries their error.
        """
        iterate = self._after(search, trial, axpy(search.iterate.y, trial.alpha, search.step.y), z)
        point, slacks = iterate.point, iterate.bound_slacks
        if self.lagrangian.uses_secants and self.penalty is None and iterate.infeasibility < NEARLY_HELD:
            dy = least_squares_multipliers(self.inertia, self.lagrangian, point, iterate.dual_residual)
            return self.measure(point, axpy(iterate.y, 1.0, dy), z, slacks, iterate.last_move)
        if not (self.dependent and norm_inf(iterate.y) > Y_MAX * norm_inf(point.gradient) > 0):
            return iterate
        delta_c = min(iterate.theta, MOST_DEPENDENT_DELTA_C)
        y = least_squares_multipliers(
            self.inertia, self.lagrangian, point, self.box.minus_multipliers(point.gradient, z), delta_c
        )
        estimated = self.measure(point, y, z, slacks, inf)
        return (
            self.measure(point, iterate.y, z, slacks, inf)
            if estimated.stationarity > iterate.stationarity
            else estimated
        )

    def restart(self, iterate: PrimalDual, point: Point) -> PrimalDual:
        self.hessians.forget()
        return BarrierProblem.restart(self, iterate, point)

    def has_dependent_rows(self, point: Point) -> bool:
        """At a solution: whether a random right side leaves something that no step can meet. It may factorise."""
        system = self.inertia.last_system
        if self.dependent or not isinstance(system, AugmentedSystem):
            return True
        # The last factors can only clear the rows, since the barrier makes rigid those whose variables it pins.
        if self.inertia.has_factors() and system.unmet_share(True) < DEPENDENCY_SHARE:
            return False
        flat, ones = self.lagrangian.zero_hessian(point), full(self.structure.size, 1.0)
        factored = self.inertia.attempt(
            KKTMatrix(flat, ones, 1.0, scaled(LEAST_DELTA_C, self.structure.is_nonlinear)), ones
        )
        return not (factored and self.inertia.last_system is system and system.unmet_share() < DEPENDENCY_SHARE)


class FeasibilityProblem(BarrierProblem):
    """Restoration's: min |c(v)|^2 / 2 inside the bounds, with y = 0.

    With delta_c = 1 the KKT system gives the Gauss-Newton step, and A'A is never formed. The rows' own curvature is
    added where theta falls slowly. A linear row that holds already keeps delta_c = 0, and goes on holding.
    """

    _hessian: Hessian | None

    def __init__(self, original: NonlinearProblem) -> None:
        BarrierProblem.__init__(
            self, original.form, original.objective, original.box, original.hessians, original.limits
        )
        self._lagrangian, self._structure = original.lagrangian, original.structure
        self.thetas: list[float] = []  # since the last start
        self._hessian, self._delta_c = None, EMPTY
        self._held: Vector = EMPTY  # the multipliers of the linear rows that are kept

    def measure(self, point: Point, y: Vector, z: Vector, slacks: Vector, last_move: float) -> PrimalDual:
        iterate = BarrierProblem.measure(self, point, y, z, slacks, last_move)
        gradient = self._structure.transposed.times(axpy(self._held, -1.0, iterate.primal_residual))
        iterate.lagrangian_gradient, iterate.dual_residual = (
            full(len(point.v), 0.0),
            self.box.minus_multipliers(gradient, z),
        )
        iterate.stationarity = norm_inf(iterate.dual_residual)
        return iterate

    def restart(self, iterate: PrimalDual, point: Point) -> PrimalDual:
        residual, slacks = self.form.primal_residual(point.v, point.constraints), self.box.slacks(point.v)
        z = clipped(
            over(restoration_mu(norm2(residual), self.box), slacks), 0.0, MOST_RESTORATION_Z * norm2(residual) + TINY
        )
        self._held = full(len(residual), 0.0)
        iterate = self.measure(point, self._held, z, slacks, inf)
        unmet = np.abs(residual) > MET * max(iterate.length, self.limits.unit)
        self.thetas, self._hessian, self._delta_c = (
            [iterate.theta],
            None,
            np.maximum(self._structure.is_nonlinear, unmet),
        )
        return iterate

    def advance(self, search: Search, trial: Trial, z: Vector) -> PrimalDual:
        self._held = axpy(search.step.y, -1.0, product(self._delta_c, search.step.y))
        iterate = self._after(search, trial, search.iterate.y, z)
        self.thetas.append(iterate.theta)
        self._hessian = None
        return iterate

    def kkt_matrix(self, iterate: PrimalDual, barrier_hessian: Vector, time_step: float) -> KKTMatrix:
        if self._hessian is None:
            self._hessian = self._curvature_of_rows(iterate)
        # The typical curvature is that of A'A, which is 1 since the rows are scaled.
        return KKTMatrix(self._hessian, self._regularised(iterate, barrier_hessian, 1.0, time_step), 1.0, self._delta_c)

    def _curvature_of_rows(self, iterate: PrimalDual) -> Hessian:
        lagrangian, thetas = self._lagrangian, self.thetas
        slow = len(thetas) > 1 and thetas[-1] > GAUSS_NEWTON_RATE * thetas[-2]
        if slow and not lagrangian.uses_secants and (lagrangian.has_hessian or self._structure.size <= MOST_ASSEMBLED):
            hessian = lagrangian.lagrangian_hessian(iterate.point, 0.0, scaled(-1.0, iterate.primal_residual))
            if isinstance(hessian, MatrixHessian):
                return hessian
        return lagrangian.zero_hessian(iterate.point)

    def multipliers(self, iterate: PrimalDual) -> tuple[Vector, Vector]:
        return iterate.y, full(len(iterate.point.v), 0.0)
