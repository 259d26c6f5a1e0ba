"""Conjugate gradients in place of a factorisation that would fill heavily."""

from __future__ import annotations

from typing import Any

import cython
import numpy as np
from cython.cimports.rcmtr_model.kernels.views import NAN, Doubles, Places, copied, doubles, empty, places, sqrt, zeros

from ..arrays.csr import Csr
from ..arrays.reductions import Vector, dot
from ..arrays.vectors import full, product, scaled
from ..thresholds import SOLVE_NOISE

_MOST_ITERATIONS = 400  # about the cost of the factorisation that CG replaces
_MARGIN = 1e-3  # of the accuracy asked, so that one pass meets it
_RELAXATION = 1.5  # SSOR's omega: meshes want nearly 2, and random networks 1


class IterativeFirst:
    """Solves with -A D^-1 A' by CG under SSOR, and factorises it once CG proves slow.

    The graphs that fill most, 3-D meshes and random networks, are the best connected, so their
    normal equations are well conditioned.
    """

    _iterating: bool
    _starts: Places  # of the upper triangle by columns, which is L by rows; each ends with the diagonal
    _rows: Places
    _lower: Doubles
    _vector: Doubles
    _back: Doubles
    _image: Doubles

    def __init__(self, pattern: Csr, direct: Any) -> None:
        self._direct, self._iterating, self._pattern = direct, True, pattern
        self._starts, self._rows = places(pattern.indptr), places(pattern.indices)
        self.cost, self.accuracy = 1.0, 0.0

    def factor(self, values: Vector) -> bool:
        """Scale the negated matrix to L + omega I + L'."""
        self._values, given = values, doubles(values, len(self._rows))
        self._scale, self._entries = empty(len(self._starts) - 1), empty(len(given))
        scale, self._lower = doubles(self._scale), doubles(self._entries)
        for j in range(len(scale)):
            diagonal = -given[self._starts[j + 1] - 1]
            if not (self._iterating and diagonal > 0):
                return self._give_up()
            scale[j] = sqrt(_RELAXATION / diagonal)
            for p in range(self._starts[j], self._starts[j + 1]):
                self._lower[p] = -given[p] * scale[j] * scale[self._rows[p]]
        return True

    def _give_up(self) -> bool:
        self._iterating, self.cost = False, self._direct.cost
        return self._direct.factor(self._values)

    def solve(self, rhs: Vector) -> Vector:
        if self._iterating:
            solution = self._iterated(scaled(-1.0, product(self._scale, rhs)))
            if solution is not None:
                return product(self._scale, solution)
            if not self._give_up():
                return full(len(rhs), NAN)
        return self._direct.solve(rhs)

    def _iterated(self, residual: Vector) -> Vector | None:
        """CG on (I + L)^-1 M (I + L')^-1. None if it is slow."""
        r = self._image = doubles(residual)
        self._forward()
        size = len(r)
        solution, direction, back, image = zeros(size), copied(residual), empty(size), empty(size)
        x, d, t, q = doubles(solution), doubles(direction), doubles(back), doubles(image)
        self._vector, self._back, self._image = d, t, q
        square = dot(residual, residual)
        enough = max(_MARGIN * self.accuracy, SOLVE_NOISE) ** 2 * square
        for _ in range(_MOST_ITERATIONS):
            if square <= enough:
                return solution
            with cython.nogil:
                self._multiply()
            length, before = square / dot(direction, image), square
            for j in range(size):
                x[j] += length * t[j]
                r[j] -= length * q[j]
            square = dot(residual, residual)
            kept = square / before
            for j in range(size):
                d[j] = r[j] + kept * d[j]
        return None

    def _multiply(self) -> cython.int:
        """Eisenstat's way, at the cost of one product with M. It leaves (I + L')^-1 vector in `_back`."""
        starts, rows, lower, d, t, q = self._starts, self._rows, self._lower, self._vector, self._back, self._image
        for j in range(len(d)):
            t[j] = d[j]
        for j in range(len(d) - 1, -1, -1):
            solved = t[j]
            for p in range(starts[j], starts[j + 1] - 1):
                t[rows[p]] -= lower[p] * solved
            q[j] = d[j] + (_RELAXATION - 2) * solved
        self._forward()
        for j in range(len(d)):
            q[j] += t[j]
        return 0

    def _forward(self) -> cython.int:
        """(I + L)^-1 times `_image`, in place."""
        starts, rows, lower, q = self._starts, self._rows, self._lower, self._image
        for j in range(len(q)):
            solved = q[j]
            for p in range(starts[j], starts[j + 1] - 1):
                solved -= lower[p] * q[rows[p]]
            q[j] = solved
        return 0

    def pivots(self) -> Vector:
        if self._iterating and not self._give_up():
            return zeros(len(self._starts) - 1)
        return self._direct.pivots()

    def negative_count(self) -> int:
        return int(np.count_nonzero(self.pivots() < 0))
