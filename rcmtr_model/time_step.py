"""How the ratio of actual to predicted decrease sets the next time step."""

from __future__ import annotations

LONGEST = 1e17  # dt / (1 + dt) rounds to 1
SHORTEST = 1e-14


def printed_rule(time_step: float, ratio: float) -> float:
    """The paper's rule: double, keep or halve."""
    miss = abs(1 - ratio)
    if miss <= 0.25:
        return min(2 * time_step, LONGEST)
    return time_step if miss < 0.75 else time_step / 2


def default_rule(time_step: float, fraction: float, ratio: float) -> float:
    """Grows faster the nearer the ratio is to 1, and never punishes a decrease above the prediction."""
    if ratio >= 0.75:
        growth = 1 / max(abs(1 - ratio), 1e-3)
        return min(max(growth**0.5 if time_step < 1 else growth**2, 4.0) * time_step, LONGEST)
    if ratio >= 0.25:
        return 2 * time_step if time_step < 1 else time_step
    # Halving a long time step would hardly shorten the step, so shrink the step itself: to the
    # minimum of the parabola through what was seen, or by half where f was undefined.
    shrink = 0.5 / (1 - ratio * (1 - fraction / 2)) if ratio < 1 else 0.5
    shorter = time_step / (1 + time_step) * min(max(shrink, 0.1), 0.6)
    return shorter / (1 - shorter)
