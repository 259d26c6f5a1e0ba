"""The Hessian at one point as a matrix, with what every step asks of it."""

from __future__ import annotations

from typing import Any

import cython
import numpy as np
from cython.cimports.rcmtr_model.common.views import Size, doubles, empty, fabs, larger, places, zeros

from ..common.arrays import Matrix, Vector
from ..common.products import Product
from ..common.sparse import from_dense, to_dense
from ..common.vectors import magnitudes, moved, product

_SUM_ROUNDING = 1e-14  # lets a Laplacian, whose rows sum to zero, count as dominant


class MatrixCurvature:
    """A symmetric matrix: a dense array, or `values` on a CSR pattern."""

    diagonal: Vector
    row_sums: Vector  # of magnitudes
    nonzeros: Size
    is_diagonal: bool
    convex: bool  # whether it is known to be semidefinite
    _pattern: Any
    _values: Any
    _is_dense: bool
    _operator: Product
    _absolute: Any
    _deficit: Any

    def __init__(self, values: Vector, pattern: Matrix = None) -> None:
        self._values, self._pattern, self._is_dense = values, pattern, pattern is None
        if self._is_dense:
            self._read_dense_rows()
        else:
            self._operator = Product(pattern, False, False, values)
            self._read_sparse_rows()
        diagonal, sums = doubles(self.diagonal), doubles(self.row_sums)
        on_diagonal: Size = 0
        lacking: Size = 0
        for i in range(len(diagonal)):
            on_diagonal += diagonal[i] != 0
            lacking += _lack(diagonal[i], sums[i]) != 0
        self.is_diagonal, self.convex = self.nonzeros == on_diagonal, lacking == 0
        if self.is_diagonal and self.convex:
            self.row_sums = self.diagonal

    def _read_sparse_rows(self) -> cython.int:
        starts, columns = places(self._pattern.indptr), places(self._pattern.indices)
        values, size = doubles(self._values, len(columns)), len(starts) - 1
        self.diagonal, self.row_sums = zeros(size), zeros(size)
        own, sums = doubles(self.diagonal), doubles(self.row_sums)
        for i in range(size):
            for k in range(starts[i], starts[i + 1]):
                sums[i] += fabs(values[k])
                self.nonzeros += values[k] != 0
                if columns[k] == i:
                    own[i] = values[k]
        return 0

    def _read_dense_rows(self) -> cython.int:
        size: Size = len(self._values)
        self.diagonal, self.row_sums = empty(size), empty(size)
        values, own, sums = doubles(self._values, size * size), doubles(self.diagonal), doubles(self.row_sums)
        for i in range(size):
            total = 0.0
            for k in range(i * size, (i + 1) * size):
                total += fabs(values[k])
                self.nonzeros += values[k] != 0
            own[i], sums[i] = values[i * size + i], total
        return 0

    def times(self, vector: Vector) -> Vector:
        if self.is_diagonal:
            return product(self.diagonal, vector)
        return self._values @ vector if self._is_dense else self._operator.times(vector)

    def magnitude(self, vector: Vector) -> Vector:
        """|H| |vector|: how much each gradient entry can change when the variables change by so much."""
        if self.is_diagonal:
            return magnitudes(product(self.diagonal, vector))
        if not self._is_dense:
            return self._operator.magnitude(vector)
        if self._absolute is None:
            self._absolute = np.abs(self._values)
        return self._absolute @ magnitudes(vector)

    def times_block(self, block: Vector) -> Vector:
        return self._values @ block if self._is_dense else self._operator.times_block(block)

    def asymmetry(self, vector: Vector) -> Vector:
        mirrored = vector @ self._values if self._is_dense else self._operator.T @ vector
        return moved(self.times(vector), -1.0, mirrored)

    def as_array(self) -> Vector:
        """A copy that may be overwritten."""
        return self._values.copy() if self._is_dense else to_dense(self._pattern, self._values)

    def as_sparse(self) -> tuple[Vector, Matrix]:
        """The values, and their pattern."""
        if not self._is_dense:
            return self._values, self._pattern
        if self._pattern is None:
            self._pattern = from_dense(self._values)
        return self._pattern.data, self._pattern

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
        return (
            MatrixCurvature(0 * self._values)
            if self._is_dense
            else MatrixCurvature(zeros(len(self._values)), self._pattern)
        )


@cython.cfunc
@cython.inline
def _lack(diagonal: float, row_sum: float) -> float:
    return larger(row_sum * (1 - _SUM_ROUNDING) - fabs(diagonal) - diagonal, 0.0)
