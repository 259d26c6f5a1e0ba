"""What is wrong with a model's constraints, in its own names. The objective is never evaluated."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .errors import listing
from .evaluation.lagrangian import linearised
from .inputs import checked
from .kernels.csr import Csr, no_entries, row_maxima, stacked, with_values
from .kernels.products import Product
from .kernels.reductions import Vector
from .kkt.row_space import RANK_TOLERANCE
from .options import Options
from .presolve.reduction import Reduction
from .presolve.rows import Rows
from .presolve.standard_form import Structure
from .problem import Problem
from .solver import solve
from .termination.infeasibility import describe

_MOST_LINES = 5  # for each finding, so that the report fits a screen
_MOST_TERMS = 8  # of a combination, so that it fits a line
_MOST_EXPLAINED = 200  # each explanation takes a solve
_LARGE = 1e4  # a larger coefficient, or one below its inverse, costs half of the default tol's digits
_WIDE = 1e6  # and so does a wider span within a row
_MAIN_TERM = 1e-6  # of the largest weight; a row with less is no candidate for being called the redundant one


@dataclass(frozen=True)
class Redundancy:
    """The left side of `row` equals the sum of coefficient * left side over `terms`."""

    row: str
    terms: tuple[tuple[str, float], ...]

    def __str__(self) -> str:
        def term(name: str, coefficient: float) -> str:
            size = f"{abs(coefficient):.6g}"
            return f"{'-' if coefficient < 0 else '+'} {name if size == '1' else f'{size}*{name}'}"

        shown = " ".join(term(*pair) for pair in self.terms[:_MOST_TERMS]).removeprefix("+ ")
        rest = f" ... ({len(self.terms)} rows in all)" if len(self.terms) > _MOST_TERMS else ""
        return f"{self.row} = {shown or 0}{rest}"


@dataclass(frozen=True)
class Diagnosis:
    """Print it for a short report. Counts and ranks cover the linear rows and the variables not fixed.

    Deleting `redundant_rows` leaves independent equalities; `redundancies` explains the first 200.
    `conflict` is None where the linear rows and the bounds can all hold. The last four fields take in the
    nonlinear rows, linearised at the start.
    """

    variables: int
    equalities: int
    inequalities: int
    rank: int
    redundant_rows: tuple[str, ...]
    redundancies: tuple[Redundancy, ...]
    conflict: str | None
    conflicting_rows: tuple[str, ...]
    conflict_amount: float
    badly_scaled_rows: dict[str, tuple[float, float]]  # the smallest and the largest coefficient
    nonlinear_rows: tuple[str, ...]
    nonlinear_equalities: int = 0
    local_rank: int = 0  # of all equalities that are defined
    locally_dependent: tuple[Redundancy, ...] = ()  # the combinations that hold a nonlinear row
    undefined_rows: tuple[str, ...] = ()

    @property
    def degrees_of_freedom(self) -> int:
        return self.variables - self.rank

    def __str__(self) -> str:
        scaled = [
            f"{name}: coefficients {low:.3g} to {high:.3g}" for name, (low, high) in self.badly_scaled_rows.items()
        ]
        lines = [
            f"Variables: {self.variables}. Equalities: {self.equalities}, of rank {self.rank}. "
            f"Inequalities: {self.inequalities}. Degrees of freedom: {self.degrees_of_freedom}.",
        ]
        if self.nonlinear_rows:
            lines.append(
                f"That leaves out the nonlinear rows: {listing(self.nonlinear_rows)}. With their "
                f"{self.nonlinear_equalities} equalities, at the start: rank {self.local_rank}, "
                f"degrees of freedom {self.variables - self.local_rank}."
            )
        faults = [
            *_section("Redundant rows", self.redundancies, len(self.redundant_rows)),
            *([f"Infeasible: {self.conflict}"] if self.conflict else []),
            *_section("Badly scaled rows", scaled, len(scaled)),
            *_section("Dependent at the start", self.locally_dependent, len(self.locally_dependent)),
            *([f"Undefined at the start: {listing(self.undefined_rows)}"] if self.undefined_rows else []),
        ]
        return "\n".join(lines + (faults or ["No faults found."]))


def _section(title: str, items: Sequence[object], count: int) -> Iterator[str]:
    if count:
        yield f"{title} ({count}):"
        yield from (f"  {item}" for item in items[:_MOST_LINES])
    if count > _MOST_LINES:
        yield f"  and {count - _MOST_LINES} more"


def diagnose(problem: Problem, nonlinear_rows: Sequence[int] = ()) -> Diagnosis:
    """Examine the constraints. `nonlinear_rows` are rows of A that stand in for ones that could not be read."""
    problem._require_sizes()
    rows, name = Rows(problem._csr), problem.row_name
    equal = problem.row_lower == problem.row_upper
    limited = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
    fixed = problem.lower == problem.upper
    rank, redundant, combinations = _dependencies(problem, rows, equal, fixed)
    conflict = solve(
        _feasibility(problem, rows.csr, problem.row_lower, problem.row_upper, problem.lower, problem.upper)
    ).conflict
    smallest = -row_maxima(rows.csr, -np.abs(rows.csr.data))
    odd = (rows.largest > _LARGE) | (rows.largest < 1 / _LARGE) | (rows.largest >= _WIDE * smallest)
    diagnosis = Diagnosis(
        variables=int(np.count_nonzero(~fixed)),
        equalities=int(np.count_nonzero(equal)),
        inequalities=int(np.count_nonzero(limited & ~equal)),
        rank=rank,
        redundant_rows=tuple(map(name, redundant)),
        redundancies=tuple(_redundancy(row, terms, name) for row, terms in combinations),
        conflict=None if conflict is None else describe(conflict, problem),
        conflicting_rows=() if conflict is None else tuple(map(name, conflict.rows)),
        conflict_amount=0.0 if conflict is None else conflict.amount,
        badly_scaled_rows={
            name(row): (float(smallest[row]), float(rows.largest[row]))
            for row in np.flatnonzero(odd & limited & (rows.lengths > 0)).tolist()
        },
        nonlinear_rows=tuple(map(name, nonlinear_rows)),
        local_rank=rank,
    )
    return _with_nonlinear_rows(diagnosis, problem, fixed) if problem.constraint_lower.size else diagnosis


def _with_nonlinear_rows(diagnosis: Diagnosis, problem: Problem, fixed: Vector) -> Diagnosis:
    with np.errstate(all="ignore"):
        values, jacobian = linearised(problem, np.clip(problem.x0, problem.lower, problem.upper))
    wild = ~np.isfinite(jacobian.data)
    undefined = ~np.isfinite(values) | (Product(with_values(jacobian, 1.0 * wild)) @ ~fixed > 0)
    nonlinear_equal = problem.constraint_lower == problem.constraint_upper
    every = stacked(checked(problem._csr, "A"), with_values(jacobian, np.where(wild, 0.0, jacobian.data)), 0)
    equal = np.append(problem.row_lower == problem.row_upper, nonlinear_equal & ~undefined)
    rank, _, combinations = _dependencies(problem, Rows(every), equal, fixed)

    def name(row: int) -> str:
        return problem.row_name(row) if row < problem.m else problem.constraint_name(row - problem.m)

    return replace(
        diagnosis,
        nonlinear_rows=diagnosis.nonlinear_rows + tuple(map(problem.constraint_name, range(values.size))),
        nonlinear_equalities=int(np.count_nonzero(nonlinear_equal)),
        local_rank=rank,
        locally_dependent=tuple(
            _redundancy(row, terms, name)
            for row, terms in combinations
            if max([row, *(other for other, _ in terms)]) >= problem.m
        ),
        undefined_rows=tuple(map(problem.constraint_name, np.flatnonzero(undefined).tolist())),
    )


def _redundancy(row: int, terms: list[tuple[int, float]], name: Callable[[int], str]) -> Redundancy:
    return Redundancy(name(row), tuple((name(other), float(weight)) for other, weight in terms))


def _feasibility(
    problem: Problem, A: Csr, row_lower: Vector, row_upper: Vector, lower: Vector, upper: Vector
) -> Problem:
    flat = no_entries(problem.n, problem.n)
    limits: dict[str, Any] = {"row_lower": row_lower, "row_upper": row_upper, "lower": lower, "upper": upper}
    return Problem(lambda x: 0.0, np.zeros_like, problem.x0, A, hessian=lambda x: flat, quadratic=True, **limits)


Combination = tuple[int, list[tuple[int, float]]]


def _dependencies(
    problem: Problem, rows: Rows, equal: Vector, fixed: Vector
) -> tuple[int, list[int], list[Combination]]:
    # With every limit at zero nothing contradicts, and presolve leaves all the equalities in place.
    row_room, room = np.where(equal, 0.0, np.inf), np.where(fixed, 0.0, np.inf)
    reduction = Reduction(_feasibility(problem, rows.csr, -row_room, row_room, -room, room), rows, Options().tolerance)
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
    return structure.rank, redundant, sorted(combinations)[:_MOST_EXPLAINED]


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
