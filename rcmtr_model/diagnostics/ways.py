"""What `repair` finds, as data and as a short report."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ..causes.suspects import family
from ..causes.wording import counted, few
from ..kernels.arrays.reductions import Vector

_MOST_SHOWN = 5  # changes of a way, so that the report fits a screen


@dataclass(frozen=True)
class Change:
    """One number of the model, and what it would have to be."""

    name: str
    kind: str  # "lower bound", "upper bound", "fixed value"; for a row "lower limit", "upper limit", "right side"
    old: float
    new: float
    must_free: bool = False  # no value but one will do, so `new` is only what the solve found when it was left free
    target: Any = field(default=None, compare=False)  # Pyomo's component, or the index in x or among the rows

    def __str__(self) -> str:
        return self._text(self.name)

    def _text(self, name: str) -> str:
        verb, numbers = "raise" if self.new > self.old else "lower", f"from {self.old:.12g} to {self.new:.12g}"
        if self.must_free:
            moves = f"then {'rises' if self.new > self.old else 'falls'} {_apart(self.old, self.new)}"
            return f"free {name}; it {moves}" if self.kind == "fixed value" else f"drop {name}; its right side {moves}"
        return (
            f"free {name}, or {verb} it {numbers}"
            if self.kind == "fixed value"
            else f"{verb} the {self.kind} of {name} {numbers}"
        )


def _apart(old: float, new: float) -> str:
    digits = next((digits for digits in range(6, 17) if f"{old:.{digits - 2}g}" != f"{new:.{digits - 2}g}"), 17)
    return f"from {old:.{digits}g} to {new:.{digits}g}"


@dataclass(frozen=True)
class Way:
    """Changes that make the constraints hold together, and a point `x` of the repaired model that proves it."""

    changes: tuple[Change, ...]
    x: Vector = field(compare=False, repr=False)

    def __str__(self) -> str:
        alike: dict[object, list[Change]] = {}
        for change in self.changes:
            alike.setdefault((family(change.name), change.kind, change.old, change.new), []).append(change)
        texts = [
            each[0]._text(few([change.name for change in each], least=1, most=1 if each[_MOST_SHOWN:] else _MOST_SHOWN))
            for each in alike.values()
        ]
        rest = [f"make {counted(len(texts) - _MOST_SHOWN, 'more change')}"] if len(texts) > _MOST_SHOWN else []
        return ",\n     and ".join(texts[:_MOST_SHOWN] + rest)


@dataclass(frozen=True)
class Repairs:
    """Print it for a short report. No two ways change the same limit."""

    ways: tuple[Way, ...]
    feasible: bool = False  # whether the constraints were found to hold as they are
    timed_out: bool = False

    def __str__(self) -> str:
        if self.feasible:
            return "The constraints can all hold as they are, so there is nothing to repair."
        if not self.ways:
            return "No repair was found" + (" within the time limit." if self.timed_out else ". One may still exist.")
        lines = ["Each of these makes the model feasible:" if len(self.ways) > 1 else "This makes the model feasible:"]
        lines += [f"  {number}. {way}" for number, way in enumerate(self.ways, 1)]
        return "\n".join(lines + ["The time limit ended the search for more."] * self.timed_out)
