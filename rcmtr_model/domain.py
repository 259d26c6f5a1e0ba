"""Names the variables whose start values make the objective undefined."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .arrays import Vector, probe
from .errors import listing
from .objective import Objective
from .problem import Problem

_MOST_TRIALS = 300


def undefined_start(problem: Problem, objective: Objective, v: Vector) -> str:
    point = objective.at(v)
    x = point.x
    culprits = _by_bisection(problem, objective, x)
    if culprits is None:
        objective.differentiate(point)
        culprits = np.flatnonzero(~np.isfinite(point.user_gradient))
        culprits = culprits if culprits.size else np.arange(x.size)
    what = "gradient" if np.isfinite(point.f) else "objective"
    values = listing(culprits, lambda index: f"{problem.variable_name(index)} = {x[index]:g}")
    return f"The {what} is undefined at the start, where {values}. Give start values or bounds inside its domain."


def _by_bisection(problem: Problem, objective: Objective, x: Vector) -> Vector | None:
    """From a point where f is defined, put back the start values in ever smaller groups."""
    inside = next((guess for guess in _guesses(problem, x) if objective.is_defined(guess)), None)
    if inside is None:
        return None
    groups, culprits = [np.flatnonzero(inside != x)], []
    for _ in range(_MOST_TRIALS):
        if not groups:
            break
        group = groups.pop()
        trial = inside.copy()
        trial[group] = x[group]
        if objective.is_defined(trial):
            inside = trial
        elif group.size == 1:
            culprits.append(group[0])
        else:
            groups += np.array_split(group, 2)[::-1]
    return np.array(culprits) if culprits else None


def _guesses(problem: Problem, x: Vector) -> Iterator[Vector]:
    spread = 1 + 0.1 * np.tanh(probe(x.size))
    for guess in (np.abs(x) + 1e-3, *(level * spread for level in (0.5, 0.5 / max(x.size, 1), 2, 20, 1e3, -0.5, -20))):
        margin = np.minimum(1e-2, (problem.upper - problem.lower) / 4)
        yield np.clip(guess, problem.lower + margin, problem.upper - margin)
