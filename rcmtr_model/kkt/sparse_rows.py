"""Rank, projection and multipliers for sparse rows."""

from __future__ import annotations

import numpy as np

from ..kernels.csr import Csr, column_lengths, entry_rows, from_entries, selection, some_rows, transposition
from ..kernels.masks import places_of
from ..kernels.networks import breadth_first
from ..kernels.products import Product
from ..kernels.reductions import Vector, dot, norm_inf
from ..kernels.vectors import probe
from ..linalg.ldl import FrontalLdl
from ..runtime.monitor import check_overdue
from .augmented import SHORT_COLUMN, AugmentedSystem, has_long_line
from .dense_rows import independent_columns
from .row_space import RANK_TOLERANCE, RowSpace

# A pivot of AA' is a squared distance, blurred by rounding: it can only nominate a row.
_SUSPECT_PIVOT = 1e-6
_FEW = 10  # suspects; clearing more one by one costs more than nominating again with pivoting
_IDENTITY_WEIGHT = 1e-4  # under pivoting, a pivot is a squared distance over this
_NEVER_ZERO = 1e-16  # plus this, so that the factorisation goes on
_PIVOTED_SUSPECT = 1e-9  # far above what rounding leaves there, and a distance of 3e-7
_MOST_WORK = 5e9  # a second or two of dense QR
_MOST_DIRECTIONS = 100  # each is a dense vector
_SOLVE_ROUNDING = 1e-14  # what a projection leaves, relative to its multipliers
_ROUNDING = 1e-15  # a projection need not hold the rows closer than its input is known
_ROUGH = 0.1  # one pass through the factors does far better, and CG goes three digits further
_GRAM_FILL = 30  # A A' may hold so many entries for each of A's
_GRAM_ALLOWANCE = 1e6  # and so many more, which cost nothing
_LONGEST_COLUMN = 200  # entries; a longer column never enters A A'


def sparse_row_space(matrix: Csr) -> SparseRowSpace:
    lengths = column_lengths(matrix)
    space = SparseRowSpace(matrix, lengths)
    if 0 < norm_inf(lengths) <= 2 and not np.bincount(matrix.indices, matrix.data, lengths.size)[lengths == 2].any():
        space.find_dependent_balances()
    else:
        space.find_dependent_rows()
    return space


class SparseRowSpace(RowSpace):
    """Small pivots nominate dependent rows; projecting them onto the other rows' null space decides."""

    def __init__(self, matrix: Csr, lengths: Vector) -> None:
        super().__init__(matrix)
        self._lengths = lengths
        self._longest = _affordable_length(lengths)
        self._system: AugmentedSystem | None = None
        self._covers_dependent = self._ill_conditioned = False
        self._parts: Vector | None = None  # of a network

    def _factored(self) -> AugmentedSystem:
        if self._system is None:
            self._system = AugmentedSystem(some_rows(self.matrix, self.independent), longest_column=self._longest)
            self._factor(self._system)
        return self._system

    def hand_over(self) -> AugmentedSystem | None:
        """Give the symbolic analysis to a Newton system on the same rows. A later projection redoes it."""
        if self._covers_dependent or self._lengths.max(initial=0) > SHORT_COLUMN:
            return None
        system, self._system = self._system, None
        return system

    def find_dependent_balances(self) -> None:
        self._parts, redundant = _network_parts(self.matrix, self._lengths)
        self.dependent, self.independent = places_of(redundant), places_of(~redundant)

    def vanishing_combination(self, weights: Vector) -> Vector:
        parts = self._parts
        if parts is None:
            return RowSpace.vanishing_combination(self, weights)
        return np.bincount(parts[self.dependent], weights, minlength=parts.max() + 1)[parts].astype(float)

    def find_dependent_rows(self) -> None:
        if self.matrix.shape[0] == 0:
            return
        short = self._lengths <= self._longest
        self._system = AugmentedSystem(self.matrix, longest_column=self._longest)
        gram = (
            self._system
            if short.all()
            else AugmentedSystem(
                selection(self.matrix, self.independent, short.nonzero()[0])[0], longest_column=self._longest
            )
        )
        pivots = gram.gram_pivots()
        suspects = np.flatnonzero(~(-pivots > _SUSPECT_PIVOT))
        if suspects.size <= _FEW and (suspects.size or not short.all()):
            self._set_aside(suspects)
        if suspects.size > _FEW or (suspects.size and self._independent_suspects().size):
            fewer = None if has_long_line(self.matrix) else _nominated_by_pivoting(self.matrix, suspects.size)
            self._ill_conditioned = fewer is not None
            self._set_aside(suspects if fewer is None else fewer)
        else:
            return
        while self.dependent.size and (cleared := self._independent_suspects()).size:
            self._set_aside(np.delete(self.dependent, cleared))

    def _set_aside(self, dependent: Vector) -> None:
        assert self._system is not None
        self.dependent, self._covers_dependent = dependent, dependent.size > 0
        self.independent = np.delete(np.arange(self.matrix.shape[0]), dependent)
        self._system.ignore_rows(dependent)
        self._factor(self._system)

    def _factor(self, system: AugmentedSystem) -> None:
        system.restart()
        system.stable = self._ill_conditioned
        system.factor(None, np.ones(self._lengths.size), 1 / _IDENTITY_WEIGHT if self._ill_conditioned else 1.0)

    def _independent_suspects(self) -> Vector:
        """Suspects that reach outside the span of the other rows, found from random combinations."""
        suspects = Product(some_rows(self.matrix, self.dependent))
        directions: list[Vector] = []
        for seed in range(min(self.dependent.size, _MOST_DIRECTIONS)):
            check_overdue()
            combined = suspects.T @ probe(self.dependent.size, seed)
            outside, multipliers = self.split(combined)
            rounding = RANK_TOLERANCE * norm_inf(combined) + _SOLVE_ROUNDING * norm_inf(multipliers)
            for _ in range(2 if norm_inf(outside) > rounding else 0):
                outside = self.project(outside)
                for direction in directions:
                    outside = outside - (outside @ direction) * direction
            if norm_inf(outside) <= rounding:
                break
            directions.append(outside / np.linalg.norm(outside))
        if not directions:
            return np.arange(0)
        return independent_columns(np.array([suspects @ direction for direction in directions]))

    def split(self, vector: Vector) -> tuple[Vector, Vector]:
        return self._split(vector, RANK_TOLERANCE)

    def rough_multipliers(self, vector: Vector) -> Vector:
        return self._split(vector, _ROUGH)[1]

    def _split(self, vector: Vector, accuracy: float) -> tuple[Vector, Vector]:
        count = self.matrix.shape[0] if self._covers_dependent else self.independent.size
        projection, multipliers = self._factored().solve(
            vector, np.zeros(count), accuracy, _ROUNDING * norm_inf(vector)
        )
        return projection, -(multipliers[self.independent] if self._covers_dependent else multipliers)

    def shortest(self, target: Vector) -> Vector:
        if self._covers_dependent:
            target = np.bincount(self.independent, target, minlength=self.matrix.shape[0])
        return self._factored().solve(np.zeros(self._lengths.size), target, RANK_TOLERANCE, 0.0)[0]


def _network_parts(matrix: Csr, lengths: Vector) -> tuple[Vector, Vector]:
    """The connected part of each row, and a mask of the redundant rows, for the balances of a network.

    Each column leaves one row and enters another, or touches one row alone. The rank then needs no factorisation: the
    rows of a part sum to zero unless a column leads out of it.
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


def _nominated_by_pivoting(matrix: Csr, suspects: int) -> Vector | None:
    """Dependent rows by [[a I, A'], [A, 0]], where a small a makes pivoting an elimination on A itself.

    A A' squares the condition number, so on the rows of a PDE it nominates hundreds that are independent.
    None where this clears none of many suspects.
    """
    count, size = matrix.shape
    diagonal = np.arange(size + count)
    values = np.concatenate([matrix.data, np.full(size, _IDENTITY_WEIGHT), np.full(count, -_NEVER_ZERO)])
    rows, columns = np.append(size + entry_rows(matrix), diagonal), np.append(matrix.indices, diagonal)
    lower = from_entries(values, rows, columns, (diagonal.size, diagonal.size))
    ldl = FrontalLdl(lower, pivoting=True, scaling="none")
    if not ldl.factor(lower.data):
        return None
    vanishing = np.flatnonzero(ldl.pivot_sizes()[size:] < _PIVOTED_SUSPECT)
    if vanishing.size >= suspects > _FEW:
        return None
    if vanishing.size == 0 or count * vanishing.size**2 > _MOST_WORK:
        return vanishing
    # A vanishing pivot can land on an independent row. Inverse iteration shows the combinations themselves.
    sides = (np.append(np.zeros(size), probe(count, seed)) for seed in range(vanishing.size))
    combinations = np.linalg.qr(np.column_stack([ldl.solve(side)[size:] for side in sides]))[0]
    return independent_columns(combinations.T)


def _affordable_length(lengths: Vector) -> int:
    """The longest column that may enter AA', whose size grows with the squares of the lengths."""
    if dot(lengths, lengths) <= _GRAM_ALLOWANCE:
        return min(int(norm_inf(lengths)), _LONGEST_COLUMN)
    counts = np.bincount(lengths)
    work = np.cumsum(counts * np.arange(counts.size, dtype=float) ** 2)
    return min(int(np.count_nonzero(work <= _GRAM_FILL * lengths.sum() + _GRAM_ALLOWANCE)) - 1, _LONGEST_COLUMN)
