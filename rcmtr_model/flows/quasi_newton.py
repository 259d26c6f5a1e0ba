"""The limited-memory BFGS preconditioner of the first phase."""

from __future__ import annotations

from collections import deque

from ..arrays import Vector, norm

_MEMORY = 12


class QuasiNewton:
    """Steps and changes of the projected gradient lie in the null space, so its directions do too."""

    def __init__(self, first_length: float) -> None:
        self._pairs: deque[tuple[Vector, Vector, float]] = deque(maxlen=_MEMORY)
        self._length = first_length
        self.age = 0  # steps since the curvature was last negative

    def learn(self, step: Vector, change: Vector) -> None:
        overlap = float(step @ change)
        if overlap > 1e-8 * float((change @ change) * (step @ step)) ** 0.5:
            self._pairs.append((step, change, overlap))
            self.age += 1
        else:
            # Negative curvature: nothing speaks against a longer step.
            self._pairs.clear()
            self._length, self.age = 3 * norm(step), 0

    def direction(self, projected: Vector) -> Vector:
        if not self._pairs:
            return -self._length / (norm(projected) or 1.0) * projected
        direction, weights = -projected, []
        for step, change, overlap in reversed(self._pairs):
            weights.append(step @ direction / overlap)
            direction -= weights[-1] * change
        _, change, overlap = self._pairs[-1]
        direction *= overlap / (change @ change)
        for (step, change, overlap), weight in zip(self._pairs, reversed(weights)):
            direction += (weight - change @ direction / overlap) * step
        return direction
