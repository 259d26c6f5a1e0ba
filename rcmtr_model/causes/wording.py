"""The phrases that messages and reports share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from ..kernels.arrays.reductions import Vector
from ..problem import Problem
from ..result import Conflict
from .suspects import Suspect
from .view import View

_MOST = 5  # names in a line
_MOST_IN_A_PROOF = 12  # a reader can check so many rows by hand
_LEAST = 3  # and so many are shown however long they are
_WIDTH = 120  # characters of names, beyond which a line takes no more


def few(
    items: Sequence[Any] | Vector,
    name: Callable[[Any], str] = str,
    least: int = _LEAST,
    most: int = _MOST,
    note: Callable[[Any], str] = lambda item: "",
) -> str:
    """As many of the first as make a short line. Only those are looked up.

    Each name is shown once, since the rows that a loop of Opti's makes all have the same.
    """
    shown: dict[str, str] = {}
    for item in items[:most]:
        text = name(item)
        if len(shown) >= least and sum(map(len, shown.values())) + len(text) > _WIDTH:
            break
        shown.setdefault(text, text + note(item))
    return ", ".join(shown.values()) + (f" and {len(items) - len(shown)} more" if len(items) > len(shown) else "")


def conflict_text(conflict: Conflict, problem: Problem) -> str:
    def bound(item: tuple[int, str]) -> str:
        index, relation = item
        lower, upper = problem.lower[index], problem.upper[index]
        value = lower if relation == ">=" else upper
        return f"{problem.variable_name(index)} {'=' if lower == upper else relation} {value:g}"

    bounds = [(index, ">=") for index in conflict.lower_bounds] + [(index, "<=") for index in conflict.upper_bounds]
    if not conflict.rows:
        return f"The bounds {few(bounds, bound)} contradict each other."
    rows, first = few(conflict.rows, problem.row_name, 2, _MOST_IN_A_PROOF), problem.row_name(conflict.rows[0])
    verb = "cannot all hold" if len(conflict.rows) > 1 else "cannot hold"
    given = f" with {few(bounds, bound, least=1)}" if bounds else ""
    subject = "the first" if len(rows + given + first) > _WIDTH else first
    return f"{rows} {verb}{given}: {subject} is off by {conflict.amount:.6g}."


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def fixed_value(view: View, quantity: int) -> str:
    return view.name(quantity) if view.is_row[quantity] else f"{view.name(quantity)} = {view.lower[quantity]:g}"


def limit(view: View, suspect: Suspect) -> str:
    first, side = suspect.members[0], suspect.side
    if view.is_row[first]:
        text = f"the {'upper' if side > 0 else 'lower'} limit of {view.name(first)}"
    else:
        text = f"{view.name(first)} {'<=' if side > 0 else '>='} {view.limit(first, side):g}"
    return text if len(suspect.members) == 1 else f"{text} (and others like it)"
