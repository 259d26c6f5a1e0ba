"""Keeps Ctrl-C from being lost in a library that clears or replaces exceptions, as CasADi's conversions do."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def interruptible() -> Iterator[None]:
    """What the handler of SIGINT raises within the block is raised again at its end, whatever became of it."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    raised: list[BaseException] = []

    def remember(*arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as error:
            raised.append(error)
            raise

    try:
        signal.signal(signal.SIGINT, remember)
        yield
    finally:
        if signal.getsignal(signal.SIGINT) is remember:  # the user's own code may have set another
            signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0] from None
