"""Dense factorisations: by plain loops where they are small, and otherwise by LAPACK."""

from __future__ import annotations

from typing import Any

import cython
import numpy as np
from cython.cimports.rcmtr_model.kernels.views import (
    INFINITY,
    Size,
    contiguous,
    copied,
    doubles,
    empty,
    fabs,
    isfinite,
    new_places,
    places,
    zeros,
)

from ...blas import loaded
from ..arrays.csr import Csr
from ..arrays.reductions import EMPTY, Vector
from . import unblocked

SMALL_WORK = 3.4e6  # rows^2 columns, as for order 150; loops lose a millisecond at most, and SciPy takes 300 to import


def _routines(work: float) -> Any:
    return unblocked if work <= SMALL_WORK else _lapack()


def _lapack() -> Any:
    return loaded("rcmtr_model.kernels.factor.lapack")


class Cholesky:
    """Of a symmetric array, which it overwrites and of which it reads the lower triangle."""

    succeeded: bool
    _factor: Any
    _order: cython.int

    def __init__(self, matrix: Vector) -> None:
        self._factor, self._order = contiguous(matrix), len(matrix)
        self._routines = _routines(float(self._order) ** 3)
        self.succeeded = self._routines.cholesky(self._factor, self._order)

    def solve(self, rhs: Vector) -> Vector:
        result = copied(rhs)
        doubles(result, self._order)
        self._routines.solve_upper(self._factor, self._order, result, True)
        self._routines.solve_upper(self._factor, self._order, result, False)
        return result


class DenseLdl:
    """Bunch and Kaufman's factorisation."""

    cost: float
    _pattern: Any
    _values: Any
    _factors: Any
    _swaps: Any
    _order: cython.int

    def __init__(self, pattern: Csr, cost: float) -> None:
        self._pattern, self._order, self.cost = pattern, pattern.height, cost
        self._swaps = new_places(self._order)

    def _lower(self) -> Vector:
        """By columns."""
        size: Size = self._order
        starts, rows, result = places(self._pattern.indptr), places(self._pattern.indices), zeros(size * size)
        values, out = doubles(self._values, len(rows)), doubles(result)
        for j in range(size):
            for k in range(starts[j], starts[j + 1]):
                out[rows[k] * size + j] = values[k]
        return result

    def factor(self, values: Vector) -> bool:
        self._values, given = values, doubles(values)
        self._factors = self._lower()
        failure: bool = not _routines(float(self._order) ** 3).bunch_kaufman(self._factors, self._swaps)
        for k in range(len(given)):
            failure |= not isfinite(given[k])
        return not failure

    def solve(self, rhs: Vector) -> Vector:
        """As LAPACK's dsytrs, which makes several BLAS calls for each row. A negative swap marks a 2 x 2 pivot."""
        size: Size = self._order
        result = copied(rhs)
        a, swaps, b = doubles(self._factors, size * size), places(self._swaps), doubles(result, size)
        k: Size = 0
        while k < size:
            last: Size = k if swaps[k] > 0 else k + 1
            other: Size = abs(swaps[k]) - 1
            b[last], b[other] = b[other], b[last]
            for j in range(k, last + 1):
                solved = b[j]
                for i in range(last + 1, size):
                    b[i] -= a[j * size + i] * solved
            if last == k:
                b[k] /= a[k * size + k]
            else:
                both = a[k * size + last]
                left, right, upper, lower = a[k * size + k] / both, a[last * size + last] / both, b[k], b[last]
                b[k] = (right * upper - lower) / both / (left * right - 1)
                b[last] = (left * lower - upper) / both / (left * right - 1)
            k = last + 1
        last = size - 1
        while last >= 0:
            k = last if swaps[last] > 0 else last - 1
            for j in range(k, last + 1):
                solved = b[j]
                for i in range(last + 1, size):
                    solved -= a[j * size + i] * b[i]
                b[j] = solved
            other = abs(swaps[last]) - 1
            b[last], b[other] = b[other], b[last]
            last = k - 1
        return result

    def pivots(self) -> Vector:
        size: Size = self._order
        negated, all_ranks, result = -self._lower(), new_places(size), zeros(size)
        factor, ranks, out = doubles(negated), places(all_ranks), doubles(result)
        rank: Size = _lapack().pivoted_cholesky(negated, all_ranks)
        for k in range(rank):
            out[ranks[k] - 1] = -(factor[k * size + k] ** 2)
        return result

    def negative_count(self) -> int:
        """Bunch and Kaufman take a 2 x 2 pivot only when it has one eigenvalue of each sign."""
        factors, swaps = doubles(self._factors), places(self._swaps)
        halves: Size = 0
        for k in range(len(swaps)):
            halves += 1 if swaps[k] < 0 else 2 * (factors[k * len(swaps) + k] < 0)
        return halves // 2


class Householder:
    """A' = Q R for independent dense rows A, which it overwrites. Q is kept as reflectors."""

    rank: cython.int
    _size: cython.int
    _reflectors: Any
    _blocks: Any

    def __init__(self, rows: Vector) -> None:
        self.rank, self._size = rows.shape
        if self.rank > self._size:
            raise ValueError("Independent rows cannot outnumber the variables.")
        if self.rank == 0:
            return
        self._reflectors, self._routines = contiguous(rows), _routines(float(self.rank) ** 2 * self._size)
        self._blocks = self._routines.qr(self._reflectors, self._size, self.rank)

    def least_diagonal(self) -> float:
        entries, least = doubles(self._reflectors), INFINITY
        for k in range(self.rank):
            least = min(least, fabs(entries[k * cython.cast(Size, self._size) + k]))
        return least

    def through_gram(self, vector: Vector) -> Vector:
        """(A A')^-1 vector."""
        result = copied(vector)
        doubles(result, self.rank)
        self._routines.solve_upper(self._reflectors, self._size, result, True)
        self._routines.solve_upper(self._reflectors, self._size, result, False)
        return result

    def _rotate(self, array: Vector, count: cython.int, transposed: bool) -> cython.int:
        return self._routines.rotate(self._reflectors, self._blocks, array, count, transposed)

    def solve(self, top: Vector, bottom: Vector | None) -> tuple[Vector, Vector]:
        """d and y with d + A'y = top and A d = bottom."""
        if self.rank == 0:
            return top, EMPTY
        step, reached, multipliers = (
            copied(top),
            zeros(self.rank) if bottom is None else copied(bottom),
            empty(self.rank),
        )
        rotated, reach, y = doubles(step, self._size), doubles(reached, self.rank), doubles(multipliers)
        self._rotate(step, 1, True)
        if bottom is not None:
            self._routines.solve_upper(self._reflectors, self._size, reached, True)
        for i in range(self.rank):
            y[i], rotated[i] = rotated[i] - reach[i], reach[i]
        self._routines.solve_upper(self._reflectors, self._size, multipliers, False)
        self._rotate(step, 1, False)
        return step, multipliers

    def null_space(self) -> Vector:
        basis = np.eye(self._size, self._size - self.rank, -self.rank)
        if self.rank and basis.size:
            self._rotate(basis, basis.shape[1], False)
        return basis
