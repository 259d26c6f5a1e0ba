"""Newton steps by projected conjugate gradients on Hessian-vector products."""

from __future__ import annotations

import numpy as np

from ..arrays import Matrix, Vector, for_products, norm
from ..curvature import Curvature
from .augmented import AugmentedSystem
from .dense import WeightedRows
from .interfaces import RowSpace


def is_thin(rows: Matrix) -> bool:
    """Few rows, and well filled: as a dense array they take no more room."""
    count, size = rows.shape
    return count <= 100 and rows.nnz >= 0.2 * count * size


class ProjectedCg:
    """CG in the null space of A, preconditioned by [[diagonal, A'], [A, 0]].

    Folding each multiplier estimate back into the residual keeps the iterates in the null space
    (Gould, Hribar and Nocedal). `factor` cannot see indefiniteness; `solve` stops when it meets it.
    """

    cost = 0.0
    holds = None

    def __init__(self, rows: Matrix, row_space: RowSpace | None, dense: bool) -> None:
        """With a `row_space`, its factors serve whenever the diagonal is nearly uniform."""
        self._count = rows.shape[0]
        self._rows = for_products(rows)
        self._columns = self._rows.T
        self._row_space = row_space
        self._preconditioner = WeightedRows(rows) if dense or is_thin(rows) else AugmentedSystem(rows)
        # Where a factorisation costs many iterations, a rougher preconditioner pays.
        self._uniform = 100.0 if dense else 10.0
        self.negative_direction: Vector | None = None

    def factor(self, hessian: Curvature, added: Vector, typical: float) -> bool:
        self._hessian, self._added, self.holds = hessian, added, None
        diagonal = np.abs(hessian.diagonal) + added
        self._diagonal = np.maximum(diagonal, np.where(hessian.diagonal == 0, 1e-9 * typical, 0.0))
        self._level = float(self._diagonal.max())
        self._projector = self._row_space if self._level <= self._uniform * self._diagonal.min() else None
        if self._projector is None:
            self._preconditioner.factor(None, self._diagonal, typical)
        return True

    def _precondition(self, residual: Vector) -> tuple[Vector, Vector]:
        if self._projector is not None:
            projection, multipliers = self._projector.split(residual)
            return projection / self._level, -multipliers
        return self._preconditioner.solve(residual, np.zeros(self._count), 1e-10, 0.0)

    def _shortest(self, target: Vector, noise: float) -> Vector:
        if norm(target) <= noise:
            return np.zeros(self._added.size)
        if self._projector is not None:
            return self._projector.shortest(target)
        return self._preconditioner.solve(np.zeros(self._added.size), target, 1e-12, noise)[0]

    def _times(self, vector: Vector) -> Vector:
        return self._hessian.times(vector) + self._added * vector

    def solve(self, top: Vector, bottom: Vector, accuracy: float, noise: float) -> tuple[Vector, Vector]:
        self.negative_direction = None
        step = self._shortest(bottom, noise)
        residual = top - self._times(step) if step.any() else top
        multipliers = np.zeros(self._count)
        direction = np.zeros(top.size)
        first = previous = np.inf
        for iteration in range(min(2 * top.size + 10, 1000)):
            preconditioned, estimate = self._precondition(residual)
            multipliers += estimate
            residual = residual - self._columns @ estimate
            energy = float(residual @ preconditioned)
            first = first if iteration else energy
            if not energy > max(accuracy**2, 1e-24) * first or self.negative_direction is not None:
                break
            direction = preconditioned + (energy / previous) * direction
            previous = energy
            image = self._times(direction)
            curvature = float(direction @ image)
            flat = 1e-12 * float(direction @ (self._diagonal * direction))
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
        return step + self._shortest(bottom - self._rows @ step, noise), multipliers
