"""Interior starting points for the barrier."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Vector, norm, some
from ..curvature import Curvature, MatrixCurvature
from ..objective import Objective, Point
from ..standard_form import StandardForm
from .box import Box
from .newton import Newton, typical_curvature


@dataclass
class Start:
    point: Point
    rows: Vector
    duals: Vector  # one positive multiplier for each bound of the box


def nearest_defined(objective: Objective, box: Box, v: Vector) -> Point | None:
    """The start moved just inside its bounds; less far where f is undefined there."""
    for push in (1e-2, 1e-5, 1e-10) if box.count else (0.0,):
        point = objective.defined_at(box.pushed(v, push * np.maximum(np.abs(v), min(1.0, norm(v) or 1.0)), push or 1))
        if point is not None:
            return point
    return None


def warm_start(form: StandardForm, objective: Objective, box: Box, rows: Vector) -> Start | None:
    """Keep an earlier solution, but back off its bounds in proportion to how much has changed."""
    structure = form.structure
    size = max(norm(form.start), 1e-3)
    point = objective.defined_at(box.pushed(form.start, 1e-300, 0.25))
    if point is None:
        return None
    hessian = objective.curvature(point)
    typical = typical_curvature(point, hessian)
    slopes = point.gradient + structure.transposed @ rows
    duals = np.where(box.gaps(point.v) < 1e-5 * size, np.maximum(box.along(slopes), 0.0), 0.0)
    residual = (slopes - box.total(box.sign * duals)) / np.maximum(hessian.row_sums, typical)
    change = max(norm(form.target - structure.matrix @ point.v), norm(residual))
    if change > size:
        return None
    distance = max(0.1 * change, 1e-12 * size)
    if change > 1e-10 * size:
        point = objective.defined_at(box.pushed(point.v, distance, 0.25))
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
        reach = 1e4 * max(1.0, norm(form.target), norm(v))
        v = np.where(np.isfinite(box.upper - box.lower), box.pushed(v, reach, 0.5), v)
        if some(hessian.row_sums):
            downhill = -first.gradient - hessian.times(v - first.v)
    v = v + system.solve(downhill, form.target - structure.matrix @ v, 1e-6, 0.0)[0]
    outside = max(-1.5 * float(box.gaps(v).min()), 0.0)
    distance = max(outside, (0.1 if convex else 0.01) * (float(np.abs(v).mean()) or 1.0))
    point = objective.defined_at(box.pushed(v, distance, 0.25 if outside or convex else 0.01)) or first

    gaps = box.gaps(point.v)
    rows = system.solve(-point.gradient, np.zeros(count), 1e-6, 0.0)[1]
    slopes = box.along(point.gradient + structure.transposed @ rows)
    level = max(float(np.abs(slopes).mean()), 0.1 * float(np.abs(point.gradient).mean()), 0.1 * norm(slopes))
    duals = np.maximum(slopes, 0.0) + (level or typical * distance)
    # A far bound would otherwise dominate the average product.
    duals = np.minimum(duals, 100 * np.median(duals * gaps) / gaps)
    if not (convex or outside or hessian.convex):
        duals = np.minimum(
            duals, 0.1 * (level or typical * distance) * min(float(np.median(gaps)), 10 * distance) / gaps
        )
    return Start(point, rows, duals)


def _is_convex(hessian: Curvature, newton: Newton, typical: float) -> bool:
    if not isinstance(hessian, MatrixCurvature):
        return hessian.looks_convex()
    return hessian.convex or newton.try_factor(hessian, 1e-6 * hessian.row_sums + 1e-6 * typical, typical)
