"""The finite bounds of the standard form as one list."""

from __future__ import annotations

import cython
from cython.cimports.rcmtr_model.kernels.views import (
    INFINITY,
    Size,
    copied,
    doubles,
    empty,
    fabs,
    indices,
    isfinite,
    larger,
    new_indices,
    nextafter,
    smaller,
    zeros,
)

from ..arrays.reductions import Vector
from ..arrays.vectors import axpy, full, quotient, taken

_CLOSE = 1e-6  # of a bound's value; v minus the bound then keeps fewer than ten digits


class Box:
    """Bound k keeps its slack s[k] = sign[k] * (v[index[k]] - value[k]) positive. The lower bounds come first."""

    count: Size
    index: Vector
    sign: Vector
    lower: Vector
    upper: Vector
    _size: Size

    def __init__(self, lower: Vector, upper: Vector) -> None:
        self.lower, self.upper, low = lower, upper, doubles(lower)
        high = doubles(upper, len(low))
        self._size = len(low)
        count: Size = 0
        for j in range(len(low)):
            count += (low[j] > -INFINITY) + (high[j] < INFINITY)
        self.count, self.index, self._value, self.sign = count, new_indices(count), empty(count), empty(count)
        index, value, sign, k = indices(self.index), doubles(self._value), doubles(self.sign), 0
        for j in range(2 * len(low)):
            i = j % len(low)
            if isfinite(low[i] if i == j else high[i]):
                index[k], value[k], sign[k] = i, low[i] if i == j else high[i], 1.0 if i == j else -1.0
                k += 1

    def resize(self, factors: Vector) -> Vector:
        """Follow the variables' sizes, which were multiplied by these factors. The result has each bound's factor."""
        own = taken(factors, self.index)
        self.lower, self.upper = quotient(self.lower, factors), quotient(self.upper, factors)
        self._value = quotient(self._value, own)
        return own

    def slacks(self, v: Vector) -> Vector:
        index, value, sign = indices(self.index), doubles(self._value), doubles(self.sign)
        x, result = doubles(v, self._size), empty(len(index))
        out = doubles(result)
        for k in range(len(index)):
            out[k] = sign[k] * (x[index[k]] - value[k])
        return result

    def room(self, v: Vector) -> Vector:
        """Each variable's distance to its nearer bound."""
        low, high = doubles(self.lower), doubles(self.upper)
        x, result = doubles(v, len(low)), empty(len(low))
        out = doubles(result)
        for j in range(len(x)):
            out[j] = smaller(x[j] - low[j], high[j] - x[j])
        return result

    def along(self, vector: Vector) -> Vector:
        """E d: how the slacks change along a direction."""
        index, sign, d = indices(self.index), doubles(self.sign), doubles(vector, self._size)
        result = empty(len(index))
        out = doubles(result)
        for k in range(len(index)):
            out[k] = sign[k] * d[index[k]]
        return result

    def barrier_hessian(self, multipliers: Vector, slacks: Vector) -> Vector:
        """The diagonal of Sigma = E' S^-1 Z E: for each variable, the sum of z / s over its bounds."""
        index, result = indices(self.index), zeros(self._size)
        z, s, out = doubles(multipliers, len(index)), doubles(slacks, len(index)), doubles(result)
        for k in range(len(index)):
            out[index[k]] += z[k] / s[k]
        return result

    def minus_multipliers(self, slopes: Vector, multipliers: Vector) -> Vector:
        """slopes - E'z, where E is the Jacobian of the slacks."""
        index, sign, result = indices(self.index), doubles(self.sign), copied(slopes)
        z, out = doubles(multipliers, len(index)), doubles(result, self._size)
        for k in range(len(index)):
            out[index[k]] -= sign[k] * z[k]
        return result

    def pushed(self, v: Vector, distance: Vector | float, share: float) -> Vector:
        """At least `distance` inside each bound, or `share` of the width where that is less."""
        low, high = doubles(self.lower), doubles(self.upper)
        distances, result = full(len(low), distance) if isinstance(distance, float) else distance, empty(len(low))
        x, wanted, out = doubles(v, len(low)), doubles(distances, len(low)), doubles(result)
        for j in range(len(x)):
            margin = smaller(wanted[j], share * (high[j] - low[j]))
            out[j] = _inside(smaller(larger(x[j], low[j] + margin), high[j] - margin), low[j], high[j])
        return result

    def stepped(self, v: Vector, slacks: Vector, length: float, step: Vector, changes: Vector) -> tuple[Vector, Vector]:
        """Both after a step. Close to a nonzero bound the slack has digits that v lacks, so there it decides."""
        index, value, sign = indices(self.index), doubles(self._value), doubles(self.sign)
        low, high, result = (
            doubles(self.lower),
            doubles(self.upper),
            (axpy(v, length, step), axpy(slacks, length, changes)),
        )
        x, s = doubles(result[0], len(low)), doubles(result[1], len(index))
        for k in range(len(index)):
            if s[k] < _CLOSE * fabs(value[k]):
                x[index[k]] = value[k] + sign[k] * s[k]
        for j in range(len(x)):
            x[j] = _inside(x[j], low[j], high[j])
        for k in range(len(index)):
            if not s[k] < _CLOSE * fabs(value[k]):
                s[k] = sign[k] * (x[index[k]] - value[k])
        return result


def strictly_inside(v: Vector, lower: Vector, upper: Vector) -> Vector:
    """v, with each entry on or beyond a bound moved to the next number inside it."""
    low = doubles(lower)
    x, high, result = doubles(v, len(low)), doubles(upper, len(low)), empty(len(low))
    out = doubles(result)
    for j in range(len(x)):
        out[j] = _inside(x[j], low[j], high[j])
    return result


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _inside(value: float, lower: float, upper: float) -> float:
    value = nextafter(lower, upper) if value <= lower else value
    return nextafter(upper, lower) if value >= upper else value
