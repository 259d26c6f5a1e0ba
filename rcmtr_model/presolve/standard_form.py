"""The presolved problem as the loop sees it: scaled, with slacks, and with independent rows only."""

from __future__ import annotations

import numpy as np

from ..common.arrays import EPS, Matrix, Vector, extremes, same_values, scattered, some
from ..common.products import Product
from ..common.sparse import row_lengths, selection, stacked
from ..linalg.choice import LinearAlgebra
from .contradiction import Contradiction
from .reduction import Reduction
from .rows import SAME_NUMBER, Rows, negligible
from .scaling import equilibrated

_ROW_ULPS, _ULPS_PER_TERM = 20, 0.1  # a row's rounding error, relative to the sum of its terms
_MOST_PROOFS = 5  # each takes a solve, and the shortest is reported
_PARTNERS_SHARE = 0.1  # the errors of the rows that combine to a dependent one mostly cancel


class Structure:
    """What depends on A and on the presolve's masks alone, and so outlives a solve.

    The loop's variables are v = [x[free] / column_scale, slacks], and its rows are
    [[E, 0], [G, -I]] for independent equalities E and inequalities G.
    """

    def __init__(self, rows: Rows, reduction: Reduction, choice: str, keep_columns: bool) -> None:
        ranged = reduction.row_lower < reduction.row_upper
        self.free = free = reduction.free.nonzero()[0]
        self.equalities = (reduction.live & ~ranged).nonzero()[0]
        self.inequalities = (reduction.live & ranged).nonzero()[0]
        self.bounded = reduction.is_bounded
        live, split = np.concatenate([self.equalities, self.inequalities]), self.equalities.size
        whole = split == rows.count and free.size == rows.size
        matrix = rows.csr if whole else selection(rows.csr, live, free)[0]
        scaled = equilibrated(matrix, self.bounded, keep_columns, find_units=not self.bounded)
        self.algebra = LinearAlgebra(_some_rows(scaled[0], np.arange(split)), choice)
        if self.bounded and self.algebra.row_space.dependent.size:
            # Units can make rows look dependent, and that outweighs the harm of finding them to the bounds.
            in_units = equilibrated(matrix, self.bounded, keep_columns, find_units=True)
            if not same_values(in_units[2], scaled[2]):
                algebra = LinearAlgebra(_some_rows(in_units[0], np.arange(split)), choice)
                if algebra.row_space.dependent.size < self.algebra.row_space.dependent.size:
                    scaled, self.algebra = in_units, algebra
        matrix, scale, self.column_scale = scaled
        self.equality_scale = scale[:split]
        self.row_space = self.algebra.row_space

        self.slacks = slacks = self.inequalities.size
        kept = np.concatenate([self.row_space.independent, np.arange(split, live.size)])
        self.rows, self.row_scale = live[kept], scale[kept]
        self.rank = kept.size - slacks
        self.linear_rows, equalities = kept.size, _some_rows(matrix, self.row_space.independent)
        matrix = stacked(equalities, _some_rows(matrix, kept[self.rank :]), slacks) if slacks else equalities
        self.size = matrix.shape[1]
        self.set_rows(matrix)
        # The size of one of the user's units in each of the loop's variables is 1 / units.
        self.units = np.concatenate([self.column_scale, 1 / self.row_scale[self.rank :]])
        self.least_unit, self.least_row_scale = extremes(self.units)[0], extremes(self.row_scale)[0]
        self.is_plain = free.size == rows.size == self.size and not some(self.column_scale != 1)

    def set_rows(self, matrix: Matrix) -> None:
        self.row_rounding = EPS * _ROW_ULPS + EPS * _ULPS_PER_TERM * row_lengths(matrix)
        self.csr: Matrix = matrix
        self.matrix, self.transposed = Product(matrix), Product(matrix, True)
        self.absolute, self.absolute_transposed = Product(matrix, False, True), Product(matrix, True, True)

    def spread(self, v: Vector, base: Vector, power: int = 1) -> Vector:
        """The loop's variables in the user's, the fixed ones taken from `base`. Power -1 is for multipliers."""
        if self.is_plain:
            return v
        return scattered(base, self.free, self.column_scale if power == 1 else 1 / self.column_scale, v)

    @staticmethod
    def key(reduction: Reduction) -> tuple[bytes, bytes, bytes, bool]:
        ranged = reduction.row_lower < reduction.row_upper
        return reduction.free.tobytes(), reduction.live.tobytes(), ranged.tobytes(), reduction.is_bounded


def _some_rows(matrix: Matrix, rows: Vector) -> Matrix:
    """For ascending rows."""
    return matrix if rows.size == matrix.shape[0] else selection(matrix, rows, np.arange(matrix.shape[1]))[0]


class StandardForm:
    """min f(v) subject to matrix v = target and lower <= v <= upper."""

    def __init__(self, structure: Structure, reduction: Reduction, x0: Vector, tol: float) -> None:
        self.structure, self.reduction = structure, reduction
        free, inequalities, rank = structure.free, structure.inequalities, structure.rank
        low, high = reduction.row_lower - reduction.shift, reduction.row_upper - reduction.shift
        sides = low[structure.equalities] * structure.equality_scale
        self.target = sides[structure.row_space.independent]
        self.lower, self.upper = reduction.lower, reduction.upper
        if not structure.is_plain:
            self.target = np.concatenate([self.target, np.zeros(inequalities.size)])
            self.lower = np.concatenate([reduction.lower[free], low[inequalities]]) / structure.units
            self.upper = np.concatenate([reduction.upper[free], high[inequalities]]) / structure.units
        self.start = self.internal(x0)
        if rank < sides.size:
            self._check_dependent_rows(sides, tol)

    def internal(self, x: Vector) -> Vector:
        """The user's point in the loop's variables, with slacks that match it."""
        structure = self.structure
        if structure.is_plain:
            return np.minimum(np.maximum(x, self.lower), self.upper)
        v = np.zeros(structure.size)
        count = structure.free.size
        v[:count] = np.minimum(
            np.maximum(x[structure.free] / structure.column_scale, self.lower[:count]), self.upper[:count]
        )
        if count < v.size:
            v[count:] = (structure.matrix @ v)[structure.rank :]
        return v

    def internal_multipliers(self, rows: Vector) -> Vector:
        """The user's row multipliers, with those of dependent rows moved onto the others."""
        structure, space = self.structure, self.structure.row_space
        result = rows[structure.rows] / structure.row_scale
        if space.dependent.size:
            weights = (rows[structure.equalities] / structure.equality_scale)[space.dependent]
            result[: structure.rank] -= space.vanishing_combination(weights)[space.independent]
        return result

    def _check_dependent_rows(self, sides: Vector, tol: float) -> None:
        structure, space = self.structure, self.structure.row_space
        known = space.dependencies
        if known is not None and (np.abs(sides @ known) <= SAME_NUMBER * (np.abs(sides) @ np.abs(known))).all():
            return
        shortest = space.shortest(sides[space.independent])
        sizes = abs(Product(space.matrix)) @ shortest + np.abs(sides)
        sizes += self.reduction.fixed_size[structure.equalities] * structure.equality_scale
        misfit = np.abs(Product(space.matrix) @ shortest - sides)[space.dependent]
        floors = (self.reduction.row_floor[structure.equalities] * structure.equality_scale)[space.dependent]
        excess = misfit / negligible(sizes[space.dependent], 1.0, tol, floors)
        proofs = []
        for position in np.argsort(-excess)[: min(_MOST_PROOFS, np.count_nonzero(excess > 1))]:
            weights = space.dependency(position)
            size = max(float(sizes[space.dependent[position]]), _PARTNERS_SHARE * float(np.abs(weights) @ sizes))
            if abs(weights @ sides) > negligible(size, 1.0, tol, floors[position]):
                proofs.append(-np.sign(weights @ sides) * weights)
        if proofs:
            rows = np.zeros(self.reduction.live.size)
            rows[structure.equalities] = min(proofs, key=np.count_nonzero) * structure.equality_scale
            raise Contradiction(self.reduction.certificate(rows))
