# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Interior starting points for the barrier."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, isfinite, nan

import numpy as np

from ..common.arrays import (
    EMPTY,
    TINY,
    Vector,
    least_entry,
    mean_size,
    median,
    norm,
    positive_median,
    same_values,
    some,
)
from ..common.masks import below, picked
from ..common.vectors import (
    at_least,
    clipped,
    full,
    least_of,
    magnitudes,
    most_of,
    moved,
    over,
    probe,
    product,
    quotient,
    scaled,
    shifted,
    taken,
)
from ..evaluation.objective import Objective, Point
from ..linalg.curvature import Curvature
from ..linalg.matrix_curvature import MatrixCurvature
from ..presolve.standard_form import StandardForm
from .box import Box
from .newton import Newton
from .scales import typical_curvature, variable_sizes

PUSHES = 1e-2, 1e-4, 1e-6, 1e-10  # inside the bounds, relative to size: Ipopt's, then less for smaller variables
_GENTLE = 0.1  # of f; a push that changes it by more is too long for some variable
_OFF_KINK = 1e-4  # of the size: within any valley, yet far enough for a usable Hessian
_WIDTH_SHARE = 0.25  # the most of a variable's range that a push from one bound may take

_LEAST_SIZE = 1e-3  # given to an earlier solution that is all near zero
_WAS_ACTIVE = 1e-5  # of its size; an earlier solution so close to a bound rested on it
_UNCHANGED = 1e-10  # of its size; after a smaller change the earlier solution stands as it is
_BACK_OFF, _LEAST_BACK_OFF = 0.1, 1e-12  # of the change, so that the active set can move; and of the size

_FAR = 1e4  # times the problem's size; the middle of a wider range is no sensible start
_ROUGH = 1e-6  # the accuracy that a start needs
_MIRROR, _CONVEX_PUSH = 1.5, 0.1  # Mehrotra's factor, and the least distance relative to the mean size
_LEAST_DUAL = 0.1  # of the slopes, so that no bound starts out written off
_MOST_PRODUCT = 100  # times the median; a far bound would otherwise dominate the average product
_LIGHT = 0.01  # of the typical gain: a weight that cannot push the start out of its valley
_NEARLY_CONVEX = 1e-6  # negative curvature below this share is rounding in the data


@dataclass
class Start:
    point: Point
    rows: Vector
    duals: Vector  # one positive multiplier for each bound of the box
    convex: bool = False  # whether f is known to have one valley only
    given: Point | None = None  # the user's own start, which the answer must not be worse than
    hessian: Curvature | None = None  # at the point and the multipliers, if it is known


def nearest_defined(objective: Objective, box: Box, v: Vector) -> Point | None:
    """The start moved just inside its bounds, and off a kink; less far where f is undefined there or changes much."""
    sizes = variable_sizes(v)
    given, first = objective.at(box.strictly_inside(v)).f if box.count else nan, None
    for push in PUSHES if box.count else (0.0,):
        pushed = box.pushed(v, scaled(push, sizes), push or 1.0)
        point = objective.defined_at(pushed)
        if point is None and isfinite(objective.at(pushed).f):
            point = _off_the_kink(objective, box, pushed)
        if point is not None and not abs(point.f - given) > _GENTLE * abs(given):
            return point
        first = first or point
    return first


def _off_the_kink(objective: Objective, box: Box, v: Vector) -> Point | None:
    """f has a value here but no gradient. Downhill is best, since the flow cannot climb back from there."""
    reach = np.minimum(_OFF_KINK * variable_sizes(v), box.room(v) / 2)
    sides = [objective.defined_at(v + sign * reach * np.tanh(probe(v.size))) for sign in (1, -1)]
    points = [point for point in sides if point is not None]
    # On opposite sides the kink's own slopes cancel.
    downhill = -reach * sum(point.gradient for point in points)
    if some(downhill) and (lower := objective.defined_at(v + reach * downhill / norm(downhill))) is not None:
        points.append(lower)
    return min(points, key=lambda point: point.f, default=None)


def warm_start(form: StandardForm, objective: Objective, box: Box, rows: Vector) -> Start | None:
    point = objective.defined_at(box.pushed(form.start, TINY, _WIDTH_SHARE))
    if point is None:
        return None
    misfit = form.structure.matrix.added_to(form.target, point.v, -1.0)
    return backed_off(form, objective, box, Start(point, rows, EMPTY), objective.curvature(point), misfit)


def backed_off(
    form: StandardForm, objective: Objective, box: Box, earlier: Start, hessian: Curvature, misfit: Vector
) -> Start | None:
    """Keep an earlier solution, but back off its bounds in proportion to how much has changed."""
    point: Point | None = earlier.point
    assert point is not None
    rows, size, typical = earlier.rows, max(norm(point.v), _LEAST_SIZE), typical_curvature(point, hessian)
    slopes, nothing = form.structure.transposed.added_to(point.gradient, rows), full(box.count, 0.0)
    was_active = below(box.gaps(point.v), full(box.count, _WAS_ACTIVE * size))
    duals = picked(was_active, clipped(box.along(slopes), 0.0, inf), nothing)
    residual = quotient(box.with_pushes(slopes, duals), at_least(hessian.row_sums, typical))
    change = max(norm(misfit), norm(residual))
    if change > size:
        return None
    distance = max(_BACK_OFF * change, _LEAST_BACK_OFF * size)
    if change > _UNCHANGED * size and not same_values(pushed := box.pushed(point.v, distance, _WIDTH_SHARE), point.v):
        point = objective.defined_at(pushed)
        if point is None:
            return None
    duals = most_of(duals, over(typical * distance**2, clipped(box.gaps(point.v), distance, inf)))
    convex = objective.quadratic and hessian.convex
    return Start(point, rows, duals, convex, None, hessian if point is earlier.point else None)


def cold_start(form: StandardForm, objective: Objective, box: Box, newton: Newton, first: Point) -> Start:
    """Mehrotra's start: a least-squares point, moved inside by as much as it was outside.

    A convex quadratic owes nothing to the user's start. Any other objective stays near it, under a
    light barrier, so that the start chooses among local minima.
    """
    structure = form.structure
    size, count = structure.size, len(form.target)
    if box.count == 0:
        return Start(first, full(count, 0.0), full(0, 0.0))
    hessian = objective.curvature(first)
    convex = objective.quadratic and _is_convex(hessian, newton, typical_curvature(first, hessian))
    metric = hessian if convex else hessian.scaled_to_zero()
    typical, system = typical_curvature(first, metric), newton.system(hessian)
    if count or convex:
        newton.factor(metric, full(size, typical), typical)
    v, downhill = first.v, full(size, 0.0)
    if convex:
        reach = _FAR * max(1.0, norm(form.target), norm(v))
        v = picked(below(moved(box.upper, -1.0, box.lower), full(size, inf)), box.pushed(v, reach, 0.5), v)
        if some(hessian.row_sums):
            downhill = scaled(-1.0, moved(first.gradient, 1.0, hessian.times(moved(v, -1.0, first.v))))
    if count or convex:
        v = moved(v, 1.0, system.solve(downhill, structure.matrix.added_to(form.target, v, -1.0), _ROUGH, 0.0)[0])
    outside = max(-_MIRROR * least_entry(box.gaps(v)), 0.0)
    distance = max(outside, (_CONVEX_PUSH if convex else PUSHES[0]) * (mean_size(v) or 1.0))
    point = first
    if convex or outside:
        # Only the rows can have moved a variable of any other objective, and only those need room.
        pushed, in_rows = box.pushed(v, distance, _WIDTH_SHARE), structure.absolute_transposed.times(full(count, 1.0))
        point = objective.defined_at(pushed if convex else picked(below(full(size, 0.0), in_rows), pushed, v)) or first
    elif count:
        point = nearest_defined(objective, box, v) or first

    gaps = box.gaps(point.v)
    rows = system.solve(scaled(-1.0, point.gradient), full(count, 0.0), _ROUGH, 0.0)[1] if count else EMPTY
    slopes = box.along(structure.transposed.added_to(point.gradient, rows))
    level = max(mean_size(slopes), _LEAST_DUAL * max(mean_size(point.gradient), norm(slopes)))
    duals = shifted(clipped(slopes, 0.0, inf), level or typical * distance)
    duals = least_of(duals, over(_MOST_PRODUCT * median(product(duals, gaps)), gaps))
    if not (convex or outside):
        # What f gains when a variable moves by its own size, or to its bound if that is nearer.
        own, slopes = taken(least_of(box.room(point.v), variable_sizes(point.v)), box.index), magnitudes(slopes)
        gains = product(moved(slopes, 1.0, product(magnitudes(taken(hessian.diagonal, box.index)), own)), own)
        if some(gains):
            # Curvature at the start can promise more than all of f.
            most = max(abs(point.f), median(product(slopes, own))) or inf
            duals = over(_LIGHT * min(positive_median(gains), most), gaps)
    return Start(point, rows, duals, convex)


def _is_convex(hessian: Curvature, newton: Newton, typical: float) -> bool:
    if not isinstance(hessian, MatrixCurvature):
        return hessian.looks_convex()
    return hessian.convex or newton.try_factor(
        hessian, scaled(_NEARLY_CONVEX, shifted(hessian.row_sums, typical)), typical
    )
