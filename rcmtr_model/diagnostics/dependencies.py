"""The rank of the equalities, and each dependent one as a combination of others."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..causes.view import Snapshot
from ..kernels.arrays.csr import Csr, from_entries, no_entries
from ..kernels.arrays.reductions import Vector
from ..kkt.row_space import RANK_TOLERANCE
from ..options import Options
from ..presolve.reduction import Reduction
from ..presolve.rows import Rows
from ..presolve.standard_form import Structure
from ..problem import Problem

_MOST_EXPLAINED = 200  # each explanation takes a solve
_MAIN_TERM = 1e-6  # of the largest weight; a row with less is no candidate for being called the redundant one
_ROUNDING = 1e-9  # of the largest term of a combination: what the rounding of slopes leaves in place of zero

Combination = tuple[int, list[tuple[int, float]]]


class Dependencies(NamedTuple):
    rank: int
    redundant: list[int]
    combinations: list[Combination]
    doubtful: list[int]


def feasibility(
    problem: Problem, A: Csr, row_lower: Vector, row_upper: Vector, lower: Vector, upper: Vector
) -> Problem:
    flat = no_entries(problem.n, problem.n)
    limits: dict[str, Any] = {"row_lower": row_lower, "row_upper": row_upper, "lower": lower, "upper": upper}
    return Problem(lambda x: 0.0, np.zeros_like, problem.x0, A, hessian=lambda x: flat, quadratic=True, **limits)


def of_rows(problem: Problem, rows: Rows, equal: Vector) -> Dependencies:
    """Of those that are marked as `equal`, in the variables that are not fixed."""
    # With every limit at zero nothing contradicts, and presolve leaves all the equalities in place.
    row_room, room = np.where(equal, 0.0, np.inf), np.where(problem.lower == problem.upper, 0.0, np.inf)
    reduction = Reduction(feasibility(problem, rows.csr, -row_room, row_room, -room, room), rows, Options().tolerance)
    structure = Structure(rows, reduction, "auto", keep_columns=False)
    space, subjects = structure.row_space, structure.row_space.dependent.copy()
    known = space.dependencies if subjects.size else None
    if known is None:
        weights: Iterator[Vector] = (space.dependency(k) for k in range(min(subjects.size, _MOST_EXPLAINED)))
    else:
        weights = iter(_readable(known.T.copy(), subjects))
    combinations: list[Combination] = [(row, []) for row in reduction.emptied]
    for subject, scaled in zip(subjects, weights):
        combination = scaled * structure.equality_scale
        others = np.setdiff1d(np.flatnonzero(combination), subject)
        terms = list(zip(structure.equalities[others], -combination[others] / combination[subject]))
        combinations.append((int(structure.equalities[subject]), terms))
    redundant = sorted(reduction.emptied + structure.equalities[subjects].tolist())
    doubtful = structure.equalities[space.doubtful].tolist()
    return Dependencies(structure.rank, redundant, sorted(combinations)[:_MOST_EXPLAINED], doubtful)


def at_a_point(at: Snapshot) -> Dependencies:
    """Of all equalities that are defined there. In units of their sizes, a small term is one of rounding."""
    view, units = at.view, at.units
    slopes, row_units = at.slopes * units[at.columns] / units[at.rows], units[view.n :]
    matrix = from_entries(slopes, at.rows - view.n, at.columns, (view.count - view.n, view.n))
    found = of_rows(view.problem, Rows(matrix), (view.equal & ~at.undefined)[view.n :])
    combinations = []
    for row, terms in found.combinations:
        least = _ROUNDING * max([1.0, *(abs(weight) for _, weight in terms)])
        kept = [(other, weight * row_units[row] / row_units[other]) for other, weight in terms if abs(weight) > least]
        combinations.append((row, kept))
    return found._replace(combinations=combinations)


def _readable(combinations: Vector, subjects: Vector) -> Vector:
    """Solve each for the row a modeller would call redundant: a total of the others, or else the last written."""
    for k, combination in enumerate(combinations):
        sides = [np.flatnonzero(sign * combination > _MAIN_TERM * np.abs(combination).max()) for sign in (1, -1)]
        alone = [side[0] for side in sides if side.size == 1]
        subjects[k] = subject = max(alone or np.concatenate(sides))
        for other in np.flatnonzero(combinations[:, subject]):
            if other != k:
                combinations[other] -= combinations[other, subject] / combination[subject] * combination
                combinations[
                    other, np.abs(combinations[other]) < RANK_TOLERANCE * np.abs(combinations[other]).max()
                ] = 0.0
    return combinations
