# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The engine's own copy of A, with what every solve derives from it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..inputs import checked, fits_pattern
from ..kernels.arrays.csr import Csr, row_lengths, row_units, selection, with_values, without_zeros
from ..kernels.arrays.masks import places_of
from ..kernels.arrays.products import Product
from ..kernels.arrays.reductions import Matrix, Vector, count_nonzero, finite_norm, same_values
from ..kernels.arrays.vectors import copy_of
from ..kernels.method.rows import multiples
from ..kernels.thresholds import SOLVE_NOISE
from ..problem import Problem


class Rows:
    """A without duplicate entries or stored zeros."""

    count: int
    size: int
    transposed: Product
    absolute: Product
    absolute_transposed: Product

    def __init__(self, given: Matrix) -> None:
        matrix = checked(given, "A")
        self._given = with_values(matrix, copy_of(matrix.data))
        self.csr: Csr = without_zeros(matrix) if count_nonzero(matrix.data) < len(matrix.data) else self._given
        self.count, self.size = matrix.height, matrix.width
        self.matrix = Product(self.csr)
        self.transposed = Product(self.csr, True)
        self.absolute, self.absolute_transposed = Product(self.csr, False, True), Product(self.csr, True, True)
        self.largest = row_units(self.csr)
        self.lengths = row_lengths(self.csr)
        self._parallel: tuple[bytes, tuple[Vector, Vector, Vector]] | None = None

    def matches(self, given: Matrix) -> bool:
        return fits_pattern(self._given, given) and same_values(self._given.data, given.data)

    def parallel(self, live: Vector, free: Vector) -> tuple[Vector, Vector, Vector]:
        """Live rows that, in the free variables, are a multiple of another: row = factor * leader."""
        key = live.tobytes() + free.tobytes()
        if self._parallel is None or self._parallel[0] != key:
            rows = places_of(live)
            copies, leaders, factors = multiples(selection(self.csr, rows, places_of(free))[0])
            self._parallel = key, (rows[copies], rows[leaders], factors)
        return self._parallel[1]


def model_size(problem: Problem, rows: Rows) -> float:
    """How large the variables are, by the start and the limits; 1 where all of those are zero."""
    # An empty row's limit is in unknown units, and may be all rounding.
    weights = (rows.lengths > 0) / rows.largest
    limits = problem.x0, problem.lower, problem.upper, problem.row_lower * weights, problem.row_upper * weights
    return max([finite_norm(limit) for limit in limits]) or 1.0


def negligible(size: Any, unit: Any, tol: float, floor: Any, most: Any) -> Vector:
    """The largest contradiction that is tolerated in a row whose terms add up to `size`.

    `unit` is the row's largest coefficient, so the answer scales with the row. `floor` is the size given
    to a row whose own terms vanish. Only rounding can excuse more than `most`.
    """
    return np.maximum(SOLVE_NOISE * size, np.minimum(tol * np.maximum(np.minimum(unit, size), floor), most))
