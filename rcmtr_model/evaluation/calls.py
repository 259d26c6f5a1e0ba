# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Calls to the user's functions: timed, given copies, and checked for what they return."""

from __future__ import annotations

import re
from collections.abc import Callable
from math import nan
from time import perf_counter
from typing import Any

import numpy as np

from ..errors import ModelError
from ..inputs import checked, is_sparse
from ..kernels.arrays.csr import to_dense
from ..kernels.arrays.reductions import Vector, is_vector
from ..kernels.arrays.vectors import copy_of, full
from ..kernels.autodiff.in_place import InPlace
from ..runtime.monitor import Monitor

# How the math module words a domain error, before and since Python 3.14.
_DOMAIN = r"math domain|expected a (positive|nonnegative|finite|noninteger|number) "
RAISED: Any = object()  # stands for the value of a function that raised


class Calls:
    """A function that raises is undefined there: a trial point may be far from where the model was meant to be used."""

    error: Exception | None  # the last that was raised

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self.error = monitor, None

    def anything(self, function: Callable[..., Any], x: Vector, more: tuple = ()) -> Any:
        started: float = perf_counter()
        if started > self._monitor.next_check:
            self._monitor.check_overdue()
        in_place: InPlace | None = function if isinstance(function, InPlace) else None
        try:
            if in_place is not None:
                return in_place.evaluate(x, more)
            return function(copy_of(x), *more)  # it may keep or change its argument
        except (MemoryError, ModelError):
            raise
        except Exception as error:
            self.error = error
            return RAISED
        finally:
            seconds = perf_counter() - started
            self._monitor.evaluating += seconds
            if in_place is not None:
                in_place.seconds += seconds

    def raise_if_faulty(self) -> None:
        """At the very start, any error but one of the domain is a fault in the user's code, who needs its traceback."""
        error = self.error
        of_the_domain = isinstance(error, ValueError) and re.match(_DOMAIN, str(error)) is not None
        if not (error is None or of_the_domain or isinstance(error, ArithmeticError)):
            raise error

    def number(self, function: Callable[..., Any], x: Vector, what: str) -> float:
        value = self.anything(function, x)
        if isinstance(value, float):
            return float(value)
        return nan if value is RAISED else real_vector(value, 1, what).item()

    def vector(self, function: Callable[..., Any], x: Vector, size: int, what: str, more: tuple = ()) -> Vector:
        value = self.anything(function, x, more)
        return full(size, nan) if value is RAISED else real_vector(value, size, what)


def real_vector(value: Any, size: int, what: str) -> Vector:
    """A copy, since the user's function may reuse its array."""
    if is_vector(value, size):
        return copy_of(value)
    array = np.array(to_dense(checked(value, f"The {what}")) if is_sparse(value) else value)
    if array.dtype.kind not in "fiubc":
        raise ModelError(f"The {what} must return numbers, not {type(value).__name__}.")
    if array.size != size:
        raise ModelError(f"The {what} returned {array.size} values, but {size} are needed.")
    if array.dtype.kind == "c":
        array = np.where(array.imag == 0, array.real, np.nan)
    return array.astype(float, copy=False).ravel()
