# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The paper's QR of A', and what it solves."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..blas import loaded
from ..kernels.csr import Csr, to_dense
from ..kernels.dense import SMALL_WORK, Householder
from ..kernels.reductions import Vector, norm_inf
from ..kernels.vectors import full, over, probe, product, quotient, scaled
from .row_space import RANK_TOLERANCE, RowSpace
from .system import KKTSystem

_SUSPICION = 1e3  # without pivoting, R's diagonal can overstate a distance by about this much


def _looks_singular(factors: Householder) -> bool:
    if factors.rank == 0:
        return False
    if factors.least_diagonal() < _SUSPICION * RANK_TOLERANCE:
        return True
    # A large diagonal can hide a near dependency; inverse iteration shows it.
    return not norm_inf(factors.through_gram(probe(factors.rank))) < RANK_TOLERANCE**-2


class DenseRowSpace(RowSpace):
    def __init__(self, matrix: Csr) -> None:
        super().__init__(matrix)
        self._basis: Vector | None = None
        count, size = matrix.shape
        # Pivoting takes three times as long, so it runs only when the plain R looks singular.
        factors = Householder(to_dense(matrix)) if count <= size else None
        if factors is None or _looks_singular(factors):
            every = to_dense(matrix)
            self.independent = independent_columns(every.T)
            self.dependent = np.delete(np.arange(count), self.independent)
            factors = Householder(every[self.independent])
        self.factors: Householder = factors

    def split(self, vector: Vector) -> tuple[Vector, Vector]:
        projection, multipliers = self.factors.solve(vector, None)
        return projection, scaled(-1.0, multipliers)

    def shortest(self, target: Vector) -> Vector:
        return self.factors.solve(full(self.matrix.width, 0.0), target)[0]

    @property
    def basis(self) -> Vector:
        """Orthonormal columns that span the null space: the paper's Q2."""
        if self._basis is None:
            self._basis = self.factors.null_space()
        return self._basis


def independent_columns(columns: Vector, tolerance: float = RANK_TOLERANCE) -> Vector:
    """A largest independent set of columns, by pivoted QR."""
    if columns.size == 0:
        return np.arange(0)
    if columns.size * min(columns.shape) <= SMALL_WORK:
        return _by_gram_schmidt(columns.T.copy(), tolerance)
    triangle, order = loaded("scipy.linalg").qr(columns, mode="r", pivoting=True, check_finite=False)
    return np.sort(order[: np.count_nonzero(np.abs(triangle.diagonal()) > tolerance)]).astype(int)


def _by_gram_schmidt(rest: Vector, tolerance: float) -> Vector:
    """Each time the row with the most left of it. It overwrites the rows."""
    chosen = []
    for _ in range(min(rest.shape)):
        lengths = np.sqrt(np.einsum("ij,ij->i", rest, rest))
        longest = int(lengths.argmax())
        if not lengths[longest] > tolerance:
            break
        chosen.append(longest)
        unit = rest[longest] / lengths[longest]
        rest -= np.outer(rest @ unit, unit)
        rest[longest] = 0.0
    return np.sort(np.array(chosen, dtype=int))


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
