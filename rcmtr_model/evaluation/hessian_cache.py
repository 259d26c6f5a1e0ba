# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The Hessian of the Lagrangian, evaluated once at each point."""

from __future__ import annotations

from ..kernels.method.measures import typical_curvature
from ..linalg.hessian import Hessian
from .objective import Objective
from .point import Point, PrimalDual


class HessianCache:
    """`latest` is the Hessian at `point`, which may be an earlier iterate's. It is None before the first."""

    latest: Hessian | None
    point: Point

    def __init__(self, objective: Objective, point: Point, known: Hessian | None = None) -> None:
        self._objective, self.point, self.latest, self._typical = objective, point, known, 0.0

    def at(self, iterate: PrimalDual) -> Hessian:
        if self.latest is None or self.point is not iterate.point:
            self.latest, self.point, self._typical = self._objective.hessian_at(iterate), iterate.point, 0.0
        return self.latest

    def typical(self, iterate: PrimalDual) -> float:
        """The order of the curvature at the iterate."""
        hessian, point = self.at(iterate), iterate.point
        self._typical = self._typical or typical_curvature(point.v, point.gradient, hessian.row_sums)
        return self._typical

    def forget(self) -> None:
        """For when the multipliers, or the way to the Hessian, have changed at one point."""
        self.latest = None
