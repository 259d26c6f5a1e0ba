"""Projection and multipliers for sparse rows, by factors of A A'."""

from __future__ import annotations

import numpy as np

from ..kernels.arrays.csr import Csr, column_lengths, from_entries, selection, some_rows, transposition, with_values
from ..kernels.arrays.masks import places_of
from ..kernels.arrays.networks import breadth_first
from ..kernels.arrays.products import Product
from ..kernels.arrays.reductions import EPS, Vector, dot, least_entry, norm2, norm_inf, same_values
from ..kernels.arrays.vectors import full, probe
from ..kernels.factor.row_elimination import RowElimination
from ..runtime.monitor import check_overdue
from .augmented import SHORT_COLUMN, AugmentedSystem
from .redundant_cg import RedundantCg, conjugate_gradients
from .row_space import CLEAR_DISTANCE, FEW_DEPENDENT, MOST_ENTRIES, RANK_TOLERANCE, SOLVE_ROUNDING, RowSpace
from .system import KKTSystem

_INPUT_ROUNDING = 1e-15  # a projection need not hold the rows closer than its input is known
_ROUGH = 0.1  # one pass through the factors does far better, and CG goes three digits further
_UNMET = 1e-5  # of a normal deviate; so small a part of it lies along a given direction once in 1e5 times
_GRAM_FILL = 30  # A A' may hold so many entries for each of A's
_GRAM_ALLOWANCE = 1e6  # and so many more, which cost nothing
_LONGEST_COLUMN = 200  # entries; a longer column never enters A A'
_SHIFT = 1e-13  # a hundred times what rounding leaves of A A', so that its inverse has two right digits
_STABLE_SHIFT = 1e-18  # the same for stable factors
_MOST_SHIFT = 1e-5  # a larger one blurs the rows' own singular values


class SparseRowSpace(RowSpace):
    def __init__(self, matrix: Csr) -> None:
        super().__init__(matrix)
        self._lengths = column_lengths(matrix)
        self._longest = _affordable_length(self._lengths)
        self._system: AugmentedSystem | None = None
        self._covers_dependent = False  # whether the system holds all rows, and ignores the dependent ones
        self._distances: Vector | None = None
        self._parts: Vector | None = None  # of a network
        self._elimination: RowElimination | None = None
        self._iterative: RedundantCg | None = None
        self._shifted: tuple[Vector, AugmentedSystem] | None = None
        self.longest_step = 0.0  # for a generic right side: about the inverse of the kept rows' least singular value

    def _factored(self) -> AugmentedSystem:
        if self._system is None:
            self._system = AugmentedSystem(some_rows(self.matrix, self.independent), longest_column=self._longest)
            self._factor(self._system)
        check_overdue()
        return self._system

    def _factor(self, system: AugmentedSystem) -> None:
        check_overdue()
        system.restart()
        system.ill_conditioned = self.is_delicate
        system.factor(None, full(self.matrix.width, 1.0), 1.0)

    def hand_over(self) -> AugmentedSystem | None:
        """Give the symbolic analysis to a Newton system on the same rows. A later projection redoes it."""
        if self._covers_dependent or self._lengths.max(initial=0) > SHORT_COLUMN:
            return None
        system, self._system = self._system, None
        return system

    def is_network(self) -> bool:
        """Whether each column leaves one row and enters another, or touches one row alone."""
        matrix, lengths = self.matrix, self._lengths
        return (
            0 < norm_inf(lengths) <= 2
            and not np.bincount(matrix.indices, matrix.data, lengths.size)[lengths == 2].any()
        )

    def find_dependent_balances(self) -> None:
        self._parts, redundant = _network_parts(self.matrix, self._lengths)
        self.keep_all_but(places_of(redundant))

    def squared_distances(self) -> Vector:
        """Of each row from those before it in some order, blurred by rounding. Long columns are left out."""
        if self._distances is None:
            short = np.flatnonzero(self._lengths <= self._longest)
            gram = self._system = AugmentedSystem(self.matrix, longest_column=self._longest)
            if short.size < self._lengths.size:
                self._factor(gram)
                gram = AugmentedSystem(selection(self.matrix, self.independent, short)[0], longest_column=self._longest)
            self._distances = -gram.gram_pivots()
        return self._distances

    def keep_all_but(self, dependent: Vector) -> None:
        RowSpace.keep_all_but(self, dependent)
        self._system, self._covers_dependent, self._elimination, self._iterative = None, False, None, None
        self._distances = None

    def adopt(self, elimination: RowElimination, iterate: bool) -> None:
        """Take its dependent rows, and its row operations in place of solves."""
        self.keep_all_but(elimination.dependent)
        self._elimination = elimination
        if iterate:
            self._iterative = RedundantCg(some_rows(self.matrix, self.independent), self.matrix, elimination, None)
            self._iterative.factor(None, full(self.matrix.width, 1.0), 1.0)

    def iterating(self, A: Csr, fallback: KKTSystem) -> KKTSystem:
        """A Newton system for these independent rows and any more, which iterates if the projections do."""
        if self._elimination is None or self._iterative is None or self._iterative.is_slow:
            return fallback
        return RedundantCg(A, self.matrix, self._elimination, fallback)

    def _iterated(self, top: Vector, bottom: Vector, noise: float) -> tuple[Vector, Vector] | None:
        system = self._iterative
        found = None if system is None or system.is_slow else system.iterated(top, bottom, RANK_TOLERANCE, noise)
        return None if system is None or system.is_slow else found

    def set_aside(self, dependent: Vector) -> None:
        """As `keep_all_but`, but with the symbolic analysis that `squared_distances` made."""
        assert self._system is not None
        if dependent.size or self.dependent.size:
            RowSpace.keep_all_but(self, dependent)
            self._covers_dependent = dependent.size > 0
            self._system.ignore_rows(dependent)
            self._factor(self._system)

    def proves_independence(self) -> bool:
        """Whether a generic right side is met, by a step that leaves no doubt. It relies on no factor's accuracy."""
        target = probe(self.independent.size)
        found = self._iterated(np.zeros(self.matrix.width), target, _UNMET / target.size**0.5 / 2)
        step = (found or self._factored().solve_as_factored(self._padded(target), RANK_TOLERANCE))[0]
        unmet = (Product(self.matrix) @ step)[self.independent] - target
        self.longest_step = norm_inf(step)
        return norm2(unmet) <= _UNMET and CLEAR_DISTANCE * self.longest_step <= 1

    def through_gram(self, vector: Vector) -> Vector:
        """-(A A')^-1 vector, by one pass through the regularised factors."""
        return self._unpadded(self._factored().solve_as_factored(self._padded(vector), np.inf)[1])

    def _padded(self, values: Vector) -> Vector:
        return np.bincount(self.independent, values, self.matrix.height) if self._covers_dependent else values

    def _unpadded(self, values: Vector) -> Vector:
        return values[self.independent] if self._covers_dependent else values

    def split(self, vector: Vector) -> tuple[Vector, Vector]:
        return self._split(vector, RANK_TOLERANCE)

    def rough_multipliers(self, vector: Vector) -> Vector:
        return self._split(vector, _ROUGH)[1]

    def _split(self, vector: Vector, accuracy: float) -> tuple[Vector, Vector]:
        projection, multipliers = self._solve(vector, np.zeros(self.independent.size), accuracy)
        return projection, -multipliers

    def shortest(self, target: Vector) -> Vector:
        return self._solve(np.zeros(self.matrix.width), target, RANK_TOLERANCE)[0]

    def _solve(self, top: Vector, bottom: Vector, accuracy: float) -> tuple[Vector, Vector]:
        noise = _INPUT_ROUNDING * norm_inf(top)
        if (found := self._iterated(top, bottom, noise)) is not None:
            return found
        step, multipliers = self._factored().solve(top, self._padded(bottom), accuracy, noise)
        return step, self._unpadded(multipliers)

    def contradictions(self, sides: Vector) -> Vector:
        if self._elimination is None:
            return RowSpace.contradictions(self, sides)
        return self._elimination.applied(sides)[self.dependent]

    def vanishing_combination(self, weights: Vector) -> Vector:
        parts = self._parts
        if self._elimination is not None:
            return self._elimination.applied_transposed(np.bincount(self.dependent, weights, self.matrix.height))
        if parts is None:
            return RowSpace.vanishing_combination(self, weights)
        return np.bincount(parts[self.dependent], weights, minlength=parts.max() + 1)[parts].astype(float)

    def nearest_vanishing(self, values: Vector, scale: Vector) -> Vector:
        squares, parts = scale * scale, self._parts
        if parts is not None:
            means = np.bincount(parts, squares * values) / np.bincount(parts, squares)
            return self.vanishing_combination(means[parts[self.dependent]])
        squares = squares / least_entry(squares)
        is_delicate = _SHIFT * norm_inf(squares) > _MOST_SHIFT or self.is_delicate
        if (
            self._iterative is not None
            and not is_delicate
            and (rest := self._in_the_range(values, squares)) is not None
        ):
            return self.vanishing_combination((values - rest)[self.dependent])
        if self.dependent.size > (MOST_ENTRIES / values.size if is_delicate else FEW_DEPENDENT):
            return self._by_conjugate_gradients(values, squares, is_delicate)
        return RowSpace.nearest_vanishing(self, values, scale)

    def _in_the_range(self, values: Vector, squares: Vector) -> Vector | None:
        """The y = W^-1 A u with A'y = A' values, where W = diag(squares), if CG finds it."""
        matrix, transposed = Product(self.matrix), Product(self.matrix, True)
        jacobi = 1 / (Product(with_values(self.matrix, self.matrix.data**2), True) @ (1 / squares) + EPS)
        sides = transposed @ values
        enough = SOLVE_ROUNDING * norm_inf(abs(transposed) @ values)
        found, converged = conjugate_gradients(
            lambda u: transposed @ (matrix @ u / squares), jacobi.__mul__, sides, enough
        )
        return matrix @ found / squares if converged else None

    def _by_conjugate_gradients(self, values: Vector, squares: Vector, stable: bool) -> Vector:
        """On N'W N t = N'W values, where N t is `vanishing_combination(t)` and W = diag(squares).

        As e shrinks, e (A A' + e W)^-1 tends to N (N'W N)^-1 N'. So its block of dependent rows is a preconditioner.
        """
        aside, shift, sides = self.dependent, _STABLE_SHIFT if stable else _SHIFT, self.contradictions(squares * values)

        def times(weights: Vector) -> Vector:
            return self.contradictions(squares * self.vanishing_combination(weights))

        def by_factors(residual: Vector) -> Vector:
            system = self._shifted_gram(shift * squares, stable)
            return -shift * system.solve_as_factored(np.bincount(aside, residual, values.size), np.inf)[1][aside]

        # With row operations in place of solves, many steps cost less than those factors.
        cheap = self._elimination is not None and self._shifted is None and not stable
        enough = RANK_TOLERANCE * norm_inf(np.sqrt(squares) * values) * norm_inf(squares) ** 0.5
        for precondition in [(1 / squares[aside]).__mul__, by_factors][not cheap :]:
            weights, converged = conjugate_gradients(times, precondition, sides, enough)
            if converged:
                break
        return self.vanishing_combination(weights)

    def _shifted_gram(self, shifts: Vector, stable: bool) -> AugmentedSystem:
        """Factors of A A' + diag(shifts). They are kept for the next solve."""
        if self._shifted is None or not same_values(self._shifted[0], shifts):
            system = AugmentedSystem(self.matrix, longest_column=self._longest, ill_conditioned=stable)
            system.set_delta_c(shifts)
            system.factor_directly()
            self._shifted = shifts, system
        return self._shifted[1]


def _network_parts(matrix: Csr, lengths: Vector) -> tuple[Vector, Vector]:
    """The connected part of each row, and a mask of the redundant rows, for the balances of a network.

    The rank needs no factorisation: the rows of a part sum to zero unless a column leads out of it.
    """
    (starts, rows, _), count = transposition(matrix), matrix.shape[0]
    arcs, leaving = starts[:-1][lengths == 2], rows[starts[:-1][lengths == 1]]
    parts = np.arange(count)
    if arcs.size:
        parts = breadth_first(from_entries(np.ones(arcs.size), rows[arcs], rows[arcs + 1], (count, count)))[0]
    last = np.zeros(parts.max() + 1, dtype=int)
    last[parts] = np.arange(count)
    redundant = np.zeros(count, dtype=bool)
    redundant[last] = True
    redundant[last[parts[leaving]]] = False
    return parts, redundant


def _affordable_length(lengths: Vector) -> int:
    """The longest column that may enter AA', whose size grows with the squares of the lengths."""
    if dot(lengths, lengths) <= _GRAM_ALLOWANCE:
        return min(int(norm_inf(lengths)), _LONGEST_COLUMN)
    counts = np.bincount(lengths)
    work = np.cumsum(counts * np.arange(counts.size, dtype=float) ** 2)
    return min(int(np.count_nonzero(work <= _GRAM_FILL * lengths.sum() + _GRAM_ALLOWANCE)) - 1, _LONGEST_COLUMN)
