"""All that can be said of a finished solve, for a user who did not ask in the script."""

from __future__ import annotations

from collections.abc import Iterator

from ..options import Options
from ..problem import Problem
from ..result import Result
from .diagnosis import NO_FAULTS
from .examination import diagnose
from .search import repair_after

SEARCH_SECONDS = 30.0


def explanation(problem: Problem, result: Result) -> Iterator[str]:
    """Its parts, the quickest first. A success has none, unless it left variables undetermined."""
    if result.success:
        diagnosis = diagnose(problem)
        if diagnosis.undetermined_variables and not diagnosis.has_objective:
            yield "It has no objective, so the values of its undetermined variables are arbitrary."
            yield str(diagnosis)
        return
    yield result.message
    yield str(diagnose(problem)).removesuffix(f"\n{NO_FAULTS}")  # which would seem to deny the message
    if result.conflict is not None or not result.infeasibility <= Options().acceptable_tol:
        yield str(repair_after(problem, result, SEARCH_SECONDS))
