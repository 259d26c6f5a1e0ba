"""Dense factorisations through SciPy's LAPACK, called directly: its wrappers take longer than a small matrix does."""

from __future__ import annotations

from typing import Any

import cython
import numpy as np
from cython import address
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
from cython.cimports.scipy.linalg.cython_blas import dtrsv
from cython.cimports.scipy.linalg.cython_lapack import dgemqrt, dgeqrt, dpotrf, dpstrf, dsytrf

from .csr import Csr
from .reductions import EMPTY, Vector

_LONG_ORDER = cython.declare(cython.int, 60)  # a smaller factorisation is over before another thread could use the GIL
_WORK_COLUMNS = cython.declare(cython.int, 64)  # of LAPACK's workspace, so that it takes its blocked path
_BLOCK = cython.declare(cython.int, 48)  # columns in each block of reflectors; the fastest on the paper's A
_ONE = cython.declare(cython.int, 1)


@cython.cfunc
def _first(array: Vector) -> cython.p_double:
    entries = doubles(array)
    return address(entries[0])


@cython.cfunc
def _solve_upper(triangle: Vector, stride: cython.int, vector: Vector, transposed: bool) -> cython.int:
    """In place, with the triangle stored by columns."""
    order: cython.int = len(vector)
    way: cython.p_char = "T" if transposed else "N"
    dtrsv("U", way, "N", address(order), _first(triangle), address(stride), _first(vector), address(_ONE))
    return 0


class Cholesky:
    """Of a symmetric array, which it overwrites and of which it reads the lower triangle."""

    succeeded: bool
    _factor: Any
    _order: cython.int

    def __init__(self, matrix: Vector) -> None:
        self._factor, self._order = contiguous(matrix), len(matrix)
        first, order = _first(self._factor), address(self._order)
        failure: cython.int = 0
        if self._order < _LONG_ORDER:
            dpotrf("U", order, first, order, address(failure))
        else:
            with cython.nogil:
                dpotrf("U", order, first, order, address(failure))
        self.succeeded = failure == 0

    def solve(self, rhs: Vector) -> Vector:
        result = copied(rhs)
        doubles(result, self._order)
        _solve_upper(self._factor, self._order, result, True)
        _solve_upper(self._factor, self._order, result, False)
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
        room: cython.int = _WORK_COLUMNS * self._order if self._order > _WORK_COLUMNS else 1
        failure: cython.int = 0
        workspace, swaps, order = empty(room), places(self._swaps), address(self._order)
        first, work, pivots = _first(self._factors), _first(workspace), address(swaps[0])
        if self._order < _LONG_ORDER:
            dsytrf("L", order, first, order, pivots, work, address(room), address(failure))
        else:
            with cython.nogil:
                dsytrf("L", order, first, order, pivots, work, address(room), address(failure))
        for k in range(len(given)):
            failure |= not isfinite(given[k])
        return failure == 0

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
        negated, all_ranks, workspace, result = -self._lower(), new_places(size), empty(2 * size), zeros(size)
        factor, ranks, out, order = doubles(negated), places(all_ranks), doubles(result), address(self._order)
        rank: cython.int = 0
        failure: cython.int = 0
        default: float = -1.0
        first, work = _first(negated), _first(workspace)
        dpstrf("L", order, first, order, address(ranks[0]), address(rank), address(default), work, address(failure))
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
    """A' = Q R for independent dense rows A, which it overwrites. Q is kept as blocked reflectors."""

    rank: cython.int
    _size: cython.int
    _block: cython.int
    _reflectors: Any
    _blocks: Any

    def __init__(self, rows: Vector) -> None:
        self.rank, self._size = rows.shape
        if self.rank > self._size:
            raise ValueError("Independent rows cannot outnumber the variables.")
        if self.rank == 0:
            return
        self._block = min(self.rank, _BLOCK)
        self._reflectors, self._blocks = contiguous(rows), empty(self._block * self.rank)
        workspace, size, block = empty(self._block * self.rank), address(self._size), address(self._block)
        first, blocks, work = _first(self._reflectors), _first(self._blocks), _first(workspace)
        failure: cython.int = 0
        with cython.nogil:
            dgeqrt(size, address(self.rank), block, first, size, blocks, block, work, address(failure))

    def least_diagonal(self) -> float:
        entries, least = doubles(self._reflectors), INFINITY
        for k in range(self.rank):
            least = min(least, fabs(entries[k * cython.cast(Size, self._size) + k]))
        return least

    def through_gram(self, vector: Vector) -> Vector:
        """(A A')^-1 vector."""
        result = copied(vector)
        doubles(result, self.rank)
        _solve_upper(self._reflectors, self._size, result, True)
        _solve_upper(self._reflectors, self._size, result, False)
        return result

    def _rotate(self, array: Vector, count: cython.int, from_right: bool, transposed: bool) -> cython.int:
        """In place: Q or Q' times one vector from the left, or `count` rows times it from the right."""
        workspace, size, block = empty(self._block * count), address(self._size), address(self._block)
        first, blocks, target, work = _first(self._reflectors), _first(self._blocks), _first(array), _first(workspace)
        rank = address(self.rank)
        failure: cython.int = 0
        rows, columns = (address(count), size) if from_right else (size, address(count))
        side: cython.p_char = "R" if from_right else "L"
        way: cython.p_char = "T" if transposed else "N"
        dgemqrt(side, way, rows, columns, rank, block, first, size, blocks, block, target, rows, work, address(failure))
        return failure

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
        self._rotate(step, 1, False, True)
        if bottom is not None:
            _solve_upper(self._reflectors, self._size, reached, True)
        for i in range(self.rank):
            y[i], rotated[i] = rotated[i] - reach[i], reach[i]
        _solve_upper(self._reflectors, self._size, multipliers, False)
        self._rotate(step, 1, False, False)
        return step, multipliers

    def null_space(self) -> Vector:
        basis = np.eye(self._size, self._size - self.rank, -self.rank)
        if self.rank and basis.size:
            self._rotate(basis, basis.shape[1], True, True)
        return basis
