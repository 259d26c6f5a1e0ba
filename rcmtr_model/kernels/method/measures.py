"""The sizes that are read from a point: of its variables, its curvature and its error."""

from __future__ import annotations

from cython.cimports.rcmtr_model.kernels.views import INFINITY, Size, doubles, fabs, larger, smaller

from ..arrays.reductions import Vector, mean_size, norm_inf
from ..arrays.vectors import magnitude_at_least
from ..thresholds import LEAST_SIZE, SOLVE_NOISE

_SIGMA = 0.1  # at dt = 1, a step without curvature is then ten times the size of x
_LONGEST_REGULARISED = 1e11  # a longer time step counts as this, so that a flat direction still gives a finite step
_STIFFEST = 1e6  # times slope over size; a few stiffer variables must not set the typical curvature


def variable_sizes(v: Vector) -> Vector:
    """|v|, but at least 1, or at least the largest entry where that is less."""
    return magnitude_at_least(v, min(1.0, norm_inf(v) or 1.0))


def typical_curvature(v: Vector, gradient: Vector, row_sums: Vector) -> float:
    """The mean of the Hessian's row sums, or for a linear objective its slope over its size."""
    slope: float = mean_size(gradient) / larger(mean_size(v), LEAST_SIZE)
    sums, most, total = doubles(row_sums), _STIFFEST * slope if slope else INFINITY, 0.0
    for j in range(len(sums)):
        total += smaller(sums[j], most)
    return larger(total / max(len(sums), 1), slope) or 1.0


def regularisation(residual: Vector, v: Vector, room: Vector | None, unit: float, time_step: float) -> float:
    """The paper's sigma / dt, with sigma = 0.1 max(|residual| size) / max(size)^2, which vanishes with the residual."""
    x, size, gain, bounded = doubles(v), 1.0, 0.0, room is not None
    r, rooms = doubles(residual, len(x)), doubles(room if bounded else v, len(x))
    for j in range(len(x)):
        reach = larger(fabs(x[j]), smaller(rooms[j], unit) if bounded else unit)
        size, gain = larger(size, reach), larger(gain, fabs(r[j]) * reach)
    return _SIGMA * gain / size / size / smaller(time_step, _LONGEST_REGULARISED)


def error_per_variable(residual: Vector, v: Vector, gradient: Vector, room: Vector) -> float:
    """The mean of |residual| min(room, |v|): the dual residual in the units of mu."""
    x, total = doubles(v), 0.0
    r, rooms = doubles(residual, len(x)), doubles(room, len(x))
    noise: float = SOLVE_NOISE * norm_inf(gradient)
    for j in range(len(x)):
        total += larger(fabs(r[j]) - noise, 0.0) * smaller(rooms[j], fabs(x[j]))
    return total / len(x)


def quadratic_form(vector: Vector, image: Vector, added: Vector, barrier_hessian: Vector) -> float:
    """d'(H + diag(added - barrier_hessian)) d, from the vector d and its image H d."""
    d, total = doubles(vector), 0.0
    product, whole, barrier = doubles(image, len(d)), doubles(added, len(d)), doubles(barrier_hessian, len(d))
    for j in range(len(d)):
        total += d[j] * (product[j] + (whole[j] - barrier[j]) * d[j])
    return total


def stays_within(v: Vector, origin: Vector, share: float, least: float) -> bool:
    """Whether each variable is within this share of its size, which is at least `least`, from the origin."""
    x = doubles(v)
    start = doubles(origin, len(x))
    for j in range(len(x)):
        if not fabs(x[j] - start[j]) <= share * larger(fabs(x[j]), least):
            return False
    return True


def has_flat_unmoved_variable(v: Vector, origin: Vector, move: float, diagonal: Vector, curvature: float) -> bool:
    """Whether no variable came further than `move`, or one of those has no more than this curvature."""
    x = doubles(v)
    start, curvatures = doubles(origin, len(x)), doubles(diagonal, len(x))
    resting: Size = 0
    for j in range(len(x)):
        if fabs(x[j] - start[j]) <= move:
            resting += 1
            if fabs(curvatures[j]) <= curvature:
                return True
    return resting == len(x)
