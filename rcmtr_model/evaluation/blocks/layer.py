"""The product with a constant matrix, as in a layer of a network."""

from __future__ import annotations

import numpy as np

from ...kernels.arrays.csr import Csr
from ...kernels.arrays.reductions import Vector
from .block import Batch, Block


class Layer(Block):
    """y = W x. W is kept once, however often it is called."""

    def __init__(self, weights: Vector) -> None:
        super().__init__(weights.shape[1], weights.shape[0])
        self._weights = weights

    def degrees(self, given: Vector) -> Vector:
        return ((self._weights != 0) * given).max(axis=1)

    def uses(self, needed: Vector) -> Vector:
        return self._weights[needed].any(axis=0)

    def batch(self, rows: int, order: Vector, varying: int, needed: Vector) -> Batch:
        return _Products(rows, self._weights[np.ix_(needed, order)], varying)


class _Products(Batch):
    def __init__(self, rows: int, weights: Vector, varying: int) -> None:
        owners, columns = weights[:, :varying].nonzero()
        starts = np.searchsorted(owners, np.arange(len(weights) + 1))
        super().__init__(
            rows, weights.shape[1], Csr(weights[owners, columns], columns, starts, (len(weights), varying)), True
        )
        self._used = np.flatnonzero(weights.any(axis=0))
        self._transposed = weights.T[self._used]

    def evaluate(self, first: int, end: int) -> None:
        with np.errstate(all="ignore"):
            np.dot(self.arguments[first:end, self._used], self._transposed, out=self.results[first:end])
