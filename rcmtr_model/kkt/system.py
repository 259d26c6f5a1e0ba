# cython: boundscheck=True, nonecheck=True, wraparound=True
"""What a step asks of the linear algebra."""

from __future__ import annotations

from typing import Any

from ..kernels.arrays.reductions import Vector
from ..linalg.hessian import Hessian


class KKTMatrix:
    """The parts of [[H + diag(added), A'], [A, -diag(delta_c)]] that change from step to step.

    `added` holds the barrier's Hessian and the regularisation. `delta_c` is None where the rows are independent.
    `typical` is the problem's order of curvature, for variables that have none of their own.
    """

    def __init__(self, hessian: Hessian, added: Vector, typical: float, delta_c: Vector | None = None) -> None:
        self.hessian, self.added, self.typical, self.delta_c = hessian, added, typical, delta_c


class KKTSystem:
    """Solves [[H + diag(added), A'], [A, -diag(delta_c)]] [d; y] = [top; bottom]."""

    holds: Any  # the constant Hessian that the factors belong to, where a caller has noted one
    cost: float  # of one factorisation, in solves; zero where there is none

    def factor(self, hessian: Any, added: Vector, typical: float) -> bool:
        """Prepare to solve. False means a wrong inertia: the matrix is indefinite on the null space of A."""
        raise NotImplementedError

    def set_delta_c(self, delta_c: Vector) -> None:
        """From the next factorisation on. Until it is set, it is zero."""
        raise NotImplementedError

    def solve(self, top: Vector, bottom: Vector, accuracy: float, noise: float) -> tuple[Vector, Vector]:
        """d and y, to a relative `accuracy`. An error in A d below `noise` does not matter."""
        raise NotImplementedError
