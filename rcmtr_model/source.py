"""What a front end knows of its model beyond the `Problem`. It is asked only after a failure, or on request."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .kernels.arrays.reductions import Vector
from .options import Options
from .problem import Problem


class Written:
    """A model as its user wrote it. Rows are counted with the linear ones first."""

    def __init__(self, problem: Problem) -> None:
        """`problem` has the solved one's variables, and after them any fixed ones that the solve took as numbers."""
        count = problem.m + problem.constraint_lower.size
        self.problem = problem
        self.places: Vector = np.arange(count)  # of the solved problem's rows
        self.units: Vector = np.ones(count)  # the user's limit of a row is units * (limit + offsets)
        self.offsets: Vector = np.zeros(count)
        self.freed_lower: Vector = np.full(problem.n, -np.inf)  # the bounds of a fixed variable, were it free
        self.freed_upper: Vector = np.full(problem.n, np.inf)
        self.variable: Callable[[int], Any] = int  # what the user would edit, by index
        self.row: Callable[[int], Any] = int


class Source:
    """This one serves a bare `Problem`."""

    def describes(self, problem: Problem) -> None:
        problem._source = self

    def has_objective(self) -> bool | None:
        """None where only the objective's values can tell."""
        return None

    def written(self, problem: Problem, options: Options, wanted: Callable[[float], bool]) -> Written:
        """Of the fixed variables that the solve took as numbers, it adds those whose values are `wanted`."""
        return Written(problem)
