# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The linear equality rows, factorised: their rank, the projection onto their null space, and multipliers."""

from __future__ import annotations

import numpy as np

from ..kernels.arrays.csr import Csr
from ..kernels.arrays.masks import span
from ..kernels.arrays.products import Product
from ..kernels.arrays.reductions import Vector, norm_inf
from ..kernels.arrays.vectors import full
from ..kernels.thresholds import SOLVE_NOISE

# A normalised row closer than this to the span of the others is dependent.
RANK_TOLERANCE = 1e-11
PLAINLY_DEPENDENT = 1e-12  # rounding alone leaves less; a row between the two is in doubt
CLEAR_DISTANCE = 1e-6  # a nearer one is in doubt: coefficients typed to six digits can put a dependent row there
SOLVE_ROUNDING = 1e-14  # what a projection leaves, relative to its multipliers
MOST_ENTRIES = 5e6  # keeps a dense block of vectors within 40 MB
FEW_DEPENDENT = 10  # listing so many dependencies costs no more solves than iterating does
_MOST_LISTED = 200  # each dependency takes a solve to list


class RowSpace:
    """The factorised equality rows. Right-hand sides and multipliers cover the independent ones."""

    matrix: Csr
    independent: Vector
    dependent: Vector
    doubtful: Vector  # rows so near the span of the others that they may be dependent or not
    is_delicate: bool  # whether the kept rows are so ill conditioned that plain factors of A A' mislead
    _dependencies: Vector | None

    def __init__(self, matrix: Csr) -> None:
        self.matrix, self._dependencies = matrix, None
        self.independent, self.dependent = span(0, matrix.height), span(0, 0)
        self.doubtful, self.is_delicate = self.dependent, False

    def keep_all_but(self, dependent: Vector) -> None:
        self.dependent, self.independent = dependent, np.delete(span(0, self.matrix.height), dependent)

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

    def contradictions(self, sides: Vector) -> Vector:
        """For each dependent row, its right side less the one that the other rows imply."""
        return (sides - Product(self.matrix) @ self.shortest(sides[self.independent]))[self.dependent]

    def dependency(self, position: int) -> Vector:
        """The vanishing combination behind one dependent row, cleared of rounding dust."""
        weights = full(self.dependent.size, 0.0)
        weights[position] = 1.0
        combination = self.vanishing_combination(weights)
        combination[np.abs(combination) < SOLVE_NOISE * norm_inf(combination)] = 0.0
        return combination

    @property
    def dependencies(self) -> Vector | None:
        """A column for each dependent row, if they are few."""
        rows, count = self.matrix.shape[0], self.dependent.size
        return self._listed() if count <= _MOST_LISTED and rows * count <= max(MOST_ENTRIES, rows) else None

    def _listed(self) -> Vector:
        if self._dependencies is None:
            self._dependencies = np.column_stack([self.dependency(k) for k in range(self.dependent.size)])
        return self._dependencies

    def least_norm(self, values: Vector, scale: Vector) -> Vector:
        """Add the vanishing combination that makes `scale * values` shortest."""
        return values - self.nearest_vanishing(values, scale) if self.dependent.size else values

    def nearest_vanishing(self, values: Vector, scale: Vector) -> Vector:
        """The y with A'y = 0 that makes |scale * (values - y)| least. There must be dependent rows."""
        return self.vanishing_combination(weighted_fit(self._listed(), values, scale))


def weighted_fit(columns: Vector, values: Vector, scale: Vector) -> Vector:
    """argmin |scale * (values - columns t)|. With the heaviest rows first, QR copes with weights of any spread."""
    order = np.argsort(-scale)
    basis, triangle = np.linalg.qr((scale[:, None] * columns)[order])
    return np.linalg.solve(triangle, (scale * values)[order] @ basis)
