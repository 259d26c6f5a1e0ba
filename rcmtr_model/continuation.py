"""Algorithm 1 of Luo and Xiao. A `Flow` supplies the direction; this loop decides how far to follow it."""

from __future__ import annotations

import math

from .common.monitor import Monitor
from .flows.base import Flow
from .time_step import SHORTEST

LEAST_RATIO = 1e-6  # the paper's eta_a


def continuation(flow: Flow, monitor: Monitor) -> None:
    """Return at a local minimum, or raise `Stop`."""
    time_step, ratio, accepted, fraction = flow.first_time_step, math.nan, True, 0.0
    while True:
        flow.record(time_step, ratio, accepted, fraction)
        if flow.is_stationary(exhausted=time_step < SHORTEST):
            lower_point = flow.way_down()
            if lower_point is None:
                return
            monitor.check_limits()
            flow.jump(lower_point)
            time_step, ratio, accepted, fraction = flow.first_time_step, math.nan, True, 0.0
            continue
        monitor.check_limits()
        if (successor := flow.successor(time_step)) is not flow:
            flow, time_step = successor, successor.first_time_step

        # Solve B d = -P g, where B is a quasi-Newton matrix or (sigma / dt) I + P H P.
        direction = flow.direction(time_step)
        fraction = time_step / (1 + time_step) * direction.longest
        trial = flow.trial(direction, fraction)

        # The ratio of actual to predicted decrease. It is NaN where f is undefined, and that rejects.
        predicted = fraction * (1 - fraction / 2) * direction.energy
        ratio = flow.ratio(trial, direction, fraction, predicted)
        accepted = ratio >= LEAST_RATIO and predicted >= fraction * direction.least_decrease
        if accepted and not flow.objective.differentiate(trial):
            ratio, accepted = math.nan, False

        if accepted:
            flow.accept(trial, direction, fraction, ratio)
        else:
            flow.reject(trial, ratio)
        time_step = flow.next_time_step(time_step, fraction, ratio)
