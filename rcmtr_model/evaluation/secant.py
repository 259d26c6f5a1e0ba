"""A Hessian from the last steps taken, where second derivatives are unwanted or would be costly."""

from __future__ import annotations

import numpy as np

from ..kernels.arrays.csr import Csr
from ..kernels.arrays.reductions import EPS, Vector, norm_inf
from ..kernels.method.matrix_hessian import MatrixHessian
from ..kernels.thresholds import SMALL_ORDER
from ..linalg.hessian import Hessian, LowRankHessian
from ..presolve.standard_form import Structure

_FLAT_CUT = 0.2  # of sigma, after a step that met no curvature, so that the steps grow
_SHORTEST_FIRST = 1e-6  # of the size of x; a shorter first step would show the curvature only through rounding
_PAIRS = 12  # each costs two solves in every step; twice Ipopt's, since this mode is for costly functions
_DENSE_PAIRS = 30  # in a full matrix they cost next to nothing


class SecantHessian:
    """Limited-memory BFGS: sigma I, updated by each pair of a step s and a change y of the gradient.

    As in Ipopt, it is built in the user's units, or in those of the user's scaling, since that is where the model was
    made to work. sigma = s'y / s's. A pair without positive curvature is skipped, and two in a row clear the memory.
    """

    def __init__(self, structure: Structure, scaling: Vector | None) -> None:
        self._structure, self.updates, self._has_skipped = structure, 0, False
        self._units = np.ones(structure.free.size) if scaling is None else 1 / scaling[structure.free]
        self._pairs: list[tuple[Vector, Vector]] = []
        self._sigma, places = 0.0, np.arange(structure.size + 1, dtype=np.int32)
        self._identity = Csr(np.zeros(0), places[:-1], places, (structure.size, structure.size))

    def learn(self, step: Vector, change: Vector) -> None:
        """Both in the user's variables."""
        structure = self._structure
        s, y = step[structure.free] / self._units, change[structure.free] * self._units
        squared, seen = float(s @ s), float(s @ y)
        self.updates += 1
        if not (squared > 0 and np.isfinite(seen)):
            return
        if seen > EPS**0.5 * squared**0.5 * np.linalg.norm(y):
            self._sigma, self._has_skipped = seen / squared, False
            self._pairs.append((s, y))
            del self._pairs[: -(_DENSE_PAIRS if structure.size <= SMALL_ORDER else _PAIRS)]
            return
        if not self._pairs or abs(seen) < _FLAT_CUT * self._sigma * squared:
            self._sigma *= _FLAT_CUT
        self._pairs, self._has_skipped = [] if self._has_skipped else self._pairs, not self._has_skipped

    def hessian(self, v: Vector, gradient: Vector) -> Hessian:
        """Before any pair sigma is 1, unless the step down this gradient would be longer than x, or far too short."""
        structure = self._structure
        count, sizes = structure.free.size, structure.column_scale / self._units
        if not self._sigma:
            slope, length = norm_inf(gradient[:count] / sizes) or 1.0, max(norm_inf(v[:count] * sizes), 1.0)
            self._sigma = slope / min(max(slope, _SHORTEST_FIRST * length), length)
        vectors, used = np.zeros((2 * len(self._pairs), structure.size)), 0
        signs = np.tile([1.0, -1.0], len(self._pairs))
        for s, y in self._pairs:
            earlier = vectors[:used, :count]
            image = self._sigma * s + (signs[:used] * (earlier @ s)) @ earlier
            if (expected := float(s @ image)) > EPS * self._sigma * float(s @ s):
                vectors[used, :count], vectors[used + 1, :count] = y / np.sqrt(s @ y), image / np.sqrt(expected)
                used += 2
        sizes = np.append(sizes, np.zeros(structure.slacks))
        diagonal, vectors, signs = self._sigma * sizes * sizes, vectors[:used] * sizes, signs[:used]
        if structure.size <= SMALL_ORDER:
            return MatrixHessian(np.diag(diagonal) + (vectors.T * signs) @ vectors)
        return LowRankHessian(MatrixHessian(diagonal, self._identity), vectors, signs)
