"""The sizes that the flows read from a point: of its variables, its curvature and its error."""

from __future__ import annotations

from cython.cimports.rcmtr_model.common.views import INFINITY, Size, doubles, fabs, larger, smaller

from ..common.arrays import Vector, absolute_dot, mean_size, norm
from ..common.vectors import at_least
from ..evaluation.objective import Point
from ..linalg.curvature import Curvature

_SIGMA = 0.1  # at dt = 1, a step without curvature is then ten times the size of x
_LONGEST_REGULARISED = 1e11  # a trace stays, so that a flat direction gives a finite step
_STIFFEST = 1e6  # times slope over size; a few stiffer variables must not set the typical curvature
_LEAST_SIZE = 1e-3  # given to variables that are all near zero
_SLOPE_NOISE = 1e-12  # of the largest slope: what the linear algebra leaves in every residual


def variable_sizes(v: Vector) -> Vector:
    return at_least(v, min(1.0, norm(v) or 1.0))


def typical_curvature(point: Point, hessian: Curvature) -> float:
    """The order of the problem's curvature, or for a linear objective its slope over its size."""
    slope: float = mean_size(point.gradient) / larger(mean_size(point.v), _LEAST_SIZE)
    sums, most, total = doubles(hessian.row_sums), _STIFFEST * slope if slope else INFINITY, 0.0
    for j in range(len(sums)):
        total += smaller(sums[j], most)
    return larger(total / max(len(sums), 1), slope) or 1.0


def regularisation(residual: Vector, v: Vector, room: Vector | None, unit: float, time_step: float) -> float:
    """The paper's sigma / dt, with sigma in the problem's own units: it vanishes with the residual."""
    x, size, gain, bounded = doubles(v), 1.0, 0.0, room is not None
    r, gaps = doubles(residual, len(x)), doubles(room if bounded else v, len(x))
    for j in range(len(x)):
        reach = larger(fabs(x[j]), smaller(gaps[j], unit) if bounded else unit)
        size, gain = larger(size, reach), larger(gain, fabs(r[j]) * reach)
    return _SIGMA * gain / size / size / smaller(time_step, _LONGEST_REGULARISED)


def error_per_variable(residual: Vector, point: Point, room: Vector) -> float:
    """The stationarity residual in the units of the barrier weight."""
    x, total = doubles(point.v), 0.0
    r, gaps = doubles(residual, len(x)), doubles(room, len(x))
    noise: float = _SLOPE_NOISE * norm(point.gradient)
    for j in range(len(x)):
        total += larger(fabs(r[j]) - noise, 0.0) * smaller(gaps[j], fabs(x[j]))
    return total / len(x)


def terms_of_f(point: Point, hessian: Curvature | None) -> float:
    """The size of what f sums, as far as its value and its derivatives show it."""
    v = point.v
    terms: float = fabs(point.f) + absolute_dot(point.gradient, v)
    return terms if hessian is None else terms + absolute_dot(hessian.magnitude(v), v)


def bend(vector: Vector, hessian: Curvature, added: Vector, barrier: Vector) -> float:
    """The curvature along a vector of H and of what was added to it beside the barrier's."""
    d, image, total = doubles(vector), hessian.times(vector), 0.0
    bent, whole, part = doubles(image, len(d)), doubles(added, len(d)), doubles(barrier, len(d))
    for j in range(len(d)):
        total += d[j] * (bent[j] + (whole[j] - part[j]) * d[j])
    return total


def stays_within(v: Vector, origin: Vector, share: float, least: float) -> bool:
    """Whether each variable is within this share of its size, which is at least `least`, from the origin."""
    x = doubles(v)
    start = doubles(origin, len(x))
    for j in range(len(x)):
        if not fabs(x[j] - start[j]) <= share * larger(fabs(x[j]), least):
            return False
    return True


def rests_on_a_flat(v: Vector, origin: Vector, move: float, diagonal: Vector, curvature: float) -> bool:
    """Whether no variable came further than `move`, or one of those has no more than this curvature."""
    x = doubles(v)
    start, bends = doubles(origin, len(x)), doubles(diagonal, len(x))
    resting: Size = 0
    for j in range(len(x)):
        if fabs(x[j] - start[j]) <= move:
            resting += 1
            if fabs(bends[j]) <= curvature:
                return True
    return resting == len(x)
