"""Watches the iterations for signs of trouble."""

from __future__ import annotations

_WINDOW = 12


class Progress:
    def __init__(self) -> None:
        self._misfits: list[float] = []
        self._short_steps = self._alarms = self._blocked_steps = 0
        self._jams: list[float] = []
        self._armed = True
        self.forget()

    def forget(self) -> None:
        self._records: list[float] = []
        self.fruitless = 0  # steps since any measure last set a record

    def note(self, measures: list[float], advanced: bool, misfit: float = 0.0) -> None:
        self._misfits.append(misfit)
        records = [new if new < 0.9 * old else old for new, old in zip(measures, self._records)] or measures
        self.fruitless = 0 if advanced or records != self._records else self.fruitless + 1
        self._records = records

    def misfit_persists(self, negligible: float) -> bool:
        misfits = self._misfits
        return len(misfits) > _WINDOW and misfits[-1] > max(0.8 * misfits[-1 - _WINDOW], negligible)

    def is_cramped(self, length: float) -> bool:
        """Whether the bounds have cut four steps in a row short. It says so again only after a long step."""
        self._short_steps = self._short_steps + 1 if length < 0.3 else 0
        self._armed = self._armed or (length > 0.5 and self._alarms < 3)
        if self._short_steps < 4 or not self._armed:
            return False
        self._armed, self._alarms = False, self._alarms + 1
        return True

    def is_jammed(self, blocked: bool, f: float) -> bool:
        """Whether this is the second blocked step in a row. After ten times f must have fallen, lest it cycle."""
        self._blocked_steps = self._blocked_steps + 1 if blocked else 0
        if self._blocked_steps < 2 or (len(self._jams) >= 10 and f >= min(self._jams[-10:])):
            return False
        self._blocked_steps = 0
        self._jams.append(f)
        return True
