"""Says why the model is undefined at a point: the variables, the term, and what the user's code raised."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..errors import listing
from ..kernels.arrays.reductions import Vector
from ..kernels.arrays.vectors import probe
from ..kernels.thresholds import LEAST_SIZE
from ..problem import Problem
from .objective import Objective

_MOST_TRIALS = 300  # enough to single out a screenful of names among a million
_MOST_STEP_TRIALS = 40  # enough for one variable among a million
_LEVELS = 0.5, 2, 20, 1e3, -0.5, -20  # typical of fractions, counts, temperatures and their negatives
_SPREAD = 0.1  # unequal guesses keep differences such as x - y off zero
_OFF_BOUND = 1e-2  # or at a bound


def undefined_start(problem: Problem, objective: Objective, v: Vector) -> str:
    objective.calls.error = None
    point = objective.at(v)
    x = point.x
    if math.isfinite(point.f):
        objective.differentiate(point)
    objective.calls.raise_if_faulty()
    cause = blame(objective, x)
    culprits = _by_bisection(problem, objective, x)
    if culprits is None:
        objective.differentiate(point)
        culprits = np.flatnonzero(~np.isfinite(point.user_gradient))
        culprits = culprits if culprits.size else np.arange(x.size)
    what = "The gradient" if np.isfinite(point.f) else "The objective"
    if (rows := objective.undefined_rows(x)).size:
        what = f"The {'value' if math.isnan(point.f) else 'slope'} of {listing(rows, problem.constraint_name)}"
    values = listing(culprits, lambda index: f"{problem.variable_name(index)} = {x[index]:g}")
    return f"{what} is undefined at the start, where {values}. {cause}Give start values or bounds inside its domain."


def blame(objective: Objective, x: Vector) -> str:
    """Sentences on the term that is undefined at x, and on what the user's functions last raised."""
    explain, error = objective.problem.explain, objective.calls.error
    term = explain and explain(x.copy())
    return (f"{term}. " if term else "") + (f"The model raised {type(error).__name__}: {error}. " if error else "")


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


def culprits_of_a_step(objective: Objective, inside: Vector, outside: Vector) -> Vector:
    """The variables whose own moves leave the domain, by halving. Groups stay whole once the trials are spent."""
    groups, found, trials = [np.flatnonzero(inside != outside)], [], 0
    while groups and trials < _MOST_STEP_TRIALS:
        group, guilty = groups.pop(0), []
        for half in np.array_split(group, 2) if group.size > 1 else ():
            trial, trials = inside.copy(), trials + 1
            trial[half] = outside[half]
            guilty += [] if math.isfinite(objective.at(trial).f) else [half]
        groups += guilty
        found += [] if guilty else [group]
    return np.concatenate(groups + found)


def _guesses(problem: Problem, x: Vector) -> Iterator[Vector]:
    spread = 1 + _SPREAD * np.tanh(probe(x.size))
    for guess in (np.abs(x) + LEAST_SIZE, *(level * spread for level in (*_LEVELS, 0.5 / max(x.size, 1)))):
        margin = np.minimum(_OFF_BOUND, (problem.upper - problem.lower) / 4)
        yield np.clip(guess, problem.lower + margin, problem.upper - margin)
