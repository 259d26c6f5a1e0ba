# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Watches the iterations for signs of trouble."""

from __future__ import annotations

from math import inf

_RECORD = 0.9  # of the best so far; a smaller gain is creeping
_WINDOW, _LEAST_GAIN = 12, 0.8  # feasible rows lose more of their misfit than this over so many steps


class Progress:
    def __init__(self) -> None:
        self._misfits: list[float] = []
        self._blocked_steps = 0
        self.forget()

    def forget(self) -> None:
        self._stationarity = self._infeasibility = self._weight = inf  # the records
        self.fruitless = 0  # steps since any measure last set a record

    def note(self, stationarity: float, infeasibility: float, weight: float, advanced: bool, misfit: float) -> None:
        self._misfits.append(misfit)
        if stationarity < _RECORD * self._stationarity:
            self._stationarity, advanced = stationarity, True
        if infeasibility < _RECORD * self._infeasibility:
            self._infeasibility, advanced = infeasibility, True
        if weight < _RECORD * self._weight:
            self._weight, advanced = weight, True
        self.fruitless = 0 if advanced else self.fruitless + 1

    def misfit_persists(self, negligible: float) -> bool:
        misfits = self._misfits
        return len(misfits) > _WINDOW and misfits[-1] > max(_LEAST_GAIN * misfits[-1 - _WINDOW], negligible)

    def is_jammed(self, blocked: bool) -> bool:
        """Whether this is the second blocked step in a row."""
        self._blocked_steps = self._blocked_steps + 1 if blocked else 0
        jammed, self._blocked_steps = self._blocked_steps == 2, self._blocked_steps % 2
        return jammed
