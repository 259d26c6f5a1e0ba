"""What can be seen at the last point of a solve that reached no verdict."""

from __future__ import annotations

import numpy as np

from ..kernels.arrays.reductions import Vector
from ..kernels.arrays.vectors import probe
from ..problem import Problem
from .view import probed

_FAR = 1e6  # times its start, or 1; sizes in SI units grow by less
_BEYOND_THE_DATA = 100  # times the largest start
_OVERFLOWING = 1e100  # its cube is hardly finite
_EDGE = 1e-5  # of its size: a variable that leaves the domain by so small a move sits at its edge


def runaways(problem: Problem, x: Vector) -> Vector:
    """The variables that went far beyond all the start's values with no bound ahead, the furthest first."""
    start = np.maximum(np.abs(problem.x0), 1.0)
    unbounded = np.isinf(np.where(x > 0, problem.upper, problem.lower))
    far = np.flatnonzero(unbounded & (np.abs(x) > np.maximum(_FAR * start, _BEYOND_THE_DATA * start.max(initial=1.0))))
    return far[np.argsort(-np.abs(x[far]) / start[far], kind="stable")]


def tamed(problem: Problem, x: Vector) -> Vector:
    """With the start in place of the values that overflowed."""
    return np.where(np.abs(x) < _OVERFLOWING, x, np.clip(problem.x0, problem.lower, problem.upper))


def edge(problem: Problem, x: Vector) -> tuple[int, Vector] | None:
    """A variable whose slightest move leaves the model undefined, and that point. Bisection finds it."""
    sizes = np.maximum(np.abs(x), np.abs(problem.x0))
    step = _EDGE * np.where(sizes > 0, sizes, 1.0) * np.sign(probe(x.size))
    for sign in (1, -1):
        moved = np.clip(x + sign * step, problem.lower, problem.upper)
        if _is_defined(problem, moved):
            continue
        if not _is_defined(problem, x):
            return None
        good, bad = 0, x.size  # so many of the first variables can be moved, and so many cannot
        while bad - good > 1:
            middle = (good + bad) // 2
            good, bad = (middle, bad) if _is_defined(problem, np.append(moved[:middle], x[middle:])) else (good, middle)
        return good, np.append(moved[:bad], x[bad:])
    return None


def _is_defined(problem: Problem, x: Vector) -> bool:
    functions = [each for each in (problem.objective, problem.constraints) if each is not None]
    return probed(lambda: all(np.isfinite(np.asarray(each(x.copy()), dtype=float)).all() for each in functions), False)
