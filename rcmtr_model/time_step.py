# cython: boundscheck=True, nonecheck=True, wraparound=True
"""How the ratio rho of actual to predicted decrease sets the next time step dt."""

from __future__ import annotations

LONGEST = 1e17  # dt / (1 + dt) rounds to 1
SHORTEST = 1e-14  # a shorter step changes no digit of x
SAME_DIRECTION = 0.05  # above this time step, a rejection only shortens the step: new factors would hardly turn it

ETA_1 = 0.25  # the paper's: |1 - rho| below it is a good prediction
_ETA_2 = 0.75  # the paper's: |1 - rho| above it is a poor one
_LEAST_MISS = 1e-3  # of |1 - rho|; caps the growth after a perfect prediction
_LEAST_GROWTH = 4.0  # after a good prediction: two of the paper's doublings
# The usual guards on a step that a parabola through one trial point suggests.
_LEAST_SHRINK = 0.6
_MOST_SHRINK = 0.1


def printed_rule(time_step: float, ratio: float) -> float:
    """The paper's rule: double, keep or halve."""
    miss = abs(1 - ratio)
    if miss <= ETA_1:
        return min(2 * time_step, LONGEST)
    return time_step if miss < _ETA_2 else time_step / 2


def default_rule(time_step: float, alpha: float, ratio: float) -> float:
    """Grows faster the nearer the ratio is to 1, and never punishes a decrease above the prediction."""
    if ratio >= 1 - ETA_1:
        growth = 1 / max(abs(1 - ratio), _LEAST_MISS)
        return min(max(growth**0.5 if time_step < 1 else growth**2, _LEAST_GROWTH) * time_step, LONGEST)
    if ratio >= 1 - _ETA_2:
        return 2 * time_step if time_step < 1 else time_step
    # Halving a long time step would hardly shorten the step, so shrink the step itself: to the
    # minimum of the parabola through what was seen, or by half where f was undefined.
    shrink = 0.5 / (1 - ratio * (1 - alpha / 2)) if ratio < 1 else 0.5
    shorter = time_step / (1 + time_step) * min(max(shrink, _MOST_SHRINK), _LEAST_SHRINK)
    return shorter / (1 - shorter)


def filter_rule(time_step: float, alpha: float, ratio: float, rejections: int) -> float:
    """Under nonlinear rows the ratio is the better of two, and tells less. `rejections` counts those in a row.

    A long step that was accepted is kept, a short one grows slowly, and a second rejection cuts to a quarter.
    """
    usual = default_rule(time_step, alpha, ratio)
    if not rejections:
        return max(usual, time_step) if time_step > 1 else min(usual, _LEAST_GROWTH * time_step)
    quarter = time_step / (1 + time_step) / _LEAST_GROWTH
    return usual if rejections == 1 else min(usual, quarter / (1 - quarter))
