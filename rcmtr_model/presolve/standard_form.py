# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The presolved problem as the loop sees it: scaled, with slacks, and with independent rows only."""

from __future__ import annotations

import numpy as np

from ..kernels.arrays.csr import Csr, row_lengths, selection, some_rows, stacked
from ..kernels.arrays.masks import below, both, chained, places_of, span
from ..kernels.arrays.products import Product
from ..kernels.arrays.reductions import (
    EMPTY,
    EPS,
    Vector,
    any_not_one,
    least_entry,
    norm_of_quotient,
    same_values,
)
from ..kernels.arrays.vectors import (
    axpy,
    full,
    joined,
    least_of,
    most_of,
    over,
    part,
    product,
    quotient,
    scaled,
    scattered,
    shifted,
    taken,
)
from ..kernels.method.equilibration import equilibrated
from ..kernels.method.rows import SAME_NUMBER
from ..kernels.method.scaling import gaps_to_limits
from ..kernels.thresholds import ROW_ULPS
from ..kkt.choice import LinearAlgebra
from ..kkt.row_space import FEW_DEPENDENT, RowSpace
from .contradiction import Contradiction
from .reduction import Reduction
from .rows import Rows, negligible

_ULPS_PER_TERM = 0.1  # what a long row adds to that
_MOST_PROOFS = 5  # each takes a solve, and the shortest is reported
_PARTNERS_SHARE = 0.1  # the errors of the rows that combine to a dependent one mostly cancel


class Structure:
    """What depends on A and on the presolve's masks alone, and so outlives a solve.

    The loop's variables are v = [x[free] / column_scale, slacks], and its rows are
    [[E, 0], [G, -I]] for independent equalities E and inequalities G.
    """

    size: int
    rank: int
    slacks: int
    linear_rows: int
    bounded: bool
    is_plain: bool  # whether v is x
    loaded: Csr | None  # the Jacobian of the nonlinear rows that the matrix holds

    def __init__(
        self, rows: Rows, reduction: Reduction, choice: str, keep_columns: bool, nonlinear: bool = False
    ) -> None:
        ranged = below(reduction.row_lower, reduction.row_upper)
        self.free = free = places_of(reduction.free)
        self.equalities = places_of(both(reduction.live, ranged, False))
        self.inequalities = places_of(both(reduction.live, ranged))
        self.bounded = reduction.is_bounded
        live, split = chained(self.equalities, self.inequalities), len(self.equalities)
        whole = split == rows.count and len(free) == rows.size
        matrix = rows.csr if whole else selection(rows.csr, live, free)[0]
        # A's columns say nothing of the units in nonlinear rows.
        balanced = equilibrated(matrix, self.bounded, keep_columns or nonlinear, find_units=not self.bounded)
        self.algebra = LinearAlgebra(some_rows(balanced[0], span(0, split)), choice)
        space = self.algebra.row_space
        if (self.bounded or nonlinear) and (space.dependent.size or space.doubtful.size):
            # Units can make rows look dependent, and that outweighs the harm of finding them to the bounds.
            in_units = equilibrated(matrix, self.bounded, keep_columns, find_units=True)
            if not same_values(in_units[2], balanced[2]):
                algebra = LinearAlgebra(some_rows(in_units[0], span(0, split)), choice)
                if algebra.row_space.dependent.size < space.dependent.size:
                    balanced, self.algebra = in_units, algebra
                elif algebra.row_space.dependent.size == space.dependent.size and not algebra.row_space.doubtful.size:
                    space.doubtful = algebra.row_space.doubtful
        matrix, scale, self.column_scale = balanced
        self.equality_scale = part(scale, 0, split)
        self.row_space: RowSpace = self.algebra.row_space

        independent, self.slacks = self.row_space.independent, len(self.inequalities)
        kept = chained(independent, span(split, len(live)))
        self.rows, self.row_scale = live if len(kept) == len(live) else live[kept], taken(scale, kept)
        self.rank, self.linear_rows, self.size = len(independent), len(kept), len(free) + self.slacks
        equalities = some_rows(matrix, independent)
        self.set_rows(
            stacked(equalities, some_rows(matrix, span(split, len(live))), self.slacks) if self.slacks else equalities
        )
        # The size of one of the user's units in each of the loop's variables is 1 / units.
        self.units = self.column_scale
        if self.slacks:
            self.units = joined(self.units, over(1.0, part(self.row_scale, self.rank, self.linear_rows)))
        self.least_unit, self.least_row_scale = least_entry(self.units), least_entry(self.row_scale)
        self.is_plain = len(free) == rows.size == self.size and not any_not_one(self.column_scale)

    def set_rows(self, matrix: Csr) -> None:
        self.row_rounding = shifted(scaled(EPS * _ULPS_PER_TERM, row_lengths(matrix)), EPS * ROW_ULPS)
        self.csr: Csr = matrix
        self.loaded = None
        self.algebra.lay_out(matrix)
        self.matrix, self.transposed = Product(matrix), Product(matrix, True)
        self.absolute, self.absolute_transposed = Product(matrix, False, True), Product(matrix, True, True)

    def load(self, jacobian: Csr) -> None:
        """Linearise the nonlinear rows, where there are any."""

    def refill(self, values: Vector) -> None:
        self.csr.data = values
        self.matrix.refill(values)
        self.transposed.refill(values)
        self.absolute.refill(values)
        self.absolute_transposed.refill(values)

    def spread(self, v: Vector, base: Vector, dual: bool = False) -> Vector:
        """The loop's variables in the user's, the fixed ones taken from `base`. `dual` is for multipliers."""
        if self.is_plain:
            return v
        return scattered(base, self.free, over(1.0, self.column_scale) if dual else self.column_scale, v)

    @staticmethod
    def key(reduction: Reduction) -> tuple[bytes, bytes, bytes, bool]:
        ranged = below(reduction.row_lower, reduction.row_upper)
        return reduction.free.tobytes(), reduction.live.tobytes(), ranged.tobytes(), reduction.is_bounded


class StandardForm:
    """min f(v) subject to matrix v = target and lower <= v <= upper."""

    def __init__(self, structure: Structure, reduction: Reduction, x0: Vector, tol: float) -> None:
        self.structure, self.reduction = structure, reduction
        free, inequalities, rank = structure.free, structure.inequalities, structure.rank
        low, high = axpy(reduction.row_lower, -1.0, reduction.offset), axpy(reduction.row_upper, -1.0, reduction.offset)
        sides = product(taken(low, structure.equalities), structure.equality_scale)
        self.target = taken(sides, structure.row_space.independent)
        self.lower, self.upper = reduction.lower, reduction.upper
        if not structure.is_plain:
            self.target = joined(self.target, full(structure.slacks, 0.0))
            self.lower = quotient(joined(taken(reduction.lower, free), taken(low, inequalities)), structure.units)
            self.upper = quotient(joined(taken(reduction.upper, free), taken(high, inequalities)), structure.units)
        self.start = self.internal(x0)
        if rank < len(sides):
            self._check_dependent_rows(sides, tol)

    def internal(self, x: Vector) -> Vector:
        """The user's point in the loop's variables, with slacks that match it."""
        structure, count = self.structure, len(self.structure.free)
        if structure.is_plain:
            return least_of(most_of(x, self.lower), self.upper)
        v = quotient(taken(x, structure.free), structure.column_scale)
        v = least_of(most_of(v, part(self.lower, 0, count)), part(self.upper, 0, count))
        values = structure.matrix.times(joined(v, full(structure.slacks, 0.0))) if structure.slacks else EMPTY
        return joined(v, part(values, len(values) - structure.slacks, len(values)))

    def primal_residual(self, v: Vector, constraints: Vector | None) -> Vector:
        """b - A v. `constraints` are the values of the nonlinear rows, where there are any."""
        return self.structure.matrix.added_to(self.target, v, -1.0)

    def gaps(self, v: Vector, primal_residual: Vector) -> tuple:
        """Each row's distance from its nearer limit, and its violation. The slacks' own values play no part."""
        structure = self.structure
        return gaps_to_limits(v, self.lower, self.upper, primal_residual, structure.rank, len(structure.free))

    def violation(self, v: Vector, primal_residual: Vector) -> float:
        """The most by which a row breaks its limits, in the user's units."""
        return norm_of_quotient(self.gaps(v, primal_residual)[1], self.structure.row_scale)

    def matching_slacks(self, v: Vector, constraints: Vector | None, inside: bool = False) -> Vector:
        """v with each nonlinear inequality's slack at that row's value, or with `inside` as near as it may be."""
        return v

    def internal_multipliers(self, y: Vector) -> Vector:
        """The user's row multipliers, with those of dependent rows moved onto the others."""
        structure, space = self.structure, self.structure.row_space
        result = quotient(taken(y, structure.rows), structure.row_scale)
        if len(space.dependent):
            weights = (y[structure.equalities] / structure.equality_scale)[space.dependent]
            result[: structure.rank] -= space.vanishing_combination(weights)[space.independent]
        return result

    def _check_dependent_rows(self, sides: Vector, tol: float) -> None:
        structure, space = self.structure, self.structure.row_space
        known = space.dependencies if len(space.dependent) <= FEW_DEPENDENT else None
        if known is not None and (np.abs(sides @ known) <= SAME_NUMBER * (np.abs(sides) @ np.abs(known))).all():
            return
        shortest = space.shortest(sides[space.independent])
        sizes = abs(Product(space.matrix)) @ shortest + np.abs(sides)
        sizes += self.reduction.fixed_size[structure.equalities] * structure.equality_scale
        left = sides - Product(space.matrix) @ shortest
        residual = np.abs(left)[space.dependent]
        floors = (self.reduction.row_floor[structure.equalities] * structure.equality_scale)[space.dependent]
        most = self.reduction.constr_viol_tol * structure.equality_scale[space.dependent]
        excess = residual / negligible(sizes[space.dependent], 1.0, tol, floors, most)
        proofs = []
        for position in np.argsort(-excess)[: min(_MOST_PROOFS, np.count_nonzero(excess > 1))]:
            weights = space.dependency(position)
            size = max(float(sizes[space.dependent[position]]), _PARTNERS_SHARE * float(np.abs(weights) @ sizes))
            # What the weights leave of the rows counts times x, and under nearly dependent rows that is much.
            doubt = np.abs(Product(space.matrix, True) @ weights) @ np.abs(shortest)
            if abs(weights @ left) > doubt + negligible(size, 1.0, tol, floors[position], most[position]):
                proofs.append(-np.sign(weights @ left) * weights)
        if proofs:
            y = full(self.reduction.live.size, 0.0)
            y[structure.equalities] = min(proofs, key=np.count_nonzero) * structure.equality_scale
            raise Contradiction(self.reduction.certificate(y))
