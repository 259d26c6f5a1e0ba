"""Turns what a user gave into vectors of their own, or says why it cannot."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from cython.cimports.rcmtr_model.common.views import INFINITY, Size, copied, doubles, is_vector, zeros

from ..errors import ModelError, listing
from .arrays import Vector, is_finite
from .vectors import full


def numbers(values: Any, what: str) -> Vector:
    """A copy, of any shape."""
    if is_vector(values, -1):
        return copied(values)
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{what} must hold real numbers: {error}") from None


def sized(values: Any, size: Size, what: str) -> Vector:
    if is_vector(values, size):
        return copied(values)
    vector = numbers(values, what).ravel()
    if len(vector) == size:
        return vector
    if len(vector) == 1:
        return full(size, vector[0])
    raise ModelError(f"{what} has {vector.size} entries, but {size} are needed.")


def require_size(owner: Any, names: tuple, size: Size) -> None:
    for name in names:
        value = getattr(owner, name)
        if not is_vector(value, size):
            setattr(owner, name, sized(value, size, name))


def guess(values: Any, size: Size, what: str) -> Vector:
    if values is None:
        return zeros(size)
    vector = sized(values, size, what)
    return vector if is_finite(vector) else np.where(np.isfinite(vector), vector, 0.0)


def limit(values: Any, size: Size, what: str, side: float, name: Callable[[int], str]) -> Vector:
    if values is None:
        return full(size, side * INFINITY)
    vector = sized(values, size, what)
    entries = doubles(vector)
    for i in range(size):
        if not side * entries[i] > -INFINITY:
            culprits = listing(np.flatnonzero(~(side * vector > -np.inf)), name)
            raise ModelError(f"The {'upper' if side > 0 else 'lower'} bound is {entries[i]} for {culprits}.")
    return vector
