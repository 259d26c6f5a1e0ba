# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The size of each variable and each row under nonlinear rows. The loop works in units of these sizes.

A variable's size lies between its value and its *reach*: the change that would, to first order, outweigh all terms of
some row or of f. Neither depends on the model's units. The unit in use is kept while it is near that range, and is
otherwise moved to the nearer end. A row's size is its largest slope in those units.
"""

from __future__ import annotations

from math import inf

import numpy as np

from ..kernels.arrays.csr import with_values
from ..kernels.arrays.masks import below, where
from ..kernels.arrays.reductions import TINY, Vector, finite_norm, norm_inf, some
from ..kernels.arrays.vectors import axpy, clipped, full, joined, magnitude_at_least, magnitudes, part, quotient
from ..kernels.method.scaling import reaches, row_factors, row_slopes, shared_sizes, variable_factors
from ..kernels.thresholds import DUST
from ..presolve.nonlinear_form import NonlinearForm
from .objective import Objective
from .point import Point

BAND = 100.0  # the method is indifferent to units that are off by less
_STEEPEST = 10.0  # a row with larger slopes is scaled down to this
_FLATTEST = 0.01  # one with smaller slopes, and nearer its limit than this, is scaled up


def adopt_users_sizes(form: NonlinearForm, variable_scaling: Vector | None, row_scaling: Vector | None) -> None:
    """The user's factors, rounded to powers of two so that scaling loses no digit."""
    structure = form.structure
    variables, rows = full(len(structure.free), 1.0), full(len(structure.nonlinear), 1.0)
    if variable_scaling is not None:
        variables = np.exp2(-np.rint(np.log2(variable_scaling[structure.free])))
    if row_scaling is not None:
        rows = np.exp2(np.rint(np.log2(row_scaling[structure.nonlinear])))
    linear = row_slopes(structure.linear.csr, variables)
    form.resize(variables, joined(row_factors(linear, linear, len(linear), 1.0, 1.0), rows))


def row_gaps(form: NonlinearForm, point: Point) -> Vector:
    return form.gaps(point.v, form.primal_residual(point.v, point.constraints))[0]


def without_dust(form: NonlinearForm, objective: Objective, point: Point) -> Point:
    """The point with zeros for its dust, if the model is defined there. Dust gives slopes that are dust too."""
    v = point.v
    is_tiny = below(magnitudes(v), full(len(v), DUST))
    if not some(where(is_tiny, v, full(len(v), 0.0))):
        return point
    is_dust = is_tiny & (v != 0) & (form.lower < 0) & (form.upper > 0)
    return (is_dust.any() and objective.defined_at(np.where(is_dust, 0.0, v))) or point


def first_factors(form: NonlinearForm, given: Point, inside: Point, band: float) -> Vector:
    """For the variables, from the user's start and from the point inside the bounds that it was pushed to.

    Of each slope and each gap the smaller counts: on a bound a slope may be infinite, and inside it may owe all to
    the push.
    """
    structure = form.structure
    values, gaps, gradient = part(form.start, 0, len(structure.free)), row_gaps(form, inside), inside.gradient
    structure.load(inside.jacobian)
    slopes = structure.csr
    if given.jacobian is not None and given.jacobian is not inside.jacobian:
        structure.load(given.jacobian)
        at_the_start = np.abs(structure.csr.data)
        structure.load(inside.jacobian)
        slopes = with_values(structure.csr, np.fmin(at_the_start, np.abs(structure.csr.data)))
        gaps, gradient = np.fmin(gaps, row_gaps(form, given)), np.fmin(np.abs(gradient), np.abs(given.gradient))
    values = np.where(np.abs(values) < DUST, 0.0, values)
    values = shared_sizes(slopes, values)
    # On a fine grid a rate has tiny slopes, and is not large for that. No size starts above all known values.
    largest = max(norm_inf(values), finite_norm(gaps), 1.0)
    reach = clipped(reaches(slopes, values, gaps, gradient, _widths(form), 1.0), 0.0, largest)
    return variable_factors(values, reach, band)


def later_factors(form: NonlinearForm, point: Point, shrink: bool) -> Vector:
    """For the variables. Sizes shrink only on request, or they would chase a solution at zero for ever."""
    values = magnitude_at_least(part(point.v, 0, len(form.structure.free)), TINY)
    if not shrink:
        return variable_factors(values, full(len(values), inf), BAND**0.5)
    form.structure.load(point.jacobian)
    # f has no say: beside the pole of a logarithm it would shrink a variable far below what the rows need.
    reach = reaches(form.structure.csr, values, row_gaps(form, point), full(len(point.v), 0.0), _widths(form), 0.0)
    return variable_factors(values, reach, BAND)


def _widths(form: NonlinearForm) -> Vector:
    return part(axpy(form.upper, -1.0, form.lower), 0, len(form.structure.free))


def factors_for_rows(form: NonlinearForm, point: Point, variables: Vector) -> Vector:
    """Given the factors for the variables."""
    structure = form.structure
    structure.load(point.jacobian)
    slopes = row_slopes(structure.csr, variables)
    return row_factors(slopes, row_gaps(form, point), structure.linear_rows, _STEEPEST, _FLATTEST)


def resize(form: NonlinearForm, variables: Vector, rows: Vector) -> Vector:
    """Apply the factors to the form, and give those of its variables and slacks together."""
    before = form.structure.units
    form.resize(variables, rows)
    return quotient(form.structure.units, before)
