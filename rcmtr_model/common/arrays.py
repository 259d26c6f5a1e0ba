"""Arithmetic on vectors, in one pass each. NumPy takes longer to start a call than these take on a small model."""

from __future__ import annotations

from typing import Any

import cython
import numpy as np
from cython.cimports.rcmtr_model.common.views import (
    INFINITY,
    NAN,
    Size,
    doubles,
    empty,
    fabs,
    flags,
    indices,
    isfinite,
    isnan,
    larger,
    smaller,
    sqrt,
    zeros,
)

Vector = np.ndarray
Matrix = Any  # a 2-D ndarray or a SciPy sparse matrix; SciPy ships no types

EPS = float(np.finfo(float).eps)
TINY = 1e-290  # keeps a divisor positive, with room below it for a tolerance as a factor
EMPTY = np.zeros(0)

_LONG = cython.declare(Size, 2000)  # entries; from here NumPy's vector instructions repay its overhead
_BOOL = np.dtype(bool)
_probes: dict[int, Vector] = {}


def norm(vector: Vector) -> float:
    """The infinity norm; zero for an empty vector."""
    v, result = doubles(vector), 0.0
    # Two running maxima keep the processor busy, and the sum shows a NaN without a branch.
    other, total, last = 0.0, 0.0, len(v) - 1
    for i in range((len(v) + 1) // 2):
        first, second = fabs(v[i]), fabs(v[last - i])
        result, other = first if first > result else result, second if second > other else other
        total += first + second
    return NAN if isnan(total) else larger(result, other)


def norm_of_product(first: Vector, second: Vector) -> float:
    a, result = doubles(first), 0.0
    b = doubles(second, len(a))
    for i in range(len(a)):
        result = larger(result, fabs(a[i] * b[i]))
    return result


def norm_of_quotient(first: Vector, second: Vector) -> float:
    a, result = doubles(first), 0.0
    b = doubles(second, len(a))
    for i in range(len(a)):
        result = larger(result, fabs(a[i] / b[i]))
    return result


@cython.ccall
def dot(first: Vector, second: Vector) -> float:
    a, result = doubles(first), 0.0
    b = doubles(second, len(a))
    if len(a) > _LONG:
        return first @ second
    for i in range(len(a)):
        result += a[i] * b[i]
    return result


def absolute_dot(first: Vector, second: Vector) -> float:
    a, result = doubles(first), 0.0
    b = doubles(second, len(a))
    for i in range(len(a)):
        result += fabs(a[i] * b[i])
    return result


def euclidean(vector: Vector) -> float:
    return sqrt(dot(vector, vector))


def mean_size(vector: Vector) -> float:
    v, result = doubles(vector), 0.0
    for i in range(len(v)):
        result += fabs(v[i])
    return result / max(len(v), 1)


def median(vector: Vector) -> float:
    middle: Size = vector.size // 2
    if vector.size == 0:
        return np.nan
    ordered = vector.copy()
    ordered.partition(middle)
    upper: float = ordered[middle]
    return upper if vector.size % 2 else (float(ordered[ordered[:middle].argmax()]) + upper) / 2


def moved(start: Vector, length: float, direction: Vector) -> Vector:
    """start + length * direction."""
    v = doubles(start)
    d, result = doubles(direction, len(v)), empty(len(v))
    out = doubles(result)
    for i in range(len(v)):
        out[i] = v[i] + length * d[i]
    return result


def full(size: Size, value: float) -> Vector:
    if value == 0:
        return zeros(size)
    result = empty(size)
    out = doubles(result)
    for i in range(size):
        out[i] = value
    return result


def at_least(vector: Vector, least: float) -> Vector:
    """max(|vector|, least)."""
    v = doubles(vector)
    result = empty(len(v))
    out = doubles(result)
    for i in range(len(v)):
        out[i] = larger(fabs(v[i]), least)
    return result


def extremes(vector: Vector) -> tuple[float, float]:
    """The least and the largest entry. Both are NaN if an entry is."""
    v, least, most = doubles(vector), INFINITY, -INFINITY
    for i in range(len(v)):
        least, most = smaller(least, v[i]), larger(most, v[i])
    return least, most


def finite_norm(vector: Vector) -> float:
    """The largest finite magnitude."""
    v, result = doubles(vector), 0.0
    for i in range(len(v)):
        if result < fabs(v[i]) < INFINITY:
            result = fabs(v[i])
    return result


def gathered(vector: Vector, chosen: Vector, scale: Vector, size: Size) -> Vector:
    """scale * vector[chosen], padded with zeros to this size."""
    v, index, result = doubles(vector), indices(chosen), zeros(size)
    factor, out = doubles(scale, len(index)), doubles(result)
    if len(index) > size:
        raise ValueError("The result is too short.")
    for k in range(len(index)):
        if not 0 <= index[k] < len(v):
            raise IndexError("An index is out of range.")
        out[k] = factor[k] * v[index[k]]
    return result


def scattered(base: Vector, chosen: Vector, scale: Vector, vector: Vector, offset: Size = 0) -> Vector:
    """A copy of `base` that holds scale * vector[offset:] at the chosen places."""
    v, index, result = doubles(vector), indices(chosen), base.copy()
    factor, out = doubles(scale, len(index)), doubles(result)
    if offset < 0 or offset + len(index) > len(v):
        raise ValueError("The vector is too short.")
    for k in range(len(index)):
        if not 0 <= index[k] < len(out):
            raise IndexError("An index is out of range.")
        out[index[k]] = factor[k] * v[offset + k]
    return result


def some(array: Vector) -> bool:
    """`array.any()`."""
    if array.dtype is _BOOL:
        marks = flags(array)
        for i in range(len(marks)):
            if marks[i]:
                return True
        return False
    v = doubles(array)
    for i in range(len(v)):
        if v[i] != 0:
            return True
    return False


def is_finite(array: Vector) -> bool:
    v = doubles(array)
    for i in range(len(v)):
        if not isfinite(v[i]):
            return False
    return True


def same_values(first: Vector, second: Vector) -> bool:
    if first.shape != second.shape:
        return False
    if first.size < 2 * _LONG and first.dtype is second.dtype:
        return first.tobytes() == second.tobytes()
    return not some(first != second)


def probe(size: Size, seed: Size = 0) -> Vector:
    """A generic vector, the same on every run. Starting a generator is slow, so its first numbers are kept."""
    if size > _LONG:
        return np.random.default_rng(seed).standard_normal(size)
    if seed not in _probes:
        _probes[seed] = np.random.default_rng(seed).standard_normal(_LONG)
    return _probes[seed][:size].copy()
