"""The finite bounds of the standard form, as one list."""

from __future__ import annotations

import numpy as np

from ..common.arrays import Vector

_CLOSE = 1e-6  # of a bound's value; v minus the bound then keeps fewer than ten digits


class Box:
    """Bound k says that gap[k] = sign[k] * (v[index[k]] - value[k]) is positive."""

    def __init__(self, lower: Vector, upper: Vector) -> None:
        self.lower, self.upper = lower, upper
        below, above = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
        self.index = np.concatenate([below, above])
        self.value = np.concatenate([lower[below], upper[above]])
        self.sign = np.ones(self.index.size)
        self.sign[below.size :] = -1.0
        self.count = self.index.size
        self._resolution = _CLOSE * np.abs(self.value)
        self._inside = np.nextafter(lower, upper), np.nextafter(upper, lower)

    def gaps(self, v: Vector) -> Vector:
        return self.sign * (v[self.index] - self.value)

    def room(self, v: Vector) -> Vector:
        """Each variable's distance to its nearer bound."""
        return np.minimum(v - self.lower, self.upper - v)

    def along(self, vector: Vector) -> Vector:
        """How the gaps change along a direction."""
        return self.sign * vector[self.index]

    def total(self, values: Vector) -> Vector:
        """For each variable, the sum over its bounds."""
        return np.bincount(self.index, values, minlength=self.lower.size)

    def pushed(self, v: Vector, distance: Vector | float, share: float) -> Vector:
        """At least `distance` inside each bound, or `share` of the width where that is less."""
        margin = np.minimum(distance, share * (self.upper - self.lower))
        return self.strictly_inside(np.clip(v, self.lower + margin, self.upper - margin))

    def strictly_inside(self, v: Vector) -> Vector:
        return np.minimum(np.maximum(v, self._inside[0]), self._inside[1])

    def reconciled(self, v: Vector, gaps: Vector) -> tuple[Vector, Vector]:
        """Close to a nonzero bound the gap has digits that v lacks, so there it decides."""
        near = gaps < self._resolution
        if near.any():
            v[self.index[near]] = (self.value + self.sign * gaps)[near]
        v = self.strictly_inside(v)
        return v, np.where(near, gaps, self.gaps(v))


def longest_step(values: Vector, changes: Vector) -> float:
    """How far positive `values` can follow `changes` before one reaches zero."""
    worst = float(np.minimum.reduce(changes / values, initial=0.0))
    return -1 / worst if worst < 0 else np.inf
