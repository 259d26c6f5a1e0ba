"""Small array helpers shared by the whole engine."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

Vector = np.ndarray
Matrix = Any  # a 2-D ndarray or a SciPy sparse matrix; SciPy ships no types

EPS = float(np.finfo(float).eps)
TINY = 1e-290  # keeps a divisor positive, with room below it for a tolerance as a factor
EMPTY = np.zeros(0)
_LONG_VECTOR = 50_000  # above this, two passes are faster than one large temporary
_SHORT_VECTOR = 4000  # below this, comparing bytes is faster than comparing numbers
_KERNELS: Any = getattr(sp, "_sparsetools", None)  # private, so its absence only costs time


def norm(vector: Vector) -> float:
    """The infinity norm; zero for an empty vector."""
    if vector.size > _LONG_VECTOR:
        return max(float(vector.max()), -float(vector.min()))
    sizes = np.abs(vector)
    return sizes.item(sizes.argmax()) if sizes.size else 0.0  # twice as fast as max() on short vectors


def some(array: Vector) -> bool:
    """`array.any()`, at a third of its overhead."""
    return bool(np.count_nonzero(array))


def is_finite(array: Vector) -> bool:
    return bool(np.count_nonzero(np.isfinite(array)) == array.size)


def dense(matrix: Matrix) -> Vector:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


class SparseProduct:
    """Matrix times vector by SciPy's kernel alone. On small models its checks cost more than the product."""

    __slots__ = ("_arguments", "_by_row", "_kernel", "_rows")

    def __init__(self, shape: tuple[int, int], starts: Vector, indices: Vector, values: Vector, by_row: bool) -> None:
        self._arguments, self._by_row, self._rows = (*shape, starts, indices, values), by_row, shape[0]
        self._kernel = _KERNELS.csr_matvec if by_row else _KERNELS.csc_matvec

    def __matmul__(self, vector: Vector) -> Vector:
        if vector.shape != self._arguments[1:2]:
            raise ValueError("dimension mismatch")
        result = np.zeros(self._rows)
        self._kernel(*self._arguments, vector, result)
        return result

    def __abs__(self) -> SparseProduct:
        rows, columns, starts, indices, values = self._arguments
        return SparseProduct((rows, columns), starts, indices, np.abs(values), self._by_row)

    @property
    def T(self) -> SparseProduct:
        rows, columns, starts, indices, values = self._arguments
        return SparseProduct((columns, rows), starts, indices, values, not self._by_row)


def for_products(matrix: Matrix) -> Matrix:
    """A CSR matrix in the form that multiplies vectors fastest. It offers `@`, `.T` and `abs`."""
    if not hasattr(_KERNELS, "csr_matvec"):
        return matrix
    return SparseProduct(matrix.shape, matrix.indptr, matrix.indices, matrix.data, by_row=True)


def entry_rows(matrix: Matrix) -> Vector:
    """The row of each stored entry of a CSR matrix."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def row_maxima(matrix: Matrix, values: Vector, pick: np.ufunc = np.maximum) -> Vector:
    """The largest of `values`, one per stored entry, in each row of a CSR matrix; zero in empty rows."""
    result = np.zeros(matrix.shape[0])
    filled = matrix.indptr[1:] > matrix.indptr[:-1]
    result[filled] = pick.reduceat(values, matrix.indptr[:-1][filled])
    return result


def row_units(matrix: Matrix) -> Vector:
    """The largest magnitude in each row of a CSR matrix; 1 in a row of zeros."""
    largest = np.maximum(row_maxima(matrix, matrix.data), -row_maxima(matrix, matrix.data, np.minimum))
    return np.where(largest > 0, largest, 1.0)


def with_values(matrix: Matrix, values: Vector) -> Matrix:
    """A CSR matrix on the same pattern, without the constructor's costly checks."""
    twin = sp.csr_matrix.__new__(sp.csr_matrix)
    twin.__dict__.update(matrix.__dict__)
    twin.data = values
    return twin


def same_values(first: Vector, second: Vector) -> bool:
    if first.size < _SHORT_VECTOR and first.dtype == second.dtype:
        return first.shape == second.shape and first.tobytes() == second.tobytes()
    return first.shape == second.shape and not some(first != second)


def same_pattern(first: Matrix, second: Matrix) -> bool:
    return (
        first.shape == second.shape
        and same_values(first.indptr, second.indptr)
        and same_values(first.indices, second.indices)
    )


def probe(size: int, seed: int = 0) -> Vector:
    """A generic vector, the same on every run."""
    return np.random.default_rng(seed).standard_normal(size)
