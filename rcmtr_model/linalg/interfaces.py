"""What the loop asks of the linear algebra."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from ..arrays import Matrix, Vector, norm

# A normalised row closer than this to the span of the others is dependent.
RANK_TOLERANCE = 1e-11


class NewtonSystem(Protocol):
    """Solves [[H + diag(added), A'], [A, 0]] [d; y] = [top; bottom] for independent rows A."""

    holds: Any  # the constant Hessian that the factors belong to, where a caller has noted one

    @property
    def cost(self) -> float:
        """Of one factorisation, in solves."""

    def factor(self, hessian: Any, added: Vector, typical: float) -> bool:
        """Prepare to solve. False means that the matrix is indefinite on the null space of A.

        `typical` is the problem's order of curvature, for variables that have none of their own.
        """

    def solve(self, top: Vector, bottom: Vector, accuracy: float, noise: float) -> tuple[Vector, Vector]:
        """d and y, to a relative `accuracy`. An error in A d below `noise` does not matter."""


class RowSpace(ABC):
    """The factorised equality rows. Right-hand sides and multipliers cover the independent ones."""

    matrix: Matrix
    independent: Vector
    dependent: Vector

    @abstractmethod
    def split(self, vector: Vector) -> tuple[Vector, Vector]:
        """The projection P v onto the null space, and the y with P v = v + A'y."""

    @abstractmethod
    def shortest(self, target: Vector) -> Vector:
        """The shortest d with A d = target."""

    def project(self, vector: Vector) -> Vector:
        return self.split(vector)[0]

    def vanishing_combination(self, weights: Vector) -> Vector:
        """The y over all rows with A'y = 0 that has the given weights on the dependent rows."""
        combination = np.zeros(self.matrix.shape[0])
        combination[self.dependent] = weights
        combination[self.independent] = self.split(self.matrix.T @ combination)[1]
        return combination

    def dependency(self, position: int) -> Vector:
        """The vanishing combination behind one dependent row, cleared of rounding dust."""
        weights = np.zeros(self.dependent.size)
        weights[position] = 1.0
        combination = self.vanishing_combination(weights)
        combination[np.abs(combination) < 1e-12 * norm(combination)] = 0.0
        return combination

    @cached_property
    def dependencies(self) -> Vector | None:
        """A column for each dependent row, if they are few."""
        rows, count = self.matrix.shape[0], self.dependent.size
        if count > 200 or rows * count > max(5e6, rows):
            return None
        return np.column_stack([self.dependency(k) for k in range(count)])

    def least_norm(self, values: Vector, scale: Vector) -> Vector:
        """Add the vanishing combination that makes `scale * values` shortest."""
        rows, count = values.size, self.dependent.size
        if count == 0:
            return values
        if self.dependencies is not None:
            columns = scale[:, None] * self.dependencies
            lengths = np.linalg.norm(columns, axis=0)
            weights = np.linalg.lstsq(columns / lengths, scale * values, rcond=1e-9)[0] / lengths
            return values - self.dependencies @ weights

        def transposed(vector: Vector) -> Vector:
            scaled = scale * vector
            return scaled[self.dependent] - (self.matrix @ self.shortest(scaled[self.independent]))[self.dependent]

        operator = LinearOperator(
            (rows, count), lambda weights: scale * self.vanishing_combination(weights), transposed, dtype=float
        )
        return values - self.vanishing_combination(lsqr(operator, scale * values, 0, 1e-11, 1e-11, iter_lim=100)[0])
