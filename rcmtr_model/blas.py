"""Holds BLAS to one thread during a solve, and restores the user's setting.

NumPy and SciPy each bring a thread pool. On matrices of moderate size, alternating between the two
is several times slower than using neither. One pool alone is no better where another program shares the cores.
"""

from __future__ import annotations

import sys
import threading
from functools import cache
from importlib import import_module
from typing import Any


@cache
def _libraries(with_scipy: bool) -> list[Any]:
    """Those that are loaded. They are set one by one, since threadpoolctl's `limit` takes as long as a small solve."""
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _SingleThreadedBlas:
    """The setting is process-wide, so the last of any concurrent solves restores it."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._before: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            self._holders += 1
            if self._holders == 1:
                self._before = []
                self._hold()

    def _hold(self) -> None:
        for library in _libraries("scipy.linalg" in sys.modules):
            if (count := library.get_num_threads() or 1) > 1:
                self._before.append((library, count))
                library.set_num_threads(1)

    def extend(self) -> None:
        """To a library that was loaded during a solve."""
        with self._lock:
            if self._holders:
                self._hold()

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                for library, count in self._before:
                    library.set_num_threads(count)


single_threaded_blas = _SingleThreadedBlas()


@cache
def loaded(module: str) -> Any:
    """A module that needs SciPy's BLAS. SciPy is imported only on demand, since that takes longer than most solves."""
    found = import_module(module)
    single_threaded_blas.extend()
    return found
