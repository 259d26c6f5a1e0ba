"""The active set as one number for each variable: -1 holds it at its lower bound, 1 at its upper, and 0 frees it."""

from __future__ import annotations

from cython.cimports.rcmtr_model.kernels.views import Size, doubles, empty, larger, smaller

from ..arrays.reductions import Vector


def resting_sides(v: Vector, lower: Vector, upper: Vector, near: float) -> Vector:
    """Holds each variable that is within `near` of a bound, at the nearer one."""
    x = doubles(v)
    low, high, result = doubles(lower, len(x)), doubles(upper, len(x)), empty(len(x))
    side = doubles(result)
    for j in range(len(x)):
        below, above = x[j] - low[j], high[j] - x[j]
        side[j] = 0.0 if smaller(below, above) > near else -1.0 if below < above else 1.0
    return result


def placed(sides: Vector, v: Vector, lower: Vector, upper: Vector) -> Vector:
    """v within its bounds, and right on those that are held."""
    x = doubles(v)
    side, low, high, result = doubles(sides, len(x)), doubles(lower, len(x)), doubles(upper, len(x)), empty(len(x))
    out = doubles(result)
    for j in range(len(x)):
        out[j] = low[j] if side[j] < 0 else high[j] if side[j] > 0 else smaller(larger(x[j], low[j]), high[j])
    return result


def revise(
    sides: Vector, v: Vector, slopes: Vector, lower: Vector, upper: Vector, noise: float, slope_noise: float
) -> Size:
    """In place: hold each free variable that is beyond a bound, and free each held one that its slope pulls inside.

    The result is the number of changes.
    """
    x = doubles(v)
    side, slope = doubles(sides, len(x)), doubles(slopes, len(x))
    low, high = doubles(lower, len(x)), doubles(upper, len(x))
    changes: Size = 0
    for j in range(len(x)):
        before = side[j]
        if before == 0:
            side[j] = -1.0 if x[j] < low[j] - noise else 1.0 if x[j] > high[j] + noise else 0.0
        elif before * slope[j] > slope_noise:
            side[j] = 0.0
        changes += side[j] != before
    return changes
