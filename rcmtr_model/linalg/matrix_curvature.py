"""The Hessian at one point as a matrix, with what every step asks of it."""

from __future__ import annotations

from functools import cached_property

import cython
import numpy as np
from cython.cimports.rcmtr_model.common.views import Size, doubles, empty, fabs, larger, places, zeros

from ..common.arrays import Matrix, Vector
from ..common.sparse import Product, from_dense, to_dense, with_values

_SUM_ROUNDING = cython.declare(cython.double, 1e-14)  # lets a Laplacian, whose rows sum to zero, count as dominant


class MatrixCurvature:
    """A symmetric matrix, dense or CSR. `convex` is true when it is known to be semidefinite."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self._is_dense = isinstance(matrix, np.ndarray)
        self._operator: Matrix = matrix if self._is_dense else Product(matrix)
        self._absolute: Matrix = None
        self._deficit: Vector | None = None
        self.diagonal, self.row_sums, self.nonzeros = _dense_rows(matrix) if self._is_dense else _sparse_rows(matrix)
        diagonal, sums = doubles(self.diagonal), doubles(self.row_sums)
        on_diagonal: Size = 0
        lacking: Size = 0
        for i in range(len(diagonal)):
            on_diagonal += diagonal[i] != 0
            lacking += _lack(diagonal[i], sums[i]) != 0
        self.is_diagonal, self.convex = self.nonzeros == on_diagonal, lacking == 0
        if self.is_diagonal and self.convex:
            self.row_sums = self.diagonal

    def times(self, vector: Vector) -> Vector:
        return self.diagonal * vector if self.is_diagonal else self._operator @ vector

    def magnitude(self, vector: Vector) -> Vector:
        """|H| |vector|: how much each gradient entry can change when the variables change by so much."""
        if self.is_diagonal:
            return self.row_sums * np.abs(vector)
        if self._absolute is None:
            self._absolute = abs(self._operator)
        return self._absolute @ (np.abs(vector) if self._is_dense else vector)

    def times_block(self, block: Vector) -> Vector:
        return self.matrix @ block if self._is_dense else self._operator.times_block(block)

    def as_array(self) -> Vector:
        """A copy that may be overwritten."""
        return self.matrix.copy() if self._is_dense else to_dense(self.matrix)

    @property
    def deficit(self) -> Vector:
        """What each row lacks of diagonal dominance. Adding it makes the matrix semidefinite."""
        if self._deficit is None:
            diagonal, sums = doubles(self.diagonal), doubles(self.row_sums)
            self._deficit = empty(len(sums))
            out = doubles(self._deficit)
            for i in range(len(sums)):
                out[i] = _lack(diagonal[i], sums[i])
        return self._deficit

    def scaled_to_zero(self) -> MatrixCurvature:
        """No curvature, on the same pattern."""
        if self._is_dense:
            return MatrixCurvature(np.zeros(self.matrix.shape))
        return MatrixCurvature(with_values(self.matrix, zeros(self.matrix.data.size)))

    def as_csr(self) -> Matrix:
        return self._csr if self._is_dense else self.matrix

    @cached_property
    def _csr(self) -> Matrix:
        return from_dense(self.matrix)


@cython.cfunc
@cython.inline
def _lack(diagonal: float, row_sum: float) -> float:
    return larger(row_sum * (1 - _SUM_ROUNDING) - fabs(diagonal) - diagonal, 0.0)


def _sparse_rows(matrix: Matrix) -> tuple[Vector, Vector, int]:
    """The diagonal, each row's sum of magnitudes, and the number of nonzeros."""
    starts, columns = places(matrix.indptr), places(matrix.indices)
    values, size = doubles(matrix.data, len(columns)), len(starts) - 1
    diagonal, row_sums = zeros(size), zeros(size)
    nonzeros: Size = 0
    own, sums = doubles(diagonal), doubles(row_sums)
    for i in range(size):
        for k in range(starts[i], starts[i + 1]):
            sums[i] += fabs(values[k])
            nonzeros += values[k] != 0
            if columns[k] == i:
                own[i] = values[k]
    return diagonal, row_sums, nonzeros


def _dense_rows(matrix: Vector) -> tuple[Vector, Vector, int]:
    size: Size = matrix.shape[0]
    values, row_sums = doubles(matrix, size * size), empty(size)
    nonzeros: Size = 0
    sums = doubles(row_sums)
    for i in range(size):
        total = 0.0
        for k in range(i * size, (i + 1) * size):
            total += fabs(values[k])
            nonzeros += values[k] != 0
        sums[i] = total
    return matrix.diagonal().copy(), row_sums, nonzeros
