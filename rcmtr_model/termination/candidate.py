# cython: boundscheck=True, nonecheck=True, wraparound=True
"""A point that passes the stopping rule, and what became of it."""

from __future__ import annotations

from typing import Any

from ..evaluation.objective import Objective
from ..evaluation.point import Point, PrimalDual
from ..kernels.reductions import Vector, dot, norm_inf
from ..presolve.standard_form import StandardForm
from .kkt_error import KKTError, StoppingRule

_OFF_THE_ROWS = 1e-7  # a direction that breaks the rows by more came from a failed solve


class Conclusion:
    """Of examining a stationary point. It is a minimum unless there is an `escape_point` to go on from.

    `searched` tells that f was tried along the dual residual and did not fall. `dependent_rows` tells that the
    linearised rows may be dependent, so that the multipliers are not unique.
    """

    def __init__(self, error: KKTError | None, rule: StoppingRule, escape_point: Any, searched: bool = False) -> None:
        self.error, self.rule, self.escape_point, self.searched = error, rule, escape_point, searched
        self.dependent_rows: bool = False


class Candidate:
    """A stationary point, with what it takes to look around it.

    `pinned` is the barrier's Hessian at the active bounds, which keeps a probing direction off them. It is None where
    the flow has no barrier. `delta_c` is that of the KKT matrix.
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

    def merit(self, point: Point) -> float:
        """The Lagrangian, which tells a lower point along the rows. Linear rows hold along the way, and drop out."""
        if point.constraints is None:
            return point.f
        return point.f - dot(self.iterate.y, self.form.primal_residual(point.v, point.constraints))

    def keeps_the_rows(self, direction: Vector) -> bool:
        return norm_inf(self.form.structure.matrix.times(direction)) <= _OFF_THE_ROWS * norm_inf(direction)
