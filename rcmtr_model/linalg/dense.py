"""The paper's QR of A', and Newton steps in the null space that it gives."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.linalg as la
from scipy.linalg import blas, lapack

from ..arrays import EMPTY, Matrix, Vector, norm
from ..curvature import MatrixCurvature
from .interfaces import RANK_TOLERANCE, RowSpace


class DenseRowSpace(RowSpace):
    """A' = Q R, with Q kept as blocked Householder reflectors."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        rows, self._size = matrix.shape
        self.independent = np.arange(rows)
        # Pivoting takes three times as long, so it runs only when the plain R looks singular.
        if rows > self._size or not self._factor(matrix.toarray().T):
            columns = matrix.toarray().T
            self.independent = independent_columns(columns)
            self._factor(columns[:, self.independent])
        self.dependent = np.setdiff1d(np.arange(rows), self.independent, assume_unique=True)

    def _factor(self, columns: Vector) -> bool:
        self._rank = rank = columns.shape[1]
        if rank == 0:
            return True
        self._reflectors, self._blocks, _ = lapack.dgeqrt(min(rank, 32), columns, overwrite_a=True)
        self._triangle = np.asfortranarray(self._reflectors[:rank])
        if np.abs(self._triangle.diagonal()).min() < 1e3 * RANK_TOLERANCE:
            return False
        # A large diagonal can hide a near dependency; inverse iteration shows it.
        grown = self._solve(self._solve(np.cos(np.arange(rank)), transposed=True))
        return norm(grown) < RANK_TOLERANCE**-2

    def _solve(self, vector: Vector, transposed: bool = False) -> Vector:
        return blas.dtrsv(self._triangle, vector, trans=int(transposed))

    def _rotate(self, columns: Vector, transposed: bool = False) -> Vector:
        return lapack.dgemqrt(self._reflectors, self._blocks, columns, trans="T" if transposed else "N")[0]

    def split(self, vector: Vector) -> tuple[Vector, Vector]:
        if self._rank == 0:
            return vector, EMPTY
        rotated = self._rotate(vector[:, None], transposed=True)
        multipliers = -self._solve(rotated[: self._rank, 0])
        rotated[: self._rank] = 0.0
        return self._rotate(rotated)[:, 0], multipliers

    def shortest(self, target: Vector) -> Vector:
        padded = np.zeros((self._size, 1))
        if self._rank == 0:
            return padded[:, 0]
        padded[: self._rank, 0] = self._solve(target, transposed=True)
        return self._rotate(padded)[:, 0]

    @cached_property
    def basis(self) -> Vector:
        """Orthonormal columns that span the null space: the paper's Q2."""
        columns = np.eye(self._size, self._size - self._rank, -self._rank, order="F")
        return np.ascontiguousarray(self._rotate(columns) if self._rank and columns.size else columns)


def independent_columns(columns: Vector, tolerance: float = RANK_TOLERANCE) -> Vector:
    """A largest independent set of columns, by pivoted QR."""
    if columns.size == 0:
        return np.arange(0)
    triangle, order = la.qr(columns, mode="r", pivoting=True, check_finite=False)
    return np.sort(order[: np.count_nonzero(np.abs(triangle.diagonal()) > tolerance)]).astype(int)


class WeightedRows:
    """[[D, A'], [A, 0]] for a positive diagonal D and few rows, by QR of D^(-1/2) A'."""

    def __init__(self, rows: Matrix) -> None:
        self._rows = rows.toarray()

    def factor(self, hessian: None, added: Vector, typical: float) -> bool:
        self._roots = 1 / np.sqrt(added)
        if self._rows.size:
            weighted = (self._rows * self._roots).T
            self._range, self._triangle = la.qr(weighted, overwrite_a=True, mode="economic", check_finite=False)
        return True

    def solve(self, top: Vector, bottom: Vector, accuracy: float, noise: float) -> tuple[Vector, Vector]:
        scaled = self._roots * top
        if bottom.size == 0:
            return self._roots * scaled, EMPTY
        excess = scaled @ self._range - blas.dtrsv(self._triangle, bottom, trans=1)
        return self._roots * (scaled - self._range @ excess), blas.dtrsv(self._triangle, excess)


class NullSpaceSystem:
    """Cholesky of the reduced Hessian Z'(H + D)Z."""

    def __init__(self, rows: DenseRowSpace) -> None:
        self._rows = rows
        self.holds = None
        self.cost = 1.0 + (rows.matrix.shape[1] / 150) ** 2

    def factor(self, hessian: MatrixCurvature, added: Vector, typical: float) -> bool:
        self._hessian, self._added, self.holds = hessian, added, None
        basis = self._rows.basis
        if basis.size == 0:
            return True
        # Keeps a semidefinite matrix positive through the rounding in forming it.
        added = added + 1e-14 * np.where(hessian.row_sums > 0, hessian.row_sums, typical)
        if hessian.is_diagonal and (diagonal := hessian.diagonal + added).min() >= 0:
            reduced = blas.dsyrk(1.0, (np.sqrt(diagonal)[:, None] * basis).T)
        else:
            reduced = (basis.T @ (hessian.matrix @ basis + added[:, None] * basis)).T
        self._cholesky, failure = lapack.dpotrf(reduced, overwrite_a=True, clean=False)
        return bool(failure == 0)

    def solve(self, top: Vector, bottom: Vector, accuracy: float, noise: float) -> tuple[Vector, Vector]:
        basis = self._rows.basis
        step = self._rows.shortest(bottom) if norm(bottom) > noise else np.zeros(top.size)
        if basis.size:
            step = step + basis @ lapack.dpotrs(self._cholesky, self._left(top, step) @ basis)[0]
        return step, -self._rows.split(self._left(top, step))[1]

    def _left(self, top: Vector, step: Vector) -> Vector:
        return top - self._hessian.times(step) - self._added * step
