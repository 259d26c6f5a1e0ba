# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Algorithm 1 of Luo and Xiao. A `Flow` supplies the direction; this loop decides how far to follow it."""

from __future__ import annotations

from math import inf, nan

from .evaluation.point import Point
from .flow import Direction, Flow, Trial, record
from .runtime.monitor import Monitor
from .termination.outcome import Outcome, Reason
from .termination.report import Report

ETA_A = 1e-6  # the paper's: the least ratio of an accepted step


def continuation(flow: Flow, monitor: Monitor, report: Report | None = None, last_line: float = inf) -> Outcome:
    """`report` is given where there is a callback. After `last_line` of the history, the attempt is set aside."""
    direction: Direction | None = None
    trial: Trial | None = None
    time_step, accepted = flow.first_time_step, True
    while True:
        record(flow, monitor, time_step, direction, trial, accepted)
        if report is not None:
            report.iterate(flow.state())
        decision = flow.decide(time_step)
        if isinstance(decision, Outcome):
            return decision
        monitor.check_time()
        if len(monitor.history) > min(monitor.most_lines, last_line):
            return Outcome(Reason.ITERATION_LIMIT if len(monitor.history) > monitor.most_lines else Reason.SET_ASIDE)
        if isinstance(decision, Point):  # a way down from a stationary point, or the same point with its noise known
            flow.restart(decision)
            time_step, trial, accepted = flow.first_time_step, None, True
            continue
        if flow.change_phase(time_step):
            time_step, direction = flow.first_time_step, None

        # Solve B d = -P g, where B is a quasi-Newton matrix or (sigma / dt) I + P H P.
        direction = flow.direction(time_step, None if accepted else direction)
        alpha = time_step / (1 + time_step) * direction.longest
        predicted = alpha * (1 - alpha / 2) * direction.energy
        trial = flow.trial(direction, alpha, predicted)

        # The ratio of actual to predicted decrease is NaN where f is undefined, and that rejects.
        accepted = trial.ratio >= ETA_A and predicted >= alpha * direction.least_decrease
        if accepted and not flow.objective.differentiate(trial.point):
            trial.ratio, accepted = nan, False
        if accepted:
            flow.accept(direction, trial)
        else:
            flow.reject(trial)
        time_step = flow.next_time_step(time_step, trial)
