# cython: boundscheck=True, nonecheck=True, wraparound=True
"""A cost that is a variable: min t subject to t = g(x) or t >= g(x), as GAMS models are written.

The row alone fixes t, so t is set from it at every point. The iterates are then those of min g(x), whereas a t that
only follows the linearised row would make each step look like a gain in f and a loss in the rows.
"""

from __future__ import annotations

from math import inf, isfinite

import numpy as np

from ..evaluation.lagrangian import Lagrangian
from ..evaluation.point import Point
from ..evaluation.scaling import BAND
from ..kernels.arrays.reductions import Vector, count_nonzero, norm_inf
from ..kernels.arrays.vectors import copy_of
from ..kernels.thresholds import NEARLY_HELD


class DefinedCost:
    def __init__(self, objective: Lagrangian, variable: int, row: int) -> None:
        self._objective, self._variable, self._row = objective, variable, row
        self._structure = objective.form.structure

    def _entries(self, point: Point) -> tuple:
        """The columns and slopes of the row."""
        self._structure.load(point.jacobian)
        A = self._structure.csr
        first, end = A.indptr[self._row], A.indptr[self._row + 1]
        return A.indices[first:end], A.data[first:end]

    def _slope(self, point: Point) -> float:
        columns, slopes = self._entries(point)
        return float(slopes[(columns == self._variable).argmax()])

    def matched(self, point: Point, linearised: Point) -> Point:
        """The point with t moved to where its row holds, by the slope at another."""
        v, slope = copy_of(point.v), self._slope(linearised)
        if slope == 0 or not isfinite(point.f):
            return point
        v[self._variable] += self._objective.form.primal_residual(v, point.constraints)[self._row] / slope
        return self._objective.at(v)

    def multipliers(self, point: Point, y: Vector) -> Vector:
        """With that of the row set to cancel f's slope in t."""
        y, slope = copy_of(y), self._slope(point)
        y[self._row] = -point.gradient[self._variable] / slope if slope else 0.0
        return y

    def sized(self, point: Point, factors: Vector) -> Vector:
        """The variables' factors, with one for t that makes it as steep as the rest of its row, and so never damped."""
        columns, slopes = self._entries(point)
        others = (columns != self._variable) & (columns < len(factors))
        steepest = norm_inf(slopes[others] * factors[columns[others]])
        slope = self._slope(point)
        if slope and steepest > BAND**0.5 * abs(slope * factors[self._variable]):
            factors[self._variable] = np.exp2(np.rint(np.log2(steepest / abs(slope))))
        return factors


def defined_cost(objective: Lagrangian, point: Point) -> DefinedCost | None:
    """Where f has a slope in one variable alone, which has no bounds and occurs, linearly, in one row alone."""
    form = objective.form
    if count_nonzero(point.gradient) != 1:
        return None
    variable, structure = int(np.abs(point.gradient).argmax()), form.structure
    structure.load(point.jacobian)
    places = np.flatnonzero(structure.csr.indices == variable)
    if len(places) != 1 or form.lower[variable] > -inf or form.upper[variable] < inf:
        return None
    row = int(structure.csr.indptr.searchsorted(places[0], "right")) - 1
    if row < structure.linear_rows:
        return None
    v, move = copy_of(point.v), max(abs(point.v[variable]), 1.0)
    v[variable] += move
    before, after = (
        form.primal_residual(point.v, point.constraints)[row],
        form.primal_residual(v, objective.rows_at(v))[row],
    )
    change = structure.csr.data[places[0]] * move
    is_linear = abs(before - after - change) <= NEARLY_HELD * (abs(change) + abs(before))
    return DefinedCost(objective, variable, row) if is_linear else None
