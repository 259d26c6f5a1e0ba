"""Measures of vectors, in one pass each. NumPy takes longer to start a call than these take on a small model."""

from __future__ import annotations

from typing import Any

import cython
import numpy as np
from cython.cimports.rcmtr_model.kernels.views import (
    INFINITY,
    NAN,
    Size,
    copied,
    doubles,
    fabs,
    flags,
    is_mask,
    is_plain_vector,
    isfinite,
    isnan,
    larger,
    smaller,
    sqrt,
)

Vector = np.ndarray
Matrix = Any  # as it comes from outside: a 2-D ndarray, a SciPy sparse matrix or array, or a Csr

EPS = float(np.finfo(float).eps)
TINY = 1e-290  # keeps a divisor positive, with room below it for a tolerance as a factor
EMPTY = np.zeros(0)

_LONG = cython.declare(Size, 2000)  # entries; from here NumPy's vector instructions repay its overhead
_FEW = cython.declare(Size, 60)  # entries; sorting so few by insertion is quicker than starting NumPy's partition


def norm_inf(vector: Vector) -> float:
    """The largest magnitude; zero for an empty vector."""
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
        if not fabs(a[i]) < result * fabs(b[i]):  # spares most divisions
            result = larger(result, fabs(a[i] / b[i]))
    return result


def dot(first: Vector, second: Vector) -> float:
    a, result = doubles(first), 0.0
    b = doubles(second, len(a))
    if len(a) > _LONG:
        return first @ second
    other, half = 0.0, len(a) // 2  # two running sums keep the processor busy
    for i in range(half):
        result += a[2 * i] * b[2 * i]
        other += a[2 * i + 1] * b[2 * i + 1]
    return result + other + (a[2 * half] * b[2 * half] if len(a) % 2 else 0.0)


def absolute_dot(first: Vector, second: Vector) -> float:
    a, result = doubles(first), 0.0
    b = doubles(second, len(a))
    for i in range(len(a)):
        result += fabs(a[i] * b[i])
    return result


def norm2(vector: Vector) -> float:
    return sqrt(dot(vector, vector))


def mean_size(vector: Vector) -> float:
    v, result = doubles(vector), 0.0
    for i in range(len(v)):
        result += fabs(v[i])
    return result / max(len(v), 1)


def median(vector: Vector) -> float:
    """NaN for an empty vector."""
    ordered = copied(vector)
    v = doubles(ordered)
    middle: Size = len(v) // 2
    if len(v) > _FEW:
        ordered.partition([middle - 1, middle])
    for i in range(len(v) if len(v) <= _FEW else 0):
        k: Size = i
        while k and (v[k - 1] > v[k] or isnan(v[k - 1])):
            v[k - 1], v[k] = v[k], v[k - 1]
            k -= 1
    return NAN if len(v) == 0 else v[middle] if len(v) % 2 else (v[middle - 1] + v[middle]) / 2


def positive_median(vector: Vector) -> float:
    """Of the entries above zero."""
    positive = copied(vector)
    count: Size = 0
    v = doubles(positive)
    for i in range(len(v)):
        v[count] = v[i]
        count += v[i] > 0
    return median(positive[:count])


def least_entry(vector: Vector) -> float:
    """NaN if an entry is."""
    v, least = doubles(vector), INFINITY
    for i in range(len(v)):
        least = smaller(least, v[i])
    return least


def least_positive(vector: Vector) -> float:
    """inf if there is none."""
    v, least = doubles(vector), INFINITY
    for i in range(len(v)):
        if 0 < v[i] < least:
            least = v[i]
    return least


def finite_norm(vector: Vector) -> float:
    """The largest finite magnitude."""
    v, result = doubles(vector), 0.0
    for i in range(len(v)):
        if result < fabs(v[i]) < INFINITY:
            result = fabs(v[i])
    return result


def any_not_one(vector: Vector) -> bool:
    v = doubles(vector)
    for i in range(len(v)):
        if v[i] != 1:
            return True
    return False


def some(array: Vector) -> bool:
    """Whether an entry is not zero."""
    if is_mask(array):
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
    a, b = doubles(first), doubles(second)
    for i in range(len(a)):
        if a[i] != b[i]:
            return False
    return True


def count_nonzero(vector: Vector) -> Size:
    v = doubles(vector)
    count: Size = 0
    for i in range(len(v)):
        count += v[i] != 0
    return count


def is_vector(value: Any, size: Size = -1) -> bool:
    """Whether it is a contiguous vector of floats, of this size if one is given."""
    return is_plain_vector(value, size)


def divide(numerator: float, denominator: float) -> float:
    """inf or NaN at a zero denominator, where interpreted code would raise and compiled code would not."""
    return numerator / denominator


def maximum(first: float, second: float) -> float:
    """Unlike `max`, it passes on a NaN in either place."""
    return larger(first, second)
