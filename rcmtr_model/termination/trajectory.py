# cython: boundscheck=True, nonecheck=True, wraparound=True
"""What the iterates have shown so far, and what that says of a solve that cannot go on."""

from __future__ import annotations

from math import isnan

from ..evaluation.domain import blame
from ..evaluation.objective import Objective
from ..evaluation.point import Point, PrimalDual, in_new_units
from ..kernels.optimality import BORROWED
from ..kernels.reductions import Vector, norm_inf
from ..linalg.hessian import Hessian
from ..options import Options
from ..presolve.standard_form import StandardForm
from ..result import Status
from ..runtime.monitor import Stop
from .acceptable import AcceptableLevel
from .divergence import DivergenceTest
from .evidence import derivative_evidence
from .kkt_error import StoppingRule, tolerances

Y_HUGE = 1e8  # times the gradient: such multipliers cancel each other, and leave it half of its digits
_ROWS_UNMET = 1e-6  # of the size of x; with a larger residual the rows, not f, are why the solve stalled


class Trajectory:
    """It teaches the stopping rule the problem's scales, and watches for divergence."""

    def __init__(self, form: StandardForm, objective: Objective, options: Options, start: Point) -> None:
        self.start, self._objective, self._form = start, objective, form
        self.rule = StoppingRule(form, objective, tolerances(options))
        self.rule.observe(start, norm_inf(start.v))
        self.acceptable = AcceptableLevel(form, objective, options)
        self._divergence = DivergenceTest(form, objective, start)
        self._undefined: Point | None = None  # the last trial from the iterate at which f had no value

    def resize(self, factors: Vector) -> None:
        """After the variables' sizes were multiplied by these factors."""
        self.start = in_new_units(self.start, factors)
        self._divergence.resize(factors)
        self.acceptable.forget()

    def note_move(self, before: PrimalDual, after: PrimalDual, hessian: Hessian | None) -> None:
        """Raises `Stop` where f is unbounded. `hessian` is the latest, from whichever point."""
        self._undefined = None
        self.rule.observe(after.point, after.length)
        self.acceptable.observe(after)
        self._divergence.observe(before, after)
        has_vanished = norm_inf(after.point.gradient) <= BORROWED * self.rule.plain_slope
        self.rule.limits.is_asymptotic = has_vanished and self._divergence.levels_off(before.point, after.point)
        if self._divergence.is_unbounded(after, hessian if self._objective.quadratic else None):
            raise Stop(Status.UNBOUNDED, "")

    def is_gone(self, iterate: PrimalDual) -> bool:
        """Whether f would be unbounded, if the rows held at this iterate."""
        return self._divergence.is_far(iterate) and self._divergence.is_gone(iterate.point)

    def note_rejection(self, point: Point, ratio: float) -> None:
        if isnan(ratio):
            self._undefined = point

    def stall(self, iterate: PrimalDual) -> Stop:
        """Why no step from this iterate helps."""
        divergence = self._divergence
        if (
            divergence.is_far(iterate)
            and divergence.is_on_the_rows(iterate)
            and divergence.keeps_falling(iterate.point)
        ):
            return Stop(Status.UNBOUNDED, "")
        if self._undefined is not None:
            cause = blame(self._objective, self._undefined.x)
            return Stop(
                Status.EVALUATION_ERROR, f"Every step from here leaves the domain of f. {cause}A bound may be missing."
            )
        if norm_inf(iterate.primal_residual) > _ROWS_UNMET * max(iterate.length, self.rule.limits.unit):
            return Stop(Status.STALLED, "The rows could not be satisfied, nor shown to contradict each other.")
        observed = (
            f"No step makes progress, though the point is not optimal: the stationarity is {iterate.stationarity:.1e}"
        )
        if norm_inf(iterate.y) > Y_HUGE * norm_inf(iterate.point.gradient) > 0:
            observed += ", and the multipliers are huge, as where active rows are dependent"
        return Stop(Status.STALLED, f"{observed}.{derivative_evidence(self._objective, self._form, iterate.point)}")
