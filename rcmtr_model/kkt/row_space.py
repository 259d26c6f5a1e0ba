# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The linear equality rows, factorised: their rank, the projection onto their null space, and multipliers."""

from __future__ import annotations

import numpy as np

from ..kernels.csr import Csr
from ..kernels.masks import span
from ..kernels.products import Product
from ..kernels.reductions import Vector, norm_inf
from ..kernels.vectors import full

# A normalised row closer than this to the span of the others is dependent.
RANK_TOLERANCE = 1e-11
_DUST = 1e-12  # of a combination's largest weight: what a solve leaves in place of a zero
_MOST_LISTED = 200  # each dependency takes a solve to list
_MOST_ENTRIES = 5e6  # keeps that list within 40 MB
_LEAST_SINGULAR = 1e-9  # fitting weaker directions would trade the multipliers' accuracy for their length
_MOST_LSQR_STEPS = 100  # each takes two solves, and every iterate is a valid set of multipliers


class RowSpace:
    """The factorised equality rows. Right-hand sides and multipliers cover the independent ones."""

    matrix: Csr
    independent: Vector
    dependent: Vector
    _dependencies: Vector | None

    def __init__(self, matrix: Csr) -> None:
        self.matrix, self._dependencies = matrix, None
        self.independent, self.dependent = span(0, matrix.height), span(0, 0)

    def split(self, vector: Vector) -> tuple[Vector, Vector]:
        """The projection P v onto the null space, and the y with P v = v + A'y."""
        raise NotImplementedError

    def rough_multipliers(self, vector: Vector) -> Vector | None:
        """Those of `split` to a few digits, where more would cost more."""
        return None

    def shortest(self, target: Vector) -> Vector:
        """The shortest d with A d = target."""
        raise NotImplementedError

    def project(self, vector: Vector) -> Vector:
        return self.split(vector)[0]

    def vanishing_combination(self, weights: Vector) -> Vector:
        """The y over all rows with A'y = 0 that has the given weights on the dependent rows."""
        combination = np.zeros(self.matrix.shape[0])
        combination[self.dependent] = weights
        combination[self.independent] = self.split(Product(self.matrix).T @ combination)[1]
        return combination

    def dependency(self, position: int) -> Vector:
        """The vanishing combination behind one dependent row, cleared of rounding dust."""
        weights = full(self.dependent.size, 0.0)
        weights[position] = 1.0
        combination = self.vanishing_combination(weights)
        combination[np.abs(combination) < _DUST * norm_inf(combination)] = 0.0
        return combination

    @property
    def dependencies(self) -> Vector | None:
        """A column for each dependent row, if they are few."""
        rows, count = self.matrix.shape[0], self.dependent.size
        if self._dependencies is None and count <= _MOST_LISTED and rows * count <= max(_MOST_ENTRIES, rows):
            self._dependencies = np.column_stack([self.dependency(k) for k in range(count)])
        return self._dependencies

    def least_norm(self, values: Vector, scale: Vector) -> Vector:
        """Add the vanishing combination that makes `scale * values` shortest."""
        rows, count = values.size, self.dependent.size
        if count == 0:
            return values
        if self.dependencies is not None:
            columns = scale[:, None] * self.dependencies
            lengths = np.linalg.norm(columns, axis=0)
            weights = np.linalg.lstsq(columns / lengths, scale * values, rcond=_LEAST_SINGULAR)[0] / lengths
            return values - self.dependencies @ weights

        from scipy.sparse.linalg import LinearOperator, lsqr

        def transposed(vector: Vector) -> Vector:
            scaled = scale * vector
            return (
                scaled[self.dependent]
                - (Product(self.matrix) @ self.shortest(scaled[self.independent]))[self.dependent]
            )

        operator = LinearOperator(
            (rows, count), lambda weights: scale * self.vanishing_combination(weights), transposed, dtype=float
        )
        weights = lsqr(operator, scale * values, 0, RANK_TOLERANCE, RANK_TOLERANCE, iter_lim=_MOST_LSQR_STEPS)[0]
        return values - self.vanishing_combination(weights)
