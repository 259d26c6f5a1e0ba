# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The standard form with nonlinear rows: c(x) - s = 0 and c(x) = b below the linear rows, linearised at a point."""

from __future__ import annotations

from ..kernels.box import strictly_inside
from ..kernels.csr import Csr, no_entries, row_maxima, same_pattern, selection, stacked, summed, with_values
from ..kernels.masks import below, both, chained, limited, places_of
from ..kernels.reductions import TINY, Vector
from ..kernels.rows import load_jacobian, nonlinear_residual
from ..kernels.vectors import (
    at_least,
    clipped,
    full,
    gathered,
    joined,
    magnitudes,
    over,
    part,
    quotient,
    scaled,
    scattered,
    taken,
)
from ..kkt.choice import ChangingRows
from ..problem import Problem
from .standard_form import StandardForm, Structure

_STEEPEST = 10.0  # a row with larger slopes is scaled down to this
_LEAST_SCALE = 1e-8  # a row steeper than its inverse is far from where it holds, and says nothing of its units


class NonlinearStructure(Structure):
    """The rows are [[linear, 0], [J_ranged, -I], [J_equal, 0]]. Their pattern is kept, and `load` refills it."""

    algebra: ChangingRows

    def __init__(self, linear: Structure, problem: Problem, choice: str) -> None:
        self.free, self.equalities, self.inequalities = linear.free, linear.equalities, linear.inequalities
        self.column_scale, self.equality_scale = linear.column_scale, linear.equality_scale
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
        self.is_plain = linear.is_plain and len(self.ranged) == 0
        self._given: Csr | None = None
        self.algebra = ChangingRows(linear.algebra, choice)
        self._pattern = no_entries(self.nonlinear.size, self.linear.size)
        self._lay_out()

    @staticmethod
    def masks(problem: Problem) -> bytes:
        low, high = problem.constraint_lower, problem.constraint_upper
        return below(low, high).tobytes() + limited(low, high).tobytes()

    def _lay_out(self) -> None:
        self.set_rows(stacked(self.linear.csr, self._pattern, self.ranged.size))
        self._template = self.csr.data
        self.loaded: Csr | None = None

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
        self.refill(load_jacobian(self._template, self.csr, self.linear_rows, used, self.nonlinear_scale))
        self.algebra.refill()
        self.loaded = jacobian

    def scale_by(self, jacobian: Csr, size: float) -> None:
        """Gradient-based scaling: a steep row is scaled down, and a flat one up by at most the variables' `size`."""
        entries = self.entries(jacobian)
        slopes = with_values(self._used, entries)
        largest = row_maxima(slopes, magnitudes(slopes.data))
        raised = clipped(over(1.0, at_least(largest, TINY)), 1.0, max(size, 1.0))
        self.rescale(at_least(quotient(scaled(_STEEPEST, raised), at_least(largest, _STEEPEST)), _LEAST_SCALE))

    def rescale(self, scale: Vector) -> None:
        linear, self.nonlinear_scale, self.loaded = self.linear, scale, None
        self.row_scale = joined(linear.row_scale, scale)
        self.units = joined(linear.units, over(1.0, part(scale, 0, len(self.ranged))))


class NonlinearForm(StandardForm):
    structure: NonlinearStructure
    _count: int

    def __init__(self, structure: NonlinearStructure, linear: StandardForm, problem: Problem) -> None:
        self.structure, self.linear, self.reduction, self._problem = structure, linear, linear.reduction, problem
        self._count = len(problem.constraint_lower)
        structure.rescale(full(structure.nonlinear.size, 1.0))
        self.start = joined(linear.start, full(len(structure.ranged), 0.0))
        self.rescaled()

    def rescaled(self) -> None:
        structure: NonlinearStructure = self.structure
        linear, problem = self.linear, self._problem
        chosen, scale = structure.nonlinear, structure.nonlinear_scale
        low = gathered(problem.constraint_lower, chosen, scale, len(chosen))
        high, slacks = gathered(problem.constraint_upper, chosen, scale, len(chosen)), len(structure.ranged)
        self.lower, self.upper = joined(linear.lower, part(low, 0, slacks)), joined(linear.upper, part(high, 0, slacks))
        self.target = joined(joined(linear.target, full(slacks, 0.0)), part(low, slacks, len(chosen)))

    def internal(self, x: Vector) -> Vector:
        return joined(self.linear.internal(x), full(len(self.structure.ranged), 0.0))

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
            linear = self.linear.primal_residual(part(v, 0, first_slack), None)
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
        return joined(self.linear.internal_multipliers(y), nonlinear)
