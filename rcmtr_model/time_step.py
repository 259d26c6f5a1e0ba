"""How the ratio of actual to predicted decrease sets the next time step."""

from __future__ import annotations

LONGEST = 1e17  # dt / (1 + dt) rounds to 1
SHORTEST = 1e-14  # a shorter step changes no digit of x

GOOD_MISS, _POOR_MISS = 0.25, 0.75  # the paper's eta_1 and eta_2, on |1 - ratio|
_LEAST_MISS = 1e-3  # caps the growth after a perfect prediction
_LEAST_GROWTH = 4.0  # two of the paper's doublings
_LEAST_SHRINK, _MOST_SHRINK = 0.6, 0.1  # the usual guards on a parabola fitted to one trial


def printed_rule(time_step: float, ratio: float) -> float:
    """The paper's rule: double, keep or halve."""
    miss = abs(1 - ratio)
    if miss <= GOOD_MISS:
        return min(2 * time_step, LONGEST)
    return time_step if miss < _POOR_MISS else time_step / 2


def default_rule(time_step: float, fraction: float, ratio: float) -> float:
    """Grows faster the nearer the ratio is to 1, and never punishes a decrease above the prediction."""
    if ratio >= 1 - GOOD_MISS:
        growth = 1 / max(abs(1 - ratio), _LEAST_MISS)
        return min(max(growth**0.5 if time_step < 1 else growth**2, _LEAST_GROWTH) * time_step, LONGEST)
    if ratio >= 1 - _POOR_MISS:
        return 2 * time_step if time_step < 1 else time_step
    # Halving a long time step would hardly shorten the step, so shrink the step itself: to the
    # minimum of the parabola through what was seen, or by half where f was undefined.
    shrink = 0.5 / (1 - ratio * (1 - fraction / 2)) if ratio < 1 else 0.5
    shorter = time_step / (1 + time_step) * min(max(shrink, _MOST_SHRINK), _LEAST_SHRINK)
    return shorter / (1 - shorter)
