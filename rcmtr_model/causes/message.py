"""A failure's message: the finding first, then the symptoms and how the solve ended, in at most five lines."""

from __future__ import annotations

import re
from functools import partial

import numpy as np

from ..kernels.arrays.reductions import Vector
from ..options import Options
from ..problem import Problem
from ..result import Result, Status
from ..source import Written
from .multipliers import Solve, pushes
from .overspecified import fixed_values
from .structure import Partition, partition
from .suspects import Suspect, breakers, likely_inputs_first, ranked
from .symptoms import edge, runaways, tamed
from .view import BOUND, EQUATION, FIXED, Snapshot, View, full_view
from .wording import conflict_text, counted, few, fixed_value, limit

_MOST_LINES = 5
_MOST_LIMITS = 3  # so that a fixed value is still among the first five names
_MINOR = 1e-3  # of the largest violation or weight; less is not worth a name
_WORTH_A_SEARCH = 50  # steps; a solve cut off sooner, as in real-time control, would notice the search's cost
_REMARKS = re.compile(" (At a trial point|A further attempt) .*", re.S)  # what the solve adds to its verdict
_DOUBT = " The rank of the equalities is in doubt"  # its last remark, which gets a line of its own
_WITHOUT_HESSIANS = Options(hessian_approximation="limited-memory")


def failure_message(problem: Problem, result: Result, solve: Solve) -> str:
    status = result.status
    if status is Status.EVALUATION_ERROR:
        return "\n".join([result.message, *_too_many_equations(problem, result)])
    with np.errstate(all="ignore"):
        if result.conflict is not None:
            proof = f"The constraints are infeasible. {conflict_text(result.conflict, problem)}"
            return "\n".join([*_findings(problem, result, solve), proof])
        has_time = status is not Status.TIME_LIMIT
        search = has_time and (status is not Status.ITERATION_LIMIT or result.iterations >= _WORTH_A_SEARCH)
        off, findings = _rows_that_are_off(problem, result, search), []
        if off or not np.isfinite(result.constraint_values).all():  # they have no value before a step
            findings = _findings(problem, result, solve) if search else _too_many_equations(problem, result)
        symptoms = _symptoms(problem, result.x, has_time)
    if result.doubtful_rows:
        symptoms.append(f"Nearly dependent, so the rank is in doubt: {few(result.doubtful_rows, problem.row_name)}.")
    ending, worst = result.message.partition(_DOUBT)[0], f"The worst rows: {off}." if off else ""
    if status is Status.LOCALLY_INFEASIBLE:
        ending = "The rows cannot be met near this point." + (found[0] if (found := _REMARKS.search(ending)) else "")
        worst = f"That is local and no proof{'' if findings or symptoms else ': another start may succeed'}. {worst}"
    lines = (findings + symptoms)[: _MOST_LINES - 1]
    return "\n".join([*lines, ("\n" if len(lines) + 1 < _MOST_LINES else " ").join([ending, worst])]).rstrip()


def _rows_that_are_off(problem: Problem, result: Result, by_size: bool) -> str:
    """With `by_size` a gap counts against its row's terms, or else a balance in watts would hide one of moles."""
    values = np.append(result.row_values, result.constraint_values)
    lower = np.append(problem.row_lower, problem.constraint_lower)[: values.size]
    upper = np.append(problem.row_upper, problem.constraint_upper)[: values.size]
    gaps = np.nan_to_num(np.maximum(lower - values, values - upper), posinf=0.0)
    least = 0.0 if result.status is Status.LOCALLY_INFEASIBLE else Options().tolerance
    weights = np.where(gaps > least, gaps, 0.0)
    if by_size and (gaps > 0).any():
        misses = Snapshot(View(Written(problem)), tamed(problem, result.x)).misses[problem.n :][: gaps.size]
        # A linear row within tol holds, even where its terms have all vanished.
        by_terms = np.abs(misses) * (gaps > np.where(np.arange(gaps.size) < problem.m, least, 0.0))
        weights = by_terms if by_terms.any() else weights
    off = np.flatnonzero(weights > _MINOR * weights.max(initial=0.0))

    def name(row: int) -> str:
        return problem.row_name(row) if row < problem.m else problem.constraint_name(row - problem.m)

    return few(off[np.argsort(-weights[off], kind="stable")], name, least=2, note=lambda row: f" by {gaps[row]:.6g}")


def _too_many_equations(problem: Problem, result: Result) -> list[str]:
    """By counting alone. The rows that the solve has found to be redundant do no harm."""
    pairs = (problem.row_lower, problem.row_upper), (problem.constraint_lower, problem.constraint_upper)
    equations = sum(int((low == high).sum()) for low, high in pairs) - len(result.redundant_rows)
    unknowns = int((problem.lower < problem.upper).sum())
    return [f"{_surplus(equations, unknowns, True)}."] if equations > unknowns else []


def _surplus(equations: int, unknowns: int, is_whole: bool) -> str:
    where = "The model" if is_whole else "A part of the model"
    return f"{where} is over-specified, with more equations than unknowns: {equations} for {unknowns}"


def _findings(problem: Problem, result: Result, solve: Solve) -> list[str]:
    view = full_view(problem, _WITHOUT_HESSIANS)
    at, among = Snapshot(view, view.inside(tamed(problem, result.x))), None
    if result.conflict is not None:
        if not result.conflict.rows:
            return []
        among = view.equal & ~view.is_row
        among[view.n + view.written.places[list(result.conflict.rows)]] = True
        among[[*result.conflict.lower_bounds, *result.conflict.upper_bounds]] = True
    # A proof that needs an inequality is not one of surplus equations.
    parts = Partition() if among is not None and (among & view.is_row & ~view.equal).any() else partition(view, (at,))
    if among is not None and not np.isin(np.flatnonzero(among & view.is_row), parts.overdetermined).all():
        parts = Partition()
    if parts.overdetermined.size == 0:
        return _held_off(at, among, solve) + _too_many_equations(problem, result)
    is_whole = parts.overdetermined.size == np.count_nonzero(view.equal & view.is_row) and not parts.undetermined.size
    surplus = f"{_surplus(parts.overdetermined.size, parts.their_unknowns.size, is_whole)}."
    fixed, contradict = _surplus_values(at, parts.overdetermined, among, solve)
    held = [] if contradict else _held_off(at, among, solve)
    lines = [*held, surplus]
    if fixed.size and not held:
        lines.append(f"Its fixed values, the likeliest to be freed first: {few(fixed, partial(fixed_value, view))}.")
    if parts.undetermined.size and not view.has_objective(problem._source):
        lines.append(_undetermined(view, parts))
    if contradict and among is None:  # redundant curves can seem to contradict each other, and hide a bound
        lines += _held_off(at, among, solve, with_fixed=False)
    return lines


def _surplus_values(at: Snapshot, equations: Vector, among: Vector | None, solve: Solve) -> tuple[Vector, bool]:
    """The fixed values in surplus equations, and whether those contradict each other. Redundant ones do no harm."""
    if among is not None and not (among & ~at.view.equal).any():  # the proof needs no bound
        return fixed_values(at, equations[among[equations]], solve)[0], True
    if among is not None:  # no step was taken, and the tangents of redundant curves agree only where they hold
        is_linear = among[equations] | (equations < at.view.n + at.view.problem.m)
        equations = equations[is_linear | (at.view.start.misses[equations] == 0)]
    found = fixed_values(at, equations, solve)
    return found if found[1] else fixed_values(at.view.start, equations, solve)


def _held_off(at: Snapshot, among: Vector | None, solve: Solve, with_fixed: bool = True) -> list[str]:
    view = at.view
    limits, fixed = _suspects(at, among, solve)
    # A solve may wander far from a start at which the conflict was plain to see.
    missed = among is None and not any(each.breaks_the_start for each in limits + fixed)
    if missed and (breakers(view) & (view.roles != EQUATION)).any():
        earlier = _suspects(view.start, None, solve)
        if any(each.breaks_the_start for suspects in earlier for each in suspects):
            limits, fixed = earlier
    lines = []
    if limits:
        lines.append(f"The rows are held off by {few(limits, lambda each: limit(view, each), most=_MOST_LIMITS)}.")
    if fixed and with_fixed:
        names = few(fixed, lambda each: fixed_value(view, each.members[0]))
        lines.append(
            f"The fixed values that bear on it most: {names}."
            if limits
            else f"The rows are held off by the fixed values {names}."
        )
    return lines


def _suspects(at: Snapshot, among: Vector | None, solve: Solve) -> list[list[Suspect]]:
    """The bounds and limits, and the fixed values."""
    found, both = pushes(at, solve, among, exact=among is not None), []
    for role in (BOUND, FIXED):
        suspects = ranked(at, found.multipliers, role) if found.is_conflict else []
        least = _MINOR * max((each.weight for each in suspects), default=0.0)
        both.append([each for each in suspects if each.breaks_the_start or each.weight >= least])
    return both


def _undetermined(view: View, parts: Partition) -> str:
    lacking = counted(parts.undetermined.size - parts.their_equations.size, "equation")
    return f"Another part lacks {lacking}, for {few(likely_inputs_first(view, parts), view.name)}."


def _symptoms(problem: Problem, x: Vector, may_evaluate: bool) -> list[str]:
    def valued(index: int) -> str:
        return f"{problem.variable_name(index)} = {x[index]:.6g}"

    lines, far = [], runaways(problem, x)
    if far.size:
        lines.append(f"These variables run away: {few(far, valued)}.")
    if may_evaluate and (found := edge(problem, tamed(problem, x))) is not None:
        term = problem.explain and problem.explain(found[1])
        lines.append(f"{valued(found[0])} sits at the edge of a domain." + (f" {term} just beyond." if term else ""))
    return lines
