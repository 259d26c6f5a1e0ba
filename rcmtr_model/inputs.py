# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The door: turns what a user gave into the engine's own vectors and matrices, or says why it cannot."""

from __future__ import annotations

import sys
from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np

from .errors import ModelError, listing
from .kernels.arrays.csr import Csr, entry_rows, from_entries, is_canonical, is_well_formed, same_pattern, transposed
from .kernels.arrays.reductions import Matrix, Vector, is_finite, is_vector, least_entry
from .kernels.arrays.vectors import copy_of, full, scaled
from .kernels.thresholds import MOST_INDEX


def numbers(values: Any, what: str) -> Vector:
    """A copy, of any shape."""
    if is_vector(values):
        return copy_of(values)
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{what} must hold real numbers: {error}") from None


def sized(values: Any, size: int, what: str) -> Vector:
    if is_vector(values, size):
        return copy_of(values)
    vector = numbers(values, what).ravel()
    if len(vector) == size:
        return vector
    if len(vector) == 1:
        return full(size, vector[0])
    raise ModelError(f"{what} has {vector.size} entries, but {size} are needed.")


def require_size(owner: Any, names: tuple, size: int) -> None:
    for name in names:
        value = getattr(owner, name)
        if not is_vector(value, size):
            setattr(owner, name, sized(value, size, name))


def guess(values: Any, size: int, what: str) -> Vector:
    if values is None:
        return full(size, 0.0)
    vector = sized(values, size, what)
    return vector if is_finite(vector) else np.where(np.isfinite(vector), vector, 0.0)


def limit(values: Any, size: int, what: str, side: float, name: Callable[[int], str]) -> Vector:
    if values is None:
        return full(size, side * inf)
    vector = sized(values, size, what)
    if not least_entry(scaled(side, vector)) > -inf:
        culprits = np.flatnonzero(~(side * vector > -np.inf))
        raise ModelError(
            f"The {'upper' if side > 0 else 'lower'} bound is {vector[culprits[0]]} for {listing(culprits, name)}."
        )
    return vector


def is_sparse(value: Any) -> bool:
    """Nothing is one of SciPy's matrices before SciPy is imported, so this need not import it."""
    if isinstance(value, Csr):
        return True
    scipy_sparse = sys.modules.get("scipy.sparse")
    return scipy_sparse is not None and bool(scipy_sparse.issparse(value))


def unchecked(given: Matrix) -> Csr:
    """The arrays of a matrix in CSR form, as they are."""
    return given if isinstance(given, Csr) else Csr(given.data, given.indices, given.indptr, given.shape)


def is_csr(value: Any) -> bool:
    return isinstance(value, Csr) or (getattr(value, "format", None) == "csr" and is_sparse(value))


def checked(given: Matrix, what: str) -> Csr:
    """Any sparse matrix as a real one on its own sorted pattern. It may share the values."""
    if len(given.shape) == 1:
        given = given.reshape(1, -1)
    if not isinstance(given, Csr) and given.format == "csc":  # SciPy's conversions trust the indices too
        return transposed(checked(Csr(given.data, given.indices, given.indptr, given.shape[::-1]), what))
    matrix = unchecked(given if is_csr(given) else given.tocsr())
    if max(len(matrix.indices), matrix.width) > MOST_INDEX:
        raise ModelError(f"{what} has more than {MOST_INDEX} entries or columns.")
    matrix = Csr(matrix.data, _narrowed(matrix.indices), _narrowed(matrix.indptr), matrix.shape)
    if not is_well_formed(matrix):
        raise ModelError(f"{what} is a damaged sparse matrix: its indices do not fit its shape and its values.")
    if not is_vector(matrix.data):
        if matrix.data.dtype.kind == "c":
            raise ModelError(f"{what} must hold real numbers, but it is complex.")
        matrix.data = np.array(matrix.data, dtype=float)
    if is_canonical(matrix):
        return matrix
    stored = matrix.indptr[-1]
    return from_entries(matrix.data[:stored], entry_rows(matrix), matrix.indices[:stored], matrix.shape)


def _narrowed(given: Vector) -> Vector:
    """A copy in the kernels' index type. An index that does not fit stays out of range."""
    if given.dtype == np.int32:
        return given.copy()
    return np.clip(np.array(given, dtype=np.int64), -1, MOST_INDEX).astype(np.int32)


def fits_pattern(known: Csr | None, given: Matrix) -> bool:
    """Whether a matrix from outside is a real CSR one on a pattern that was checked before."""
    if known is None or not (isinstance(given, Csr) or (is_csr(given) and len(given.shape) == 2)):
        return False
    matrix = unchecked(given)
    return same_pattern(known, matrix) and is_vector(matrix.data, len(known.indices))


def to_scipy(matrix: Csr) -> Matrix:
    """A `csr_matrix` on the same values."""
    from scipy.sparse import csr_matrix

    return csr_matrix((matrix.data, matrix.indices, matrix.indptr), matrix.shape)
