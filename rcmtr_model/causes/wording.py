"""The phrases that messages and reports share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from ..kernels.arrays.reductions import Vector
from .suspects import Suspect
from .view import View

_MOST = 5  # names in a line
_LEAST = 3  # and so many are shown however long they are
_WIDTH = 120  # characters of names, beyond which a line takes no more


def few(items: Sequence[Any] | Vector, name: Callable[[Any], str] = str, least: int = _LEAST, most: int = _MOST) -> str:
    """As many of the first as make a short line. Only those are looked up."""
    shown: list[str] = []
    for item in items[:most]:
        text = name(item)
        if len(shown) >= least and sum(map(len, shown)) + len(text) > _WIDTH:
            break
        shown.append(text)
    return ", ".join(shown) + (f" and {len(items) - len(shown)} more" if len(items) > len(shown) else "")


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
