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
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..common.arrays import Matrix, Vector
from ..common.sparse import csr, entry_rows
from .lapack import DenseLdl
from .simplicial import Elimination, SimplicialLdl

# Costs of a factorisation, in solves. At HEAVY, iterating may beat it.
LIGHT, _MESH, _FRONTAL, _MODERATE, HEAVY = 3.0, 4.0, 5.0, 10.0, 15.0
_ORDER_PER_SOLVE, _SEPARATOR_PER_SOLVE, _COLUMN_PER_SOLVE = 50, 20, 10  # how cost grows with the densest part

# Where each library was measured to be the fastest.
_LEAST_DENSE, _MOST_DENSE, _DENSE_FILL, _DENSE_SPEEDUP = 100, 4000, 0.15, 20  # LAPACK
_SMALL_ORDER, _FEW_ENTRIES, _MEDIUM_ORDER, _THIN_ROW = 400, 3000, 1500, 30  # QDLDL, whatever the fill
_FRONTAL_SETUP, _FRONTAL_WORK_PER_ROW = 3e7, 3e3  # FERAL's overhead, in QDLDL's operations
_HEAVY_WORK_PER_ENTRY, _METIS_WORK = 1e4, 2e9  # a CG solve's work, and the work that repays nested dissection

# The bandwidth stands for the largest separator, and spares most patterns a symbolic analysis.
_BANDED_DEGREE = 200  # a longer row makes the bandwidth meaningless
_DISSECTION_WORK = 15  # operations to factorise a mesh, for each cube of its separator
_MESH_DEGREE, _MESH_SEPARATOR = 20, 0.1  # within these the estimate is good enough to choose FERAL by
_SOLID = 4  # a separator whose square is so many times the order belongs to a 3-D mesh

_ANY = 2**31 - 1  # entries of L
_EVEN_DIAGONAL = 1e-4  # the least ratio of diagonal entries that needs no scaling
_SLIGHT_FILL, _FREE_FILL = 1.5, 1000  # entries of L, for each of the matrix and in all, that no ordering would repay


class Ldl(Protocol):
    cost: float  # of one factorisation, in solves

    def factor(self, values: Vector) -> bool:
        """False when a pivot is zero."""

    def solve(self, rhs: Vector) -> Vector: ...

    def pivots(self) -> Vector:
        """The diagonal of D by row of the matrix, which must be negative semidefinite."""

    def negative_count(self) -> int:
        """The number of negative eigenvalues."""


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

    def __init__(
        self, pattern: Matrix, pivoting: bool, cost: float = _MODERATE, ordering: str = "amf", scaling: str = "auto"
    ) -> None:
        self._matrix, self._order = _lower_triangle(pattern)
        self._settings: dict[str, object] = {"ordering": ordering, "scaling": scaling}
        self._pivoting, self._diagonal = pivoting, pattern.indptr[1:] - 1
        self._key = object()
        self.cost = cost

    def factor(self, values: Vector) -> bool:
        scaling = self._settings["scaling"]
        if not self._pivoting:
            # Unscaled, small pivots look like zeros, and delaying those multiplies the fill.
            diagonal = values[self._diagonal]
            even = scaling != "infnorm" and diagonal.max() < _EVEN_DIAGONAL * diagonal.min() < 0
            self._settings.update(scaling="none" if even else "infnorm", pivot_threshold=0.0)
        if self._key in _owned.solvers and scaling == self._settings["scaling"]:
            solver = _owned.solvers[self._key][0]
        else:
            # Its thread pool would not survive a fork, and sweeps fork.
            solver = feral.Solver(parallel=False, fma=True, **self._settings)
            weakref.finalize(self, _owned.release, self._key, _owned.unwanted)
        self._values = values
        _owned.solvers[self._key] = solver, values
        self._matrix.set_values(values[self._order])
        try:
            return bool(solver.factor(self._matrix)[0] == feral.FactorStatus.SUCCESS)
        except (feral.FeralError, ValueError):  # the second on NaN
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

    def pivot_sizes(self) -> Vector:
        """By row of the matrix. Both rows of a 2 x 2 pivot get the size of its smaller eigenvalue."""
        factors = self._solver.factors()
        diagonal, beside = factors.d_blocks()
        sizes, first = np.abs(diagonal), np.flatnonzero(beside)
        left, right, both = diagonal[first], diagonal[first + 1], beside[first]
        larger = np.maximum(np.maximum(np.abs(left), np.abs(right)), np.abs(both))
        sizes[first] = sizes[first + 1] = np.abs(left * right - both**2) / larger
        return _unpermuted(sizes, factors.perm)

    def negative_count(self) -> int:
        return int(self._solver.inertia.n_neg)


def dense_ldl(pattern: Matrix) -> Ldl:
    return DenseLdl(pattern, min(2.0 + pattern.shape[0] / _ORDER_PER_SOLVE, HEAVY - 1))


def simplicial_ldl(pattern: Matrix, cost: float = LIGHT) -> Ldl:
    """In the order of minimum degree. QDLDL gives that order only with a factorisation, here of the identity."""
    values = np.zeros(pattern.indices.size)
    values[pattern.indptr[1:] - 1] = 1.0
    identity = csr(values, pattern.indices, pattern.indptr, pattern.shape, sp.csc_matrix)
    return SimplicialLdl(Elimination(pattern, qdldl.Solver(identity, upper=True).factors()[2], _ANY), cost)


def unpivoted_ldl(pattern: Matrix) -> Ldl:
    """The faster factorisation for the fill that the pattern will have."""
    size = pattern.shape[0]
    if _LEAST_DENSE < size <= _MOST_DENSE and pattern.nnz > _DENSE_FILL * size**2:
        return dense_ldl(pattern)
    slight = int(_SLIGHT_FILL * pattern.nnz) + _FREE_FILL
    if (natural := Elimination(pattern, np.arange(size), slight)).entries <= slight:
        return SimplicialLdl(natural, LIGHT)
    if size <= _SMALL_ORDER or pattern.nnz <= max(_FEW_ENTRIES, _THIN_ROW * size * (size <= _MEDIUM_ORDER)):
        return simplicial_ldl(pattern)
    degree = int((np.diff(pattern.indptr) + np.bincount(pattern.indices)).max())
    overhead = _FRONTAL_WORK_PER_ROW * size + _FRONTAL_SETUP
    if degree <= _BANDED_DEGREE:
        place = _unpermuted(np.arange(size), reverse_cuthill_mckee(pattern))
        separator = float(np.abs(place[pattern.indices] - place[entry_rows(pattern)]).max())
        if _DISSECTION_WORK * separator**3 < overhead:
            return simplicial_ldl(pattern, cost=min(LIGHT + separator / _SEPARATOR_PER_SOLVE, _MODERATE))
        if degree <= _MESH_DEGREE and separator < _MESH_SEPARATOR * size:
            return FrontalLdl(pattern, pivoting=False, cost=HEAVY if separator**2 > _SOLID * size else _MESH)
    counts = np.asarray(feral.analyze(_lower_triangle(pattern)[0], ordering="amd").col_counts, dtype=float)
    work = float(counts @ counts)
    if size <= _MOST_DENSE and work > size**3 / _DENSE_SPEEDUP:
        return dense_ldl(pattern)
    if work < overhead:
        return simplicial_ldl(pattern, cost=min(LIGHT + work / counts.sum() / _COLUMN_PER_SOLVE, _MODERATE))
    cost = HEAVY if work > _HEAVY_WORK_PER_ENTRY * pattern.nnz else _FRONTAL
    return FrontalLdl(pattern, False, cost, "metis" if work > _METIS_WORK else "amf")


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
