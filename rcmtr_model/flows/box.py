"""The finite bounds of the standard form as one list, and the barrier's arithmetic on them."""

from __future__ import annotations

import cython
from cython.cimports.rcmtr_model.common.views import (
    INFINITY,
    Size,
    copied,
    doubles,
    empty,
    fabs,
    indices,
    isfinite,
    larger,
    log,
    log1p,
    new_indices,
    nextafter,
    smaller,
    zeros,
)

from ..common.arrays import Vector
from ..common.vectors import full, moved

_CLOSE = 1e-6  # of a bound's value; v minus the bound then keeps fewer than ten digits
_SERIES = 1e-5  # below this, t - log(1 + t) cancels
_WIDEST_STRAY = 1e8  # of a dual from weight / gap; beyond it the Newton matrix misleads


class Box:
    """Bound k says that gap[k] = sign[k] * (v[index[k]] - value[k]) is positive. The lower bounds come first."""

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

    def gaps(self, v: Vector) -> Vector:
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
        """How the gaps change along a direction."""
        index, sign, d = indices(self.index), doubles(self.sign), doubles(vector, self._size)
        result = empty(len(index))
        out = doubles(result)
        for k in range(len(index)):
            out[k] = sign[k] * d[index[k]]
        return result

    def stiffness(self, duals: Vector, gaps: Vector) -> Vector:
        """The barrier's curvature: for each variable, the sum of dual / gap over its bounds."""
        index, result = indices(self.index), zeros(self._size)
        z, s, out = doubles(duals, len(index)), doubles(gaps, len(index)), doubles(result)
        for k in range(len(index)):
            out[index[k]] += z[k] / s[k]
        return result

    def with_pushes(self, slopes: Vector, duals: Vector) -> Vector:
        """The slopes plus the bounds' multipliers, which are negative at a lower bound."""
        index, sign, result = indices(self.index), doubles(self.sign), copied(slopes)
        z, out = doubles(duals, len(index)), doubles(result, self._size)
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

    def strictly_inside(self, v: Vector) -> Vector:
        low, high = doubles(self.lower), doubles(self.upper)
        x, result = doubles(v, len(low)), empty(len(low))
        out = doubles(result)
        for j in range(len(x)):
            out[j] = _inside(x[j], low[j], high[j])
        return result

    def stepped(self, v: Vector, gaps: Vector, length: float, step: Vector, changes: Vector) -> tuple[Vector, Vector]:
        """Both after a step. Close to a nonzero bound the gap has digits that v lacks, so there it decides."""
        index, value, sign = indices(self.index), doubles(self._value), doubles(self.sign)
        low, high, result = (
            doubles(self.lower),
            doubles(self.upper),
            (moved(v, length, step), moved(gaps, length, changes)),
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


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _inside(value: float, lower: float, upper: float) -> float:
    value = nextafter(lower, upper) if value <= lower else value
    return nextafter(upper, lower) if value >= upper else value


def longest_step(values: Vector, changes: Vector) -> float:
    """How far positive `values` can follow `changes` before one reaches zero."""
    s, worst = doubles(values), 0.0
    ds = doubles(changes, len(s))
    for k in range(len(s)):
        if not ds[k] > worst * s[k]:  # spares most divisions
            worst = smaller(worst, ds[k] / s[k])
    return -1 / worst if worst < 0 else INFINITY


def log_sum(gaps: Vector) -> float:
    s, total = doubles(gaps), 0.0
    for k in range(len(s)):
        total += log(s[k])
    return total


def barrier_rise(gaps: Vector, new_gaps: Vector) -> float:
    """Of -sum(log(gaps)), without the cancellation of two sums."""
    s, total = doubles(gaps), 0.0
    new = doubles(new_gaps, len(s))
    for k in range(len(s)):
        total -= log(new[k] / s[k])
    return total


def barrier_slope(gaps: Vector, changes: Vector) -> float:
    """Of -sum(log(gaps)) along the changes."""
    s, total = doubles(gaps), 0.0
    ds = doubles(changes, len(s))
    for k in range(len(s)):
        total -= ds[k] / s[k]
    return total


def barrier_bend(gaps: Vector, length: float, changes: Vector) -> float:
    """How far -sum(log(gaps)) lies above its tangent after a step."""
    s, total = doubles(gaps), 0.0
    ds = doubles(changes, len(s))
    for k in range(len(s)):
        t = length * ds[k] / s[k]
        total += t * t / 2 if fabs(t) < _SERIES else t - log1p(t)
    return total


def barrier_energy(gaps: Vector, duals: Vector, changes: Vector) -> float:
    """The primal-dual model's curvature along the changes."""
    s, total = doubles(gaps), 0.0
    z, ds = doubles(duals, len(s)), doubles(changes, len(s))
    for k in range(len(s)):
        total += z[k] / s[k] * ds[k] * ds[k]
    return total


def near_the_path(duals: Vector, gaps: Vector, weight: float) -> Vector:
    s = doubles(gaps)
    z, result = doubles(duals, len(s)), empty(len(s))
    out = doubles(result)
    for k in range(len(s)):
        out[k] = smaller(larger(z[k], weight / _WIDEST_STRAY / s[k]), _WIDEST_STRAY * weight / s[k])
    return result
