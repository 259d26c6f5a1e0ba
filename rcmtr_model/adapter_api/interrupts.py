"""Keeps Ctrl-C from being lost in a library that clears or replaces exceptions, as CasADi's conversions do."""

from __future__ import annotations

import _thread
import signal
import threading
import time
from collections.abc import Callable
from functools import wraps
from types import FrameType
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")
_MOMENT = 1e-3  # seconds; such a function takes far less


class interruptible:
    """What the handler of SIGINT raises within the block is raised again at its end, whatever became of it.

    It is no generator, because a press on entry would leave one for the collector to finish, much later.
    """

    def __enter__(self) -> None:
        self._handler: Any = signal.getsignal(signal.SIGINT)
        self._raised: BaseException | None = None
        self._is_open = True
        if callable(self._handler) and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, self._remember)

    def __exit__(self, *unused: object) -> None:
        self._is_open = False
        self._restore()
        if self._raised is not None:
            raise self._raised from None

    def __call__(self, function: Callable[P, T]) -> Callable[P, T]:
        @wraps(function)
        def guarded(*arguments: P.args, **keywords: P.kwargs) -> T:
            with interruptible():
                return function(*arguments, **keywords)

        return guarded

    def _remember(self, number: int, frame: FrameType | None) -> None:
        try:
            if self._raised is not None:
                raise self._raised
            self._handler(number, frame)
        except BaseException as error:
            self._raised = error
            if frame is not None and any(map(_must_not_raise, (frame, frame.f_back))):
                _thread.start_new_thread(self._remind, ())
                return
            self._is_open = False
            self._restore()  # after a press on entry or exit, nothing else would
            raise

    def _remind(self) -> None:
        time.sleep(_MOMENT)
        if self._is_open:
            _thread.interrupt_main()

    def _restore(self) -> None:
        if signal.getsignal(signal.SIGINT) == self._remember:  # the user's own code may have set another
            signal.signal(signal.SIGINT, self._handler)


def _must_not_raise(frame: FrameType | None) -> bool:
    """Whether C code may have called it, and would crash on an exception. The press then comes again in a moment.

    CasADi 3.7 converts arguments through its SWIG module, in which only `call` can take long. A module of callbacks
    for ctypes says so itself, by the name CALLED_FROM_C.
    """
    if frame is None:
        return False
    is_swig = "_swig_repr" in frame.f_globals and frame.f_code.co_name != "call"
    return is_swig or "CALLED_FROM_C" in frame.f_globals or frame.f_code.co_name in ("_remember", "_must_not_raise")
