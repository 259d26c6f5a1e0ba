# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Counts the steps that bring nothing."""

from __future__ import annotations

from math import inf

from ..kernels.thresholds import LEAST_PROGRESS


class Progress:
    """`fruitless` is the number of steps since the stationarity, the infeasibility or mu last set a record."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._stationarity = self._infeasibility = self._mu = inf  # the records
        self.fruitless = 0

    def note(self, stationarity: float, infeasibility: float, mu: float, advanced: bool) -> None:
        """`advanced` tells of progress of another kind."""
        if stationarity < LEAST_PROGRESS * self._stationarity:
            self._stationarity, advanced = stationarity, True
        if infeasibility < LEAST_PROGRESS * self._infeasibility:
            self._infeasibility, advanced = infeasibility, True
        if mu < LEAST_PROGRESS * self._mu:
            self._mu, advanced = mu, True
        self.fruitless = 0 if advanced else self.fruitless + 1
