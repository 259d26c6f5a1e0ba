# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The first iterate from an earlier solution and its multipliers. Each gives None where too much has changed."""

from __future__ import annotations

from math import inf

from ..evaluation.lagrangian import Lagrangian
from ..evaluation.objective import Objective
from ..evaluation.point import Point, with_variables
from ..kernels.arrays.masks import below, where
from ..kernels.arrays.reductions import EMPTY, TINY, Vector, norm_inf, same_values
from ..kernels.arrays.vectors import clipped, full, magnitude_at_least, most_of, over, quotient
from ..kernels.method.box import Box
from ..kernels.method.measures import typical_curvature
from ..kernels.thresholds import LEAST_SIZE
from ..linalg.hessian import Hessian
from ..presolve.nonlinear_form import NonlinearForm
from ..presolve.standard_form import StandardForm
from .initial_point import InitialPoint
from .parameters import BACK_OFF, LEAST_BACK_OFF, UNCHANGED, WAS_ACTIVE, WIDTH_SHARE


def warm_start(form: StandardForm, objective: Objective, box: Box, y: Vector) -> InitialPoint | None:
    point = objective.defined_at(box.pushed(form.start, TINY, WIDTH_SHARE))
    if point is None:
        return None
    return _backed_off(form, objective, box, InitialPoint(point, y, EMPTY), objective.hessian(point))


def nonlinear_warm_start(form: NonlinearForm, objective: Lagrangian, box: Box, point: Point) -> InitialPoint | None:
    y = form.internal_multipliers(objective.problem.row_multipliers)
    point = with_variables(point, box.pushed(form.matching_slacks(point.v, point.constraints), TINY, WIDTH_SHARE))
    form.structure.load(point.jacobian)
    return _backed_off(form, objective, box, InitialPoint(point, y, EMPTY), objective.lagrangian_hessian(point, 1.0, y))


def _backed_off(
    form: StandardForm, objective: Objective, box: Box, earlier: InitialPoint, hessian: Hessian
) -> InitialPoint | None:
    """Keep an earlier solution, but back off its bounds in proportion to how much has changed."""
    point: Point | None = earlier.point
    assert point is not None
    y, size, typical = (
        earlier.y,
        max(norm_inf(point.v), LEAST_SIZE),
        typical_curvature(point.v, point.gradient, hessian.row_sums),
    )
    slopes, nothing = form.structure.transposed.added_to(point.gradient, y), full(box.count, 0.0)
    was_active = below(box.slacks(point.v), full(box.count, WAS_ACTIVE * size))
    z = where(was_active, clipped(box.along(slopes), 0.0, inf), nothing)
    residual = quotient(box.minus_multipliers(slopes, z), magnitude_at_least(hessian.row_sums, typical))
    change = max(norm_inf(form.primal_residual(point.v, point.constraints)), norm_inf(residual))
    if change > size:
        return None
    distance = max(BACK_OFF * change, LEAST_BACK_OFF * size)
    if change <= UNCHANGED * size:
        # It stands, but for what lies right on a bound: dz is divided by that slack, and so is its rounding error.
        on_a_bound = below(box.room(point.v), full(len(point.v), 2 * TINY))
        pushed = where(on_a_bound, box.pushed(point.v, distance, WIDTH_SHARE), point.v)
    else:
        pushed = box.pushed(point.v, distance, WIDTH_SHARE)
    if not same_values(pushed, point.v):
        point = objective.defined_at(pushed)
        if point is None:
            return None
    z = most_of(z, over(typical * (distance * distance), clipped(box.slacks(point.v), distance, inf)))
    convex = objective.quadratic and hessian.convex
    return InitialPoint(point, y, z, convex, hessian if point is earlier.point else None)
