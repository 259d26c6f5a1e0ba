"""KKT systems whose Hessian is a diagonal matrix plus a few products of vectors."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..kernels.arrays.reductions import EPS, Vector, is_finite
from ..kernels.thresholds import PROBE_ACCURACY
from .system import KKTSystem


class LowRankSystem(KKTSystem):
    """(K + U S U')^-1 = K^-1 - K^-1 U (S + U'K^-1 U)^-1 U'K^-1 for signs S, by Sherman, Morrison and Woodbury."""

    def __init__(self, inner: KKTSystem, rows: int) -> None:
        self._inner, self._rows, self.holds, self.cost = inner, rows, None, inner.cost

    def set_delta_c(self, delta_c: Vector) -> None:
        self._inner.set_delta_c(delta_c)

    def factor(self, hessian: Any, added: Vector, typical: float) -> bool:
        if not self._inner.factor(hessian.base, added, typical):
            return False
        self._vectors, nothing = hessian.vectors, np.zeros(self._rows)
        solved = [np.concatenate(self._inner.solve(vector, nothing, PROBE_ACCURACY, 0.0)) for vector in self._vectors]
        self._solved = np.array(solved).reshape(len(solved), added.size + self._rows)
        middle = np.diag(hessian.signs) + self._vectors @ self._solved[:, : added.size].T
        if not is_finite(middle):
            return False
        self._inverse = np.linalg.pinv(middle, EPS) if len(middle) else middle
        return True

    def solve(self, top: Vector, bottom: Vector, accuracy: float, noise: float) -> tuple[Vector, Vector]:
        step, multipliers = self._inner.solve(top, bottom, min(accuracy, PROBE_ACCURACY), noise)
        correction = (self._inverse @ (self._vectors @ step)) @ self._solved
        return step - correction[: step.size], multipliers - correction[step.size :]
