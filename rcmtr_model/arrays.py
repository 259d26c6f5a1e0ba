"""Small array helpers shared by the whole engine."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

Vector = np.ndarray
Matrix = Any  # a 2-D ndarray or a SciPy sparse matrix; SciPy ships no types

EPS = float(np.finfo(float).eps)
EMPTY = np.zeros(0)
_largest = np.maximum.reduce


def norm(vector: Vector) -> float:
    """The infinity norm; zero for an empty vector."""
    return float(_largest(np.abs(vector), initial=0.0))


def is_finite(array: Vector) -> bool:
    return bool(np.isfinite(array).all())


def dense(matrix: Matrix) -> Vector:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def for_products(matrix: Matrix) -> Matrix:
    """The storage that multiplies vectors fastest: SciPy's call overhead dominates tiny matrices."""
    cells = matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if cells <= 8000 or matrix.nnz > 0.7 * cells else matrix.tocsr()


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


def absolute(matrix: Matrix) -> Matrix:
    return np.abs(matrix) if isinstance(matrix, np.ndarray) else with_values(matrix, np.abs(matrix.data))


def same_values(first: Vector, second: Vector) -> bool:
    return first is second or (first.shape == second.shape and bool((first == second).all()))


def same_pattern(first: Matrix, second: Matrix) -> bool:
    return (
        first.shape == second.shape
        and same_values(first.indptr, second.indptr)
        and same_values(first.indices, second.indices)
    )


def probe(size: int, seed: int = 0) -> Vector:
    """A generic vector, the same on every run."""
    return np.random.default_rng(seed).standard_normal(size)
