"""The standard form with nonlinear rows: c(x) - s = 0 and c(x) = b below the linear rows, linearised at a point."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..common.arrays import TINY, Matrix, Vector, entry_rows, row_maxima, same_pattern, with_values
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
        self.ranged = np.flatnonzero((low < high) & (np.isfinite(low) | np.isfinite(high)))
        self.curved = np.concatenate([self.ranged, np.flatnonzero(low == high)])
        self.first_curved = linear.csr.shape[0]
        self.is_curved = np.repeat([0.0, 1.0], [self.first_curved, self.curved.size])
        self.slacks = linear.slacks + self.ranged.size
        self.size = linear.size + self.ranged.size
        self.bounded = linear.bounded or self.ranged.size > 0
        self.is_plain = linear.is_plain and self.ranged.size == 0
        self.rescale(np.ones(self.curved.size))
        self._given: Matrix | None = None
        self._pattern = sp.csr_matrix((self.curved.size, self.free.size))
        self._lay_out()

    @staticmethod
    def masks(problem: Problem) -> bytes:
        low, high = problem.constraint_lower, problem.constraint_upper
        return (low == high).tobytes() + (np.isfinite(low) | np.isfinite(high)).tobytes()

    def _lay_out(self) -> None:
        linear, slacks, pattern = self.linear.csr, self.ranged.size, self._pattern
        ends = pattern.indptr[1 : slacks + 1]
        columns = np.insert(pattern.indices, ends, self.linear.size + np.arange(slacks))
        starts = linear.nnz + pattern.indptr[1:] + np.minimum(np.arange(1, self.curved.size + 1), slacks)
        self._template = np.concatenate([linear.data, np.insert(np.zeros(pattern.nnz), ends, -1.0)])
        self._owners = entry_rows(pattern)
        self._places = linear.nnz + np.arange(pattern.nnz) + np.minimum(self._owners, slacks)
        arrays = self._template.copy(), np.append(linear.indices, columns), np.append(linear.indptr, starts)
        self.set_rows(sp.csr_matrix(arrays, shape=(self.first_curved + self.curved.size, self.size)))
        self.algebra = ChangingRows(self.linear.algebra, self._choice)
        self.loaded: Matrix | None = None

    def _follow(self, jacobian: Matrix) -> None:
        """Map the user's entries to ours. A sparse matrix may gain entries that were zero before."""
        numbered = with_values(jacobian, np.arange(1.0, jacobian.nnz + 1))[self.curved][:, self.free]
        ones = with_values(numbered, np.ones(numbered.nnz))
        union = self._pattern + ones
        union.sort_indices()
        if union.nnz > self._pattern.nnz:
            self._pattern = union
            self._lay_out()
        keys = [entry_rows(matrix) * self.free.size + matrix.indices for matrix in (self._pattern, numbered)]
        found = np.searchsorted(*keys)
        self._sources, self._targets, self._rows = (
            numbered.data.astype(int) - 1,
            self._places[found],
            self._owners[found],
        )
        self._given = jacobian

    def entries(self, jacobian: Matrix) -> Vector:
        """Those of the user's Jacobian that the loop uses."""
        if self._given is None or not same_pattern(self._given, jacobian):
            self._follow(jacobian)
        return jacobian.data[self._sources]

    def load(self, jacobian: Matrix) -> None:
        if jacobian is not self.loaded:
            entries = self.entries(jacobian)
            values = self._template.copy()
            values[self._targets] = entries * self.curved_scale[self._rows]
            self.set_rows(with_values(self.csr, values))
            self.algebra.refill(self.csr)
            self.loaded = jacobian

    def scale_by(self, jacobian: Matrix, size: float) -> None:
        """Take the rows' units from their slopes at the start. Variables of this `size` account for flat ones."""
        self.load(jacobian)
        sizes = np.abs(self.csr.data) * (self.csr.indices < self.free.size)
        largest = row_maxima(self.csr, sizes)[self.first_curved :]
        raised = np.clip(1 / np.maximum(largest, TINY), 1.0, max(size, 1.0))
        self.rescale(np.maximum(raised * _STEEPEST / np.maximum(largest, _STEEPEST), _LEAST_SCALE))

    def rescale(self, scale: Vector) -> None:
        linear, self.curved_scale, self.loaded = self.linear, scale, None
        self.row_scale = np.concatenate([linear.row_scale, scale])
        self.units = np.concatenate([linear.units, 1 / scale[: self.ranged.size]])
        # A curved row's slopes can vanish where it holds, so they alone cannot give its size.
        self.least_terms = np.concatenate([np.full(self.first_curved, linear.least_terms), np.minimum(scale, 1.0)])
        self.relaxed_terms = np.repeat([linear.relaxed_terms, 0.0], [self.first_curved, scale.size])


class CurvedForm(StandardForm):
    structure: CurvedStructure

    def __init__(self, structure: CurvedStructure, linear: StandardForm, problem: Problem) -> None:
        self.structure, self.linear, self.reduction, self._problem = structure, linear, linear.reduction, problem
        structure.rescale(np.ones(structure.curved.size))
        self.rescaled()

    def rescaled(self) -> None:
        structure, linear, problem = self.structure, self.linear, self._problem
        low, high = (
            limit[structure.curved] * structure.curved_scale
            for limit in (problem.constraint_lower, problem.constraint_upper)
        )
        slacks = structure.ranged.size
        self.lower, self.upper = np.append(linear.lower, low[:slacks]), np.append(linear.upper, high[:slacks])
        self._sides = np.append(np.zeros(slacks), low[slacks:])
        self.target = np.append(linear.target, self._sides)
        self.start = self.internal(problem.x0)

    def internal(self, x: Vector) -> Vector:
        return np.append(self.linear.internal(x), np.zeros(self.structure.ranged.size))

    def curved_values(self, constraints: Vector) -> Vector:
        """The user's c in the loop's order and units."""
        return constraints[self.structure.curved] * self.structure.curved_scale

    def with_slacks(self, v: Vector, constraints: Vector) -> Vector:
        """With each nonlinear inequality's slack at that row's value."""
        return np.append(v[: self.structure.linear.size], self.curved_values(constraints)[: self.structure.ranged.size])

    def misfit_at(self, v: Vector, constraints: Vector) -> Vector:
        linear = self.structure.linear
        curved = self._sides - self.curved_values(constraints)
        curved[: self.structure.ranged.size] += v[linear.size :]
        return np.concatenate([self.linear.target - linear.matrix @ v[: linear.size], curved])

    def curved_multipliers(self, rows: Vector) -> Vector:
        """The user's multipliers of c."""
        structure, result = self.structure, np.zeros(self._problem.constraint_lower.size)
        result[structure.curved] = rows[structure.first_curved :] * structure.curved_scale
        return result

    def internal_multipliers(self, rows: Vector) -> Vector:
        curved = self._problem.constraint_multipliers[self.structure.curved] / self.structure.curved_scale
        return np.append(self.linear.internal_multipliers(rows), curved)
