"""New vectors from old, in one pass each. NumPy takes longer to start a call than these take on a small model."""

from __future__ import annotations

import cython
from cython.cimports.libc.math import M_PI, cos, log, sqrt
from cython.cimports.rcmtr_model.kernels.views import (
    Size,
    copied,
    doubles,
    empty,
    fabs,
    indices,
    larger,
    smaller,
    zeros,
)

from .reductions import Vector


def full(size: Size, value: float) -> Vector:
    if value == 0:
        return zeros(size)
    result = empty(size)
    out = doubles(result)
    for i in range(size):
        out[i] = value
    return result


def copy_of(vector: Vector) -> Vector:
    return copied(vector)


def from_list(entries: list) -> Vector:
    result = empty(len(entries))
    out = doubles(result)
    for i in range(len(out)):
        out[i] = entries[i]
    return result


def axpy(start: Vector, length: float, direction: Vector) -> Vector:
    """start + length * direction."""
    v = doubles(start)
    d, result = doubles(direction, len(v)), empty(len(v))
    out = doubles(result)
    for i in range(len(v)):
        out[i] = v[i] + length * d[i]
    return result


def add_to(target: Vector, factor: float, vector: Vector) -> cython.int:
    """target += factor * vector."""
    out = doubles(target)
    v = doubles(vector, len(out))
    for i in range(len(out)):
        out[i] += factor * v[i]
    return 0


def scaled(factor: float, vector: Vector) -> Vector:
    v = doubles(vector)
    result = empty(len(v))
    out = doubles(result)
    for i in range(len(v)):
        out[i] = factor * v[i]
    return result


def shifted(vector: Vector, amount: float) -> Vector:
    v = doubles(vector)
    result = empty(len(v))
    out = doubles(result)
    for i in range(len(v)):
        out[i] = v[i] + amount
    return result


def product(first: Vector, second: Vector) -> Vector:
    a = doubles(first)
    b, result = doubles(second, len(a)), empty(len(a))
    out = doubles(result)
    for i in range(len(a)):
        out[i] = a[i] * b[i]
    return result


def quotient(first: Vector, second: Vector) -> Vector:
    a = doubles(first)
    b, result = doubles(second, len(a)), empty(len(a))
    out = doubles(result)
    for i in range(len(a)):
        out[i] = a[i] / b[i]
    return result


def over(numerator: float, vector: Vector) -> Vector:
    return quotient(full(len(vector), numerator), vector)


def least_of(first: Vector, second: Vector) -> Vector:
    a = doubles(first)
    b, result = doubles(second, len(a)), empty(len(a))
    out = doubles(result)
    for i in range(len(a)):
        out[i] = smaller(a[i], b[i])
    return result


def most_of(first: Vector, second: Vector) -> Vector:
    a = doubles(first)
    b, result = doubles(second, len(a)), empty(len(a))
    out = doubles(result)
    for i in range(len(a)):
        out[i] = larger(a[i], b[i])
    return result


def clipped(vector: Vector, least: float, most: float) -> Vector:
    v = doubles(vector)
    result = empty(len(v))
    out = doubles(result)
    for i in range(len(v)):
        out[i] = smaller(larger(v[i], least), most)
    return result


def magnitude_at_least(vector: Vector, least: float) -> Vector:
    """max(|vector|, least)."""
    v = doubles(vector)
    result = empty(len(v))
    out = doubles(result)
    for i in range(len(v)):
        out[i] = larger(fabs(v[i]), least)
    return result


def magnitudes(vector: Vector) -> Vector:
    return magnitude_at_least(vector, 0.0)


def part(vector: Vector, start: Size, stop: Size) -> Vector:
    """A copy of vector[start:stop]."""
    v = doubles(vector)
    if not 0 <= start <= stop <= len(v):
        raise IndexError("The part is out of range.")
    result = empty(stop - start)
    out = doubles(result)
    for i in range(len(out)):
        out[i] = v[start + i]
    return result


def joined(first: Vector, second: Vector) -> Vector:
    a, b = doubles(first), doubles(second)
    result = empty(len(a) + len(b))
    out = doubles(result)
    for i in range(len(a)):
        out[i] = a[i]
    for i in range(len(b)):
        out[len(a) + i] = b[i]
    return result


def taken(vector: Vector, chosen: Vector) -> Vector:
    """vector[chosen]."""
    v, index = doubles(vector), indices(chosen)
    result = empty(len(index))
    out = doubles(result)
    for k in range(len(index)):
        if not 0 <= index[k] < len(v):
            raise IndexError("An index is out of range.")
        out[k] = v[index[k]]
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


def scattered(base: Vector, chosen: Vector, scale: Vector | None, vector: Vector, offset: Size = 0) -> Vector:
    """A copy of `base` that holds vector[offset:] at the chosen places, times the first entries of `scale`."""
    v, index, result = doubles(vector), indices(chosen), copied(base)
    factor, out, is_scaled = doubles(vector if scale is None else scale), doubles(result), scale is not None
    if offset < 0 or offset + len(index) > len(v) or len(index) > len(factor):
        raise ValueError("The vector is too short.")
    for k in range(len(index)):
        if not 0 <= index[k] < len(out):
            raise IndexError("An index is out of range.")
        out[index[k]] = factor[k] * v[offset + k] if is_scaled else v[offset + k]
    return result


def probe(size: Size, seed: Size = 0) -> Vector:
    """A generic vector, the same on every run: normal deviates by Box and Muller.

    NumPy's generators take longer to import than a small solve does, so this uses Knuth's congruential one.
    """
    result = empty(size)
    out = doubles(result)
    multiplier: cython.ulonglong = 6364136223846793005
    state: cython.ulonglong = (seed + 1) * multiplier
    for k in range(size):
        state = (state ^ (state >> 29)) * multiplier + 1
        radius: float = sqrt(-2 * log(((state >> 32) + 0.5) / 4294967296.0))
        state = state * multiplier + 1
        out[k] = radius * cos(2 * M_PI * (state >> 32) / 4294967296.0)
    return result
