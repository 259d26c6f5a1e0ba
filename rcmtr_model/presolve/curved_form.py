"""The standard form with nonlinear rows: c(x) - s = 0 and c(x) = b below the linear rows, linearised at a point."""

from __future__ import annotations

import numpy as np
from cython.cimports.rcmtr_model.common.views import Size, doubles, indices, places, zeros

from ..common.arrays import TINY, Matrix, Vector, at_least, full, scattered
from ..common.sparse import checked, no_entries, row_maxima, same_pattern, selection, stacked, with_values
from ..linalg.choice import ChangingRows
from ..problem import Problem
from .standard_form import StandardForm, Structure

_STEEPEST = 10.0  # a row with larger slopes is scaled down to this
_LEAST_SCALE = 1e-8  # a row steeper than its inverse is far from where it holds, and says nothing of its units


class CurvedStructure(Structure):
    """The rows are [[linear, 0], [J_ranged, -I], [J_equal, 0]]. Their pattern is kept, and `load` refills it."""

    algebra: ChangingRows

    def __init__(self, linear: Structure, problem: Problem, choice: str) -> None:
        self.__dict__.update(linear.__dict__)
        self.linear, self._choice = linear, choice
        low, high = problem.constraint_lower, problem.constraint_upper
        self.ranged = ((low < high) & (np.isfinite(low) | np.isfinite(high))).nonzero()[0]
        self.curved = np.concatenate([self.ranged, (low == high).nonzero()[0]])
        self.is_curved = np.concatenate([zeros(self.linear_rows), full(self.curved.size, 1.0)])
        self.slacks = linear.slacks + self.ranged.size
        self.size = linear.size + self.ranged.size
        self.bounded = linear.bounded or self.ranged.size > 0
        self.is_plain = linear.is_plain and self.ranged.size == 0
        self.rescale(full(self.curved.size, 1.0))
        self._given: Matrix | None = None
        self._pattern = no_entries(self.curved.size, self.linear.size)
        self._lay_out()

    @staticmethod
    def masks(problem: Problem) -> bytes:
        low, high = problem.constraint_lower, problem.constraint_upper
        return (low == high).tobytes() + (np.isfinite(low) | np.isfinite(high)).tobytes()

    def _lay_out(self) -> None:
        self.set_rows(stacked(self.linear.csr, self._pattern, self.ranged.size))
        self._template = self.csr.data.copy()
        self.algebra = ChangingRows(self.linear.algebra, self._choice)
        self.loaded: Matrix | None = None

    def _follow(self, jacobian: Matrix) -> None:
        """Map the user's entries to ours. A sparse matrix may gain entries that were zero before."""
        self._used, self._sources = selection(jacobian, self.curved, self.free, self.linear.size)
        self._given, pattern = jacobian, with_values(self._used, zeros(self._sources.size))
        if self._pattern.data.size and not same_pattern(self._pattern, pattern):
            ones = [with_values(each, full(each.data.size, 1.0)) for each in (self._pattern, pattern)]
            pattern = checked(ones[0] + ones[1], "The Jacobian")
            pattern.data[:] = 0.0
        if pattern.data.size > self._pattern.data.size:
            self._pattern = pattern
            self._lay_out()

    def entries(self, jacobian: Matrix) -> Vector:
        """Those of the user's Jacobian that the loop uses."""
        if self._given is None or not same_pattern(self._given, jacobian):
            self._follow(jacobian)
        return jacobian.data[self._sources]

    def load(self, jacobian: Matrix) -> None:
        if jacobian is self.loaded:
            return
        entries = self.entries(jacobian)
        values = self._template.copy()
        given, given_starts, given_columns = doubles(entries), places(self._used.indptr), places(self._used.indices)
        starts, columns, out = places(self.csr.indptr), places(self.csr.indices), doubles(values)
        scale = doubles(self.curved_scale, len(given_starts) - 1)
        linear: Size = self.linear_rows
        for i in range(len(scale)):
            place = starts[linear + i]
            for k in range(given_starts[i], given_starts[i + 1]):
                while columns[place] < given_columns[k]:
                    place += 1
                out[place] = given[k] * scale[i]
        self.csr = with_values(self.csr, values)
        for product in (self.matrix, self.transposed, self.absolute, self.absolute_transposed):
            product.refill(values)
        self.algebra.refill(self.csr)
        self.loaded = jacobian

    def scale_by(self, jacobian: Matrix, size: float) -> None:
        """Take the rows' units from their slopes at the start. Variables of this `size` account for flat ones."""
        self.load(jacobian)
        sizes = np.abs(self.csr.data) * (self.csr.indices < self.free.size)
        largest = row_maxima(self.csr, sizes)[self.linear_rows :]
        raised = np.minimum(at_least(1 / at_least(largest, TINY), 1.0), max(size, 1.0))
        self.rescale(np.maximum(raised * _STEEPEST / np.maximum(largest, _STEEPEST), _LEAST_SCALE))

    def rescale(self, scale: Vector) -> None:
        linear, self.curved_scale, self.loaded = self.linear, scale, None
        self.row_scale = np.concatenate([linear.row_scale, scale])
        self.units = np.concatenate([linear.units, 1 / scale[: self.ranged.size]])


class CurvedForm(StandardForm):
    structure: CurvedStructure

    def __init__(self, structure: CurvedStructure, linear: StandardForm, problem: Problem) -> None:
        self.structure, self.linear, self.reduction, self._problem = structure, linear, linear.reduction, problem
        self._count = problem.constraint_lower.size
        structure.rescale(full(structure.curved.size, 1.0))
        self.rescaled()

    def rescaled(self) -> None:
        structure, linear, problem = self.structure, self.linear, self._problem
        chosen, scale = structure.curved, structure.curved_scale
        low, high = problem.constraint_lower[chosen] * scale, problem.constraint_upper[chosen] * scale
        slacks = structure.ranged.size
        self.lower, self.upper = (
            np.concatenate([linear.lower, low[:slacks]]),
            np.concatenate([linear.upper, high[:slacks]]),
        )
        self.target = np.concatenate([linear.target, zeros(slacks), low[slacks:]])
        self.start = self.internal(problem.x0)

    def internal(self, x: Vector) -> Vector:
        return np.concatenate([self.linear.internal(x), zeros(self.structure.ranged.size)])

    def with_slacks(self, v: Vector, constraints: Vector) -> Vector:
        """With each nonlinear inequality's slack at that row's value."""
        structure = self.structure
        values = constraints[structure.ranged] * structure.curved_scale[: structure.ranged.size]
        return np.concatenate([v[: structure.linear.size], values])

    def misfit_at(self, v: Vector, constraints: Vector) -> Vector:
        structure = self.structure
        x, c, chosen = doubles(v, structure.size), doubles(constraints, self._count), indices(structure.curved)
        scale, result = doubles(structure.curved_scale, len(chosen)), self.target.copy()
        starts, columns, a = places(structure.csr.indptr), places(structure.csr.indices), doubles(structure.csr.data)
        linear: Size = structure.linear_rows
        first_slack: Size = structure.linear.size
        out = doubles(result, linear + len(chosen))
        for i in range(linear):
            total = 0.0
            for k in range(starts[i], starts[i + 1]):
                total += a[k] * x[columns[k]]
            out[i] -= total
        for i in range(len(chosen)):
            out[linear + i] += (x[first_slack + i] if first_slack + i < len(x) else 0.0) - scale[i] * c[chosen[i]]
        return result

    def curved_multipliers(self, rows: Vector) -> Vector:
        """The user's multipliers of c."""
        structure = self.structure
        return scattered(zeros(self._count), structure.curved, structure.curved_scale, rows, structure.linear_rows)

    def internal_multipliers(self, rows: Vector) -> Vector:
        curved = self._problem.constraint_multipliers[self.structure.curved] / self.structure.curved_scale
        return np.concatenate([self.linear.internal_multipliers(rows), curved])
