"""Symmetric LDL' factorisations of a fixed pattern, and the choice among them.

A pattern is the upper triangle in CSC order, with the whole diagonal.
"""

from __future__ import annotations

import threading
import weakref
from typing import Protocol

import feral
import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..arrays import Matrix, Vector, entry_rows

_MOST_DENSE = 4000
HEAVY = 15.0  # a cost at which iterating may beat factorising


class Ldl(Protocol):
    cost: float  # of one factorisation, in solves

    def factor(self, values: Vector) -> bool:
        """False when a pivot is zero."""

    def solve(self, rhs: Vector) -> Vector: ...

    def pivots(self) -> Vector:
        """The diagonal of D by row of the matrix, which must be negative semidefinite."""

    def negative_count(self) -> int:
        """The number of negative eigenvalues."""


class SimplicialLdl:
    """QDLDL: no pivoting and little overhead; the fastest while fill is low."""

    def __init__(self, pattern: Matrix, cost: float = 3.0) -> None:
        self._matrix = pattern.copy()
        self._solver: qdldl.Solver | None = None
        self.cost = cost

    def factor(self, values: Vector) -> bool:
        self._matrix.data = values
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._matrix, upper=True)
            else:
                self._solver.update(self._matrix, upper=True)
        except (RuntimeError, ValueError):
            return False
        return True

    def solve(self, rhs: Vector) -> Vector:
        assert self._solver is not None
        return self._solver.solve(rhs)

    def pivots(self) -> Vector:
        assert self._solver is not None
        _, diagonal, order = self._solver.factors()
        return _unpermuted(diagonal, order)

    def negative_count(self) -> int:
        return int(np.count_nonzero(self.pivots() < 0))


class _ThreadsSolvers(threading.local):
    """A FERAL solver may be used and freed only by the thread that made it, so that thread owns it."""

    def __init__(self) -> None:
        self.solvers: dict[object, tuple[feral.Solver, Vector]] = {}
        self.unwanted: list[object] = []

    def release(self, key: object, owners_list: list[object]) -> None:
        owners_list.append(key)
        while self.unwanted:
            self.solvers.pop(self.unwanted.pop(), None)


_owned = _ThreadsSolvers()


class FrontalLdl:
    """FERAL's multifrontal method: dense kernels for heavy fill, and pivoting on request."""

    def __init__(self, pattern: Matrix, pivoting: bool, cost: float = 10.0, ordering: str = "amf") -> None:
        self._matrix, self._order = _lower_triangle(pattern)
        self._settings: dict[str, object] = {"ordering": ordering}
        self._pivoting, self._diagonal = pivoting, pattern.indptr[1:] - 1
        self._key = object()
        self.cost = cost

    def factor(self, values: Vector) -> bool:
        if self._key in _owned.solvers:
            solver = _owned.solvers[self._key][0]
        else:
            if not self._pivoting:
                # Unscaled, small pivots look like zeros, and delaying those multiplies the fill.
                diagonal = values[self._diagonal]
                even = diagonal.max() < 1e-4 * diagonal.min() < 0
                self._settings.update(scaling="none" if even else "infnorm", pivot_threshold=0.0)
            # Its thread pool would not survive a fork, and sweeps fork.
            solver = feral.Solver(parallel=False, fma=True, **self._settings)
            weakref.finalize(self, _owned.release, self._key, _owned.unwanted)
        self._values = values
        _owned.solvers[self._key] = solver, values
        self._matrix.set_values(values[self._order])
        try:
            return bool(solver.factor(self._matrix)[0] == feral.FactorStatus.SUCCESS)
        except feral.FeralError:
            return False

    @property
    def _solver(self) -> feral.Solver:
        if self._key not in _owned.solvers or _owned.solvers[self._key][1] is not self._values:
            self.factor(self._values)
        return _owned.solvers[self._key][0]

    def solve(self, rhs: Vector) -> Vector:
        return self._solver.solve(rhs)

    def pivots(self) -> Vector:
        factors = self._solver.factors()
        return _unpermuted(factors.d_blocks()[0], factors.perm)

    def negative_count(self) -> int:
        return int(self._solver.inertia.n_neg)


class DenseLdl:
    """LAPACK's Bunch-Kaufman factorisation."""

    def __init__(self, pattern: Matrix) -> None:
        self._size = pattern.shape[0]
        self._rows, self._columns = pattern.indices, entry_rows(pattern)
        self.cost = min(2.0 + self._size / 50, HEAVY - 1)

    def _lower(self) -> Vector:
        matrix = np.zeros((self._size, self._size), order="F")
        matrix[self._columns, self._rows] = self._values
        return matrix

    def pivots(self) -> Vector:
        factor, order, rank, _ = lapack.dpstrf(-self._lower(), lower=True)
        return _unpermuted(np.where(np.arange(self._size) < rank, -(factor.diagonal() ** 2), 0.0), order - 1)

    def factor(self, values: Vector) -> bool:
        self._values = values
        matrix = self._lower()
        self._factors, self._swaps, failure = lapack.dsytrf(matrix, lower=True, lwork=64 * self._size, overwrite_a=True)
        return bool(failure == 0)

    def solve(self, rhs: Vector) -> Vector:
        return lapack.dsytrs(self._factors, self._swaps, rhs, lower=True)[0]

    def negative_count(self) -> int:
        # Bunch-Kaufman takes a 2 x 2 pivot only when it has one eigenvalue of each sign.
        single = self._swaps > 0
        return int(np.count_nonzero(self._factors.diagonal()[single] < 0) + np.count_nonzero(~single) // 2)


def unpivoted_ldl(pattern: Matrix) -> Ldl:
    """The faster factorisation for the fill that the pattern will have."""
    size = pattern.shape[0]
    if 100 < size <= _MOST_DENSE and pattern.nnz > 0.15 * size**2:
        return DenseLdl(pattern)
    if size <= 400 or pattern.nnz <= 3000:
        return SimplicialLdl(pattern)
    degree = int((np.diff(pattern.indptr) + np.bincount(pattern.indices)).max())
    if size <= 1500 and pattern.nnz <= 30 * size:
        return SimplicialLdl(pattern)
    # The bandwidth stands for the largest separator, and spares most patterns a symbolic analysis.
    if degree <= 200:
        place = _unpermuted(np.arange(size), reverse_cuthill_mckee(pattern))
        separator = float(np.abs(place[pattern.indices] - place[entry_rows(pattern)]).max())
        if 15 * separator**3 < 2e3 * size + 3e7:
            return SimplicialLdl(pattern, cost=min(3.0 + separator / 20, 10.0))
        if degree <= 20 and separator < 0.1 * size:  # a mesh, where the estimate is good
            return FrontalLdl(pattern, pivoting=False, cost=HEAVY if separator**2 > 4 * size else 4.0)
    counts = np.asarray(feral.analyze(_lower_triangle(pattern)[0], ordering="amd").col_counts, dtype=float)
    work = float(counts @ counts)
    if size <= _MOST_DENSE and work > size**3 / 20:
        return DenseLdl(pattern)
    if work < 3e3 * size + 3e7:
        return SimplicialLdl(pattern, cost=min(3.0 + work / counts.sum() / 10, 10.0))
    return FrontalLdl(pattern, False, HEAVY if work > 1e4 * pattern.nnz else 5.0, "metis" if work > 2e9 else "amf")


def _unpermuted(values: Vector, order: Vector) -> Vector:
    result = np.empty_like(values)
    result[order] = values
    return result


def _lower_triangle(pattern: Matrix) -> tuple[feral.CscMatrix, Vector]:
    """The pattern in FERAL's storage, and the order in which it takes the values."""
    lower = sp.csc_matrix((np.arange(1.0, pattern.nnz + 1), pattern.indices, pattern.indptr), pattern.shape).tocsr()
    matrix = feral.CscMatrix(
        pattern.shape[0], lower.indptr.astype(np.int64), lower.indices.astype(np.int64), lower.data
    )
    return matrix, lower.data.astype(int) - 1
