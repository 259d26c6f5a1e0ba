"""The engine's own copy of A, with what every solve derives from it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..common.arrays import (
    Matrix,
    Vector,
    entry_rows,
    for_products,
    norm,
    probe,
    row_maxima,
    row_units,
    same_pattern,
    same_values,
    with_values,
)
from ..problem import Problem

SAME_NUMBER = 1e-14  # two routes to one number differ by no more, in relative terms
_ANSWER_ROUNDING = 1e-12  # of its terms: how closely a row holds at an earlier answer that rounding limited
_SUM_ROUNDING = 1e-13  # of a sum of some hundred terms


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


def model_size(problem: Problem, rows: Rows) -> float:
    """How large the variables are, by the start and the limits; 1 where all of those are zero."""
    limits = problem.lower, problem.upper, problem.row_lower / rows.largest, problem.row_upper / rows.largest
    # An empty row's limit is in unknown units, and may be all rounding.
    counted = True, True, rows.lengths > 0, rows.lengths > 0
    sizes = [norm(limit[np.isfinite(limit) & mask]) for limit, mask in zip(limits, counted)]
    return max(norm(problem.x0), *sizes) or 1.0


def negligible(size: Vector | float, unit: Vector | float, tol: float, floor: Vector | float = 0.0) -> Vector:
    """The largest contradiction that is tolerated in a row whose terms add up to `size`.

    `unit` is the row's largest coefficient, so the answer scales with the row. `floor` is the size given
    to a row whose own terms vanish.
    """
    return np.maximum(_ANSWER_ROUNDING * size, tol * np.maximum(np.minimum(unit, size), floor))


def without_constants(values: Vector, constants: Vector, products: Vector) -> Vector:
    """A model's own values of A x + constants, less those. Where only their rounding differs, A x is the better."""
    own = values - constants
    return np.where(np.abs(own - products) <= SAME_NUMBER * np.abs(constants), products, own)
