"""The Hessian at one point: as a matrix, or through its products."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..common.arrays import Matrix, Vector, for_products, probe, some, with_values

_SUM_ROUNDING = 1e-14  # lets a Laplacian, whose rows sum to zero, count as dominant
_CONVEXITY_STEPS = 30  # CG meets any sizeable negative eigenvalue by then
_SPENT = 1e-20  # of the first squared residual; below it CG sees only rounding
_FEW_VARIABLES = 30  # an exact diagonal then costs no more than a few CG steps
_PROBES = 5  # a noisy entry rarely agrees with itself that often
_MOSTLY = 0.9  # where so many entries are noisy, the rest agreed by chance


class MatrixCurvature:
    """A symmetric matrix, dense or CSR."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self.diagonal: Vector = matrix.diagonal()
        self.values: Vector = matrix if isinstance(matrix, np.ndarray) else matrix.data
        self._operator = matrix if self.values is matrix else for_products(matrix)
        self.nonzeros = np.count_nonzero(self.values)
        self._has_negative = some(self.diagonal < 0)
        self._absolute_diagonal = np.abs(self.diagonal) if self._has_negative else self.diagonal
        self.is_diagonal = self.nonzeros == np.count_nonzero(self.diagonal)

    def times(self, vector: Vector) -> Vector:
        return self.diagonal * vector if self.is_diagonal else self._operator @ vector

    def magnitude(self, sizes: Vector) -> Vector:
        """|H| sizes: how much each gradient entry changes when the variables change by `sizes`."""
        return self._absolute_diagonal * sizes if self.is_diagonal else self._absolute @ sizes

    @cached_property
    def _absolute(self) -> Matrix:
        return abs(self._operator)

    @cached_property
    def row_sums(self) -> Vector:
        return self._absolute_diagonal if self.is_diagonal else self._absolute @ np.ones(self.diagonal.size)

    @cached_property
    def deficit(self) -> Vector:
        """What each row lacks of diagonal dominance. Adding it makes the matrix semidefinite."""
        return np.maximum(self.row_sums * (1 - _SUM_ROUNDING) - self._absolute_diagonal - self.diagonal, 0.0)

    @cached_property
    def convex(self) -> bool:
        """True when the matrix is known to be semidefinite."""
        return not self._has_negative and (self.is_diagonal or not some(self.deficit))

    def scaled_to_zero(self) -> MatrixCurvature:
        """No curvature, on the same pattern."""
        if self.values is self.matrix:
            return MatrixCurvature(np.zeros(self.matrix.shape))
        return MatrixCurvature(with_values(self.matrix, np.zeros(self.values.size)))

    @cached_property
    def csr(self) -> Matrix:
        if not isinstance(self.matrix, np.ndarray):
            return self.matrix
        return sp.csr_matrix(self.matrix)


class ProductCurvature:
    """A Hessian known only by its products, with an estimate of its diagonal."""

    convex = False

    def __init__(self, times: Callable[[Vector], Vector], sizes: Vector, diagonal: Vector | None = None) -> None:
        """`sizes` are the variables' natural step lengths, and zero where f does not depend on one."""
        self.times = times
        self._sizes = sizes
        if diagonal is not None:
            self.diagonal = np.abs(diagonal)

    def scaled_to_zero(self) -> ProductCurvature:
        return ProductCurvature(np.zeros_like, self._sizes, np.zeros(self._sizes.size))

    def magnitude(self, sizes: Vector) -> Vector:
        return self.diagonal * sizes

    def looks_convex(self) -> bool:
        """Whether some steps of CG meet no negative curvature. That is no proof."""
        residual = direction = self.times(self._sizes * probe(self._sizes.size))
        first = energy = float(residual @ residual)
        for _ in range(_CONVEXITY_STEPS):
            if not energy > _SPENT * first:
                break
            image = self.times(direction)
            curvature = float(direction @ image)
            if not curvature > 0:
                return False
            residual, previous = residual - energy / curvature * image, energy
            energy = float(residual @ residual)
            direction = residual + energy / previous * direction
        return True

    @cached_property
    def row_sums(self) -> Vector:
        return self.diagonal

    @cached_property
    def diagonal(self) -> Vector:
        """|diag H|, from products with random signs.

        An entry counts only where the probes agree. Noisy entries would scatter the clustered
        eigenvalues of a diagonal-plus-low-rank Hessian, so they share one value instead, over their sizes.
        """
        used = np.flatnonzero(self._sizes)
        estimate = np.zeros(self._sizes.size)
        if used.size <= _FEW_VARIABLES:
            for index in used:
                step = np.zeros(estimate.size)
                step[index] = 1.0
                estimate[index] = abs(self.times(step)[index])
            return estimate
        random = np.random.default_rng(0)
        steps = [self._sizes * (2.0 * random.integers(2, size=estimate.size) - 1.0) for _ in range(_PROBES)]
        samples = np.array([self.times(step)[used] / step[used] for step in steps])
        mean = np.abs(samples.mean(axis=0))
        noisy = np.ptp(samples, axis=0) > mean
        if noisy.mean() > _MOSTLY:
            noisy[:] = True
        if noisy.any():
            sizes = self._sizes[used[noisy]]
            mean[noisy] = abs((samples[:, noisy] @ sizes**2).mean()) / sizes.sum() / sizes
        estimate[used] = mean
        return estimate


Curvature = MatrixCurvature | ProductCurvature
