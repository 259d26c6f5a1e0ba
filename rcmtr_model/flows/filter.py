# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Fletcher and Leyffer's filter: it keeps steps that trade f against the rows from going in circles."""

from __future__ import annotations

from math import nan

_CEILING = 1e4  # times the violation at the start, or at the end of a restoration; Ipopt's
_MARGIN = 1e-5  # of an earlier violation: how much lower one must be to count as lower


class Filter:
    _ceiling: float
    _weight: float

    def __init__(self, violation: float) -> None:
        self._ceiling, self._weight = _CEILING * max(1.0, violation), nan
        self._entries: list[tuple[float, float]] = []

    def clear(self) -> None:
        self._entries = []

    def lower_ceiling(self, violation: float) -> None:
        self._ceiling = min(self._ceiling, _CEILING * violation)

    def move_to(self, violation: float, level: float, weight: float) -> None:
        """`level` is the barrier function's value. Those under another weight cannot be compared with it."""
        if weight != self._weight:
            self.clear()
        self._violation, self._level, self._weight = violation, level, weight

    def remember(self) -> None:
        self._entries.append(((1 - _MARGIN) * self._violation, self._level))

    def bars(self, violation: float, fall: float) -> bool:
        """Whether a trial point is worse in both ways than an earlier point, or too far off the rows."""
        level = self._level - fall
        old: float
        then: float
        for old, then in self._entries:
            if violation >= old and level >= then:
                return True
        return violation > self._ceiling
