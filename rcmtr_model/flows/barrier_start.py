"""Interior starting points for the barrier."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..common.arrays import TINY, Vector, norm, some
from ..evaluation.objective import Objective, Point
from ..linalg.curvature import Curvature, MatrixCurvature
from ..presolve.standard_form import StandardForm
from .box import Box
from .newton import Newton, typical_curvature

PUSHES = 1e-2, 1e-5, 1e-10  # inside the bounds, relative to size: Ipopt's, then less where f is undefined there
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
_LIGHT, _NEARBY = 0.1, 10  # a light barrier's force, as a share of the slopes, at so many pushes from a bound
_NEARLY_CONVEX = 1e-6  # negative curvature below this share is rounding in the data


@dataclass
class Start:
    point: Point
    rows: Vector
    duals: Vector  # one positive multiplier for each bound of the box


def nearest_defined(objective: Objective, box: Box, v: Vector) -> Point | None:
    """The start moved just inside its bounds; less far where f is undefined there."""
    for push in PUSHES if box.count else (0.0,):
        point = objective.defined_at(box.pushed(v, push * np.maximum(np.abs(v), min(1.0, norm(v) or 1.0)), push or 1))
        if point is not None:
            return point
    return None


def warm_start(form: StandardForm, objective: Objective, box: Box, rows: Vector) -> Start | None:
    """Keep an earlier solution, but back off its bounds in proportion to how much has changed."""
    structure = form.structure
    size = max(norm(form.start), _LEAST_SIZE)
    point = objective.defined_at(box.pushed(form.start, TINY, _WIDTH_SHARE))
    if point is None:
        return None
    hessian = objective.curvature(point)
    typical = typical_curvature(point, hessian)
    slopes = point.gradient + structure.transposed @ rows
    duals = np.where(box.gaps(point.v) < _WAS_ACTIVE * size, np.maximum(box.along(slopes), 0.0), 0.0)
    residual = (slopes - box.total(box.sign * duals)) / np.maximum(hessian.row_sums, typical)
    change = max(norm(form.target - structure.matrix @ point.v), norm(residual))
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
    newton.factor(metric, np.full(size, typical), typical)
    v, downhill = first.v, np.zeros(size)
    if convex:
        reach = _FAR * max(1.0, norm(form.target), norm(v))
        v = np.where(np.isfinite(box.upper - box.lower), box.pushed(v, reach, 0.5), v)
        if some(hessian.row_sums):
            downhill = -first.gradient - hessian.times(v - first.v)
    v = v + system.solve(downhill, form.target - structure.matrix @ v, _ROUGH, 0.0)[0]
    outside = max(-_MIRROR * float(box.gaps(v).min()), 0.0)
    distance = max(outside, (_CONVEX_PUSH if convex else PUSHES[0]) * (float(np.abs(v).mean()) or 1.0))
    point = objective.defined_at(box.pushed(v, distance, _WIDTH_SHARE if outside or convex else PUSHES[0])) or first

    gaps = box.gaps(point.v)
    rows = system.solve(-point.gradient, np.zeros(count), _ROUGH, 0.0)[1]
    slopes = box.along(point.gradient + structure.transposed @ rows)
    level = max(float(np.abs(slopes).mean()), _LEAST_DUAL * max(float(np.abs(point.gradient).mean()), norm(slopes)))
    duals = np.maximum(slopes, 0.0) + (level or typical * distance)
    duals = np.minimum(duals, _MOST_PRODUCT * np.median(duals * gaps) / gaps)
    if not (convex or outside or hessian.convex):
        duals = np.minimum(
            duals, _LIGHT * (level or typical * distance) * min(float(np.median(gaps)), _NEARBY * distance) / gaps
        )
    return Start(point, rows, duals)


def _is_convex(hessian: Curvature, newton: Newton, typical: float) -> bool:
    if not isinstance(hessian, MatrixCurvature):
        return hessian.looks_convex()
    return hessian.convex or newton.try_factor(hessian, _NEARLY_CONVEX * (hessian.row_sums + typical), typical)
