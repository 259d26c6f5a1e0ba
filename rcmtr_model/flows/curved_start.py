"""The first point and multipliers under nonlinear rows."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..common.arrays import EMPTY, TINY, Vector, norm, some
from ..evaluation.lagrangian import Lagrangian
from ..evaluation.objective import Point
from ..linalg.curvature import MatrixCurvature
from ..presolve.curved_form import CurvedForm, CurvedStructure
from .barrier_start import Start, backed_off
from .box import Box
from .curved import CurvedNewton

_LARGEST = 1e3
_SOFTNESS = 1e-8
_PUSH = 0.1
_MIRROR = 0.0
_SHARE = 0.1
_MU = "0.1*max(float(np.abs(point.gradient)@sizes)/max(np.count_nonzero(point.gradient),1),1e-300) if some(point.gradient) else 1.0"
_K = 1.0
_Z = "weight*np.minimum(1,_CAP/gaps)"
_CAP=10.
_WARM = 1e-1


def least_squares_multipliers(
    newton: CurvedNewton, objective: Lagrangian, structure: CurvedStructure, box: Box, point: Point, duals: Vector
) -> Vector:
    count = structure.csr.shape[0]
    if not some(point.gradient):
        return np.zeros(count)
    slopes, flat = point.gradient - box.total(box.sign * duals), objective.no_curvature(point)
    newton.softness = np.full(count, _SOFTNESS)
    if not newton.try_factor(flat, np.ones(structure.size), 1.0):
        return np.zeros(count)
    rows = newton.system(flat).solve(-slopes, np.zeros(count), 1e-4, 0.0)[1]
    return rows if norm(rows) <= _LARGEST * norm(point.gradient) else np.zeros(count)


def with_slacks(form: CurvedForm, point: Point) -> Point:
    """A point in the linear rows' variables, with a slack for each nonlinear inequality at that row's value."""
    slacks = form.curved_values(point.constraints)[: form.structure.ranged.size]
    point.v = np.append(point.v[: form.structure.linear.size], slacks)
    return point


_IN = 0.1


def curved_cold_start(form: CurvedForm, objective, box: Box, newton: CurvedNewton, point: Point) -> Start:
    if _IN:
        v = with_slacks(form, point).v
        near = box.room(v) <= 0.0101 * np.minimum(np.maximum(np.abs(v), 1), box.upper - box.lower)
        point = objective.defined_at(np.where(near, box.pushed(v, _IN * np.maximum(np.abs(v), 1), _IN), v)) or point
    structure, v = form.structure, with_slacks(form, point).v
    sizes = np.maximum(np.abs(v), 1.0)
    outside = np.maximum(-box.room(v), 0.0)
    first = structure.free.size
    point.v = np.append(v[:first], box.pushed(v, np.maximum(_PUSH * np.maximum(np.abs(np.clip(v,box.lower,box.upper)),1), _MIRROR * outside), _SHARE)[first:])
    structure.load(point.jacobian)
    gaps = box.gaps(point.v)
    weight = _K * eval(_MU)
    duals = eval(_Z)
    return Start(point, least_squares_multipliers(newton, objective, structure, box, point, duals), duals)


def curved_warm_start(form: CurvedForm, objective: Lagrangian, box: Box, point: Point) -> Start | None:
    rows = form.internal_multipliers(objective.problem.row_multipliers)
    point.v = box.pushed(with_slacks(form, point).v, TINY, 1 / 4)
    form.structure.load(point.jacobian)
    hessian, misfit = objective.weighted_curvature(point, 1.0, rows), form.misfit_at(point.v, point.constraints)
    return backed_off(form, objective, box, Start(point, rows, EMPTY), hessian, misfit)
