# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The paper's QR of A', and what it solves."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..blas import loaded
from ..kernels.arrays.csr import Csr, to_dense
from ..kernels.arrays.networks import entangled_rows
from ..kernels.arrays.reductions import Vector, norm_inf
from ..kernels.arrays.vectors import full, over, probe, product, quotient, scaled
from ..kernels.factor.dense import SMALL_WORK, Householder
from .row_space import CLEAR_DISTANCE, PLAINLY_DEPENDENT, RANK_TOLERANCE, RowSpace
from .system import KKTSystem


def _looks_singular(factors: Householder) -> bool:
    if factors.rank == 0:
        return False
    if factors.least_diagonal() < CLEAR_DISTANCE:
        return True
    # A large diagonal can hide a near dependency; inverse iteration shows it.
    return not norm_inf(factors.through_gram(probe(factors.rank))) < CLEAR_DISTANCE**-2


class DenseRowSpace(RowSpace):
    def __init__(self, matrix: Csr) -> None:
        super().__init__(matrix)
        self._basis: Vector | None = None
        count, size = matrix.shape
        # Pivoting takes three times as long, so it runs only when the plain R looks singular.
        factors = Householder(to_dense(matrix)) if count <= size else None
        if factors is None or _looks_singular(factors):
            every, core = to_dense(matrix), entangled_rows(matrix)
            independent, doubtful = independent_columns(every[core].T)
            self.keep_all_but(np.delete(core, independent))
            self.doubtful, factors = core[doubtful], Householder(every[self.independent])
            self.is_delicate = doubtful.size > 0
        self.factors: Householder = factors

    def split(self, vector: Vector) -> tuple[Vector, Vector]:
        projection, multipliers = self.factors.solve(vector, None)
        return projection, scaled(-1.0, multipliers)

    def shortest(self, target: Vector) -> Vector:
        return self.factors.solve(full(self.matrix.width, 0.0), target)[0]

    def nearest_vanishing(self, values: Vector, scale: Vector) -> Vector:
        if self.dependent.size <= self.independent.size:
            return RowSpace.nearest_vanishing(self, values, scale)
        # With more dependent rows than others, the range of A is the smaller space. What is left of `scale * values`
        # is its projection onto that of A / scale. The heaviest rows come first, as in `weighted_fit`.
        order, rest = np.argsort(scale), np.empty(values.size)
        every = to_dense(self.matrix)[order] / scale[order, None]
        basis = np.linalg.qr(every @ np.linalg.qr(every[np.isin(order, self.independent)].T)[0])[0]
        rest[order] = basis @ ((scale * values)[order] @ basis)
        return self.vanishing_combination((values - rest / scale)[self.dependent])

    @property
    def basis(self) -> Vector:
        """Orthonormal columns that span the null space: the paper's Q2."""
        if self._basis is None:
            self._basis = self.factors.null_space()
        return self._basis


def independent_columns(columns: Vector) -> tuple[Vector, Vector]:
    """A largest independent set of columns, and the columns that are in doubt, by pivoted QR."""
    if columns.size * min(columns.shape) <= SMALL_WORK:
        order, distances = _by_gram_schmidt(columns.T.copy())
    else:
        triangle, order = loaded("scipy.linalg").qr(columns, mode="r", pivoting=True, check_finite=False)
        order, distances = order[: min(columns.shape)].astype(int), np.abs(triangle.diagonal())
    doubtful = (distances > PLAINLY_DEPENDENT) & (distances < CLEAR_DISTANCE)
    return np.sort(order[distances > RANK_TOLERANCE]), np.sort(order[doubtful])


def _by_gram_schmidt(rest: Vector) -> tuple[Vector, Vector]:
    """Each time the row with the most left of it, and how much that is. It overwrites the rows."""
    order, distances = [], []
    for _ in range(min(rest.shape)):
        lengths = np.sqrt(np.einsum("ij,ij->i", rest, rest))
        longest = int(lengths.argmax())
        if not lengths[longest] > PLAINLY_DEPENDENT:
            break
        order.append(longest)
        distances.append(lengths[longest])
        unit = rest[longest] / lengths[longest]
        rest -= np.outer(rest @ unit, unit)
        rest[longest] = 0.0
    return np.array(order, dtype=int), np.array(distances)


class WeightedRows(KKTSystem):
    """[[D, A'], [A, 0]] for a positive diagonal D, by QR of D^(-1/2) A'. A uniform D keeps the QR of A'."""

    def __init__(self, A: Csr, plain: Householder | None = None) -> None:
        self._A, self._plain = A, plain

    def factor(self, hessian: Any, added: Vector, typical: float) -> bool:
        self._level = norm_inf(added)
        self._roots = np.sqrt(over(self._level, added))
        if self._plain is not None and (self._plain.rank == 0 or norm_inf(self._roots) == 1):
            self._factors: Householder = self._plain
        else:
            weighted = to_dense(self._A)
            weighted *= self._roots
            self._factors = Householder(weighted)
        return True

    def solve(self, top: Vector, bottom: Vector, accuracy: float, noise: float) -> tuple[Vector, Vector]:
        step, multipliers = self._factors.solve(
            product(self._roots, top), scaled(self._level, bottom) if norm_inf(bottom) > noise else None
        )
        return quotient(product(self._roots, step), full(len(step), self._level)), multipliers
