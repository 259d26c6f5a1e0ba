# cython: boundscheck=True, nonecheck=True, wraparound=True
"""What the loop asks of a flow, and what all flows share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, isfinite, isnan, nan

from ..common.arrays import EPS, Vector, dot, norm, norm_of_quotient
from ..common.monitor import Monitor, Stop
from ..common.vectors import full, moved
from ..evaluation.domain import blame
from ..evaluation.objective import Objective, Point
from ..linalg.curvature import Curvature
from ..presolve.standard_form import StandardForm
from ..result import Status
from ..time_step import default_rule
from ..verdict.runaway import Runaway
from ..verdict.stopping import StoppingRule, Verdict
from .scales import rests_on_a_flat, terms_of_f, typical_curvature

STEP_ROUNDING = 4 * EPS  # of the size of x; a step need not hold the rows any closer
NOISE_BOUND = 10.0  # standard deviations of a measured noise, which is known only roughly
_NOISE_ULPS = 100.0  # lost in one term of f, on top of one for each variable that it sums over
_HARMLESS_ERROR = 1e-3  # of the prediction; it changes no decision, noise or not
_GRADIENT_NOISE = 1e-13  # of slope times size: the change of f that rounding the step itself can cause
_BETTER = 0.7  # of the best error so far; a smaller gain is an idle step
_UNMOVED, _NO_CURVATURE = 1e-12, 1e-12  # of the unit, and of the largest curvature: rounding in either
_OFF_THE_ROWS = 1e-7  # a direction that breaks the rows by more came from a failed solve
_ROWS_UNMET = 1e-6  # of the size of x; with a larger misfit the rows, not f, are why the solve stalled


@dataclass
class Direction:
    """A direction d, and the model f(v + a d) = f + a slope + a^2 curvature / 2.

    `energy` is d'B d; with a barrier it has the barrier's curvature too.
    """

    vector: Vector
    slope: float
    curvature: float
    energy: float
    longest: float = 1.0
    least_decrease: float = -inf


class Flow:
    """The current point, its multipliers and its residuals."""

    first_time_step: float

    def __init__(self, form: StandardForm, objective: Objective, monitor: Monitor, start: Point) -> None:
        self.form, self.structure, self.objective, self.monitor = form, form.structure, objective, monitor
        self.phase = "start"
        self.known_feasible = True  # of the linear rows and the bounds
        self.on_iterate: Callable[[Flow], None] | None = None
        self.rule = StoppingRule(form, monitor.options.tolerance, objective.quadratic)
        self.point = self.start = self._hessian_point = self._judged = start
        self.rows = full(len(form.target), 0.0)
        self.hessian: Curvature | None = None
        self.verdict: Verdict | None = None
        self.barrier = self.stationarity = self.first_stationarity = self.infeasibility = 0.0
        self._undefined: Point | None = None  # the last trial from here at which f had no value
        self._best: Verdict | None = None
        self._idle = 0
        self.length = norm(start.v)
        self.rule.observe(start, self.length)
        self._runaway = Runaway(form, start)

    def is_stationary(self, exhausted: bool) -> bool:
        """Whether the first-order conditions hold. `exhausted` means that no step can be taken."""
        raise NotImplementedError

    def direction(self, time_step: float) -> Direction:
        raise NotImplementedError

    def accept(self, trial: Point, direction: Direction, fraction: float, ratio: float) -> None:
        raise NotImplementedError

    def reject(self, trial: Point, ratio: float) -> None:
        if isnan(ratio):
            self._undefined = trial

    def next_time_step(self, time_step: float, fraction: float, ratio: float) -> float:
        return default_rule(time_step, fraction, ratio)

    def way_down(self) -> Point | None:
        """A point to go on from, if this stationary one is no minimum after all."""
        return None

    def merit(self, point: Point) -> float:
        """What tells a lower point along the rows."""
        return point.f

    def successor(self, time_step: float) -> Flow:
        """The flow that takes the next step."""
        return self

    def misfit_at(self, point: Point) -> Vector:
        return self.structure.matrix.added_to(self.form.target, point.v, -1.0)

    def is_feasible(self, point: Point) -> bool:
        return self.rule.holds_rows(point, self.misfit_at(point))

    def row_gain(self, other: Point, rows: Vector) -> float:
        """How much of f's change from here to the other point is due to their different misfits."""
        return dot(rows, self.misfit_at(self.point) - self.misfit_at(other))

    def keeps_the_rows(self, direction: Vector) -> bool:
        return norm(self.structure.matrix @ direction) <= _OFF_THE_ROWS * norm(direction)

    def jump(self, point: Point) -> None:
        """Start afresh from a point that `way_down` gave."""
        self.phase, self.verdict, self._best, self._idle = "escape", None, None, 0
        self._move(point)

    def multipliers(self) -> tuple[Vector, Vector]:
        """The current estimates for the rows and the bounds."""
        return self.rows, full(self.structure.size, 0.0)

    def current_hessian(self) -> Curvature:
        if self.hessian is None or self._hessian_point is not self.point:
            self.hessian, self._hessian_point = self._curvature(), self.point
            self._typical = 0.0
        return self.hessian

    def typical_curvature(self) -> float:
        hessian = self.current_hessian()
        self._typical = self._typical or typical_curvature(self.point, hessian)
        return self._typical

    def _curvature(self) -> Curvature:
        return self.objective.curvature(self.point)

    def trial(self, direction: Direction, fraction: float) -> Point:
        return self.objective.at(moved(self.point.v, fraction, direction.vector))

    def ratio(self, trial: Point, direction: Direction, fraction: float, predicted: float) -> float:
        if not isfinite(trial.f):
            return nan
        point = self.point
        bend = trial.f - point.f - fraction * direction.slope
        error = bend - fraction**2 / 2 * direction.curvature
        if abs(error) > _HARMLESS_ERROR * predicted and abs(error) < self.noise() + self._step_noise():
            # The difference of two values of f is rounding noise here; the gradients still tell.
            if not self.objective.differentiate(trial):
                return nan
            bend = fraction / 2 * dot(moved(trial.gradient, -1.0, point.gradient), direction.vector)
            error = bend - fraction**2 / 2 * direction.curvature
        return 1 - error / predicted if predicted > 0 else float(error <= self.noise())

    def noise(self) -> float:
        """A generous bound on the rounding error in f, which may sum a term for each variable."""
        rounding = (_NOISE_ULPS + self.structure.size) * EPS * terms_of_f(self.point, self.hessian)
        return rounding + NOISE_BOUND * self.objective.noise

    def _step_noise(self) -> float:
        """Only rows pass the rounding of the largest variable on to the others."""
        return _GRADIENT_NOISE * norm(self.point.gradient) * self.length if len(self.rows) else 0.0

    def plain_noise(self) -> float:
        """The error in f that does not rest on the Hessian, and that is seldom exceeded."""
        return _NOISE_ULPS * EPS * terms_of_f(self.point, None) + NOISE_BOUND * self.objective.noise

    def record(self, time_step: float, ratio: float, accepted: bool, fraction: float) -> None:
        state = self.stationarity, self.infeasibility, self.barrier, time_step, ratio, accepted, self.phase, fraction
        self.monitor.record(self.point.f, state)
        if len(self.monitor.history) == 1:
            self.first_stationarity = self.stationarity
        if self.on_iterate is not None:
            self.on_iterate(self)

    def _move(self, point: Point) -> None:
        before, self.point, self.length, self._undefined = self.point, point, norm(point.v), None
        self.rule.observe(point, self.length)
        if self._runs_away(before):
            raise Stop(Status.UNBOUNDED, "")

    def _runs_away(self, before: Point) -> bool:
        constant_hessian = self.hessian if self.objective.quadratic else None
        return self._runaway.is_shown(before, self.point, self.length, constant_hessian, self)

    def value_far_out(self, v: Vector) -> float:
        return self.objective.at(v).f

    def _measure(self, residual: Vector) -> None:
        """Note the residuals at a new point, given that of stationarity."""
        self.residual = residual
        self.misfit = self.misfit_at(self.point)
        self.stationarity = (
            norm(residual) if self.structure.is_plain else norm_of_quotient(residual, self.structure.units)
        )
        self.infeasibility = norm_of_quotient(self.misfit, self.structure.row_scale)

    def _has_settled(self, verdict: Verdict, exhausted: bool, patience: float) -> bool:
        """Accept a point that passes, or the best one that is right in relative terms once progress ends."""
        best = self._best
        if best is None or verdict.error < _BETTER * best.error:
            self._idle = 0
        elif verdict.point is not self._judged:  # a rejected step says nothing
            self._idle += 1
        self._judged = verdict.point
        # In a narrow valley the allowances are wide, yet f still falls.
        if best is not None and best.point.f - verdict.point.f > self.plain_noise() + self.rule.tol * abs(best.point.f):
            self._best, self._idle, best = None, 0, None
        if verdict.error <= 1 or (verdict.relative_error <= 1 and (best is None or verdict.error < best.error)):
            self._best = best = verdict
        if best is not None and (best.error <= 1 or exhausted or self._idle >= patience):
            self.verdict, self.point = best, best.point
            return True
        return False

    def _may_be_flat(self, hessian: Curvature) -> bool:
        """Whether variables rest at their start with no curvature to vouch for them, as in x*y*z at 0."""
        if self.objective.quadratic:
            return False
        flat = _NO_CURVATURE * max(norm(hessian.diagonal), 1.0)
        return rests_on_a_flat(self.point.v, self.start.v, _UNMOVED * self.rule.unit, hessian.diagonal, flat)

    def _stall(self) -> Stop:
        if self._runaway.is_far(self.point, self.length) and self._runaway.keeps_falling(self.point, self):
            return Stop(Status.UNBOUNDED, "")
        if self._undefined is not None:
            cause = blame(self.objective, self._undefined.x)
            return Stop(
                Status.EVALUATION_ERROR, f"Every step from here leaves the domain of f. {cause}A bound may be missing."
            )
        if norm(self.misfit) > _ROWS_UNMET * max(self.length, self.rule.unit):
            return Stop(Status.STALLED, "The rows could not be satisfied, nor shown to contradict each other.")
        return Stop(
            Status.STALLED,
            "No step makes progress, though the point is not optimal. "
            "The objective may have a kink here, or its gradient may be wrong.",
        )
