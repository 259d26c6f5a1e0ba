# cython: boundscheck=True, nonecheck=True, wraparound=True
"""What the continuation loop asks of a method, and the records that pass between them."""

from __future__ import annotations

from math import inf, isfinite, nan
from typing import Any

from .evaluation.objective import Objective
from .evaluation.point import Point, PrimalDual
from .evaluation.rounding import f_noise
from .kernels.arrays.reductions import EMPTY, EPS, Vector, dot, norm_inf
from .kernels.arrays.vectors import axpy, full
from .kernels.thresholds import SUM_ROUNDING
from .linalg.hessian import Hessian
from .presolve.standard_form import StandardForm
from .runtime.monitor import Monitor
from .termination.convergence import ConvergenceCheck, Judged
from .time_step import default_rule

_HARMLESS_ERROR = 1e-3  # of the prediction; it changes no decision, noise or not
STEP_ROUNDING = 4 * EPS  # of the size of x; a step need not hold the rows any closer


class Direction:
    """A direction d, and the model f(v + alpha d) = f + alpha slope + alpha^2 curvature / 2.

    `energy` is d'B d, which with a barrier has the barrier's curvature too. `longest` is the largest alpha allowed.
    `details` is what the flow that made the direction needs to follow it.
    """

    least_decrease: float  # for each unit of alpha; a step that predicts less is rejected
    regularisation: float  # what the inertia correction added, for the history

    def __init__(self, vector: Vector, slope: float, curvature: float, energy: float, longest: float) -> None:
        self.vector, self.slope, self.curvature, self.energy, self.longest = vector, slope, curvature, energy, longest
        self.least_decrease, self.regularisation = -inf, 0.0
        self.details: Any = None


class Trial:
    """The point that a step of length alpha leads to, and its ratio of actual to predicted decrease."""

    def __init__(self, point: Point, alpha: float, ratio: float, bound_slacks: Vector = EMPTY) -> None:
        self.point, self.alpha, self.ratio, self.bound_slacks = point, alpha, ratio, bound_slacks
        self.alpha_z, self.attempts = alpha, 1  # the length for z, and how many points were tried to find this one


class Flow(Judged):
    """A method that the loop can follow: `PaperFlow`, `ProjectedFlow`, `EquationFlow` or `InteriorPoint`."""

    form: StandardForm
    objective: Objective
    check: ConvergenceCheck
    phase: str  # for the history
    first_time_step: float
    known_feasible: bool  # whether the linear rows and the bounds are known to have a common point

    def decide(self, time_step: float) -> Any:
        """As `ConvergenceCheck.decide`."""
        return self.check.decide(self, time_step)

    def restart(self, point: Point) -> None:
        """Go on afresh from another point."""
        raise NotImplementedError

    def change_phase(self, time_step: float) -> bool:
        """Enter or leave restoration if it is time to, and tell whether it was."""
        return False

    def direction(self, time_step: float, rejected: Direction | None) -> Direction:
        """`rejected` is the last direction from this point, which may serve again."""
        raise NotImplementedError

    def trial(self, direction: Direction, alpha: float, predicted: float) -> Trial:
        raise NotImplementedError

    def accept(self, direction: Direction, trial: Trial) -> None:
        raise NotImplementedError

    def reject(self, trial: Trial) -> None:
        self.check.note_rejection(trial.point, trial.ratio)

    def next_time_step(self, time_step: float, trial: Trial) -> float:
        return default_rule(time_step, trial.alpha, trial.ratio)

    def state(self) -> tuple:
        """The iterate's point, and the current multipliers of the rows and of each variable's bounds."""
        return self.iterate.point, self.iterate.y, full(len(self.iterate.point.v), 0.0)


def record(
    flow: Flow, monitor: Monitor, time_step: float, direction: Direction | None, trial: Trial | None, accepted: bool
) -> None:
    """Add a line to the history, for the step that led here. At a start there is none."""
    at, ratio = flow.iterate, nan if trial is None else trial.ratio
    line: tuple = at.stationarity, at.infeasibility, at.complementarity, time_step, ratio, accepted, flow.phase
    if direction is None or trial is None:
        monitor.record(at.point.f, line, (0.0, 0.0, 0.0, 0.0, 0))
    else:
        step = trial.alpha, trial.alpha_z, norm_inf(direction.vector), direction.regularisation, trial.attempts
        monitor.record(at.point.f, line, step)
    if monitor.logs:
        monitor.log.iteration(monitor.history[-1], flow.form.violation(at.point.v, at.primal_residual))


def longest_within(vector: Vector, radius: float) -> float:
    """The largest alpha up to 1 with |alpha vector| <= radius."""
    return min(1.0, radius / (norm_inf(vector) or radius)) if radius < inf else 1.0


def decrease_ratio(
    objective: Objective,
    iterate: PrimalDual,
    hessian: Hessian | None,
    direction: Direction,
    point: Point,
    alpha: float,
    predicted: float,
) -> float:
    """rho = 1 - (f(v + alpha d) - model(alpha)) / predicted. For the paper's model that is actual over predicted."""
    if not isfinite(point.f):
        return nan
    here, modelled = iterate.point, alpha * alpha / 2 * direction.curvature
    error = point.f - here.f - alpha * direction.slope - modelled
    if abs(error) > _HARMLESS_ERROR * predicted:
        # Only rows pass the rounding of the largest variable on to the others.
        step_noise = SUM_ROUNDING * norm_inf(here.gradient) * iterate.length if len(iterate.y) else 0.0
        if abs(error) < f_noise(objective, here, hessian) + step_noise:
            # The difference of two values of f is rounding noise here; the gradients still tell.
            if not objective.differentiate(point):
                return nan
            error = alpha / 2 * dot(axpy(point.gradient, -1.0, here.gradient), direction.vector) - modelled
    return 1 - error / predicted if predicted > 0 else float(error <= f_noise(objective, here, hessian))
