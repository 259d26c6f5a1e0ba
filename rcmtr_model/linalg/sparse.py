"""Rank, projection and multipliers for sparse rows."""

from __future__ import annotations

import numpy as np

from ..arrays import Matrix, Vector, norm, probe
from .augmented import AugmentedSystem
from .condensed import Condensed
from .dense import independent_columns
from .interfaces import RANK_TOLERANCE, RowSpace
from .ldl import unpivoted_ldl

# A pivot of AA' is a squared distance, blurred by rounding: it can only nominate a row.
_SUSPECT_PIVOT = 1e-6
_MOST_DIRECTIONS = 100


class SparseRowSpace(RowSpace):
    """Small pivots nominate dependent rows; projecting them onto the other rows' null space decides."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        rows, self._size = matrix.shape
        lengths = np.bincount(matrix.indices, minlength=self._size)
        longest = _affordable_length(lengths)
        self._system = AugmentedSystem(matrix, longest_column=longest)
        self._set_aside(np.arange(0))
        if rows == 0:
            return
        if lengths.max(initial=0) <= longest and not self._system.pivoting:
            pivots = self._system.ldl.pivots()  # type: ignore[attr-defined]
        else:
            pivots = _gram_pivots(matrix[:, lengths <= longest], longest)
        suspects = np.flatnonzero(~(-pivots > _SUSPECT_PIVOT))
        while suspects.size:
            self._set_aside(suspects)
            innocent = self._independent_suspects()
            if innocent.size == 0:
                return
            suspects = np.delete(suspects, innocent)
        if self.dependent.size:
            self._set_aside(suspects)

    def _set_aside(self, dependent: Vector) -> None:
        self.dependent = dependent
        self.independent = np.delete(np.arange(self.matrix.shape[0]), dependent)
        self._system.restart()
        self._system.ignore_rows(dependent)
        self._system.factor(None, np.ones(self._size), 1.0)

    def _independent_suspects(self) -> Vector:
        """Suspects that reach outside the span of the other rows, found from random combinations."""
        suspects = self.matrix[self.dependent]
        directions: list[Vector] = []
        for seed in range(min(self.dependent.size, _MOST_DIRECTIONS)):
            combined = suspects.T @ probe(self.dependent.size, seed)
            outside, multipliers = self.split(combined)
            for _ in range(2):
                outside = self.project(outside)
                for direction in directions:
                    outside = outside - (outside @ direction) * direction
            if norm(outside) <= RANK_TOLERANCE * norm(combined) + 1e-14 * norm(multipliers):
                break
            directions.append(outside / np.linalg.norm(outside))
        if not directions:
            return np.arange(0)
        return independent_columns(np.array([suspects @ direction for direction in directions]))

    def split(self, vector: Vector) -> tuple[Vector, Vector]:
        noise = 1e-15 * norm(vector)
        projection, multipliers = self._system.solve(vector, np.zeros(self.matrix.shape[0]), 1e-12, noise)
        return projection, -multipliers[self.independent]

    def shortest(self, target: Vector) -> Vector:
        padded = np.zeros(self.matrix.shape[0])
        padded[self.independent] = target
        return self._system.solve(np.zeros(self._size), padded, 1e-13, 0.0)[0]


def _affordable_length(lengths: Vector) -> int:
    """The longest column that may enter AA', whose size grows with the squares of the lengths."""
    ordered = np.sort(lengths).astype(float)
    within = ordered[np.cumsum(ordered**2) <= 30 * ordered.sum() + 1e6]
    longest = int(within.max(initial=0))
    if within.size < ordered.size and ordered[within.size] == longest:
        longest -= 1
    return min(longest, 200)


def _gram_pivots(matrix: Matrix, longest: int) -> Vector:
    """The pivots of -AA'."""
    layout = Condensed(matrix, None, longest)
    ldl = unpivoted_ldl(layout.pattern)
    rows, size = matrix.shape
    for delta in (1e-14, 1e-12, 1e-10):
        if ldl.factor(layout.values(None, np.ones(size), np.full(rows, delta))):
            return ldl.pivots()
    return np.zeros(rows)
