"""Conjugate gradients in place of a factorisation that would fill heavily."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from ..common.arrays import Matrix, Vector
from ..common.sparse import entry_rows, with_values
from .ldl import Ldl

_MOST_ITERATIONS = 600  # about the cost of the factorisation that CG replaces
_ACCURACY = 1e-12  # as good as a factorisation, so that refinement rarely asks again


class IterativeFirst:
    """Solves with -A D^-1 A' by Jacobi-scaled CG, and factorises it once CG proves slow.

    The graphs that fill most, 3-D meshes and random networks, are the best connected, so their
    normal equations are well conditioned.
    """

    def __init__(self, pattern: Matrix, direct: Ldl) -> None:
        self._direct, self._iterating = direct, True
        upper = sp.csc_matrix((np.arange(1.0, pattern.nnz + 1), pattern.indices, pattern.indptr), pattern.shape)
        self._whole = (upper + sp.triu(upper, 1).T).tocsr()
        self._sources = self._whole.data.astype(int) - 1
        self._rows, self._diagonal = entry_rows(self._whole), pattern.indptr[1:] - 1
        self.cost = 1.0

    def factor(self, values: Vector) -> bool:
        self._values = values
        if not self._iterating or not (values[self._diagonal] < 0).all():
            return self._give_up()
        self._scale = scale = 1 / np.sqrt(-values[self._diagonal])
        self._scaled = with_values(self._whole, -values[self._sources] * scale[self._rows] * scale[self._whole.indices])
        return True

    def _give_up(self) -> bool:
        self._iterating, self.cost = False, self._direct.cost
        return self._direct.factor(self._values)

    def solve(self, rhs: Vector) -> Vector:
        if self._iterating:
            solution, failure = cg(self._scaled, -self._scale * rhs, rtol=_ACCURACY, maxiter=_MOST_ITERATIONS)
            if not failure:
                return self._scale * solution
            if not self._give_up():
                return np.full(rhs.size, np.nan)
        return self._direct.solve(rhs)

    def pivots(self) -> Vector:
        if self._iterating and not self._give_up():
            return np.zeros(self._diagonal.size)
        return self._direct.pivots()

    def negative_count(self) -> int:
        return int(np.count_nonzero(self.pivots() < 0))
