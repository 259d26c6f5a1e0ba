"""Holds BLAS to one thread during a solve, and restores the user's setting.

NumPy and SciPy each bring a thread pool. On matrices of moderate size, alternating between the two
is several times slower than using neither.
"""

from __future__ import annotations

import threading
from functools import cache

from threadpoolctl import LibController, ThreadpoolController


@cache
def _libraries() -> list[LibController]:
    """They are set one by one, since threadpoolctl's `limit` takes as long as a small solve."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _SingleThreadedBlas:
    """The setting is process-wide, so the last of any concurrent solves restores it."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._before: list[tuple[LibController, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if self._holders == 0:
                self._before = [(each, count) for each in _libraries() if (count := each.get_num_threads() or 1) > 1]
                for library, _ in self._before:
                    library.set_num_threads(1)
            self._holders += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                for library, count in self._before:
                    library.set_num_threads(count)


single_threaded_blas = _SingleThreadedBlas()
