# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Removes what would leave the barrier no interior, and maps multipliers back."""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np

from ..kernels.arrays.masks import below, both, limited, marked, places_of, where
from ..kernels.arrays.reductions import Vector, same_values, some
from ..kernels.arrays.vectors import axpy, copy_of, full, quotient, scaled, scattered, taken
from ..kernels.method.rows import forcing_rows, free_entries, meeting, rows_holding
from ..kernels.method.tightening import Tightening
from ..problem import Problem
from ..runtime.monitor import check_overdue
from .contradiction import Certificate, Contradiction
from .rows import Rows, model_size, negligible

# Each round reads all of A, and a chain can give up one variable a round.
_ROUNDS = 30
_CANCELLED = 1e-9  # of its terms; a smaller entry of A'y is the error of the solve that gave y
_ROUNDING = 1e-15  # what one subtraction leaves of a multiplier that it should clear

Undo = Callable[[Vector, Vector], None]


class Reduction:
    """Tightened bounds, the rows that are still `live` and the variables that are still `free`."""

    def __init__(
        self, problem: Problem, rows: Rows, tol: float, constr_viol_tol: float = inf, forcing_only: bool = False
    ) -> None:
        self._forcing_only = forcing_only
        self._problem, self._rows, self._tol, self.constr_viol_tol = problem, rows, tol, constr_viol_tol
        self.lower, self.upper = problem.lower, problem.upper
        self.row_lower, self.row_upper = problem.row_lower, problem.row_upper
        has_ranges, has_bounds = not same_values(self.row_lower, self.row_upper), some(limited(self.lower, self.upper))
        if has_bounds or has_ranges:  # only then are they tightened
            self.lower, self.upper = copy_of(self.lower), copy_of(self.upper)
            self.row_lower, self.row_upper = copy_of(self.row_lower), copy_of(self.row_upper)
        self.live = limited(self.row_lower, self.row_upper)
        self.emptied: list[int] = []  # the equalities that hold none but the user's fixed variables
        self.is_tightened, self._pivots = False, 0
        self._undo: list[Undo] = []
        if has_bounds and len(close := meeting(self.lower, self.upper)):
            self._settle_variables(close, 0.0)
        if has_ranges and len(close := meeting(self.row_lower, self.row_upper)):
            self._settle_rows(close, self._negligible(_finite(self.row_lower)))
        self._fix()
        self.is_bounded: bool = has_bounds or has_ranges
        self._ranged = below(self.row_lower, self.row_upper)
        for _ in range(_ROUNDS):
            check_overdue()
            self._drop_empty_rows()
            self.is_bounded = self.is_bounded and self._has_inequalities()
            # Equalities alone need no interior.
            if not self.is_bounded or not self._tightened():
                break
            self.is_tightened = True
        else:
            self._drop_empty_rows()
            self.is_bounded = self._has_inequalities()
        self.stated_equalities: int = rows.count - marked(self._ranged) - len(self.emptied)

    def keeps_independence(self) -> bool:
        """Whether each equality that was removed has fixed a variable of its own, and so depends on no other."""
        still_equal = both(self.live, below(self.row_lower, self.row_upper), False)
        return self._pivots + marked(both(still_equal, self._ranged, False)) == self.stated_equalities

    def _tightened(self) -> bool:
        if not some(self.live):
            return False
        if self._forcing_only:
            return self._force()
        single = rows_holding(self._rows.csr, 1, self.live, self.free)
        if some(single):
            self._bound_singletons(single)
            return True
        return self._force() or self._merge_parallel()

    @property
    def row_floor(self) -> Vector:
        """Every row may be off by tol times this: by tol itself, unless the row or the whole model is small."""
        return np.minimum(self._rows.largest, 1.0) * min(1.0, model_size(self._problem, self._rows))

    def _has_inequalities(self) -> bool:
        bounded = both(self.free, limited(self.lower, self.upper))
        return some(bounded) or some(both(self.live, below(self.row_lower, self.row_upper)))

    def restore(self, gradient: Vector, y: Vector, bounds: Vector) -> None:
        """Turn the reduced problem's multipliers, in place, into those of the user's rows and bounds."""
        if self._any_fixed:
            bounds[:] = where(self.free, bounds, scaled(-1.0, self._rows.transposed.added_to(gradient, y)))
        self._unwind(y, bounds)

    def certificate(self, weights: Vector) -> Certificate:
        """Trace a contradictory combination of reduced rows back to the user's rows and bounds."""
        bounds = -(self._rows.transposed @ weights)
        bounds[np.abs(bounds) <= _CANCELLED * (self._rows.absolute_transposed @ weights)] = 0.0
        return self._unwind(weights, bounds)

    def _unwind(self, y: Vector, bounds: Vector) -> Certificate:
        for undo in reversed(self._undo):
            undo(y, bounds)
        return y, bounds

    def _fix(self) -> None:
        self.free, nothing = below(self.lower, self.upper), full(self._rows.size, 0.0)
        self._any_fixed: bool = marked(self.free) < self._rows.size
        self.fixed_values = where(self.free, nothing, self.lower) if self._any_fixed else nothing
        self.offset = self.fixed_size = full(self._rows.count, 0.0)
        if self._any_fixed:
            self.offset = self._rows.matrix @ self.fixed_values
            self.fixed_size = self._rows.absolute @ self.fixed_values

    def _allowance(self, rows: Vector) -> Vector:
        sides = np.minimum(np.abs(self.row_lower[rows]), np.abs(self.row_upper[rows]))
        return self._negligible(self.fixed_size[rows] + sides, rows)

    def _negligible(self, sizes: Vector, rows: Any = Ellipsis) -> Vector:
        return negligible(sizes, self._rows.largest[rows], self._tol, self.row_floor[rows], self.constr_viol_tol)

    def _refuse_row(self, row: int, side: float) -> None:
        raise Contradiction(self.certificate(_one(self._rows.count, row, side)))

    def _drop_empty_rows(self) -> None:
        empty = places_of(rows_holding(self._rows.csr, 0, self.live, self.free))
        if not len(empty):
            return
        value, low, high = taken(self.offset, empty), taken(self.row_lower, empty), taken(self.row_upper, empty)
        if some(below(value, low)) or some(below(high, value)):
            allowance = self._allowance(empty)
            for side, limit in ((1.0, high), (-1.0, low)):
                for row in empty[side * (value - limit) > allowance][:1]:
                    self._refuse_row(row, side)
        self.live[empty] = False
        if not self.is_tightened:
            self.emptied += empty[low == high].tolist()

    def _settle_variables(self, close: Vector, allowance: Vector | float) -> None:
        """Join the bounds that meet within rounding, and refuse those that cross."""
        for index in np.flatnonzero(self.lower - self.upper > allowance)[:1]:
            count, size = self._rows.count, self._rows.size
            raise Contradiction(*[self._unwind(full(count, 0.0), _one(size, index, side)) for side in (1.0, -1.0)])
        middle = (self.lower[close] + self.upper[close]) / 2
        middle = np.clip(middle, self._problem.lower[close], self._problem.upper[close])
        self.lower[close] = self.upper[close] = middle

    def _settle_rows(self, close: Vector, allowance: Vector | float) -> None:
        for row in np.flatnonzero(self.row_lower - self.row_upper > allowance)[:1]:
            count, size = self._rows.count, self._rows.size
            raise Contradiction(*(self._unwind(_one(count, row, side), full(size, 0.0)) for side in (1.0, -1.0)))
        self.row_lower[close] = self.row_upper[close]

    def _absorb(self, rows: Vector, factors: Vector, targets: Vector, into_rows: bool) -> None:
        """Turn rows into limits on their targets. In the free variables, each is a factor times its target."""
        offset, free, transposed = taken(self.offset, rows), self.free, self._rows.transposed
        ends = [quotient(axpy(taken(side, rows), -1.0, offset), factors) for side in (self.row_lower, self.row_upper)]
        if into_rows:
            ends = [axpy(end, 1.0, taken(self.offset, targets)) for end in ends]
        lower, upper = (self.row_lower, self.row_upper) if into_rows else (self.lower, self.upper)
        tightening = Tightening(lower, upper, targets, ends[0], ends[1])

        def undo(row_multipliers: Vector, bounds: Vector) -> None:
            before, owed = copy_of(row_multipliers), tightening.take(row_multipliers if into_rows else bounds)
            row_multipliers += scattered(full(len(before), 0.0), rows, None, quotient(owed, factors))
            bounds[:] = where(free, bounds, transposed.added_to(bounds, axpy(before, -1.0, row_multipliers)))

        self._undo.append(undo)
        self.live[rows] = False

    def _bound_singletons(self, single: Vector) -> None:
        rows, columns, factors = free_entries(self._rows.csr, single, self.free)
        self._pivots += len(set(columns[~self._ranged[rows]].tolist()))
        self._absorb(rows, factors, columns, into_rows=False)
        if len(close := meeting(self.lower, self.upper)):
            allowance = full(self._rows.size, 0.0)
            np.maximum.at(allowance, columns, self._allowance(rows) / np.abs(factors))
            self._settle_variables(close, allowance)
        self._fix()

    def _force(self) -> bool:
        """Fix the variables of rows that hold only with each of them at a bound."""
        rows = self._rows
        for side, limit in ((1.0, self.row_upper), (-1.0, self.row_lower)):
            forcing, missed, size = forcing_rows(rows.csr, self.live, self.lower, self.upper, limit, side)
            if some(forcing):
                if some(below(full(rows.count, 0.0), missed)):
                    for row in np.flatnonzero(missed > self._negligible(size))[:1]:
                        self._refuse_row(row, side)
                self._fix_forced(forcing, side)
                return True
        return False

    def _fix_forced(self, forcing: Vector, side: float) -> None:
        (rows, columns, factors), transposed = free_entries(self._rows.csr, forcing, self.free), self._rows.transposed
        factors = scaled(side, factors)
        # Rows that push one variable to opposite bounds wait: the next round shows their conflict.
        claims = taken(scattered(full(self._rows.size, 0.0), columns, None, factors), columns)
        forcing[rows[(claims > 0) != (factors > 0)]] = False
        going = forcing[rows]
        rows, columns, factors = rows[going], columns[going], factors[going]
        self.lower[columns] = self.upper[columns] = np.where(factors > 0, self.lower[columns], self.upper[columns])

        def undo(row_multipliers: Vector, bounds: Vector) -> None:
            change = full(row_multipliers.size, 0.0)
            np.maximum.at(change, rows, bounds[columns] / factors)
            row_multipliers += side * change
            before = np.abs(bounds[columns])
            bounds -= transposed @ (side * change)
            bounds[columns[np.abs(bounds[columns]) <= _ROUNDING * before]] = 0.0

        self._undo.append(undo)
        self.live[rows] = False
        self._fix()

    def _merge_parallel(self) -> bool:
        ranged = below(self.row_lower, self.row_upper)
        if not some(both(self.live, ranged)):
            return False
        rows, leaders, factors = self._rows.parallel(self.live, self.free)
        if rows.size == 0:
            return False
        has_a_range = ranged.copy()
        has_a_range[leaders[ranged[rows]]] = True
        involved = has_a_range[leaders]
        if not some(involved):
            return False
        self._absorb(rows[involved], factors[involved], leaders[involved], into_rows=True)
        if len(close := meeting(self.row_lower, self.row_upper)):
            self._settle_rows(close, self._allowance(np.arange(self._rows.count)))
        return True


def _finite(values: Vector) -> Vector:
    return np.where(np.isfinite(values), np.abs(values), 0.0)


def _one(size: int, index: int, value: float) -> Vector:
    vector = full(size, 0.0)
    vector[index] = value
    return vector
