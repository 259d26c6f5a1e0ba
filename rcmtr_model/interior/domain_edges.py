# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Bounds that the model does not state, as that of sqrt(1.1 - x): the variables that run into one are damped.

Shortening the whole step would leave the iterates stuck at the edge. With d'B d / d_j^2 added to its curvature,
variable j moves at most half as far where the rows let it, and the others go on.
"""

from __future__ import annotations

import numpy as np

from ..evaluation.domain import culprits_of_a_step
from ..evaluation.objective import Objective
from ..kernels.arrays.reductions import EMPTY, TINY, Vector
from ..kernels.arrays.vectors import axpy, scaled

_FADING = 0.1  # of the damping, at each step that stays inside at once; the last steps are then Newton's again


class DomainEdges:
    def __init__(self, objective: Objective) -> None:
        self._objective, self._was_undefined, self.are_new = objective, False, False
        self._damping: Vector = EMPTY

    def note_undefined(self, inside: Vector, outside: Vector, energy: float) -> None:
        """One such trial is an ordinary overshoot, and not worth the search."""
        if self._was_undefined:
            move, culprits = outside - inside, culprits_of_a_step(self._objective, inside, outside)
            if len(culprits) < np.count_nonzero(move):
                self._damping = self._damping if len(self._damping) else np.zeros(len(move))
                self._damping[culprits] += energy / np.maximum(move[culprits] * move[culprits], TINY**0.5)
                self.are_new = True
        self._was_undefined = True

    def fade(self) -> None:
        self._was_undefined = False
        if len(self._damping):
            self._damping = scaled(_FADING, self._damping)

    def damped(self, added: Vector) -> Vector:
        self.are_new = False
        return axpy(added, 1.0, self._damping) if len(self._damping) else added
