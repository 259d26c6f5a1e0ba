# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Inertia correction: adds to the Hessian until it is positive on the null space of the rows."""

from __future__ import annotations

from math import inf
from typing import Any

from ..kernels.arrays.csr import Csr
from ..kernels.arrays.masks import below, where
from ..kernels.arrays.reductions import Vector, norm_inf, positive_median, some
from ..kernels.arrays.vectors import axpy, full, magnitude_at_least, shifted
from ..kernels.method.matrix_hessian import MatrixHessian
from ..kernels.thresholds import SUM_ROUNDING
from ..linalg.hessian import Hessian, LowRankHessian
from ..result import Status
from ..runtime.monitor import Monitor, Stop
from .choice import LinearAlgebra
from .projected_cg import ProjectedCg
from .system import KKTMatrix, KKTSystem

DOMINANT = 2.0  # the delta_w that makes any Hessian diagonally dominant
_LEAST_DELTA_W = 2e-9  # delta_w^min: a smaller one is lost in the factorisation's own floors
_MOST_DELTA_W = 1e20  # delta_w^max: past DOMINANT only the margin for rounding grows, and by here it is hopeless
_KAPPA_MINUS = 4.0  # kappa_w^-: the first attempt is the last point's delta_w over this
_KAPPA_PLUS = 2.0  # kappa_w^+: the growth between cheap attempts; overshooting hides the way along negative curvature
_KAPPA_PLUS_COSTLY = 4.0  # the growth between costly attempts
_COSTLY = 10.0  # solves; a factorisation that takes longer is costly
_LARGE_DELTA_W = 0.1  # after a larger one, a costly attempt with none is almost always wasted
_MARGIN = 1.2  # a delta_w that barely suffices leaves a nearly singular matrix, whose step leaps to another valley
_WIDE_MARGIN = 2.0  # along a fine grid, many eigenvalues lie just above the least
_MANY_VARIABLES = 500  # from where a model may be such a grid
_SHARED_DEFICIT = 0.01  # of the median deficit: nonlinear rows pass a step on to variables that have no curvature
_CONVEX_REACH = 100.0  # times the size of x; a nearly flat convex model says little about points further off


class Factors:
    """A system that is ready to solve until it is factorised again. `added` includes the correction.

    `regularisation` is the largest entry of that correction, delta_w D.
    """

    def __init__(self, system: KKTSystem, hessian: Hessian, added: Vector, delta_w: float) -> None:
        self.system, self.hessian, self.added, self.delta_w = system, hessian, added, delta_w
        self.regularisation = 0.0

    def is_indefinite(self) -> bool:
        """A factorisation shows it as a delta_w. CG finds it while solving."""
        system = self.system
        return self.delta_w > 0 or (isinstance(system, ProjectedCg) and system.negative_direction is not None)

    def radius(self, size: float, quadratic: bool) -> float:
        """How far a step may go from a point of this size, before it risks another valley of f."""
        return size if self.is_indefinite() else inf if quadratic else _CONVEX_REACH * size


class InertiaCorrection:
    """Factorises with H + delta_w D, for the least delta_w tried that gives one negative eigenvalue for each row.

    This is Algorithm IC of Waechter and Biegler, with D in place of their identity. D is diagonal, and holds what
    each row of H lacks of diagonal dominance, so delta_w has no unit and DOMINANT always suffices.
    """

    delta_w: float  # of the last `factor`
    _last_positive: float

    def __init__(self, algebra: LinearAlgebra, monitor: Monitor, barrier: bool, nonlinear: bool = False) -> None:
        self._algebra, self._monitor, self._barrier, self._nonlinear = algebra, monitor, barrier, nonlinear
        self.delta_w, self._last_positive = 0.0, DOMINANT / _KAPPA_MINUS
        self.last_system: KKTSystem | None = None
        self._kind: Any = None
        self._A: Csr | None = None

    def system(self, hessian: Hessian) -> KKTSystem:
        """It is chosen anew only for another kind of Hessian, or when the Jacobian has gained entries."""
        algebra = self._algebra
        if self.last_system is None or type(hessian) is not self._kind or algebra.A is not self._A:
            self._kind, self._A = type(hessian), algebra.A
            self.last_system = algebra.kkt_system(hessian, self._barrier)
        return self.last_system

    def note_rejection(self) -> None:
        """A corrected step was too long, so the next point's search does not start from a smaller delta_w."""
        if self.delta_w and self._nonlinear:
            self._last_positive = _KAPPA_MINUS * min(self.delta_w, DOMINANT / 2)

    def has_factors(self) -> bool:
        return self._monitor.counts.newton_factorisations > 0

    def deficit(self, hessian: MatrixHessian) -> Vector:
        """The diagonal of D."""
        deficit = hessian.deficit
        if self._nonlinear and some(deficit):
            # Where a curvature passes through zero, a variable lacks little, and with no more its step would be huge.
            typical = positive_median(deficit)
            curved = below(full(len(deficit), 0.0), hessian.row_sums)
            return where(curved, magnitude_at_least(deficit, typical), full(len(deficit), _SHARED_DEFICIT * typical))
        return deficit

    def attempt(self, matrix: KKTMatrix, added: Vector) -> bool:
        """One factorisation, with `added` in place of the matrix's own. Whether the inertia is right."""
        system = self.system(matrix.hessian)
        if matrix.delta_c is not None:
            system.set_delta_c(matrix.delta_c)
        self._monitor.counts.newton_factorisations += 1
        return system.factor(matrix.hessian, added, matrix.typical)

    def factor(self, matrix: KKTMatrix, exact: bool = False) -> Factors:
        """With `exact`, a delta_w above zero proves negative curvature."""
        hessian, added = matrix.hessian, matrix.added
        system = self.system(hessian)
        hopeless = self.delta_w > _LARGE_DELTA_W and system.cost > _COSTLY and not hessian.convex and not exact
        self.delta_w = 0.0
        if not hopeless and self.attempt(matrix, added):
            return Factors(system, hessian, added, 0.0)
        if isinstance(hessian, LowRankHessian):  # only rounding can be at fault, and its diagonal will do for one step
            return self.factor(KKTMatrix(hessian.base, added, matrix.typical, matrix.delta_c), exact)
        assert isinstance(hessian, MatrixHessian)
        added = self._corrected(matrix, hessian, system.cost <= _COSTLY)
        factors = Factors(system, hessian, added, self.delta_w)
        factors.regularisation = min(self.delta_w, DOMINANT) * norm_inf(hessian.deficit)
        return factors

    def _corrected(self, matrix: KKTMatrix, hessian: MatrixHessian, cheap: bool) -> Vector:
        delta_w, deficit = max(self._last_positive / _KAPPA_MINUS, _LEAST_DELTA_W), self.deficit(hessian)
        while delta_w < _MOST_DELTA_W:
            added = matrix.added
            if delta_w > DOMINANT:  # only rounding can be at fault now, and that needs a margin in every row
                added = axpy(added, SUM_ROUNDING * (delta_w * delta_w), shifted(hessian.row_sums, matrix.typical))
            added = axpy(added, min(delta_w, DOMINANT), deficit)
            if self.attempt(matrix, added):
                self.delta_w, self._last_positive = delta_w, min(delta_w, DOMINANT)
                if cheap and _MARGIN * delta_w < DOMINANT:
                    wide = self._nonlinear and len(added) > _MANY_VARIABLES
                    self.delta_w = min((_WIDE_MARGIN if wide else _MARGIN) * delta_w, DOMINANT)
                    added = axpy(matrix.added, self.delta_w, deficit)
                    self.attempt(matrix, added)
                return added
            self._monitor.check_time()
            delta_w *= _KAPPA_PLUS if cheap else _KAPPA_PLUS_COSTLY
        raise Stop(Status.STALLED, "The Newton system cannot be factorised.")
