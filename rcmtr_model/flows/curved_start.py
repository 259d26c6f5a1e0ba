# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The first point and multipliers under nonlinear rows."""

from __future__ import annotations

from math import inf

from ..common.arrays import EMPTY, TINY, Vector, absolute_dot, count_nonzero, median, norm, some
from ..common.masks import below, marked, picked
from ..common.vectors import clipped, full, joined, least_of, most_of, moved, over, part, scaled, shifted
from ..evaluation.lagrangian import Lagrangian
from ..evaluation.objective import Point
from ..presolve.curved_form import CurvedForm
from .barrier_start import Start, backed_off
from .box import Box
from .curved import CurvedNewton
from .scales import variable_sizes

_NEAR_BOUND = 0.0101  # just beyond the first push: a variable so near was given no start inside its bounds
_ROOM, _SLACK_SHARE = 0.1, 0.25  # of its size and range: what it gets, and the most that a slack does
_FARTHEST = 10.0  # a bound further off than this gets a dual that is less in proportion
_SOFTNESS, _ACCURACY = 1e-8, 1e-4  # of the first multipliers, for rows that may be dependent
LARGEST = 1e3  # times the gradient; larger multipliers come from nearly dependent rows, and Ipopt drops them too


def least_squares_multipliers(
    newton: CurvedNewton, objective: Lagrangian, box: Box, point: Point, duals: Vector, softness: float = _SOFTNESS
) -> Vector:
    zeros = full(len(objective.form.target), 0.0)
    if not some(point.gradient):
        return zeros
    flat, newton.softness = objective.no_curvature(point), shifted(zeros, max(softness, _SOFTNESS))
    if not newton.try_factor(flat, full(len(point.v), 1.0), 1.0):
        return zeros
    rows = newton.system(flat).solve(scaled(-1.0, box.with_pushes(point.gradient, duals)), zeros, _ACCURACY, 0.0)[1]
    return rows if norm(rows) <= LARGEST * norm(point.gradient) else zeros


def curved_cold_start(form: CurvedForm, objective: Lagrangian, box: Box, newton: CurvedNewton, point: Point) -> Start:
    """Each slack starts as far inside its limit as its row is outside."""
    v, variables, size = point.v, len(form.structure.free), len(point.v)
    sizes = variable_sizes(v)
    clear = below(scaled(_NEAR_BOUND, least_of(sizes, moved(box.upper, -1.0, box.lower))), box.room(v))
    if marked(clear[:variables]) < variables:
        point = objective.defined_at(picked(clear, v, box.pushed(v, scaled(_ROOM, sizes), _ROOM))) or point
    v = form.with_slacks(form.internal(point.x), point.constraints)
    sizes = variable_sizes(least_of(most_of(v, box.lower), box.upper))
    inside = box.pushed(v, most_of(scaled(_ROOM, sizes), scaled(-1.0, box.room(v))), _SLACK_SHARE)
    point.v = joined(part(point.v, 0, variables), part(inside, variables, size))
    form.structure.load(point.jacobian)
    # The weight is what f gains when one of its variables moves by its own size.
    weight = absolute_dot(point.gradient, sizes) / max(count_nonzero(point.gradient), 1) or 1.0
    unit = median(sizes)
    duals = scaled(weight / unit, clipped(over(_FARTHEST * unit, box.gaps(point.v)), -inf, 1.0))
    return Start(point, least_squares_multipliers(newton, objective, box, point, duals), duals)


def curved_warm_start(form: CurvedForm, objective: Lagrangian, box: Box, point: Point) -> Start | None:
    rows = form.internal_multipliers(objective.problem.row_multipliers)
    point.v = box.pushed(form.with_slacks(point.v, point.constraints), TINY, _SLACK_SHARE)
    form.structure.load(point.jacobian)
    hessian, misfit = objective.weighted_curvature(point, 1.0, rows), form.misfit_at(point.v, point.constraints)
    return backed_off(form, objective, box, Start(point, rows, EMPTY), hessian, misfit)
