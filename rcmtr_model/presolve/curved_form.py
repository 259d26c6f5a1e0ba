"""The standard form with nonlinear rows: c(x) - s = 0 and c(x) = b below the linear rows, linearised at a point."""

from __future__ import annotations

from cython.cimports.rcmtr_model.common.views import (
    Size,
    copied,
    doubles,
    empty,
    fabs,
    indices,
    larger,
    places,
    smaller,
    zeros,
)

from ..common.arrays import TINY, Matrix, Vector
from ..common.masks import below, both, chained, limited, places_of
from ..common.sparse import checked, no_entries, same_pattern, selection, stacked, with_values
from ..common.vectors import full, gathered, joined, over, part, product, quotient, scattered, taken
from ..linalg.choice import ChangingRows
from ..problem import Problem
from .standard_form import StandardForm, Structure

_STEEPEST = 10.0  # a row with larger slopes is scaled down to this
_LEAST_SCALE = 1e-8  # a row steeper than its inverse is far from where it holds, and says nothing of its units


class CurvedStructure(Structure):
    """The rows are [[linear, 0], [J_ranged, -I], [J_equal, 0]]. Their pattern is kept, and `load` refills it."""

    algebra: ChangingRows

    def __init__(self, linear: Structure, problem: Problem, choice: str) -> None:
        self.free, self.equalities, self.inequalities = linear.free, linear.equalities, linear.inequalities
        self.column_scale, self.equality_scale = linear.column_scale, linear.equality_scale
        self.rows, self.linear_rows = linear.rows, linear.linear_rows
        self.rank, self.row_space = linear.rank, linear.row_space
        self.linear, self._choice = linear, choice
        low, high = problem.constraint_lower, problem.constraint_upper
        live, apart = limited(low, high), below(low, high)
        self.ranged = places_of(both(live, apart))
        self.curved = chained(self.ranged, places_of(both(live, apart, False)))
        self.is_curved = joined(zeros(self.linear_rows), full(len(self.curved), 1.0))
        self.slacks = linear.slacks + len(self.ranged)
        self.size = linear.size + len(self.ranged)
        self.bounded = linear.bounded or len(self.ranged) > 0
        self.is_plain = linear.is_plain and len(self.ranged) == 0
        self._given: Matrix | None = None
        self._pattern = no_entries(self.curved.size, self.linear.size)
        self._lay_out()

    @staticmethod
    def masks(problem: Problem) -> bytes:
        low, high = problem.constraint_lower, problem.constraint_upper
        return below(low, high).tobytes() + limited(low, high).tobytes()

    def _lay_out(self) -> None:
        self.set_rows(stacked(self.linear.csr, self._pattern, self.ranged.size))
        self._template = self.csr.data
        self.algebra = ChangingRows(self.linear.algebra, self._choice)
        self.loaded: Matrix | None = None

    def _follow(self, jacobian: Matrix) -> None:
        """Map the user's entries to ours. A sparse matrix may gain entries that were zero before."""
        self._used, self._sources = selection(jacobian, self.curved, self.free, self.linear.size)
        self._given, pattern = jacobian, with_values(self._used, zeros(self._sources.size))
        if len(self._pattern.data) and not same_pattern(self._pattern, pattern):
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
        return taken(jacobian.data, self._sources)

    def load(self, jacobian: Matrix) -> None:
        if jacobian is self.loaded:
            return
        entries = self.entries(jacobian)
        values = copied(self._template)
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
        self.refill(values)
        self.algebra.refill(self.csr)
        self.loaded = jacobian

    def scale_by(self, jacobian: Matrix, size: float) -> None:
        """Take the rows' units from their slopes at the start. Variables of this `size` account for flat ones."""
        self.load(jacobian)
        starts, columns, slopes = places(self.csr.indptr), places(self.csr.indices), doubles(self.csr.data)
        result, variables = empty(len(self.curved)), len(self.free)
        scale = doubles(result)
        for i in range(len(scale)):
            largest = 0.0
            for k in range(starts[self.linear_rows + i], starts[self.linear_rows + i + 1]):
                largest = larger(largest, fabs(slopes[k]) * (columns[k] < variables))
            raised = smaller(larger(1 / larger(largest, TINY), 1.0), max(size, 1.0))
            scale[i] = larger(raised * _STEEPEST / larger(largest, _STEEPEST), _LEAST_SCALE)
        self.rescale(result)

    def rescale(self, scale: Vector) -> None:
        linear, self.curved_scale, self.loaded = self.linear, scale, None
        self.row_scale = joined(linear.row_scale, scale)
        self.units = joined(linear.units, over(1.0, part(scale, 0, len(self.ranged))))


class CurvedForm(StandardForm):
    structure: CurvedStructure
    _count: Size

    def __init__(self, structure: CurvedStructure, linear: StandardForm, problem: Problem) -> None:
        self.structure, self.linear, self.reduction, self._problem = structure, linear, linear.reduction, problem
        self._count = len(problem.constraint_lower)
        structure.rescale(full(structure.curved.size, 1.0))
        self.start = joined(linear.start, zeros(len(structure.ranged)))
        self.rescaled()

    def rescaled(self) -> None:
        structure: CurvedStructure = self.structure
        linear, problem = self.linear, self._problem
        chosen, scale = structure.curved, structure.curved_scale
        low = gathered(problem.constraint_lower, chosen, scale, len(chosen))
        high, slacks = gathered(problem.constraint_upper, chosen, scale, len(chosen)), len(structure.ranged)
        self.lower, self.upper = joined(linear.lower, part(low, 0, slacks)), joined(linear.upper, part(high, 0, slacks))
        self.target = joined(joined(linear.target, zeros(slacks)), part(low, slacks, len(chosen)))

    def internal(self, x: Vector) -> Vector:
        return joined(self.linear.internal(x), zeros(len(self.structure.ranged)))

    def with_slacks(self, v: Vector, constraints: Vector) -> Vector:
        """With each nonlinear inequality's slack at that row's value."""
        structure: CurvedStructure = self.structure
        values = product(taken(constraints, structure.ranged), part(structure.curved_scale, 0, len(structure.ranged)))
        return joined(part(v, 0, structure.linear.size), values)

    def misfit_at(self, v: Vector, constraints: Vector) -> Vector:
        structure: CurvedStructure = self.structure
        x, c, chosen = doubles(v, structure.size), doubles(constraints, self._count), indices(structure.curved)
        linear, first_slack = structure.linear_rows, structure.linear.size
        result = copied(self.target)
        scale, out = doubles(structure.curved_scale, len(chosen)), doubles(result, linear + len(chosen))
        if linear:
            all_values = structure.linear.matrix.times(part(v, 0, first_slack))
            values = doubles(all_values, linear)
            for i in range(linear):
                out[i] -= values[i]
        for i in range(len(chosen)):
            out[linear + i] += (x[first_slack + i] if first_slack + i < len(x) else 0.0) - scale[i] * c[chosen[i]]
        return result

    def curved_multipliers(self, rows: Vector) -> Vector:
        """The user's multipliers of c."""
        structure: CurvedStructure = self.structure
        return scattered(zeros(self._count), structure.curved, structure.curved_scale, rows, structure.linear_rows)

    def internal_multipliers(self, rows: Vector) -> Vector:
        structure: CurvedStructure = self.structure
        curved = quotient(taken(self._problem.constraint_multipliers, structure.curved), structure.curved_scale)
        return joined(self.linear.internal_multipliers(rows), curved)
