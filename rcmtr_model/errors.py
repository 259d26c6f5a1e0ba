"""What bad input raises, and how messages list names."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from .kernels.arrays.reductions import Vector


# Both are RuntimeErrors too, since that is what scripts written for CasADi's solvers catch.
class ModelError(ValueError, RuntimeError):
    """The model is malformed, or outside the class of problems that Rcmtr solves."""


class TooLarge(ModelError):
    """The derivatives would take too much memory on a tape. An adapter may have another way."""


class OptionError(ValueError, RuntimeError):
    """An option is unknown, or its value cannot be used."""


def listing(items: Sequence[Any] | Vector, name: Callable[[Any], str] = str, limit: int = 8) -> str:
    """The first few names. Only those are looked up, since a name can be costly."""
    shown = ", ".join(name(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit} more"


def nearest_spelling(name: str, known: list[str], likeness: float) -> str | None:
    from difflib import get_close_matches  # only a mistake should pay for the import

    return next(iter(get_close_matches(name, known, n=1, cutoff=likeness)), None)
