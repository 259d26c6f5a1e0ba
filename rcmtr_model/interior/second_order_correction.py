# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Trial points, and the second-order correction that pulls a poor one back toward curved rows."""

from __future__ import annotations

from math import inf, isfinite, nan

from ..flow import Direction, Trial
from ..kernels.arrays.reductions import norm2, norm_inf
from ..kernels.arrays.vectors import axpy, full
from ..kernels.method.complementarity import longest_step
from ..kernels.thresholds import ROUGH_ACCURACY
from .acceptance import Acceptance, Prediction
from .barrier_problem import BarrierProblem
from .direction import Search
from .parameters import GOOD_RATIO, KAPPA_SOC, P_MAX


def trial_point(
    problem: BarrierProblem,
    acceptance: Acceptance,
    direction: Direction,
    stepped: tuple,
    alpha: float,
    predicted: float,
) -> Trial:
    """`stepped` holds the variables and the bound slacks after the step."""
    v, slacks = stepped
    search: Search = direction.details
    point = problem.at(v, search.iterate.point)
    ratio = acceptance.ratio(direction, point, slacks, alpha, predicted) if isfinite(point.f) else nan
    return Trial(point, alpha, ratio, slacks)


def second_order_correction(
    problem: BarrierProblem, acceptance: Acceptance, direction: Direction, trial: Trial, predicted: float
) -> Trial:
    """The best of the trial point and its corrections. They use the step's factors, and cost no new ones.

    Each solves A d = -(c(trial) - c(v) - alpha A dv), and so removes what the rows' curvature added to their model.
    """
    search: Search = direction.details
    prediction: Prediction = search.prediction
    box, alpha, best, last_size, attempts = problem.box, trial.alpha, trial, inf, 1
    for _ in range(P_MAX):
        residual = problem.form.primal_residual(trial.point.v, trial.point.constraints)
        error = axpy(axpy(residual, -1.0, search.iterate.primal_residual), alpha, prediction.row_change)
        size = norm2(error)
        if not 0 < size < KAPPA_SOC * last_size:
            break
        correction = search.factors.system.solve(full(len(direction.vector), 0.0), error, ROUGH_ACCURACY, 0.0)[0]
        if not norm_inf(correction) <= alpha * norm_inf(direction.vector):
            break
        changes, last_size = box.along(correction), size
        length = min(1.0, search.tau * longest_step(trial.bound_slacks, changes))
        stepped = box.stepped(trial.point.v, trial.bound_slacks, length, correction, changes)
        trial = trial_point(problem, acceptance, direction, stepped, alpha, predicted)
        best, attempts = trial if trial.ratio > best.ratio else best, attempts + 1
        if not trial.ratio < GOOD_RATIO:
            break
    best.attempts = attempts
    return best
