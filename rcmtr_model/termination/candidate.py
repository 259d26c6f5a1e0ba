# cython: boundscheck=True, nonecheck=True, wraparound=True
"""A point that passes the stopping rule."""

from __future__ import annotations

from ..evaluation.objective import Objective
from ..evaluation.point import Point, PrimalDual
from ..kernels.arrays.reductions import Vector, dot, norm_inf
from ..presolve.standard_form import StandardForm
from .kkt_error import KKTError

_OFF_THE_ROWS = 1e-7  # a direction that breaks the rows by more came from a failed solve


class Candidate:
    """A stationary point, with what it takes to look around it.

    `pinned` is the barrier's Hessian at the active bounds, which keeps a probing direction off them. It is None where
    the flow has no barrier. `delta_c` is that of the KKT matrix. `is_convex` tells that factors from this point
    have shown the Hessian positive along the rows.
    """

    def __init__(
        self,
        form: StandardForm,
        objective: Objective,
        iterate: PrimalDual,
        error: KKTError,
        pinned: Vector | None = None,
        delta_c: Vector | None = None,
    ) -> None:
        self.form, self.objective, self.iterate, self.error = form, objective, iterate, error
        self.point, self.pinned, self.delta_c = error.point, pinned, delta_c
        self.is_convex: bool = False
        self.dependent_rows: bool = False

    def merit(self, point: Point) -> float:
        """The Lagrangian, which tells a lower point along the rows. Linear rows hold along the way, and drop out."""
        if point.constraints is None:
            return point.f
        return point.f - dot(self.iterate.y, self.form.primal_residual(point.v, point.constraints))

    def keeps_the_rows(self, direction: Vector) -> bool:
        return norm_inf(self.form.structure.matrix.times(direction)) <= _OFF_THE_ROWS * norm_inf(direction)
