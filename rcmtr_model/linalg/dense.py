"""The paper's QR of A', and what it solves."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.linalg as la
from scipy.linalg import lapack

from ..common.arrays import EMPTY, Matrix, Vector, norm
from .interfaces import RANK_TOLERANCE, RowSpace

_BLOCK = 48  # columns in each block of reflectors; the fastest on the paper's A
_SUSPICION = 1e3  # without pivoting, R's diagonal can overstate a distance by about this much


class Householder:
    """A' = Q R for independent rows, with Q kept as blocked reflectors. It overwrites `columns`."""

    def __init__(self, columns: Vector) -> None:
        self._size, self._rank = columns.shape
        if self._rank:
            self._reflectors, self._blocks, _ = lapack.dgeqrt(min(self._rank, _BLOCK), columns, overwrite_a=True)

    def looks_singular(self) -> bool:
        if self._rank == 0:
            return False
        if np.abs(self._reflectors.diagonal()).min() < _SUSPICION * RANK_TOLERANCE:
            return True
        # A large diagonal can hide a near dependency; inverse iteration shows it.
        return not norm(self._solve(self._solve(np.cos(np.arange(self._rank)), transposed=True))) < RANK_TOLERANCE**-2

    def _solve(self, vector: Vector, transposed: bool = False) -> Vector:
        return lapack.dtrtrs(self._reflectors, vector, trans=int(transposed), lda=self._size)[0]

    def _rotate(self, columns: Vector, transposed: bool = False) -> Vector:
        trans = "T" if transposed else "N"
        return lapack.dgemqrt(self._reflectors, self._blocks, columns, trans=trans, overwrite_c=True)[0]

    def solve(self, top: Vector, bottom: Vector | None) -> tuple[Vector, Vector]:
        """d and y with d + A'y = top and A d = bottom."""
        if self._rank == 0:
            return top, EMPTY
        rotated = self._rotate(top[:, None].copy(), transposed=True)
        reach = 0.0 if bottom is None else self._solve(bottom, transposed=True)
        multipliers = self._solve(rotated[: self._rank, 0] - reach)
        rotated[: self._rank, 0] = reach
        return self._rotate(rotated)[:, 0], multipliers

    def null_space(self) -> Vector:
        rows = np.eye(self._size - self._rank, self._size, self._rank, order="F")
        if self._rank and rows.size:
            rows = lapack.dgemqrt(self._reflectors, self._blocks, rows, side="R", trans="T", overwrite_c=True)[0]
        return rows.T


class DenseRowSpace(RowSpace):
    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        rows, size = matrix.shape
        self.independent = np.arange(rows)
        # Pivoting takes three times as long, so it runs only when the plain R looks singular.
        factors = Householder(matrix.toarray().T) if rows <= size else None
        if factors is None or factors.looks_singular():
            columns = matrix.toarray().T
            self.independent = independent_columns(columns)
            factors = Householder(columns[:, self.independent])
        self.factors = factors
        self.dependent = np.delete(np.arange(rows), self.independent)

    def split(self, vector: Vector) -> tuple[Vector, Vector]:
        projection, multipliers = self.factors.solve(vector, None)
        return projection, -multipliers

    def shortest(self, target: Vector) -> Vector:
        return self.factors.solve(np.zeros(self.matrix.shape[1]), target)[0]

    @cached_property
    def basis(self) -> Vector:
        """Orthonormal columns that span the null space: the paper's Q2."""
        return self.factors.null_space()


def independent_columns(columns: Vector, tolerance: float = RANK_TOLERANCE) -> Vector:
    """A largest independent set of columns, by pivoted QR."""
    if columns.size == 0:
        return np.arange(0)
    triangle, order = la.qr(columns, mode="r", pivoting=True, check_finite=False)
    return np.sort(order[: np.count_nonzero(np.abs(triangle.diagonal()) > tolerance)]).astype(int)


class WeightedRows:
    """[[D, A'], [A, 0]] for a positive diagonal D, by QR of D^(-1/2) A'. A uniform D keeps the QR of A'."""

    def __init__(self, rows: Matrix, plain: Householder | None = None) -> None:
        self._rows, self._plain = rows, plain

    def factor(self, hessian: None, added: Vector, typical: float) -> bool:
        self._level = float(added.max())
        self._roots = np.sqrt(self._level / added)
        if self._plain is not None and (self._roots == 1).all():
            self._factors = self._plain
        else:
            weighted = self._rows.toarray()
            weighted *= self._roots
            self._factors = Householder(weighted.T)
        return True

    def solve(self, top: Vector, bottom: Vector, accuracy: float, noise: float) -> tuple[Vector, Vector]:
        step, multipliers = self._factors.solve(
            self._roots * top, self._level * bottom if norm(bottom) > noise else None
        )
        return self._roots * step / self._level, multipliers
