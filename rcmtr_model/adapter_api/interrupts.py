"""Keeps Ctrl-C from being lost in a library that clears or replaces exceptions, as CasADi's conversions do."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


class interruptible:
    """What the handler of SIGINT raises within the block is raised again at its end, whatever became of it.

    It is no generator, because a press on entry would leave one for the collector to finish, much later.
    """

    def __enter__(self) -> None:
        self._handler: Any = signal.getsignal(signal.SIGINT)
        self._raised: BaseException | None = None
        if callable(self._handler) and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, self._remember)

    def __exit__(self, *unused: object) -> None:
        self._restore()
        if self._raised is not None:
            raise self._raised from None

    def __call__(self, function: Callable[P, T]) -> Callable[P, T]:
        @wraps(function)
        def guarded(*arguments: P.args, **keywords: P.kwargs) -> T:
            with interruptible():
                return function(*arguments, **keywords)

        return guarded

    def _remember(self, *arguments: Any) -> None:
        try:
            self._handler(*arguments)
        except BaseException as error:
            self._raised = error
            self._restore()  # after a press on entry or exit, nothing else would
            raise

    def _restore(self) -> None:
        if signal.getsignal(signal.SIGINT) == self._remember:  # the user's own code may have set another
            signal.signal(signal.SIGINT, self._handler)
