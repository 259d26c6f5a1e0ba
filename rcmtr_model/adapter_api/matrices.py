"""The helpers for sparse matrices. Each takes the engine's `Csr` or SciPy's, and gives back the kind that it got."""

from __future__ import annotations

from typing import Any

from ..inputs import to_scipy, unchecked
from ..kernels.arrays import csr as kernel
from ..kernels.arrays.csr import Csr
from ..kernels.arrays.reductions import Matrix, Vector
from ..problem import Problem


def csr(values: Vector, columns: Vector, starts: Vector, shape: tuple, kind: Any = None) -> Matrix:
    """A SciPy matrix of this `kind`, by default a `csr_matrix`, on these arrays."""
    return to_scipy(Csr(values, columns, starts, shape)) if kind is None else kind((values, columns, starts), shape)


def rows_of(problem: Problem) -> Csr:
    """Its A, without SciPy."""
    return problem._csr


def _like(given: Matrix, result: Csr) -> Matrix:
    return result if isinstance(given, Csr) else to_scipy(result)


def with_values(matrix: Matrix, values: Vector) -> Matrix:
    """Other values on the same pattern. They are not copied."""
    if isinstance(matrix, Csr):
        return kernel.with_values(matrix, values)
    result = to_scipy(unchecked(matrix))
    result.data = values
    return result


def transposed(matrix: Matrix) -> Matrix:
    return _like(matrix, kernel.transposed(unchecked(matrix)))


def entry_rows(matrix: Matrix) -> Vector:
    """The row of each stored entry."""
    return kernel.entry_rows(unchecked(matrix))
