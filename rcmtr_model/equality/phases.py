# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The matrices B of the projected flow. Each phase gives directions, and names the phase that follows it."""

from __future__ import annotations

from bisect import bisect_right

from ..evaluation.hessian_cache import HessianCache
from ..evaluation.point import PrimalDual
from ..flow import STEP_ROUNDING
from ..kernels.arrays.reductions import EMPTY, Vector, some
from ..kernels.arrays.vectors import full, scaled
from ..kernels.method.measures import regularisation
from ..kernels.method.optimality import Tolerances
from ..kernels.thresholds import PROBE_ACCURACY
from ..kkt.inertia_correction import Factors, InertiaCorrection
from ..kkt.row_space import RowSpace
from ..kkt.system import KKTMatrix
from .quasi_newton import QuasiNewton

# Otherwise a Newton step is solved as far as the residual has fallen, within these. CG pays for each digit.
_FINEST_CG = 1e-4
_ROUGHEST_CG = 0.1
_FINEST_FACTORED = 1e-8
_ROUGHEST_FACTORED = 1e-4
_REUSE_COSTS = 5.0, 15.0  # of a factorisation, in solves: the limits of three classes
_REUSE_RATES = 1e-4, 0.03, 0.2  # for each class, how fast the residual must fall for the old factors to be kept


class ProjectedStep:
    """A direction d with A d = drift, how far from the point it can be trusted, and with Newton's B the step in y."""

    def __init__(self, vector: Vector, radius: float, y: Vector, factors: Factors | None) -> None:
        self.vector, self.radius, self.y, self.factors = vector, radius, y, factors


class Phase:
    name: str

    def step(self, iterate: PrimalDual, drift: Vector, time_step: float) -> ProjectedStep:
        raise NotImplementedError


class QuasiNewtonPhase(Phase):
    """The paper's well-posed phase: B is built from the steps taken."""

    def __init__(self, matrix: QuasiNewton, row_space: RowSpace) -> None:
        self.name, self.matrix, self._row_space = "quasi-Newton", matrix, row_space

    def step(self, iterate: PrimalDual, drift: Vector, time_step: float) -> ProjectedStep:
        vector = self.matrix.direction(iterate.dual_residual)
        if some(drift):
            vector += self._row_space.shortest(drift)
        return ProjectedStep(vector, max(1.0, iterate.length), EMPTY, None)


class NewtonPhase(Phase):
    """The paper's ill-posed phase: B = (sigma / dt) I + P H P.

    B is factorised at each point, unless the phase has `old` factors: those of an earlier point while the residual
    falls fast, or those of an earlier solve of the same quadratic.
    """

    def __init__(self, model: NewtonModel, old: Factors | None = None) -> None:
        self.name, self._model, self.old = "Newton", model, old

    def step(self, iterate: PrimalDual, drift: Vector, time_step: float) -> ProjectedStep:
        model = self._model
        factors = self.old or model.factors(iterate, time_step)
        vector, y = factors.system.solve(
            scaled(-1.0, iterate.dual_residual), drift, model.accuracy(iterate, factors), STEP_ROUNDING * iterate.length
        )
        return ProjectedStep(vector, factors.radius(max(1.0, iterate.length), model.quadratic), y, factors)

    def successor(self, factors: Factors, before: float, after: float) -> NewtonPhase:
        """From the residuals around a step with these factors."""
        cost = factors.system.cost
        rate: float = _REUSE_RATES[bisect_right(_REUSE_COSTS, cost)] if cost else 0.0
        return NewtonPhase(self._model, factors if factors.delta_w == 0 and after < rate * before else None)


class NewtonModel:
    """What the Newton phases of one solve share."""

    def __init__(self, inertia: InertiaCorrection, hessians: HessianCache, limits: Tolerances, quadratic: bool) -> None:
        self._inertia, self._hessians, self._limits, self.quadratic = inertia, hessians, limits, quadratic
        self.first_stationarity = 0.0

    def factors(self, iterate: PrimalDual, time_step: float) -> Factors:
        v, hessian = iterate.point.v, self._hessians.at(iterate)
        sigma = regularisation(iterate.dual_residual, v, None, self._limits.unit, time_step)
        factors = self._inertia.factor(KKTMatrix(hessian, full(len(v), sigma), self._hessians.typical(iterate)))
        # Factors of a constant, convex Hessian serve the next solve too.
        factors.system.holds = hessian if factors.delta_w == 0 and self.quadratic and factors.system.cost else None
        return factors

    def accuracy(self, iterate: PrimalDual, factors: Factors) -> float:
        """The forcing term of an inexact Newton method."""
        if self.quadratic:
            return PROBE_ACCURACY
        progress = iterate.stationarity / (self.first_stationarity or 1.0)
        if factors.system.cost:
            return max(min(_ROUGHEST_FACTORED, progress), _FINEST_FACTORED)
        return max(min(_ROUGHEST_CG, progress**0.5), _FINEST_CG)
