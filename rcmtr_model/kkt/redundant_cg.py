"""Steps by conjugate gradients on all the rows, the dependent ones included.

Well-connected rows, as the margins of a table or a 3-D mesh, fill their factors, and are well conditioned. But that
holds only for all of them together: any independent subset is far worse.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels.arrays.csr import Csr, selection, stacked, with_values
from ..kernels.arrays.products import Product
from ..kernels.arrays.reductions import EPS, Vector, dot, least_entry, norm_inf
from ..kernels.arrays.vectors import add_to, axpy, product
from ..kernels.factor.row_elimination import RowElimination
from ..kernels.thresholds import MOST_CG_STEPS
from ..runtime.monitor import check_overdue
from .row_space import RANK_TOLERANCE
from .system import KKTSystem

_PASSES = 2  # where most of the step cancels, the second mends what the first left


def conjugate_gradients(
    times: Callable[[Vector], Vector], precondition: Callable[[Vector], Vector], sides: Vector, enough: float
) -> tuple[Vector, bool]:
    """For a semidefinite system that has a solution. The flag tells whether the residual came below `enough`."""
    solution, direction, residual, previous = np.zeros(sides.size), np.zeros(sides.size), sides.copy(), np.inf
    for _ in range(MOST_CG_STEPS):
        check_overdue()
        if norm_inf(residual) <= enough:
            return solution, True
        scaled = precondition(residual)
        energy = dot(residual, scaled)
        direction = axpy(scaled, energy / previous, direction)
        image = times(direction)
        if not (curvature := dot(direction, image)) > 0 < energy:
            break
        add_to(solution, energy / curvature, direction)
        add_to(residual, -energy / curvature, image)
        previous = energy
    return solution, False


class RedundantCg(KKTSystem):
    """For a positive diagonal D in place of H, by A D^-1 A'. Anything else, or a slow CG, goes to the `fallback`."""

    def __init__(self, A: Csr, equalities: Csr, elimination: RowElimination, fallback: KKTSystem | None) -> None:
        """A holds the independent `equalities`, and then any other rows."""
        dependent, self._elimination, self._fallback = elimination.dependent, elimination, fallback
        self._independent, self._count = np.delete(np.arange(equalities.height), dependent), A.height
        self._all = stacked(A, selection(equalities, dependent, np.arange(equalities.width), A.width)[0], 0)
        self._matrix, self._transposed = Product(self._all), Product(self._all, True)
        self.is_slow, self.holds, self.cost = False, None, 1.0

    def factor(self, hessian: Any, added: Vector, typical: float) -> bool:
        self._given, self.holds = (hessian, added, typical), None
        diagonal = added if hessian is None else hessian.diagonal + added
        is_plain = hessian is None or hessian.is_diagonal
        self._iterates = is_plain and not self.is_slow and least_entry(diagonal) > EPS * norm_inf(diagonal)
        if not self._iterates:
            return self._fall_back()
        self._inverse, self.cost = 1 / diagonal, 1.0
        self._jacobi = 1 / (Product(with_values(self._all, self._all.data**2)) @ self._inverse)
        return True

    def _fall_back(self) -> bool:
        assert self._fallback is not None
        factored = self._fallback.factor(*self._given)
        self._iterates, self.cost = False, self._fallback.cost
        return factored

    def solve(self, top: Vector, bottom: Vector, accuracy: float, noise: float) -> tuple[Vector, Vector]:
        if self._iterates:
            found = self.iterated(top, bottom, accuracy, noise)
            if not self.is_slow:
                return found
            self._fall_back()
        assert self._fallback is not None
        return self._fallback.solve(top, bottom, accuracy, noise)

    def iterated(self, top: Vector, bottom: Vector, accuracy: float, noise: float) -> tuple[Vector, Vector]:
        """As `solve`. It sets `is_slow` where it fails."""
        step, multipliers = product(self._inverse, top), np.zeros(self._all.height)
        for _ in range(_PASSES):
            sides = self._extended((self._matrix @ step)[: self._count] - bottom)
            enough = max(RANK_TOLERANCE * norm_inf(sides), noise)
            change, converged = conjugate_gradients(self._gram, self._jacobi.__mul__, sides, enough)
            self.is_slow = self.is_slow or not converged
            step, multipliers = step - self._inverse * (self._transposed @ change), multipliers + change
            if not converged or enough <= max(accuracy * max(norm_inf(step), norm_inf(bottom)), noise):
                break
        return step, self._folded(multipliers)

    def _gram(self, vector: Vector) -> Vector:
        return self._matrix @ product(self._inverse, self._transposed @ vector)

    def _extended(self, sides: Vector) -> Vector:
        """With the right sides that the dependent rows must have."""
        elimination, rank = self._elimination, self._independent.size
        spread = np.bincount(self._independent, sides[:rank], rank + elimination.dependent.size)
        return np.append(sides, -elimination.applied(spread)[elimination.dependent])

    def _folded(self, multipliers: Vector) -> Vector:
        """With those of the dependent rows moved onto the others."""
        elimination, rank = self._elimination, self._independent.size
        spread = np.bincount(elimination.dependent, multipliers[self._count :], rank + elimination.dependent.size)
        multipliers[:rank] -= elimination.applied_transposed(spread)[self._independent]
        return multipliers[: self._count]
