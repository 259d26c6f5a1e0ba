"""A Hessian from the last steps taken, where second derivatives are unwanted or would be costly."""

from __future__ import annotations

import numpy as np

from ..kernels.arrays.csr import Csr
from ..kernels.arrays.reductions import EPS, Vector, norm_inf
from ..kernels.method.matrix_hessian import MatrixHessian
from ..linalg.hessian import Hessian, LowRankHessian
from ..presolve.standard_form import Structure

_DAMPING = 0.2  # Powell's: the least share of its curvature that the matrix keeps along a step
_MOST_DENSE = 150  # variables and slacks; up to here a full matrix is the cheaper to factorise
_PAIRS = 6  # each costs two solves in every step; Ipopt's
_DENSE_PAIRS = 30  # in a full matrix they cost next to nothing


class SecantHessian:
    """Limited-memory BFGS: sigma I, updated by each pair of a step s and a change y of the gradient.

    The pairs are kept in the user's units, and the matrix is built in the sizes that are in use.
    """

    def __init__(self, structure: Structure) -> None:
        self._structure, self.updates = structure, 0
        self._pairs: list[tuple[Vector, Vector]] = []
        self._last: Hessian | None = None
        self._sigma, places = 0.0, np.arange(structure.size + 1, dtype=np.int32)
        self._identity = Csr(np.zeros(0), places[:-1], places, (structure.size, structure.size))

    def learn(self, step: Vector, change: Vector) -> None:
        """Both in the user's variables."""
        structure = self._structure
        scale, padding = structure.column_scale, np.zeros(structure.slacks)
        s, y = step[structure.free] / scale, change[structure.free] * scale
        assert self._last is not None
        image = self._last.times(np.append(s, padding))[: s.size]
        expected, seen = float(s @ image), float(s @ y)
        self.updates += 1
        if not (expected > 0 and s @ s > 0 and np.isfinite(seen)):
            return
        if seen > EPS**0.5 * np.linalg.norm(s) * np.linalg.norm(y):
            self._sigma = seen / float(s @ s)
        elif not self._pairs or abs(seen) < _DAMPING * expected:
            self._sigma *= _DAMPING  # the function is flat here, so the steps must grow
        if (seen < _DAMPING * expected and self._pairs) or seen <= 0:
            y = image + (1 - _DAMPING) * expected / (expected - seen) * (y - image)
        self._pairs.append((s * scale, y / scale))
        del self._pairs[: -(_DENSE_PAIRS if structure.size <= _MOST_DENSE else _PAIRS)]

    def hessian(self, v: Vector, gradient: Vector) -> Hessian:
        """Before any pair, its step down this gradient is as long as v."""
        structure = self._structure
        count, scale = structure.free.size, structure.column_scale
        self._sigma = self._sigma or (norm_inf(gradient) or 1.0) / max(norm_inf(v), 1.0)
        vectors, signs, used = (
            np.zeros((2 * len(self._pairs), structure.size)),
            np.tile([1.0, -1.0], len(self._pairs)),
            0,
        )
        for step, change in self._pairs:
            s, y, earlier = step / scale, change * scale, vectors[:used, :count]
            image = self._sigma * s + (signs[:used] * (earlier @ s)) @ earlier
            if (expected := float(s @ image)) > EPS * self._sigma * float(s @ s):
                vectors[used, :count], vectors[used + 1, :count] = y / np.sqrt(s @ y), image / np.sqrt(expected)
                used += 2
        diagonal, vectors, signs = (
            np.append(np.full(count, self._sigma), np.zeros(structure.slacks)),
            vectors[:used],
            signs[:used],
        )
        if structure.size <= _MOST_DENSE:
            self._last = MatrixHessian(np.diag(diagonal) + (vectors.T * signs) @ vectors)
        else:
            self._last = LowRankHessian(MatrixHessian(diagonal, self._identity), vectors, signs)
        return self._last
