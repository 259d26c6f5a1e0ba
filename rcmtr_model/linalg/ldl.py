"""Symmetric LDL' factorisations of a fixed pattern, and the choice among them.

A pattern is the lower triangle by rows, which is the upper by columns, with the whole diagonal.
"""

from __future__ import annotations

import threading
import weakref
from typing import Any, Protocol

import numpy as np

from ..kernels.arrays.csr import Csr, column_lengths, row_lengths
from ..kernels.arrays.networks import breadth_first
from ..kernels.arrays.reductions import Vector, norm_inf
from ..kernels.factor.dense import DenseLdl
from ..kernels.factor.extended import ExtendedLdl
from ..kernels.factor.simplicial import Elimination, SimplicialLdl
from ..kernels.thresholds import LARGEST_DENSE_ORDER
from .ordering import lower_triangle, minimum_degree_order, unpermuted

# Costs of a factorisation, in solves, as measured.
LIGHT = 3.0  # with hardly any fill
_MESH = 4.0  # of a 2-D mesh
_FRONTAL = 5.0  # by the multifrontal method
_MOST_EXTENDED = 7.0  # at about 40 entries a column; fuller factors suit FERAL's dense kernels better
_MODERATE = 10.0  # the most for one row by row
HEAVY = 15.0  # from here, iterating may beat it
_ORDER_PER_SOLVE = 50  # a dense factorisation costs one solve more for so many rows
_COLUMN_PER_SOLVE = 10  # and a sparse one for so many entries in a column

# LAPACK was measured to be the fastest within these.
_LEAST_DENSE = 100  # rows
_DENSE_FILL = 0.15  # of the entries are set
_DENSE_SPEEDUP = 10  # dense operations in the time of a sparse one

_FRONTAL_SETUP = 6e7  # FERAL's overhead, in operations row by row
_FRONTAL_WORK_PER_ROW = 6e3  # and what each row adds to it
_HEAVY_WORK_PER_ENTRY = 1e4  # the work of a CG solve
_METIS_WORK = 2e9  # the work that repays nested dissection

# The widest level of a breadth-first search stands for the largest separator. It spares a mesh a symbolic analysis.
_DISSECTION_WORK = 15  # operations to factorise a mesh, for each cube of its separator
_MESH_DEGREE = 20  # the most neighbours of a node in a mesh
_MESH_SEPARATOR = 0.1  # of the order; a wider band is no mesh
_SOLID = 4  # a separator whose square is so many times the order belongs to a 3-D mesh

_MOST_COUNTED = 2 * 10**8  # entries of L; counting more would take seconds, and the choice is clear by then
_EVEN_DIAGONAL = 1e-4  # the least ratio of diagonal entries that needs no scaling
_SLIGHT_FILL = 1.5  # entries of L for each of the matrix; no ordering would repay its time
_FREE_FILL = 1000  # nor would it for so many more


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
        self.solvers: dict[object, tuple[Any, Vector]] = {}
        self.unwanted: list[object] = []

    def release(self, key: object, owners_list: list[object]) -> None:
        owners_list.append(key)
        while self.unwanted:
            self.solvers.pop(self.unwanted.pop(), None)


_owned = _ThreadsSolvers()


class FrontalLdl:
    """FERAL's multifrontal method: dense kernels for heavy fill, and pivoting on request."""

    def __init__(
        self, pattern: Csr, pivoting: bool, cost: float = _MODERATE, ordering: str = "amf", in_order: bool = False
    ) -> None:
        """Unless held `in_order`, FERAL delays a vanishing pivot, and `pivots` then gives it to the wrong row."""
        self._matrix, self._order = lower_triangle(pattern)
        self._settings: dict[str, object] = {"ordering": ordering, "scaling": "auto", "static_pivoting": in_order}
        self._pivoting, self._diagonal = pivoting, pattern.indptr[1:] - 1
        self._key = object()
        self.cost = cost

    def factor(self, values: Vector) -> bool:
        import feral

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
    def _solver(self) -> Any:
        if self._key not in _owned.solvers or _owned.solvers[self._key][1] is not self._values:
            self.factor(self._values)
        return _owned.solvers[self._key][0]

    def solve(self, rhs: Vector) -> Vector:
        return self._solver.solve(rhs)

    def pivots(self) -> Vector:
        factors = self._solver.factors()
        return unpermuted(factors.d_blocks()[0], factors.perm)

    def negative_count(self) -> int:
        return int(self._solver.inertia.n_neg)


def dense_ldl(pattern: Csr) -> Ldl:
    return DenseLdl(pattern, min(2.0 + pattern.shape[0] / _ORDER_PER_SOLVE, HEAVY - 1))


def has_low_fill(ldl: Ldl) -> bool:
    """So low that twice the digits cost less than pivoting."""
    return isinstance(ldl, SimplicialLdl) and ldl.cost < _MOST_EXTENDED


def extended_ldl(pattern: Csr, eliminated: Vector, condensed: SimplicialLdl) -> Ldl:
    """For a whole augmented matrix: first the variables that the condensed one lacks, and then in that one's order."""
    rest = np.concatenate([np.flatnonzero(~eliminated), np.arange(eliminated.size, pattern.height)])
    order = np.concatenate([np.flatnonzero(eliminated), rest[condensed.order()]])
    order = Elimination(pattern, order, _MOST_COUNTED).postorder()
    return ExtendedLdl(Elimination(pattern, order, _MOST_COUNTED), condensed.cost)


def unpivoted_ldl(pattern: Csr, in_order: bool = False) -> Ldl:
    """The faster factorisation for the fill that the pattern will have."""
    size, entries = pattern.shape[0], pattern.indices.size
    if _LEAST_DENSE < size <= LARGEST_DENSE_ORDER and entries > _DENSE_FILL * size**2:
        return dense_ldl(pattern)
    slight = int(_SLIGHT_FILL * entries) + _FREE_FILL
    if (natural := Elimination(pattern, np.arange(size), slight)).entries <= slight:
        return SimplicialLdl(natural, LIGHT)
    degrees = row_lengths(pattern) + column_lengths(pattern)
    overhead = _FRONTAL_WORK_PER_ROW * size + _FRONTAL_SETUP
    if size > LARGEST_DENSE_ORDER and norm_inf(degrees) <= _MESH_DEGREE:
        separator = float(breadth_first(pattern)[1])
        if _DISSECTION_WORK * separator**3 > overhead and separator < _MESH_SEPARATOR * size:
            return FrontalLdl(pattern, False, HEAVY if separator**2 > _SOLID * size else _MESH, in_order=in_order)
    ordered = Elimination(pattern, minimum_degree_order(pattern, degrees), _MOST_COUNTED)
    if _LEAST_DENSE < size <= LARGEST_DENSE_ORDER and ordered.work > size**3 / _DENSE_SPEEDUP:
        return dense_ldl(pattern)
    if ordered.work < overhead and ordered.entries <= _MOST_COUNTED:
        cost = min(LIGHT + ordered.work / ordered.entries / _COLUMN_PER_SOLVE, _MODERATE)
        return SimplicialLdl(Elimination(pattern, ordered.postorder(), _MOST_COUNTED), cost)
    cost = HEAVY if ordered.work > _HEAVY_WORK_PER_ENTRY * entries else _FRONTAL
    return FrontalLdl(pattern, False, cost, "metis" if ordered.work > _METIS_WORK else "amf", in_order)
