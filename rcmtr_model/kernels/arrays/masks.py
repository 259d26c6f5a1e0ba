"""Masks and lists of indices, in one pass each."""

from __future__ import annotations

from cython.cimports.rcmtr_model.kernels.views import (
    INFINITY,
    Size,
    doubles,
    empty,
    flags,
    indices,
    new_flags,
    new_indices,
    new_places,
    places,
)

from .reductions import Vector


def below(first: Vector, second: Vector) -> Vector:
    a = doubles(first)
    b, result = doubles(second, len(a)), new_flags(len(a))
    out = flags(result)
    for i in range(len(a)):
        out[i] = a[i] < b[i]
    return result


def limited(lower: Vector, upper: Vector) -> Vector:
    """Where either limit is finite."""
    low = doubles(lower)
    high, result = doubles(upper, len(low)), new_flags(len(low))
    out = flags(result)
    for i in range(len(low)):
        out[i] = low[i] > -INFINITY or high[i] < INFINITY
    return result


def both(first: Vector, second: Vector, second_is: bool = True) -> Vector:
    """first & (second == second_is)."""
    a = flags(first)
    b, result = flags(second, len(a)), new_flags(len(a))
    out = flags(result)
    for i in range(len(a)):
        out[i] = a[i] != 0 and (b[i] != 0) == second_is
    return result


def marked(mask: Vector) -> Size:
    """How many entries are set."""
    marks = flags(mask)
    count: Size = 0
    for i in range(len(marks)):
        count += marks[i] != 0
    return count


def all_set(mask: Vector) -> bool:
    return marked(mask) == len(mask)


def places_of(mask: Vector) -> Vector:
    marks, result, k = flags(mask), new_indices(marked(mask)), 0
    out = indices(result)
    for i in range(len(marks)):
        if marks[i]:
            out[k] = i
            k += 1
    return result


def places_from_list(entries: list) -> Vector:
    result = new_places(len(entries))
    out = places(result)
    for i in range(len(out)):
        out[i] = entries[i]
    return result


def where(mask: Vector, first: Vector, second: Vector) -> Vector:
    """`first` where the mask is set, and `second` elsewhere."""
    marks = flags(mask)
    a, b, result = doubles(first, len(marks)), doubles(second, len(marks)), empty(len(marks))
    out = doubles(result)
    for i in range(len(marks)):
        out[i] = a[i] if marks[i] else b[i]
    return result


def span(start: Size, stop: Size) -> Vector:
    result = new_indices(max(stop - start, 0))
    out = indices(result)
    for i in range(len(out)):
        out[i] = start + i
    return result


def chained(first: Vector, second: Vector) -> Vector:
    """Two lists of indices, end to end."""
    a, b = indices(first), indices(second)
    result = new_indices(len(a) + len(b))
    out = indices(result)
    for i in range(len(out)):
        out[i] = a[i] if i < len(a) else b[i - len(a)]
    return result
