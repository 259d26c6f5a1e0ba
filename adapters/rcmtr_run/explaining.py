"""`--explain`: examines solves as they end, and keeps the reports in a file until the script has ended.

Each examination runs in a forked copy of the process, so the script sees nothing of the calls to its functions.
"""

from __future__ import annotations

import os
import signal
import sys
import warnings
from contextlib import suppress
from types import FrameType

from rcmtr_model import Problem, Result, Status
from rcmtr_model.adapter_api import explanation

from . import records

_MOST = 3  # reports of failures, and as many of successes
_PATIENCE = 300  # seconds; a copy of a process with threads may wait for a lock for ever
_DESCRIPTORS = "/dev/fd"
_examined: set[tuple[object, ...]] = set()


def examine(problem: Problem, result: Result) -> None:
    path, word = os.environ.get(records.REPORTS), "note" if result.success else "failure"
    if path is None or result.status is Status.USER_STOP or (result.success and result.gradient.any()):
        return
    if _written(path).count(f"rcmtr-run: {word} at ") >= _MOST:
        return
    place = _place()
    if result.success:
        # A loop solves one structure many times.
        shape = place, problem.n, problem.m, problem.constraint_lower.size, problem.n and problem.variable_name(0)
        if shape in _examined:
            return
        _examined.add(shape)
    title = f"rcmtr-run: {word} at {place} ({result.status.value})"
    if not hasattr(os, "fork"):
        _write(path, title, problem, result)
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        child = os.fork()
    if child:
        with suppress(ChildProcessError):  # the script may reap children itself
            os.waitpid(child, 0)
        return
    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(_PATIENCE)
        # The copy shares the script's open files and pipes, which a callback may write to or read from.
        nothing = os.open(os.devnull, os.O_RDWR)
        for descriptor in {0, 1, 2, *map(int, os.listdir(_DESCRIPTORS) if os.path.isdir(_DESCRIPTORS) else ())}:
            os.dup2(nothing, descriptor)
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115
        _write(path, title, problem, result)
    finally:
        os._exit(0)


def _written(path: str) -> str:
    with suppress(OSError), open(path, encoding="utf-8") as file:
        return file.read()
    return ""


def _place() -> str:
    """The script's own line that led to the solve, or else the outermost one."""
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_back and frame.f_globals.get("__name__") not in ("__main__", "__mp_main__"):
        frame = frame.f_back
    assert frame is not None
    return f"{os.path.basename(frame.f_code.co_filename)}:{frame.f_lineno}"


def _write(path: str, title: str, problem: Problem, result: Result) -> None:
    parts: list[str] = []
    try:
        parts.extend(explanation(problem, result))
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # an explanation is not worth a script's failure
        parts += [f"The examination ended with {type(error).__name__}: {error}"] * (not result.success)
    if parts:
        records.append(path, "\n  ".join([f"\n{title}", *"\n".join(parts).split("\n")]) + "\n")
