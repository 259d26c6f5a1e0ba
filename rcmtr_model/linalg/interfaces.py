# cython: boundscheck=True, nonecheck=True, wraparound=True
"""What the loop asks of the linear algebra."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from ..common.arrays import Matrix, Vector, norm
from ..common.masks import span
from ..common.products import Product
from ..common.sparse import shape_of
from ..common.vectors import full

# A normalised row closer than this to the span of the others is dependent.
RANK_TOLERANCE = 1e-11
_DUST = 1e-12  # of a combination's largest weight: what a solve leaves in place of a zero
_MOST_LISTED, _MOST_ENTRIES = 200, 5e6  # each dependency takes a solve to list, and the list should stay within 40 MB
_LEAST_SINGULAR = 1e-9  # fitting weaker directions would trade the multipliers' accuracy for their length
_MOST_LSQR_STEPS = 100  # each takes two solves, and every iterate is a valid set of multipliers


class NewtonSystem:
    """Solves [[H + diag(added), A'], [A, 0]] [d; y] = [top; bottom] for independent rows A."""

    holds: Any  # the constant Hessian that the factors belong to, where a caller has noted one
    cost: float  # of one factorisation, in solves; zero where there is none

    def factor(self, hessian: Any, added: Vector, typical: float) -> bool:
        """Prepare to solve. False means that the matrix is indefinite on the null space of A.

        `typical` is the problem's order of curvature, for variables that have none of their own.
        """
        raise NotImplementedError

    def soften(self, softness: Vector) -> None:
        """Turn the rows into A d - softness * y = bottom."""
        raise NotImplementedError

    def solve(self, top: Vector, bottom: Vector, accuracy: float, noise: float) -> tuple[Vector, Vector]:
        """d and y, to a relative `accuracy`. An error in A d below `noise` does not matter."""
        raise NotImplementedError


class RowSpace:
    """The factorised equality rows. Right-hand sides and multipliers cover the independent ones."""

    matrix: Matrix
    independent: Vector
    dependent: Vector
    _dependencies: Vector | None

    def __init__(self, matrix: Matrix) -> None:
        self.matrix, self._dependencies = matrix, None
        self.independent, self.dependent = span(0, shape_of(matrix)[0]), span(0, 0)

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
        combination[np.abs(combination) < _DUST * norm(combination)] = 0.0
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

        def transposed(vector: Vector) -> Vector:
            scaled = scale * vector
            return scaled[self.dependent] - (self.matrix @ self.shortest(scaled[self.independent]))[self.dependent]

        operator = LinearOperator(
            (rows, count), lambda weights: scale * self.vanishing_combination(weights), transposed, dtype=float
        )
        weights = lsqr(operator, scale * values, 0, RANK_TOLERANCE, RANK_TOLERANCE, iter_lim=_MOST_LSQR_STEPS)[0]
        return values - self.vanishing_combination(weights)
