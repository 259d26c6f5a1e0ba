"""The Hessian at one point: as a matrix, or through its products."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..kernels.arrays.reductions import Vector
from ..kernels.arrays.vectors import probe
from ..kernels.method.matrix_hessian import MatrixHessian

_CONVEXITY_STEPS = 30  # CG meets any sizeable negative eigenvalue by then
_SPENT = 1e-20  # of the first squared residual; below it CG sees only rounding
_FEW_VARIABLES = 30  # an exact diagonal then costs no more than a few CG steps
_PROBES = 5  # a noisy entry rarely agrees with itself that often
_MOSTLY = 0.9  # where so many entries are noisy, the rest agreed by chance


class ProductHessian:
    """A Hessian known only by its products, with an estimate of its diagonal."""

    convex = False

    def __init__(self, times: Callable[[Vector], Vector], sizes: Vector, diagonal: Vector | None = None) -> None:
        """`sizes` are the variables' natural step lengths, and zero where f does not depend on one."""
        self.times = times
        self._sizes = sizes
        if diagonal is not None:
            self.diagonal = np.abs(diagonal)

    @classmethod
    def of(cls, matrix: MatrixHessian, sizes: Vector) -> ProductHessian:
        return cls(matrix.times, sizes, matrix.diagonal)

    def scaled_to_zero(self) -> ProductHessian:
        return ProductHessian(np.zeros_like, self._sizes, np.zeros(self._sizes.size))

    def magnitude(self, vector: Vector) -> Vector:
        return self.diagonal * np.abs(vector)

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


class LowRankHessian(ProductHessian):
    """A diagonal `base`, plus the sum of sign * u u' over some vectors u. It is positive semidefinite."""

    convex = True

    def __init__(self, base: MatrixHessian, vectors: Vector, signs: Vector) -> None:
        def times(vector: Vector) -> Vector:
            return base.diagonal * vector + (signs * (vectors @ vector)) @ vectors

        super().__init__(times, np.ones(base.diagonal.size), base.diagonal + signs @ vectors**2)
        self.base, self.vectors, self.signs = base, vectors, signs

    def scaled_to_zero(self) -> LowRankHessian:
        return LowRankHessian(self.base.scaled_to_zero(), self.vectors[:0], self.signs[:0])


Hessian = MatrixHessian | ProductHessian
