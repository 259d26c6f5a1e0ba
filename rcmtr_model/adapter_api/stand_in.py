"""What the adapters share when they stand in for Ipopt."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

from ..options import Options
from ..presolve.posing import posed
from ..problem import Problem
from ..result import Result

listeners: list[Callable[[Result], None]] = []  # told of each solve that a user asked an adapter for
examiners: list[Callable[[Problem, Result], None]] = []  # and these get its problem too, while that is valid


def announce(result: Result, problem: Problem | None = None, options: Options | None = None) -> None:
    for listener in listeners:
        listener(result)
    for examiner in examiners:
        if problem is not None:
            # With the user's own limits, and without the derivatives that the options say are stubs.
            examiner(posed(problem, replace(options or Options(), bound_relax_factor=0.0)), result)


def explanation(problem: Problem, result: Result) -> Iterator[str]:
    """The parts of the report on a finished solve."""
    from ..diagnostics.explanation import explanation  # only those who ask pay for the import

    return explanation(problem, result)


class Installation:
    """What `install` returns. `undo()`, or the end of a `with` block, gives 'ipopt' the meaning it had before."""

    def __init__(self, undo: Callable[[], object]) -> None:
        self.undo = undo

    def __enter__(self) -> Installation:
        return self

    def __exit__(self, *error: object) -> None:
        self.undo()
