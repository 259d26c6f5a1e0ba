# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The matrices B of the projected flow. Each phase gives directions, and names the phase that follows it."""

from __future__ import annotations

from bisect import bisect_right

from ..common.arrays import Vector, some
from ..common.vectors import full, scaled
from ..linalg.curvature import Curvature
from ..linalg.interfaces import NewtonSystem
from .base import STEP_ROUNDING, Flow
from .newton import Newton
from .quasi_newton import QuasiNewton
from .scales import regularisation

_EXACT = 1e-10  # one step should finish a quadratic
# Otherwise a Newton step is solved as far as the residual has fallen, within these. CG pays for each digit.
_FINEST_CG, _ROUGHEST_CG, _FINEST_FACTORED, _ROUGHEST_FACTORED = 1e-4, 0.1, 1e-8, 1e-4
# Up to each cost of a factorisation, in solves: how fast the residual must fall for the old one to be kept.
_REUSE_COSTS, _REUSE_RATES = (5.0, 15.0), (1e-4, 0.03, 0.2)


class Phase:
    name: str

    def direction(self, flow: Flow, drift: Vector, time_step: float) -> tuple[Vector, float]:
        """A direction d with A d = drift, and how far from the point it can be trusted."""
        raise NotImplementedError


class QuasiNewtonPhase(Phase):
    """The paper's well-posed phase: B is built from the steps taken."""

    def __init__(self, matrix: QuasiNewton) -> None:
        self.name, self.matrix = "quasi-Newton", matrix

    def direction(self, flow: Flow, drift: Vector, time_step: float) -> tuple[Vector, float]:
        vector = self.matrix.direction(flow.residual)
        if some(drift):
            vector += flow.structure.row_space.shortest(drift)
        return vector, max(1.0, flow.length)


class NewtonPhase(Phase):
    """The paper's ill-posed phase: B = (sigma / dt) I + P H P, factorised at each point."""

    _system: NewtonSystem

    def __init__(self, newton: Newton) -> None:
        self.name, self._newton = "Newton", newton

    def _prepare(self, flow: Flow, time_step: float) -> Curvature:
        v, hessian, newton = flow.point.v, flow.current_hessian(), self._newton
        system = newton.system(hessian)
        sigma = regularisation(flow.residual, v, None, flow.rule.unit, time_step)
        newton.factor(hessian, full(len(v), sigma), flow.typical_curvature())
        # Factors of a constant, convex Hessian serve the next solve too.
        system.holds = hessian if newton.shift == 0 and flow.objective.quadratic and system.cost else None
        newton.factored = hessian
        return hessian

    def direction(self, flow: Flow, drift: Vector, time_step: float) -> tuple[Vector, float]:
        self._system = system = self._newton.system(self._prepare(flow, time_step))
        accuracy = _EXACT
        if not flow.objective.quadratic:
            progress = flow.stationarity / (flow.first_stationarity or 1.0)
            if system.cost:
                accuracy = max(min(_ROUGHEST_FACTORED, progress), _FINEST_FACTORED)
            else:
                accuracy = max(min(_ROUGHEST_CG, progress**0.5), _FINEST_CG)
        vector, self.row_step = system.solve(scaled(-1.0, flow.residual), drift, accuracy, STEP_ROUNDING * flow.length)
        return vector, self._newton.radius(max(1.0, flow.length), flow.objective.quadratic)

    def successor(self, before: float, after: float) -> NewtonPhase:
        """From the residuals around a step."""
        cost = self._system.cost
        rate: float = _REUSE_RATES[bisect_right(_REUSE_COSTS, cost)] if cost else 0.0
        return (ReusedFactors if self._newton.shift == 0 and after < rate * before else NewtonPhase)(self._newton)


class ReusedFactors(NewtonPhase):
    """B from an earlier point, while the residual falls fast."""

    def _prepare(self, flow: Flow, time_step: float) -> Curvature:
        assert flow.hessian is not None
        return flow.hessian


class KeptFactors(NewtonPhase):
    """B from an earlier solve of the same quadratic. One step then both projects the start and minimises."""

    def _prepare(self, flow: Flow, time_step: float) -> Curvature:
        self._newton.factored = hessian = flow.current_hessian()
        return hessian
