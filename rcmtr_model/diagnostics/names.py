"""A list of names that are looked up when they are read. All names of a large model take longer than its diagnosis."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from ..kernels.arrays.reductions import Vector


class Names(Sequence[str]):
    """It compares, prints and pickles as a tuple."""

    def __init__(self, indices: Vector, name: Callable[[int], str]) -> None:
        self._indices, self._name = indices, name

    def __len__(self) -> int:
        return len(self._indices)

    def __getitem__(self, place: Any) -> Any:
        found = self._indices[place].tolist()
        return tuple(map(self._name, found)) if isinstance(place, slice) else self._name(found)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, tuple | Names) and self[:] == other[:]

    def __repr__(self) -> str:
        return repr(self[:])

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (self[:],)
