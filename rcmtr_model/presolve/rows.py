"""The engine's own copy of A, with what every solve derives from it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..common.arrays import (
    Matrix,
    Vector,
    entry_rows,
    for_products,
    probe,
    row_maxima,
    row_units,
    same_pattern,
    same_values,
    with_values,
)

SAME_NUMBER = 1e-14  # two routes to one number differ by no more, in relative terms
_SUM_ROUNDING = 1e-13  # of a sum of some hundred terms
_DATA_ROUNDING = 1e-15  # what a difference of order-one data leaves in place of a zero


class Rows:
    """A without duplicate entries or stored zeros."""

    def __init__(self, given: Matrix) -> None:
        self._given = self.csr = given.copy()
        if not (self.csr.has_canonical_format and self.csr.data.all()):
            self.csr = given.copy()
            self.csr.sum_duplicates()
            self.csr.eliminate_zeros()
        self.count, self.size = given.shape
        self.matrix = for_products(self.csr)
        self.transposed = self.matrix.T
        self.absolute = abs(self.matrix)
        self.absolute_transposed = self.absolute.T
        self.largest = row_units(self.csr)
        self.lengths = np.diff(self.csr.indptr)
        self._parallel: tuple[bytes, tuple[Vector, Vector, Vector]] | None = None

    def matches(self, given: Matrix) -> bool:
        return same_pattern(self._given, given) and same_values(self._given.data, given.data)

    @cached_property
    def entry_rows(self) -> Vector:
        return entry_rows(self.csr)

    @cached_property
    def pattern(self) -> Matrix:
        return for_products(with_values(self.csr, np.ones(self.csr.nnz)))

    def total(self, values: Vector) -> Vector:
        """Each row's sum of `values`, one per stored entry."""
        return np.bincount(self.entry_rows, values, minlength=self.count)

    def parallel(self, live: Vector, free: Vector) -> tuple[Vector, Vector, Vector]:
        """Live rows that, in the free variables, are a multiple of another: row = factor * leader."""
        key = live.tobytes() + free.tobytes()
        if self._parallel is None or self._parallel[0] != key:
            rows = np.flatnonzero(live)
            copies, leaders, factors = _multiples(self.csr[rows][:, free])
            self._parallel = key, (rows[copies], rows[leaders], factors)
        return self._parallel[1]


def _multiples(matrix: Matrix) -> tuple[Vector, Vector, Vector]:
    rows = np.flatnonzero(np.diff(matrix.indptr))
    matrix = matrix[rows]
    first = matrix.data[matrix.indptr[:-1]]
    unit = with_values(matrix, matrix.data / first[entry_rows(matrix)])
    hashes = unit @ probe(matrix.shape[1])
    order = np.argsort(hashes, kind="stable")
    repeats = np.zeros(rows.size, dtype=bool)
    repeats[1:] = np.diff(hashes[order]) <= _SUM_ROUNDING * abs(unit).sum(axis=1).A1[order[1:]]
    heads = np.maximum.accumulate(np.where(repeats, 0, np.arange(rows.size)))
    copies, leaders = order[repeats], order[heads[repeats]]
    excess = abs(unit[copies] - unit[leaders]) - SAME_NUMBER * abs(unit[leaders])
    alike = row_maxima(excess, excess.data) <= 0
    copies, leaders = copies[alike], leaders[alike]
    return rows[copies], rows[leaders], first[copies] / first[leaders]


def negligible(size: Vector | float, unit: Vector | float, tol: float) -> Vector:
    """The largest contradiction that counts as rounding in a row whose terms add up to `size`.

    `unit` is the row's largest coefficient, so the answer scales with the row.
    """
    return np.maximum(_SUM_ROUNDING * size + _DATA_ROUNDING * unit, tol * np.minimum(unit, size))
