"""A proof that rows and bounds cannot all hold."""

from __future__ import annotations

import numpy as np

from ..kernels.arrays.reductions import Vector, norm_inf
from ..problem import Problem
from ..result import Conflict

# Weights (y, z) on rows and bounds with A'y + z = 0: positive on an upper limit, negative on a lower.
Certificate = tuple[Vector, Vector]


class Contradiction(Exception):
    """Certificates whose limits add up to 0 <= a negative number."""

    def __init__(self, *certificates: Certificate) -> None:
        self.certificates = certificates

    def conflict(self, problem: Problem) -> Conflict:
        rows, bounds = (np.array(part) for part in zip(*self.certificates))
        named = np.flatnonzero(rows.any(axis=0))
        total = sum(shortfall(problem, *certificate) for certificate in self.certificates)
        weight = norm_inf(rows[:, named[0]]) if named.size else 1.0
        return Conflict(
            tuple(named.tolist()),
            tuple(np.flatnonzero((bounds < 0).any(axis=0) & np.isfinite(problem.lower)).tolist()),
            tuple(np.flatnonzero((bounds > 0).any(axis=0) & np.isfinite(problem.upper)).tolist()),
            total / weight,
        )


def shortfall(problem: Problem, rows: Vector, bounds: Vector) -> float:
    limits = np.concatenate(
        [np.where(rows > 0, problem.row_upper, problem.row_lower), np.where(bounds > 0, problem.upper, problem.lower)]
    )
    finite = np.isfinite(limits)
    return -float(np.concatenate([rows, bounds])[finite] @ limits[finite])
