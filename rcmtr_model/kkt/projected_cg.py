"""Newton steps by projected conjugate gradients on Hessian-vector products."""

from __future__ import annotations

import numpy as np

from ..kernels.arrays.csr import Csr
from ..kernels.arrays.products import Product
from ..kernels.arrays.reductions import Vector, norm_inf
from ..kernels.thresholds import FILLED, LEAST_PIVOT, MOST_CG_STEPS, NO_CURVATURE, PROBE_ACCURACY, SOLVE_NOISE
from ..linalg.hessian import Hessian
from .augmented import AugmentedSystem
from .dense_rows import WeightedRows
from .row_space import RowSpace
from .system import KKTSystem

_FEW_ROWS = 100  # so few rows factorise faster as a dense array
# The span of a diagonal that counts as uniform. The dearer a factorisation, the rougher a preconditioner pays.
_DENSE_UNIFORM = 100.0
_SPARSE_UNIFORM = 10.0
_SPARE_STEPS = 10  # rounding delays CG's finite end


def is_thin(A: Csr) -> bool:
    """Few rows, and well filled: as a dense array they take no more room."""
    count, size = A.shape
    return count <= _FEW_ROWS and A.data.size >= FILLED * count * size


class ProjectedCg(KKTSystem):
    """CG in the null space of A, preconditioned by [[diagonal, A'], [A, 0]].

    Folding each multiplier estimate back into the residual keeps the iterates in the null space
    (Gould, Hribar and Nocedal). `factor` cannot see indefiniteness; `solve` stops when it meets it.
    """

    def __init__(self, A: Csr, row_space: RowSpace | None, dense: bool, changing: bool = False) -> None:
        """With a `row_space`, its factors serve whenever the diagonal is nearly uniform."""
        self.cost, self.holds, self._count = 0.0, None, A.shape[0]
        self._A = Product(A)
        self._transposed = self._A.T
        self._row_space = row_space
        self._preconditioner = WeightedRows(A) if not changing and (dense or is_thin(A)) else AugmentedSystem(A)
        self._uniform = _DENSE_UNIFORM if dense else _SPARSE_UNIFORM
        self.negative_direction: Vector | None = None

    def refill(self, A: Csr) -> None:
        assert isinstance(self._preconditioner, AugmentedSystem)
        self._A = Product(A)
        self._transposed = self._A.T
        self._preconditioner.refill(A)

    def set_delta_c(self, delta_c: Vector) -> None:
        assert isinstance(self._preconditioner, AugmentedSystem)
        self._preconditioner.set_delta_c(delta_c)

    def factor(self, hessian: Hessian, added: Vector, typical: float) -> bool:
        self._hessian, self._added, self.holds = hessian, added, None
        diagonal = np.abs(hessian.diagonal) + added
        self._diagonal = np.maximum(diagonal, np.where(hessian.diagonal == 0, LEAST_PIVOT * typical, 0.0))
        self._level = float(self._diagonal.max(initial=0.0))
        self._projector = self._row_space if self._level <= self._uniform * self._diagonal.min(initial=np.inf) else None
        if self._projector is None:
            self._preconditioner.factor(None, self._diagonal, typical)
        return True

    def _precondition(self, residual: Vector) -> tuple[Vector, Vector]:
        if self._projector is not None:
            projection, multipliers = self._projector.split(residual)
            return projection / self._level, -multipliers
        return self._preconditioner.solve(residual, np.zeros(self._count), PROBE_ACCURACY, 0.0)

    def _shortest(self, target: Vector, noise: float) -> Vector:
        if norm_inf(target) <= noise:
            return np.zeros(self._added.size)
        if self._projector is not None:
            return self._projector.shortest(target)
        return self._preconditioner.solve(np.zeros(self._added.size), target, SOLVE_NOISE, noise)[0]

    def _times(self, vector: Vector) -> Vector:
        return self._hessian.times(vector) + self._added * vector

    def solve(self, top: Vector, bottom: Vector, accuracy: float, noise: float) -> tuple[Vector, Vector]:
        self.negative_direction = None
        step = self._shortest(bottom, noise)
        residual = top - self._times(step) if step.any() else top
        multipliers = np.zeros(self._count)
        direction = np.zeros(top.size)
        first = previous = np.inf
        for iteration in range(min(2 * top.size + _SPARE_STEPS, MOST_CG_STEPS)):
            preconditioned, estimate = self._precondition(residual)
            multipliers += estimate
            residual = residual - self._transposed @ estimate
            energy = float(residual @ preconditioned)
            first = first if iteration else energy
            if not energy > max(accuracy, SOLVE_NOISE) ** 2 * first or self.negative_direction is not None:
                break
            direction = preconditioned + (energy / previous) * direction
            previous = energy
            image = self._times(direction)
            curvature = float(direction @ image)
            flat = NO_CURVATURE * float(direction @ (self._diagonal * direction))
            if not np.isfinite(curvature):
                step = step if iteration else step + direction
                break
            if curvature <= flat:
                # Follow the direction as far as its curvature, mirrored, suggests.
                self.negative_direction = direction
                step = step + energy / max(-curvature, flat) * direction
                break
            step = step + (energy / curvature) * direction
            residual = residual - (energy / curvature) * image
        return step + self._shortest(bottom - self._A @ step, noise), multipliers
