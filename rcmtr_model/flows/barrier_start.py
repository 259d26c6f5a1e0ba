"""Interior starting points for the barrier."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..common.arrays import EMPTY, TINY, Vector, extremes, full, mean_size, median, norm, probe, some
from ..evaluation.objective import Objective, Point
from ..linalg.curvature import Curvature, MatrixCurvature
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


def nearest_defined(objective: Objective, box: Box, v: Vector) -> Point | None:
    """The start moved just inside its bounds, and off a kink; less far where f is undefined there or changes much."""
    sizes = variable_sizes(v)
    given, first = objective.at(box.strictly_inside(v)).f if box.count else math.nan, None
    for push in PUSHES if box.count else (0.0,):
        pushed = box.pushed(v, push * sizes, push or 1)
        point = objective.defined_at(pushed)
        if point is None and math.isfinite(objective.at(pushed).f):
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
    misfit = form.target - form.structure.matrix @ point.v
    return backed_off(form, objective, box, Start(point, rows, EMPTY), objective.curvature(point), misfit)


def backed_off(
    form: StandardForm, objective: Objective, box: Box, earlier: Start, hessian: Curvature, misfit: Vector
) -> Start | None:
    """Keep an earlier solution, but back off its bounds in proportion to how much has changed."""
    point: Point | None = earlier.point
    assert point is not None
    rows, size, typical = earlier.rows, max(norm(point.v), _LEAST_SIZE), typical_curvature(point, hessian)
    slopes = point.gradient + form.structure.transposed @ rows
    duals = np.where(box.gaps(point.v) < _WAS_ACTIVE * size, np.maximum(box.along(slopes), 0.0), 0.0)
    residual = box.with_pushes(slopes, duals) / np.maximum(hessian.row_sums, typical)
    change = max(norm(misfit), norm(residual))
    if change > size:
        return None
    distance = max(_BACK_OFF * change, _LEAST_BACK_OFF * size)
    if change > _UNCHANGED * size:
        point = objective.defined_at(box.pushed(point.v, distance, _WIDTH_SHARE))
        if point is None:
            return None
    gaps = box.gaps(point.v)
    return Start(point, rows, np.maximum(duals, typical * distance**2 / np.maximum(gaps, distance)))


def cold_start(form: StandardForm, objective: Objective, box: Box, newton: Newton, first: Point) -> Start:
    """Mehrotra's start: a least-squares point, moved inside by as much as it was outside.

    A convex quadratic owes nothing to the user's start. Any other objective stays near it, under a
    light barrier, so that the start chooses among local minima.
    """
    structure = form.structure
    size, count = structure.size, form.target.size
    if box.count == 0:
        return Start(first, np.zeros(count), np.zeros(0))
    hessian = objective.curvature(first)
    convex = objective.quadratic and _is_convex(hessian, newton, typical_curvature(first, hessian))
    metric = hessian if convex else hessian.scaled_to_zero()
    typical, system = typical_curvature(first, metric), newton.system(hessian)
    newton.factor(metric, full(size, typical), typical)
    v, downhill = first.v, np.zeros(size)
    if convex:
        reach = _FAR * max(1.0, norm(form.target), norm(v))
        v = np.where(np.isfinite(box.upper - box.lower), box.pushed(v, reach, 0.5), v)
        if some(hessian.row_sums):
            downhill = -first.gradient - hessian.times(v - first.v)
    v = v + system.solve(downhill, form.target - structure.matrix @ v, _ROUGH, 0.0)[0]
    outside = max(-_MIRROR * extremes(box.gaps(v))[0], 0.0)
    distance = max(outside, (_CONVEX_PUSH if convex else PUSHES[0]) * (mean_size(v) or 1.0))
    point = first
    if convex or outside:
        # Only the rows can have moved a variable of any other objective, and only those need room.
        moved = convex | (structure.absolute_transposed @ full(count, 1.0) > 0)
        point = objective.defined_at(np.where(moved, box.pushed(v, distance, _WIDTH_SHARE), v)) or first
    elif count:
        point = nearest_defined(objective, box, v) or first

    gaps = box.gaps(point.v)
    rows = system.solve(-point.gradient, np.zeros(count), _ROUGH, 0.0)[1]
    slopes = box.along(point.gradient + structure.transposed @ rows)
    level = max(mean_size(slopes), _LEAST_DUAL * max(mean_size(point.gradient), norm(slopes)))
    duals = np.maximum(slopes, 0.0) + (level or typical * distance)
    duals = np.minimum(duals, _MOST_PRODUCT * median(duals * gaps) / gaps)
    if not (convex or outside):
        # What f gains when a variable moves by its own size, or to its bound if that is nearer.
        own = np.minimum(box.room(point.v), variable_sizes(point.v))[box.index]
        gains = (np.abs(slopes) + np.abs(hessian.diagonal[box.index]) * own) * own
        if some(gains):
            # Curvature at the start can promise more than all of f.
            most = max(abs(point.f), median(np.abs(slopes) * own)) or np.inf
            duals = _LIGHT * min(median(gains[gains > 0]), most) / gaps
    return Start(point, rows, duals, convex)


def _is_convex(hessian: Curvature, newton: Newton, typical: float) -> bool:
    if not isinstance(hessian, MatrixCurvature):
        return hessian.looks_convex()
    return hessian.convex or newton.try_factor(hessian, _NEARLY_CONVEX * (hessian.row_sums + typical), typical)
