"""What the adapters share when they stand in for Ipopt."""

from __future__ import annotations

from collections.abc import Callable

from ..result import Result

listeners: list[Callable[[Result], None]] = []  # told of each solve that a user asked an adapter for


def announce(result: Result) -> None:
    for listener in listeners:
        listener(result)


class Installation:
    """What `install` returns. `undo()`, or the end of a `with` block, gives 'ipopt' the meaning it had before."""

    def __init__(self, undo: Callable[[], object]) -> None:
        self.undo = undo

    def __enter__(self) -> Installation:
        return self

    def __exit__(self, *error: object) -> None:
        self.undo()
