"""LDL' without pivoting in double-double arithmetic, which has about 32 digits.

A tiny pivot costs a factorisation as many digits as the pivot is small. Pivoting avoids that, but needs a new ordering
and dense fronts, and at low fill takes several times as long as simply carrying the digits. A number is a sum
high + low, and the rounding errors of a sum and of a product are found exactly, after Knuth and Dekker.
"""

from __future__ import annotations

import cython
from cython.cimports.rcmtr_model.kernels.views import Doubles, doubles, isfinite, zeros

from .simplicial import Elimination, SimplicialLdl

_SPLITTER = 134217729.0  # 2^27 + 1, which cuts a double into halves whose products are exact


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _sum(a: float, b: float) -> tuple[float, float]:
    """a + b, and its rounding error."""
    total = a + b
    added = total - a
    return total, (a - (total - added)) + (b - added)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _minus_product(c: float, c_low: float, a: float, a_low: float, b: float, b_low: float) -> tuple[float, float]:
    """c - a b. After cancellation the low part may be the larger, so the result needs `_sum` before it is a factor."""
    product, a_top, b_top = a * b, _SPLITTER * a, _SPLITTER * b
    a_top, b_top = a_top - (a_top - a), b_top - (b_top - b)
    a_rest, b_rest = a - a_top, b - b_top
    error = ((a_top * b_top - product) + a_top * b_rest + a_rest * b_top) + a_rest * b_rest
    high, low = _sum(c, -product)
    return high, c_low + (low - (error + (a * b_low + a_low * b)))


class ExtendedLdl(SimplicialLdl):
    """The arrays of the base class hold the high parts. The matrix, a right side and a solution are plain doubles."""

    _lower_low: Doubles
    _work_low: Doubles
    _inverse: Doubles  # of the pivots
    _inverse_low: Doubles

    def __init__(self, elimination: Elimination, cost: float) -> None:
        SimplicialLdl.__init__(self, elimination, cost)
        lower, work, inverse, low = zeros(elimination.entries), zeros(self._size), zeros(self._size), zeros(self._size)
        self._arrays += lower, work, inverse, low
        self._lower_low, self._work_low = doubles(lower), doubles(work)
        self._inverse, self._inverse_low = doubles(inverse), doubles(low)

    def _eliminate(self) -> bool:
        work, low, lower, lower_low, below = self._work, self._work_low, self._lower, self._lower_low, self._below
        for k in range(self._size):
            work[k] = low[k] = 0.0
            for p in range(self._starts[k], self._starts[k + 1]):
                work[self._rows[p]] = self._given[self._sources[p]]
            for q in range(self._row_starts[k], self._row_starts[k + 1]):
                j, end = self._before[q], self._places[q]
                b, b_low = _sum(work[j], low[j])
                lower[end], lower_low[end] = _minus_product(0, 0, -b, -b_low, self._inverse[j], self._inverse_low[j])
                work[j] = low[j] = 0.0
                # The last entry is the new one, in row k, and gives this column's share of the pivot.
                for p in range(self._column_starts[j], end + 1):
                    i = below[p]
                    work[i], low[i] = _minus_product(work[i], low[i], lower[p], lower_low[p], b, b_low)
            pivot, pivot_low = _sum(work[k], low[k])
            self._pivots[k] = pivot
            if pivot == 0 or not isfinite(pivot):
                return False
            inverse = self._inverse[k] = 1 / pivot
            left, left_low = _minus_product(1, 0, pivot, pivot_low, inverse, 0)
            self._inverse_low[k] = (left + left_low) * inverse
            work[k] = low[k] = 0.0
        return True

    def _substitute(self) -> cython.int:
        work, low, lower, lower_low = self._work, self._work_low, self._lower, self._lower_low
        below, starts = self._below, self._column_starts
        for j in range(self._size):
            low[j] = 0.0
        for j in range(self._size):
            b, b_low = _sum(work[j], low[j])
            work[j], low[j] = _minus_product(0, 0, -b, -b_low, self._inverse[j], self._inverse_low[j])
            for p in range(starts[j], starts[j + 1]):
                i = below[p]
                work[i], low[i] = _minus_product(work[i], low[i], lower[p], lower_low[p], b, b_low)
        for j in range(self._size - 1, -1, -1):
            b, b_low = work[j], low[j]
            for p in range(starts[j + 1] - 1, starts[j] - 1, -1):
                b, b_low = _minus_product(b, b_low, lower[p], lower_low[p], work[below[p]], low[below[p]])
            work[j], low[j] = _sum(b, b_low)
        return 0
