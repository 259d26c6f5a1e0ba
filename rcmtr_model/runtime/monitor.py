# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Keeps the history, and enforces the limits and the user's callback."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import fields
from math import inf
from time import perf_counter, thread_time

from ..kernels.arrays.records import frozen
from ..options import Options
from ..result import Counts, Iterate, Iteration, Status, Times
from .log import ITERATIONS, Log

Callback = Callable[[Iterate], object]

_GRACE = 0.1  # seconds
_FIELDS = tuple(field.name for field in fields(Iteration))

# Presolve and the factorisations outlive a solve, so they find its monitor here.
running: ContextVar[Monitor | None] = ContextVar("running", default=None)


def check_overdue() -> None:
    monitor = running.get()
    if monitor is not None:
        monitor.check_overdue()


class Stop(Exception):
    """Ends an attempt from inside a step: the clock, the callback, a failed factorisation, or an undefined start."""

    def __init__(self, status: Status, message: str) -> None:
        self.status, self.message = status, message


class Monitor:
    def __init__(self, options: Options, callback: Callback | None, log: Log) -> None:
        self.options, self.callback, self.log = options, callback, log
        self.history: list[Iteration] = []
        self.counts, self.times = Counts(), Times()
        self.evaluating = 0.0  # seconds in the model's functions
        self._started, self._cpu_started = perf_counter(), thread_time() if options.max_cpu_time < inf else 0.0

        self.most_lines, self._sense = options.iteration_limit, options.sense
        self.logs: bool = log.level >= ITERATIONS
        # A thread's CPU time runs no faster than the clock, so no limit can be reached before this.
        self.next_check: float = self._started + min(options.max_wall_time, options.max_cpu_time)

    @property
    def elapsed(self) -> float:
        return perf_counter() - self._started

    @property
    def time_left(self) -> float:
        left = self.options.max_wall_time - self.elapsed
        if self.options.max_cpu_time < inf:
            left = min(left, self.options.max_cpu_time - (thread_time() - self._cpu_started))
        return left

    def record(self, f: float, point: tuple, step: tuple) -> None:
        """Takes the fields of an `Iteration` after its number: f, those of its point, and those of the step."""
        line = frozen(Iteration, _FIELDS, (len(self.history), self._sense * f) + point + step)  # noqa: RUF005
        self.history.append(line)

    def report(self, iterate: Iterate) -> None:
        try:
            wish = self.callback is not None and self.callback(iterate)
        except StopIteration:
            wish = True
        if wish:
            raise Stop(Status.USER_STOP, "The callback stopped the solve.")

    def check_time(self) -> None:
        if self.next_check < inf and perf_counter() >= self.next_check and self.time_left <= 0:
            raise Stop(Status.TIME_LIMIT, "The time limit was reached.")

    def check_overdue(self) -> None:
        """For long stretches of work between steps. The grace lets a quick solve still report its start."""
        if self.next_check < inf and perf_counter() >= self.next_check and self.time_left < -_GRACE:
            self.check_time()
