"""Finds the operations of a tape whose value the data decide alone, as Pyomo's NL writer does.

Left in, such a term would often have no value or no derivative, as (1 - exp(-k t))^n has none at t = 0.
"""

from __future__ import annotations

from typing import Any

import cython
from cython.cimports.libc.math import INFINITY
from cython.cimports.rcmtr_model.kernels.views import Size, doubles, flags, isfinite, new_flags, new_places, places

from ..arrays.reductions import Vector
from .operations import value_of

_TIMES, _PLUS, _MINUS, _NEGATIVE, _OVER, _POW = range(6)  # as in OPERATIONS
_IF = cython.declare(Size, 13)
_CALL = cython.declare(Size, 44)
_ZERO, _ONE, _MINUS_ONE, _FIXED_SLOTS = range(4)
# How a value is known. The NL writer keeps the variables of 0^e and of infinity + e.
_VARIES, _KNOWN, _DROPPED = range(3)


class Folding:
    """It changes the arguments of those operations to constants, so that evaluating needs no further test."""

    firsts: Any  # the arguments to evaluate with
    seconds: Any
    known: Any  # for each slot; zero where its value varies
    is_used: bool  # whether the data decide any operation on variables
    _data: Any
    _kinds: Any
    _firsts: Any  # as the graph has them
    _seconds: Any
    _held: Any

    def __init__(self, data: Vector, kinds: Vector, firsts: Vector, seconds: Vector) -> None:
        self._data, self._kinds, self._firsts, self._seconds = data, kinds, firsts, seconds
        self.firsts, self.seconds = firsts.copy(), seconds.copy()
        self.known, self.is_used, self._held = new_places(len(kinds)), False, None

    def _is_new(self, inputs: Vector) -> bool:
        if self._held is None:
            return True
        data, held, given = flags(self._data), doubles(self._held), doubles(inputs)
        for k in range(len(data)):
            if data[k] and held[k] != given[k]:
                return True
        return False

    def fold(self, inputs: Vector, values: Vector, active: Size) -> cython.int:
        """It fills in the values that are known. The operations from the slot `active` on hold variables."""
        if not self._is_new(inputs):
            return 0
        self._held, self.is_used = inputs.copy(), False
        data, given, v, known = flags(self._data), doubles(inputs), doubles(values), places(self.known)
        kinds, a, b = places(self._kinds), places(self.firsts), places(self.seconds)
        first, second = places(self._firsts), places(self._seconds)
        known[_ZERO] = known[_ONE] = known[_MINUS_ONE] = _DROPPED
        for k in range(len(data)):
            v[_FIXED_SLOTS + k], known[_FIXED_SLOTS + k] = given[k], _DROPPED * data[k]
        start: Size = _FIXED_SLOTS + len(data)
        for k in range(start, len(kinds)):
            kind: Size = kinds[k]
            if kind >= _CALL:
                continue
            x: Size = first[k]
            y: Size = second[k]
            how: Size = min(known[x], known[y])
            x_is_zero: bool = known[x] != _VARIES and v[x] == 0
            y_is_zero: bool = known[y] != _VARIES and v[y] == 0
            if kind == _TIMES and (x_is_zero or y_is_zero):
                how, x, y = max(known[x] * x_is_zero, known[y] * y_is_zero), _ZERO, _ZERO
            elif x_is_zero and kind in (_OVER, _IF):
                how, y = known[x], _ONE
            elif kind == _OVER and known[y] != _VARIES and abs(v[y]) == INFINITY and x < start and how == _VARIES:
                how, x = known[y], _ZERO
            elif kind == _POW and y_is_zero:
                how, x = known[y], _ONE
            elif how == _VARIES and kind == _POW and x_is_zero:
                how, y = _KNOWN, _ONE
            elif how == _VARIES and kind in (_PLUS, _MINUS):
                if known[x] != _VARIES and not isfinite(v[x]):
                    how, y = _KNOWN, _ZERO
                elif known[y] != _VARIES and not isfinite(v[y]):
                    how, x = _KNOWN, _ZERO
            elif kind == _IF and known[x] != _VARIES:
                how = known[y]
            a[k], b[k], known[k] = x, y, how
            if how != _VARIES:
                v[k] = value_of(kind, v[x], v[y])
                self.is_used |= k >= active
        return 0

    def kept(self, outputs: Vector, arguments: Vector) -> Vector:
        """For each slot, whether the NL writer would still have it. `arguments` are those of the calls."""
        result = new_flags(len(self._kinds))
        result[outputs] = True
        needed, known, a, b = flags(result), places(self.known), places(self._firsts), places(self._seconds)
        kinds, argument = places(self._kinds), places(arguments)
        for k in range(len(needed) - 1, _FIXED_SLOTS + len(self._data) - 1, -1):
            if needed[k] and kinds[k] == _CALL:
                for j in range(a[k], b[k]):
                    needed[argument[j]] = True
            elif needed[k] and known[k] != _DROPPED:
                needed[a[k]] = needed[b[k]] = True
        return result
