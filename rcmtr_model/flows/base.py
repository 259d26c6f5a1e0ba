"""What the loop asks of a flow, and what all flows share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import EPS, Vector, norm, some
from ..curvature import Curvature
from ..monitor import Monitor, Stop
from ..objective import Objective, Point
from ..result import Iteration, Status
from ..standard_form import StandardForm
from ..stopping import StoppingRule, Verdict
from ..time_step import default_rule

_RUNAWAY = 1e12


@dataclass(slots=True)
class Direction:
    """A direction d, and the model f(v + a d) = f + a slope + a^2 curvature / 2.

    `energy` is d'B d; with a barrier it has the barrier's curvature too.
    """

    vector: Vector
    slope: float
    curvature: float
    energy: float
    longest: float = 1.0
    least_decrease: float = -math.inf


class Flow(ABC):
    """The current point, its multipliers and its residuals."""

    first_time_step: float
    phase: str
    on_iterate: Callable[[Flow], None] | None = None

    def __init__(self, form: StandardForm, objective: Objective, monitor: Monitor, start: Point) -> None:
        self.form, self.structure, self.objective, self.monitor = form, form.structure, objective, monitor
        self.rule = StoppingRule(form, monitor.options.tolerance, objective.quadratic, objective.differenced)
        self.point = self.start = start
        self.rows = np.zeros(form.target.size)
        self.hessian: Curvature | None = None
        self.verdict: Verdict | None = None
        self.barrier = self.stationarity = self.infeasibility = 0.0
        self.met_undefined = False
        self._best: Verdict | None = None
        self._idle = 0
        self._length = norm(start.v)
        self.rule.observe(start, self._length)
        self._scale = max(1.0, self._length, norm(form.target))
        self._deepest = -1e50 * (1 + abs(start.f))
        self._escalations = 0

    @abstractmethod
    def is_stationary(self, exhausted: bool) -> bool:
        """Whether the first-order conditions hold. `exhausted` means that no step can be taken."""

    @abstractmethod
    def direction(self, time_step: float) -> Direction: ...

    @abstractmethod
    def accept(self, trial: Point, direction: Direction, fraction: float, ratio: float) -> None: ...

    def reject(self, ratio: float) -> None:
        self.met_undefined |= math.isnan(ratio)

    def next_time_step(self, time_step: float, fraction: float, ratio: float) -> float:
        return default_rule(time_step, fraction, ratio)

    def way_down(self) -> Point | None:
        """A lower point, if this stationary one is a saddle or a maximum."""
        return None

    def jump(self, point: Point) -> None:
        """Start afresh from a point that `way_down` gave."""
        self.phase, self.verdict, self._best, self._idle = "escape", None, None, 0
        self._move(point)

    def multipliers(self) -> tuple[Vector, Vector]:
        """The current estimates for the rows and the bounds."""
        return self.rows, np.zeros(self.structure.size)

    def trial(self, direction: Direction, fraction: float) -> Point:
        return self.objective.at(self.point.v + fraction * direction.vector)

    def ratio(self, trial: Point, direction: Direction, fraction: float, predicted: float) -> float:
        if not math.isfinite(trial.f):
            return math.nan
        point = self.point
        bend = trial.f - point.f - fraction * direction.slope
        error = bend - fraction**2 / 2 * direction.curvature
        if abs(error) > 1e-3 * predicted and abs(error) < self.noise() + 1e-13 * norm(point.gradient) * self._length:
            # The difference of two values of f is rounding noise here; the gradients still tell.
            if not self.objective.differentiate(trial):
                return math.nan
            bend = fraction / 2 * float((trial.gradient - point.gradient) @ direction.vector)
            error = bend - fraction**2 / 2 * direction.curvature
        return 1 - error / predicted if predicted > 0 else float(error <= self.noise())

    def noise(self) -> float:
        """A generous bound on the rounding error in f, which may sum a term for each variable."""
        magnitudes, slopes = np.abs(self.point.v), np.abs(self.point.gradient)
        if self.hessian is not None:
            slopes = slopes + self.hessian.magnitude(magnitudes)
        return (100 + magnitudes.size) * EPS * (abs(self.point.f) + float(slopes @ magnitudes))

    def record(self, time_step: float, ratio: float, accepted: bool) -> None:
        number = len(self.monitor.history)
        residuals = self.stationarity, self.infeasibility, self.barrier
        self.monitor.record(Iteration(number, self.point.f, *residuals, time_step, ratio, accepted, self.phase))
        if self.on_iterate is not None:
            self.on_iterate(self)

    def _move(self, point: Point) -> None:
        fell, length = point.f < self.point.f, norm(point.v)
        self.point, self.met_undefined = point, False
        self.rule.observe(point, length)
        far = length > _RUNAWAY * self._scale and self._is_unobstructed(length)
        self._escalations = self._escalations + 1 if far and fell and length > 1.2 * self._length else 0
        self._length = length
        if self._escalations >= 3 or point.f < self._deepest or (far and self._is_ray()):
            raise Stop(Status.UNBOUNDED, "")

    def _is_unobstructed(self, length: float) -> bool:
        v = self.point.v
        ahead = np.where(v > 0, self.form.upper, self.form.lower)
        return not some(np.isfinite(ahead) & (np.abs(v) > 1e-3 * length))

    def _is_ray(self) -> bool:
        """Whether a quadratic falls without any curvature along the way that the iterates came."""
        if not self.objective.quadratic or self.hessian is None:
            return False
        way = self.point.v - self.start.v
        fall = -float(self.start.gradient @ way)
        rounding = 100 * EPS * float(np.abs(way) @ self.hessian.magnitude(np.abs(way)))
        return fall > 0 and float(way @ self.hessian.times(way)) <= 1e-6 * fall + rounding

    def _measure(self, residual: Vector) -> None:
        """Note the residuals at a new point, given that of stationarity."""
        self.residual = residual
        self.misfit = self.form.target - self.structure.matrix @ self.point.v
        self.stationarity = norm(residual if self.structure.is_plain else residual / self.structure.units)
        self.infeasibility = norm(self.misfit / self.structure.row_scale)

    def _has_settled(self, verdict: Verdict, exhausted: bool, patience: int) -> bool:
        """Accept a point that passes, or the best one that is right in relative terms once progress ends."""
        best = self._best
        self._idle = 0 if best is None or verdict.error < 0.7 * best.error else self._idle + 1
        if best is not None and best.point.f - verdict.point.f > self.noise() + self.barrier * self.structure.size:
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
        unmoved = np.abs(self.point.v - self.start.v) <= 1e-12 * self.rule.unit
        return not some(~unmoved) or some(
            unmoved & (np.abs(hessian.diagonal) <= 1e-12 * max(norm(hessian.diagonal), 1.0))
        )

    def _stall(self) -> Stop:
        if self._length > _RUNAWAY * self._scale and self._is_unobstructed(self._length):
            return Stop(Status.UNBOUNDED, "")
        if self.met_undefined:
            return Stop(Status.EVALUATION_ERROR, "Every step from here leaves the domain of f. A bound may be missing.")
        if norm(self.misfit) > 1e-6 * max(self._length, self.rule.unit):
            return Stop(Status.STALLED, "The rows could not be satisfied, nor shown to contradict each other.")
        return Stop(
            Status.STALLED,
            "No step makes progress, though the point is not optimal. "
            "The objective may have a kink here, or its gradient may be wrong.",
        )
