"""Calls to the user's functions: timed, given copies, and checked for what they return."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import cython
import numpy as np
import scipy.sparse as sp
from cython.cimports.cpython.time import perf_counter
from cython.cimports.rcmtr_model.common.views import NAN, Size

from ..common.arrays import Vector, full
from ..common.monitor import Monitor
from ..errors import ModelError

RAISED: Any = object()  # stands for the value of a function that raised
_FLOAT = np.dtype(float)


@cython.final
@cython.cclass
class Calls:
    """A function that raises is undefined there: a trial point may be far from where the model was meant to be used."""

    error = cython.declare(object, visibility="public")  # the last that was raised
    _monitor: Any
    _times: Any
    _next_check: cython.double

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._times, self._next_check = monitor, monitor.times, monitor.next_check

    @cython.ccall
    def anything(self, function: Callable[..., Any], x: Vector, more: tuple = ()) -> Any:
        started = perf_counter()
        if started > self._next_check:
            self._monitor.check_overdue()
        try:
            return function(x.copy(), *more)  # it may keep or change its argument
        except (MemoryError, ModelError):
            raise
        except Exception as error:
            self.error = error
            return RAISED
        finally:
            self._times.evaluation += perf_counter() - started

    def number(self, function: Callable[..., Any], x: Vector, what: str) -> float:
        value = self.anything(function, x)
        if isinstance(value, float):
            return float(value)
        return NAN if value is RAISED else real_vector(value, 1, what).item()

    def vector(self, function: Callable[..., Any], x: Vector, size: Size, what: str, *more: Any) -> Vector:
        value = self.anything(function, x, more)
        return full(size, NAN) if value is RAISED else real_vector(value, size, what)


@cython.ccall
def real_vector(value: Any, size: Size, what: str) -> Vector:
    """A copy, since the user's function may reuse its array."""
    if type(value) is np.ndarray and value.dtype is _FLOAT and value.ndim == 1 and len(value) == size:
        return value.copy()
    array = np.array(value.toarray() if sp.issparse(value) else value)
    if array.dtype.kind not in "fiubc":
        raise ModelError(f"The {what} must return numbers, not {type(value).__name__}.")
    if array.size != size:
        raise ModelError(f"The {what} returned {array.size} values, but {size} are needed.")
    if array.dtype.kind == "c":
        array = np.where(array.imag == 0, array.real, np.nan)
    return array.astype(float, copy=False).ravel()
