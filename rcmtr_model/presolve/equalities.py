# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The linear equalities as the user wrote them. Their rank and multipliers do not depend on what presolve removed."""

from __future__ import annotations

import copy

import numpy as np

from ..kernels.arrays.masks import below
from ..kernels.arrays.reductions import Vector
from ..problem import Problem
from .reduction import Reduction
from .rows import Rows
from .standard_form import Structure


class Equalities:
    """In the variables that the user has not fixed. Rows are known by their index in A."""

    rank: int
    redundant: tuple
    doubtful: tuple

    def __init__(self, problem: Problem, rows: Rows, reduction: Reduction, structure: Structure, choice: str) -> None:
        """`structure` serves wherever presolve cannot have hidden a dependency, nor made one."""
        space = structure.row_space
        if reduction.is_tightened and (len(space.dependent) or not reduction.keeps_independence()):
            reduction = Reduction(_bare(problem), rows, 1.0)
            structure = Structure(rows, reduction, choice, False)
            space = structure.row_space
        self._structure, self.rank = structure, reduction.stated_equalities - len(space.dependent)
        self.has_dependent_rows: bool = len(space.dependent) > 0
        self.redundant = tuple(sorted(reduction.emptied + structure.equalities[space.dependent].tolist()))
        self.doubtful = tuple(structure.equalities[space.doubtful].tolist())

    @staticmethod
    def key(problem: Problem) -> bytes:
        return below(problem.lower, problem.upper).tobytes() + below(problem.row_lower, problem.row_upper).tobytes()

    def shorten(self, multipliers: Vector) -> None:
        """In place, to the least Euclidean norm with the same A'y."""
        structure = self._structure
        rows, scale = structure.equalities, structure.equality_scale
        multipliers[rows] = scale * structure.row_space.least_norm(multipliers[rows] / scale, scale)


def _bare(problem: Problem) -> Problem:
    """With every limit at zero nothing contradicts, and without inequalities presolve leaves the rows in place."""
    bare = copy.copy(problem)
    bare.upper = np.where(problem.lower < problem.upper, np.inf, 0.0)
    bare.row_upper = np.where(problem.row_lower < problem.row_upper, np.inf, 0.0)
    bare.lower, bare.row_lower = -bare.upper, -bare.row_upper
    return bare
