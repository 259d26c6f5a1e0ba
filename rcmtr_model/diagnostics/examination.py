"""Examines a model's constraints at its start, without solving it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..causes.overspecified import fixed_values
from ..causes.structure import Partition, partition
from ..causes.suspects import likely_inputs_first
from ..causes.view import View, full_view
from ..causes.wording import conflict_text
from ..kernels.arrays.csr import row_maxima
from ..options import Options
from ..presolve.rows import Rows
from ..problem import Problem
from ..solver import solve_quietly
from ..source import Written
from .dependencies import Combination, Dependencies, at_a_point, feasibility, of_rows
from .diagnosis import Diagnosis, Redundancy
from .names import Names

_LARGE = 1e4  # a larger coefficient, or one below its inverse, costs half of the default tol's digits
_WIDE = 1e6  # and so does a wider span within a row


def diagnose(problem: Problem, nonlinear_rows: Sequence[int] = ()) -> Diagnosis:
    """Examine the constraints. `nonlinear_rows` are rows of A that stand in for ones that could not be read."""
    problem._require_sizes()
    with np.errstate(all="ignore"):
        view, rows = View(Written(problem)), Rows(problem._csr)
        found = of_rows(problem, rows, problem.row_lower == problem.row_upper)
        diagnosis, rank = _of_linear_rows(problem, rows, found, nonlinear_rows), found.rank
        if problem.constraint_lower.size:
            diagnosis, found, rank = _with_nonlinear_rows(diagnosis, view)
        return _with_structure(diagnosis, view, found.redundant, rank)


def _of_linear_rows(problem: Problem, rows: Rows, found: Dependencies, unread: Sequence[int]) -> Diagnosis:
    name, equal = problem.row_name, problem.row_lower == problem.row_upper
    limited = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
    limits = problem.row_lower, problem.row_upper, problem.lower, problem.upper
    conflict = solve_quietly(feasibility(problem, rows.csr, *limits), Options()).conflict
    smallest = -row_maxima(rows.csr, -np.abs(rows.csr.data))
    odd = (rows.largest > _LARGE) | (rows.largest < 1 / _LARGE) | (rows.largest >= _WIDE * smallest)
    return Diagnosis(
        variables=int(np.count_nonzero(problem.lower != problem.upper)),
        equalities=int(np.count_nonzero(equal)),
        inequalities=int(np.count_nonzero(limited & ~equal)),
        rank=found.rank,
        redundant_rows=tuple(map(name, found.redundant)),
        redundancies=tuple(_redundancy(each, name) for each in found.combinations),
        conflict=None if conflict is None else conflict_text(conflict, problem),
        conflicting_rows=() if conflict is None else tuple(map(name, conflict.rows)),
        conflict_amount=0.0 if conflict is None else conflict.amount,
        badly_scaled_rows={
            name(row): (float(smallest[row]), float(rows.largest[row]))
            for row in np.flatnonzero(odd & limited & (rows.lengths > 0)).tolist()
        },
        nonlinear_rows=tuple(map(name, unread)),
        local_rank=found.rank,
        doubtful_rows=tuple(map(name, found.doubtful)),
    )


def _with_nonlinear_rows(diagnosis: Diagnosis, view: View) -> tuple[Diagnosis, Dependencies, int]:
    """Then the dependencies and the rank that owe nothing to the start. An undefined row counts as independent."""
    problem, first = view.problem, view.n + view.problem.m
    equal, limited = view.equal[first:], np.isfinite(view.lower[first:]) | np.isfinite(view.upper[first:])
    local = generic = at_a_point(view.start)
    undefined = np.flatnonzero(view.start.undefined[first:])
    if len(local.redundant) > len(diagnosis.redundant_rows) or undefined.size:
        nearby = at_a_point(view.nearby)
        generic = nearby if nearby.rank > local.rank else local
    diagnosis = replace(
        diagnosis,
        nonlinear_rows=diagnosis.nonlinear_rows + tuple(map(problem.constraint_name, range(equal.size))),
        nonlinear_equalities=int(np.count_nonzero(equal)),
        nonlinear_inequalities=int(np.count_nonzero(limited & ~equal)),
        local_rank=local.rank,
        locally_dependent=tuple(
            _redundancy((row, terms), lambda row: view.name(view.n + row))
            for row, terms in local.combinations
            if max([row, *(other for other, _ in terms)]) >= problem.m
        ),
        doubtful_rows=tuple(
            dict.fromkeys([*diagnosis.doubtful_rows, *(view.name(view.n + row) for row in local.doubtful)])
        ),
        undefined_rows=tuple(map(problem.constraint_name, undefined.tolist())),
    )
    return diagnosis, generic, diagnosis.equalities + diagnosis.nonlinear_equalities - len(generic.redundant)


def _with_structure(diagnosis: Diagnosis, view: View, redundant: list[int], rank: int) -> Diagnosis:
    parts = partition(view)
    # A row that repeats others determines nothing, though it could be matched with a variable.
    lean = partition(view, without=view.n + np.array(redundant)) if redundant else parts
    return replace(
        diagnosis,
        true_degrees_of_freedom=max(diagnosis.variables - rank, lean.undetermined.size - lean.their_equations.size),
        has_objective=view.has_objective(view.problem._source),
        overdetermined_rows=Names(parts.overdetermined, view.name),
        surplus_equations=parts.overdetermined.size - parts.their_unknowns.size,
        overdetermining_values=_overdetermining(view.problem, parts),
        undetermined_variables=Names(likely_inputs_first(view, lean), view.name),
    )


def _overdetermining(problem: Problem, parts: Partition) -> Sequence[str]:
    if parts.overdetermined.size == 0:
        return ()
    view = full_view(problem, Options(hessian_approximation="limited-memory"))
    equations = view.n + view.written.places[parts.overdetermined - problem.n]
    return Names(fixed_values(view.start, equations, solve_quietly)[0], view.name)


def _redundancy(combination: Combination, name: Callable[[int], str]) -> Redundancy:
    row, terms = combination
    return Redundancy(name(row), tuple((name(other), float(weight)) for other, weight in terms))
