# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The standard form with nonlinear rows: c(x) - s = 0 and c(x) = b below the linear rows, linearised at a point."""

from __future__ import annotations

from ..kernels.arrays.csr import Csr, no_entries, same_pattern, selection, stacked, summed, with_values
from ..kernels.arrays.masks import below, both, chained, limited, places_of
from ..kernels.arrays.reductions import Vector, any_not_one
from ..kernels.arrays.vectors import (
    full,
    gathered,
    joined,
    most_of,
    over,
    part,
    product,
    quotient,
    scattered,
    taken,
)
from ..kernels.method.box import strictly_inside
from ..kernels.method.rows import load_jacobian, nonlinear_residual
from ..kernels.method.scaling import scaled_matrix
from ..kkt.choice import ChangingRows
from ..problem import Problem
from .standard_form import StandardForm, Structure


class NonlinearStructure(Structure):
    """The rows are [[linear, 0], [J_ranged, -I], [J_equal, 0]]. Their pattern is kept, and `load` refills it.

    Unlike that of linear rows, the scaling changes during a solve. `stretch` takes the loop's variables to those of
    the `linear` structure, and `linear_scale` takes that structure's rows to the loop's. Both hold powers of two.
    """

    algebra: ChangingRows
    is_stretched: bool

    def __init__(self, linear: Structure, problem: Problem, choice: str) -> None:
        self.free, self.equalities, self.inequalities = linear.free, linear.equalities, linear.inequalities
        self.equality_scale = linear.equality_scale
        self.rows, self.linear_rows = linear.rows, linear.linear_rows
        self.rank, self.row_space = linear.rank, linear.row_space
        self.linear = linear
        low, high = problem.constraint_lower, problem.constraint_upper
        live, apart = limited(low, high), below(low, high)
        self.ranged = places_of(both(live, apart))
        self.nonlinear = chained(self.ranged, places_of(both(live, apart, False)))
        self.is_nonlinear = joined(full(self.linear_rows, 0.0), full(len(self.nonlinear), 1.0))
        self.slacks = linear.slacks + len(self.ranged)
        self.size = linear.size + len(self.ranged)
        self.bounded = linear.bounded or len(self.ranged) > 0
        self._given: Csr | None = None
        self.algebra = ChangingRows(linear.algebra, choice)
        self._pattern = no_entries(self.nonlinear.size, self.linear.size)
        self.is_stretched = False
        self._lay_out()
        self.forget_sizes()

    @staticmethod
    def masks(problem: Problem) -> bytes:
        low, high = problem.constraint_lower, problem.constraint_upper
        return below(low, high).tobytes() + limited(low, high).tobytes()

    def _lay_out(self) -> None:
        self.set_rows(stacked(self.linear.csr, self._pattern, self.ranged.size))
        self._unscaled = self._template = self.csr.data
        if self.is_stretched:
            self._scale_template()

    def _scale_template(self) -> None:
        rows = joined(self.linear_scale, full(len(self.nonlinear), 1.0))
        columns = joined(self.stretch, full(len(self.ranged), 1.0))
        self._template = scaled_matrix(with_values(self.csr, self._unscaled), rows, columns).data

    def _follow(self, jacobian: Csr) -> None:
        """Map the user's entries to ours. A sparse matrix may gain entries that were zero before."""
        self._used, self._sources = selection(jacobian, self.nonlinear, self.free, self.linear.size)
        self._given, pattern = jacobian, with_values(self._used, full(self._sources.size, 0.0))
        if len(self._pattern.data) and not same_pattern(self._pattern, pattern):
            pattern = summed(self._pattern, pattern)
        if pattern.data.size > self._pattern.data.size:
            self._pattern = pattern
            self._lay_out()

    def entries(self, jacobian: Csr) -> Vector:
        """Those of the user's Jacobian that the loop uses."""
        if self._given is None or not same_pattern(self._given, jacobian):
            self._follow(jacobian)
        return taken(jacobian.data, self._sources)

    def load(self, jacobian: Csr) -> None:
        if jacobian is self.loaded:
            return
        entries = self.entries(jacobian)
        used = with_values(self._used, entries)
        self.refill(load_jacobian(self._template, self.csr, self.linear_rows, used, self.nonlinear_scale, self.units))
        self.algebra.refill()
        self.loaded = jacobian

    def forget_sizes(self) -> None:
        linear = self.linear
        self.column_scale, self.is_stretched, self._template = linear.column_scale, False, self._unscaled
        self.largest_sizes = linear.column_scale  # that each variable has had in this attempt
        self.stretch, self.linear_scale = full(linear.size, 1.0), full(self.linear_rows, 1.0)
        self._set_scales(joined(linear.row_scale, full(len(self.nonlinear), 1.0)))

    def resize(self, variables: Vector, rows: Vector) -> None:
        """Multiply the variables' sizes and the rows by these factors. A slack keeps the unit of its row."""
        if any_not_one(variables):
            self.column_scale, self.is_stretched = product(self.column_scale, variables), True
        self.largest_sizes = most_of(self.largest_sizes, self.column_scale)
        self._set_scales(product(self.row_scale, rows))
        if self.is_stretched:
            self.stretch = quotient(part(self.units, 0, self.linear.size), self.linear.units)
            self.linear_scale = quotient(part(self.row_scale, 0, self.linear_rows), self.linear.row_scale)
            self.is_plain = False
            self._scale_template()

    def _set_scales(self, rows: Vector) -> None:
        self.row_scale, self.nonlinear_scale, self.loaded = rows, part(rows, self.linear_rows, len(rows)), None
        self.units = joined(self.column_scale, over(1.0, part(rows, self.rank, self.rank + self.slacks)))
        self.is_plain = self.linear.is_plain and len(self.ranged) == 0


class NonlinearForm(StandardForm):
    structure: NonlinearStructure
    _count: int

    def __init__(self, structure: NonlinearStructure, linear: StandardForm, problem: Problem) -> None:
        self.structure, self.linear, self.reduction, self._problem = structure, linear, linear.reduction, problem
        self._count = len(problem.constraint_lower)
        self.forget_sizes()

    def forget_sizes(self) -> None:
        self.structure.forget_sizes()
        self._scale_limits()

    def resize(self, variables: Vector, rows: Vector) -> None:
        self.structure.resize(variables, rows)
        self._scale_limits()

    def _scale_limits(self) -> None:
        structure: NonlinearStructure = self.structure
        linear, problem = self.linear, self._problem
        chosen, scale = structure.nonlinear, structure.nonlinear_scale
        low = gathered(problem.constraint_lower, chosen, scale, len(chosen))
        high, slacks = gathered(problem.constraint_upper, chosen, scale, len(chosen)), len(structure.ranged)
        self.lower = joined(quotient(linear.lower, structure.stretch), part(low, 0, slacks))
        self.upper = joined(quotient(linear.upper, structure.stretch), part(high, 0, slacks))
        self.start = joined(quotient(linear.start, structure.stretch), full(slacks, 0.0))
        target = joined(product(linear.target, structure.linear_scale), full(slacks, 0.0))
        self.target = joined(target, part(low, slacks, len(chosen)))

    def internal(self, x: Vector) -> Vector:
        structure: NonlinearStructure = self.structure
        return joined(quotient(self.linear.internal(x), structure.stretch), full(len(structure.ranged), 0.0))

    def matching_slacks(self, v: Vector, constraints: Vector | None, inside: bool = False) -> Vector:
        structure: NonlinearStructure = self.structure
        assert constraints is not None
        values = gathered(
            constraints,
            structure.ranged,
            part(structure.nonlinear_scale, 0, len(structure.ranged)),
            len(structure.ranged),
        )
        matched = joined(part(v, 0, structure.linear.size), values)
        return strictly_inside(matched, self.lower, self.upper) if inside else matched

    def primal_residual(self, v: Vector, constraints: Vector | None) -> Vector:
        """b - A v for the linear rows, and below it s - c(x) and b - c(x), scaled."""
        structure: NonlinearStructure = self.structure
        assert constraints is not None
        residual, first_slack = self.target, structure.linear.size
        if structure.linear_rows:
            linear = part(v, 0, first_slack)
            if structure.is_stretched:
                linear = self.linear.primal_residual(product(linear, structure.stretch), None)
                linear = product(linear, structure.linear_scale)
            else:
                linear = self.linear.primal_residual(linear, None)
            residual = joined(linear, part(residual, structure.linear_rows, len(residual)))
        slacks = part(v, first_slack, len(v))
        return nonlinear_residual(residual, slacks, constraints, structure.nonlinear, structure.nonlinear_scale)

    def nonlinear_multipliers(self, y: Vector) -> Vector:
        """The user's multipliers of c."""
        structure: NonlinearStructure = self.structure
        return scattered(
            full(self._count, 0.0), structure.nonlinear, structure.nonlinear_scale, y, structure.linear_rows
        )

    def internal_multipliers(self, y: Vector) -> Vector:
        structure: NonlinearStructure = self.structure
        nonlinear = quotient(
            taken(self._problem.constraint_multipliers, structure.nonlinear), structure.nonlinear_scale
        )
        return joined(quotient(self.linear.internal_multipliers(y), structure.linear_scale), nonlinear)
