"""The Hessian at one point as a matrix, with what every step asks of it."""

from __future__ import annotations

from typing import Any

import cython
import numpy as np
from cython.cimports.rcmtr_model.kernels.views import Size, doubles, empty, fabs, larger, places, smaller, zeros

from ..arrays.csr import Csr, from_dense, to_dense
from ..arrays.products import Product
from ..arrays.reductions import Vector
from ..arrays.vectors import axpy, magnitudes, product
from ..thresholds import SEMIDEFINITE


class MatrixHessian:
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

    def __init__(self, values: Vector, pattern: Csr | None = None) -> None:
        self._values, self._pattern, self._is_dense = values, pattern, pattern is None
        if pattern is None:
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
        return axpy(self.times(vector), -1.0, mirrored)

    def with_diagonal(self, diagonal: Vector) -> Vector:
        """A dense copy that has this diagonal."""
        array, given = (
            self._values.copy() if self._is_dense else to_dense(self._pattern, self._values),
            doubles(diagonal),
        )
        entries = doubles(array, len(given) * len(given))
        for j in range(len(given)):
            entries[j * len(given) + j] = given[j]
        return array

    def as_sparse(self) -> tuple[Vector, Csr]:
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

    def scaled_to_zero(self) -> MatrixHessian:
        """No curvature, on the same pattern."""
        return (
            MatrixHessian(0 * self._values)
            if self._is_dense
            else MatrixHessian(zeros(len(self._values)), self._pattern)
        )


@cython.cfunc
@cython.inline
def _lack(diagonal: float, row_sum: float) -> float:
    return larger(row_sum * (1 - SEMIDEFINITE) - fabs(diagonal) - diagonal, 0.0)


def rounding_scale(diagonal: float, row_sum: float, size: Size) -> float:
    """What the rounding of a pivot is relative to: min(sum_k |H_jk|, n |H_jj|), or the sum where H_jj is zero.

    The sum alone mixes the units of the variables, and a margin from it would swamp the curvature of the flatter ones.
    """
    return smaller(row_sum, size * fabs(diagonal)) if diagonal != 0 else row_sum


def shifted_diagonal(hessian: MatrixHessian, added: Vector, margin: float, typical: float) -> tuple[Vector, ...]:
    """What is added with a margin, that share of each row's scale or of `typical`; and H's diagonal with it."""
    extra = doubles(added)
    own, sums = doubles(hessian.diagonal, len(extra)), doubles(hessian.row_sums, len(extra))
    result = empty(len(extra)), empty(len(extra))
    more, whole = doubles(result[0]), doubles(result[1])
    for j in range(len(extra)):
        more[j] = extra[j] + margin * (rounding_scale(own[j], sums[j], len(extra)) or typical)
        whole[j] = own[j] + more[j]
    return result
