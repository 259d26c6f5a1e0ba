"""The limited-memory BFGS preconditioner of the first phase."""

from __future__ import annotations

from collections import deque

from ..arrays import Vector, norm

_MEMORY = 12


class QuasiNewton:
    """Steps and changes of the projected gradient lie in the null space, so its directions do too."""

    def __init__(self) -> None:
        self._pairs: deque[tuple[Vector, Vector, float]] = deque(maxlen=_MEMORY)
        self._scale = 0.0

    def learn(self, step: Vector, change: Vector) -> None:
        overlap, length = float(step @ change), float(change @ change)
        if overlap > 1e-8 * (length * float(step @ step)) ** 0.5:
            self._pairs.append((step, change, overlap))
            self._scale = overlap / length
        else:
            # Negative curvature: the model holds nothing against a longer step.
            self._pairs.clear()
            self._scale *= 2

    def direction(self, projected: Vector, first_length: float) -> Vector:
        self._scale = self._scale or first_length / (norm(projected) or 1.0)
        direction, weights = -projected, []
        for step, change, overlap in reversed(self._pairs):
            weights.append(step @ direction / overlap)
            direction -= weights[-1] * change
        direction *= self._scale
        for (step, change, overlap), weight in zip(self._pairs, reversed(weights)):
            direction += (weight - change @ direction / overlap) * step
        return direction
