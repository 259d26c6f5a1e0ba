"""What lapack.py offers, in plain loops and with the same storage. A small model then needs no SciPy."""

from __future__ import annotations

import cython
from cython.cimports.libc.math import copysign
from cython.cimports.rcmtr_model.kernels.views import Size, doubles, fabs, places, sqrt, zeros

from ..arrays.reductions import Vector

_ALPHA = 0.6403882032022076  # Bunch and Kaufman's (1 + sqrt(17)) / 8, which least lets the entries grow


def solve_upper(triangle: Vector, stride: Size, vector: Vector, transposed: bool) -> cython.int:
    u, b = doubles(triangle), doubles(vector)
    for k in range(len(b)):
        j: Size = k if transposed else len(b) - 1 - k
        solved: float = b[j]
        if transposed:
            for i in range(j):
                solved -= u[j * stride + i] * b[i]
            b[j] = solved / u[j * stride + j]
        else:
            b[j] = solved = solved / u[j * stride + j]
            for i in range(j):
                b[i] -= u[j * stride + i] * solved
    return 0


def cholesky(matrix: Vector, order: Size) -> bool:
    a = doubles(matrix, order * order)
    for j in range(order):
        for i in range(j + 1):
            left: float = a[j * order + i]
            for k in range(i):
                left -= a[i * order + k] * a[j * order + k]
            if i == j and not left > 0:
                return False
            a[j * order + i] = left / a[i * order + i] if i < j else sqrt(left)
    return True


def bunch_kaufman(matrix: Vector, swaps: Vector) -> bool:
    """Of the lower triangle, by columns. Swaps count from 1, and negative ones mark a 2 x 2 pivot."""
    n: Size = len(swaps)
    a, swap = doubles(matrix, n * n), places(swaps)
    k: Size = 0
    while k < n:
        other: Size = k
        last: Size = k
        largest, own = 0.0, fabs(a[k * n + k])
        for i in range(k + 1, n):
            if fabs(a[k * n + i]) > largest:
                largest, other = fabs(a[k * n + i]), i
        if not (own > 0 or largest > 0):
            return False
        rival = 0.0
        for i in range(k, n if own < _ALPHA * largest else k):
            rival = max(rival, fabs(a[min(i, other) * n + max(i, other)]) * (i != other))
        if not own < _ALPHA * largest or own >= _ALPHA * largest * (largest / rival):
            other = k
        elif fabs(a[other * n + other]) < _ALPHA * rival:
            last = k + 1
        _exchange(cython.address(a[0]), n, k, last, other)
        _eliminate(cython.address(a[0]), n, k, last)
        swap[k] = swap[last] = other + 1 if last == k else -other - 1
        k = last + 1
    return True


@cython.cfunc
def _exchange(a: cython.p_double, n: Size, start: Size, first: Size, second: Size) -> cython.int:
    """Two rows and their columns, in the part from `start` on."""
    for i in range(start, n if first != second else start):
        if i != second:
            j: Size = second if i == first else i
            here, there = min(i, first) * n + max(i, first), min(j, second) * n + max(j, second)
            a[here], a[there] = a[there], a[here]
    return 0


@cython.cfunc
def _eliminate(a: cython.p_double, n: Size, k: Size, last: Size) -> cython.int:
    """With the pivot in the columns k to `last`. A KKT matrix has many zeros, which are skipped."""
    left: cython.p_double = a + k * n
    right: cython.p_double = a + last * n
    for j in range(last + 1, n):
        if left[j] == 0 and right[j] == 0:
            continue
        column: cython.p_double = a + j * n
        if last == k:
            factor = left[j] / left[k]
            for i in range(j, n):
                column[i] -= left[i] * factor
            left[j] = factor
        else:
            upper, lower = left[k] / left[last], right[last] / left[last]
            scale = 1 / (upper * lower - 1) / left[last]
            factor, second = scale * (lower * left[j] - right[j]), scale * (upper * right[j] - left[j])
            for i in range(j, n):
                column[i] -= left[i] * factor + right[i] * second
            left[j], right[j] = factor, second
    return 0


def qr(matrix: Vector, size: Size, rank: Size) -> Vector:
    """It gives the tau of each reflector I - tau v v'. The first entry of v is 1, and R takes its place."""
    result = zeros(rank)
    a, tau = doubles(matrix, size * rank), doubles(result)
    for k in range(rank):
        v: cython.p_double = cython.address(a[k * size])
        largest, squares = 0.0, 0.0
        for i in range(k + 1, size):
            largest = max(largest, fabs(v[i]))
        if largest == 0:
            continue
        largest = max(largest, fabs(v[k]))
        for i in range(k, size):
            squares += (v[i] / largest) * (v[i] / largest)
        beta = -copysign(largest * sqrt(squares), v[k])
        for i in range(k + 1, size):
            v[i] /= v[k] - beta
        tau[k], v[k] = (beta - v[k]) / beta, beta
        for j in range(k + 1, rank):
            _reflect(v, tau[k], k, size, cython.address(a[j * size]), 1)
    return result


@cython.cfunc
@cython.inline
def _reflect(v: cython.p_double, tau: float, k: Size, size: Size, b: cython.p_double, stride: Size) -> cython.int:
    along = b[k * stride]
    for i in range(k + 1, size):
        along += v[i] * b[i * stride]
    along *= tau
    b[k * stride] -= along
    for i in range(k + 1, size if along != 0 else 0):
        b[i * stride] -= along * v[i]
    return 0


def rotate(reflectors: Vector, taus: Vector, array: Vector, count: Size, transposed: bool) -> cython.int:
    """Q or Q' times `count` columns, stored by rows."""
    a, tau = doubles(reflectors), doubles(taus)
    size: Size = len(a) // len(tau)
    b = doubles(array, size * count)
    for step in range(len(tau)):
        k: Size = step if transposed else len(tau) - 1 - step
        for column in range(count):
            _reflect(cython.address(a[k * size]), tau[k], k, size, cython.address(b[column]), count)
    return 0
