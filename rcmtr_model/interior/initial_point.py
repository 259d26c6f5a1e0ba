# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The first iterate: strictly inside the bounds, with multipliers."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, isfinite, nan

import numpy as np

from ..evaluation.lagrangian import Lagrangian
from ..evaluation.objective import Objective
from ..evaluation.point import Point, with_variables
from ..evaluation.scaling import BAND
from ..kernels.arrays.masks import all_set, below, where
from ..kernels.arrays.reductions import (
    EMPTY,
    Vector,
    absolute_dot,
    count_nonzero,
    least_entry,
    mean_size,
    median,
    norm_inf,
    positive_median,
    some,
)
from ..kernels.arrays.vectors import (
    axpy,
    clipped,
    full,
    joined,
    least_of,
    magnitude_at_least,
    magnitudes,
    most_of,
    over,
    part,
    probe,
    product,
    scaled,
    shifted,
    taken,
)
from ..kernels.method.box import Box, strictly_inside
from ..kernels.method.matrix_hessian import MatrixHessian
from ..kernels.method.measures import typical_curvature, variable_sizes
from ..kernels.thresholds import DUST, ROUGH_ACCURACY
from ..kkt.inertia_correction import InertiaCorrection
from ..kkt.system import KKTMatrix
from ..linalg.hessian import Hessian
from ..presolve.nonlinear_form import NonlinearForm
from ..presolve.standard_form import StandardForm
from .defined_cost import DefinedCost
from .parameters import (
    BOUND_PUSHES,
    BOUNDS_PER_SLOPE,
    CONVEX_PUSH,
    FAR_BOUND,
    FARTHEST,
    GENTLE,
    GRID_SHARE,
    LEAST_SQUARES_ACCURACY,
    LEAST_SQUARES_DELTA_C,
    LEAST_Z,
    LIGHT_MU,
    MIRROR,
    MOST_PRODUCT,
    NEARLY_CONVEX,
    NONLINEAR_PUSH,
    OFF_KINK,
    WIDTH_SHARE,
    Y_MAX,
)


@dataclass
class InitialPoint:
    point: Point
    y: Vector
    z: Vector  # one positive multiplier for each bound of the box
    convex: bool = False  # whether f is known to have one valley only
    hessian: Hessian | None = None  # at the point and the multipliers, if it is known


def push_sizes(objective: Objective, v: Vector) -> Vector:
    """What a push off the bounds is measured in: no more than max(1, |x|) in the user's units, as in Ipopt."""
    if not isinstance(objective, Lagrangian):
        return variable_sizes(v)
    return most_of(magnitudes(v), over(1.0, magnitude_at_least(objective.form.structure.units, 1.0)))


def nearest_defined(objective: Objective, box: Box, v: Vector) -> Point | None:
    """The start moved just inside its bounds, and off a kink; less far where f is undefined there or changes much."""
    sizes = push_sizes(objective, v)
    given, first = objective.at(strictly_inside(v, box.lower, box.upper)).f if box.count else nan, None
    for push in BOUND_PUSHES if box.count else (0.0,):
        pushed = box.pushed(v, scaled(push, sizes), push or 1.0)
        point = objective.defined_at(pushed)
        if point is None and isfinite(objective.at(pushed).f):
            point = _off_the_kink(objective, box, pushed)
        if point is not None and not abs(point.f - given) > GENTLE * abs(given):
            return point
        first = first or point
    return first


def _off_the_kink(objective: Objective, box: Box, v: Vector) -> Point | None:
    """f has a value here but no gradient. Downhill is best, since the flow cannot climb back from there."""
    reach = np.minimum(OFF_KINK * variable_sizes(v), box.room(v) / 2)
    sides = [objective.defined_at(v + sign * reach * np.tanh(probe(v.size))) for sign in (1, -1)]
    points = [point for point in sides if point is not None]
    # On opposite sides the kink's own slopes cancel.
    downhill = -reach * sum(point.gradient for point in points)
    if some(downhill) and (lower := objective.defined_at(v + reach * downhill / norm_inf(downhill))) is not None:
        points.append(lower)
    return min(points, key=lambda point: point.f, default=None)


def cold_start(
    form: StandardForm, objective: Objective, box: Box, inertia: InertiaCorrection, first: Point
) -> InitialPoint:
    """Mehrotra's start: a least-squares point, moved inside by as much as it was outside.

    A convex quadratic owes nothing to the user's start. Any other objective stays near it, under a
    small mu, so that the start chooses among local minima.
    """
    structure = form.structure
    size, count = structure.size, len(form.target)
    if box.count == 0:
        return InitialPoint(first, full(count, 0.0), full(0, 0.0))
    hessian = objective.hessian(first)
    convex = objective.quadratic and _is_convex(
        hessian, inertia, typical_curvature(first.v, first.gradient, hessian.row_sums)
    )
    metric = hessian if convex else hessian.scaled_to_zero()
    typical, system = typical_curvature(first.v, first.gradient, metric.row_sums), inertia.system(hessian)
    if count or convex:
        inertia.factor(KKTMatrix(metric, full(size, typical), typical))
    v, downhill = first.v, full(size, 0.0)
    if convex:
        reach = FAR_BOUND * max(1.0, norm_inf(form.target), norm_inf(v))
        v = where(below(axpy(box.upper, -1.0, box.lower), full(size, inf)), box.pushed(v, reach, 0.5), v)
        if some(hessian.row_sums):
            downhill = scaled(-1.0, axpy(first.gradient, 1.0, hessian.times(axpy(v, -1.0, first.v))))
    if count or convex:
        v = axpy(v, 1.0, system.solve(downhill, form.primal_residual(v, None), ROUGH_ACCURACY, 0.0)[0])
    outside = max(-MIRROR * least_entry(box.slacks(v)), 0.0)
    distance = max(outside, (CONVEX_PUSH if convex else BOUND_PUSHES[0]) * (mean_size(v) or 1.0))
    point = first
    if convex or outside:
        # Only the rows can have moved a variable of any other objective, and only those need room.
        pushed, in_rows = box.pushed(v, distance, WIDTH_SHARE), structure.absolute_transposed.times(full(count, 1.0))
        point = objective.defined_at(pushed if convex else where(below(full(size, 0.0), in_rows), pushed, v)) or first
    elif count:
        point = nearest_defined(objective, box, v) or first

    slacks = box.slacks(point.v)
    y = system.solve(scaled(-1.0, point.gradient), full(count, 0.0), ROUGH_ACCURACY, 0.0)[1] if count else EMPTY
    slopes = box.along(structure.transposed.added_to(point.gradient, y))
    level = max(mean_size(slopes), LEAST_Z * max(mean_size(point.gradient), norm_inf(slopes)))
    z = shifted(clipped(slopes, 0.0, inf), level or typical * distance)
    z = least_of(z, over(MOST_PRODUCT * median(product(z, slacks)), slacks))
    if not (convex or outside):
        # What f gains when a variable moves by its own size, or to its bound if that is nearer.
        own, slopes = taken(least_of(box.room(point.v), variable_sizes(point.v)), box.index), magnitudes(slopes)
        gains = product(axpy(slopes, 1.0, product(magnitudes(taken(hessian.diagonal, box.index)), own)), own)
        if some(gains):
            # Curvature at the start can promise more than all of f.
            most = max(abs(point.f), median(product(slopes, own))) or inf
            z = over(LIGHT_MU * min(positive_median(gains), most), slacks)
    return InitialPoint(point, y, z, convex)


def _is_convex(hessian: Hessian, inertia: InertiaCorrection, typical: float) -> bool:
    if not isinstance(hessian, MatrixHessian):
        return hessian.looks_convex()
    if hessian.convex:
        return True
    margin = scaled(NEARLY_CONVEX, shifted(hessian.row_sums, typical))
    return inertia.attempt(KKTMatrix(hessian, margin, typical), margin)


def least_squares_multipliers(
    inertia: InertiaCorrection, objective: Lagrangian, point: Point, slopes: Vector, delta_c: float = 0.0
) -> Vector:
    """The y that makes |slopes + A'y| least, or zeros where that y is huge."""
    zeros = full(len(objective.form.target), 0.0)
    if not some(point.gradient):
        return zeros
    flat, ones = objective.zero_hessian(point), full(len(point.v), 1.0)
    least = min(LEAST_SQUARES_DELTA_C, (GRID_SHARE / max(len(zeros), 1)) ** 2)
    if not inertia.attempt(KKTMatrix(flat, ones, 1.0, shifted(zeros, max(delta_c, least))), ones):
        return zeros
    y = inertia.system(flat).solve(scaled(-1.0, slopes), zeros, LEAST_SQUARES_ACCURACY, 0.0)[1]
    return y if norm_inf(y) <= Y_MAX * norm_inf(point.gradient) else zeros


def typical_gain(point: Point, sizes: Vector | None = None) -> float:
    """What f gains when one of its variables moves by its own size."""
    sizes = magnitude_at_least(point.v, 1.0) if sizes is None else sizes
    gain = absolute_dot(point.gradient, sizes) / max(count_nonzero(point.gradient), 1)
    return gain if gain > DUST * abs(point.f) else 1.0


def _violation(form: NonlinearForm, point: Point) -> float:
    return norm_inf(form.gaps(point.v, form.primal_residual(point.v, point.constraints))[1])


def nonlinear_cold_start(
    form: NonlinearForm,
    objective: Lagrangian,
    box: Box,
    inertia: InertiaCorrection,
    point: Point,
    cost: DefinedCost | None = None,
) -> InitialPoint:
    """Each inequality's slack starts as far inside its limit as its row is outside."""
    v, variables, size = point.v, len(form.structure.free), len(point.v)
    sizes = magnitude_at_least(v, 1.0)
    clear = below(scaled(DUST, sizes), box.room(form.start))
    if not all_set(clear[:variables]):
        further = objective.defined_at(where(clear, v, box.pushed(v, scaled(NONLINEAR_PUSH, sizes), NONLINEAR_PUSH)))
        if further is not None and _violation(form, further) <= BAND * max(_violation(form, point), 1.0):
            point = further
    if cost is not None:
        matched = cost.matched(point, point)
        point = matched if objective.differentiate(matched) else point
    v = form.matching_slacks(form.internal(point.x), point.constraints)
    sizes = magnitude_at_least(least_of(most_of(v, box.lower), box.upper), 1.0)
    inside = box.pushed(v, most_of(scaled(NONLINEAR_PUSH, sizes), scaled(-1.0, box.room(v))), WIDTH_SHARE)
    point = with_variables(point, joined(part(point.v, 0, variables), part(inside, variables, size)))
    form.structure.load(point.jacobian)
    # A cost on the last state alone must not be outweighed by the bounds of all the others. By the square, a cost that
    # is spread over many variables keeps its mu, which the blocked first steps of a power flow need.
    seen = point  # with the gradient of the cost in the variables that decide it
    if cost is not None:
        y = cost.multipliers(point, full(len(form.target), 0.0))
        seen = with_variables(point, point.v)
        seen.gradient = form.structure.transposed.added_to(point.gradient, y)
    spread: float = max(count_nonzero(seen.gradient), 1)
    mu = typical_gain(seen, sizes) * min(1.0, BOUNDS_PER_SLOPE * spread * spread / (box.count or 1))
    unit = median(sizes)
    z = scaled(mu / unit, clipped(over(FARTHEST * unit, box.slacks(point.v)), -inf, 1.0))
    return InitialPoint(
        point, least_squares_multipliers(inertia, objective, point, box.minus_multipliers(point.gradient, z)), z
    )
