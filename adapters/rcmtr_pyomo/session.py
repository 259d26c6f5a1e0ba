"""What a solver object keeps between solves, for all of Pyomo's interfaces."""

from __future__ import annotations

import gc
import io
import logging
import math
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TextIO

from pyomo.core.staleflag import StaleFlagManager

from rcmtr_model import Options, Result, Solver
from rcmtr_model.adapter_api import ITERATIONS, announce, for_differences, interruptible, same_values, with_ipopt_habits

from .extraction import Extraction, Outline
from .loader import Loader, read_multipliers
from .scaling import Scaling, read_scaling
from .source import PyomoSource

logger = logging.getLogger("pyomo.solvers")


@contextmanager
def paused_collection() -> Iterator[None]:
    """Extracting and loading make many small objects and no cycles. Pyomo's PauseGC fails across threads."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Transcript(io.StringIO):
    """Keeps the log, and copies it to other streams as it comes."""

    def __init__(self, streams: Sequence[TextIO]) -> None:
        super().__init__()
        self._streams = streams

    def write(self, text: str) -> int:
        for stream in self._streams:
            stream.write(text)
        return super().write(text)

    def flush(self) -> None:
        for stream in self._streams:
            stream.flush()


def without_file_prefix(options: Mapping[str, Any]) -> dict[str, Any]:
    """Pyomo sends an option with the prefix OF_ through Ipopt's options file, so it wins over the others."""
    plain = {key: value for key, value in options.items() if not key.startswith("OF_")}
    prefixed = {key.removeprefix("OF_"): value for key, value in options.items() if key not in plain}
    return {key: value for key, value in plain.items() if key not in prefixed} | prefixed


def _release_libraries() -> None:
    """A model without compiled functions never imports that module."""
    release = getattr(sys.modules.get(f"{__package__}.external.loading"), "release", None)
    if release is not None:
        release()


class Session:
    def __init__(self, as_ipopt: bool) -> None:
        self._solver, self._as_ipopt = Solver(), as_ipopt
        self._extraction: Extraction | None = None
        self._last: Result | None = None
        self.loader: Loader | None = None  # of the last solve
        self.lock = threading.RLock()  # threads that share a solver object take turns
        self._is_solving = False

    def __reduce__(self) -> tuple[type[Session], tuple[bool]]:
        return Session, (self._as_ipopt,)

    def solve(self, *arguments: Any, **keywords: Any) -> Loader:
        """See `_solve`."""
        with self.lock:
            if self._is_solving:  # a callback or a grey box uses the same solver object
                return Session(self._as_ipopt).solve(*arguments, **keywords)
            try:
                self._is_solving = True
                _release_libraries()
                return self._solve(*arguments, **keywords)
            finally:
                self._is_solving = False
                _release_libraries()

    @interruptible()
    def _solve(
        self,
        model: Any,
        given: Mapping[str, Any],
        time_limit: float | None,
        log: Transcript,
        chosen: Any = None,
        callback: Any = None,
        scaling: Scaling = Scaling.EXPORTED,
    ) -> Loader:
        """`chosen` holds the constraints and the objectives to solve with, in place of the model's active ones."""
        started, as_ipopt, self.loader = time.perf_counter(), self._as_ipopt, None
        options = Options.parse({"ipopt.print_level": ITERATIONS, **with_ipopt_habits(given, as_ipopt, file_wins=True)})
        with interruptible():  # so that a press during set-up does not wait for the solve
            outline = Outline(model, chosen)
            if self._extraction is None or not self._extraction.fits(outline):
                self._extraction, self._last = Extraction(outline), None
                self._source = PyomoSource(self._extraction)
            extraction = self._extraction
            problem = extraction.problem(options, relaxed=as_ipopt)
            self._source.describes(problem)
            options = for_differences(options, problem, bool(extraction.boxes) or extraction.recording.calls_out)
        if as_ipopt and (integers := extraction.integers()):
            logger.warning("Like Ipopt, Rcmtr ignores the integrality of %s.", integers)
        if options.nlp_scaling_method == "user-scaling":
            read_scaling(model, extraction, problem)
        if scaling.maximises(outline, options):
            options = replace(options, obj_scaling_factor=-options.obj_scaling_factor)
        last = self._last
        if last is not None and last.success and same_values(last.x, problem.x0):
            problem.row_multipliers, problem.bound_multipliers = last.row_multipliers, last.bound_multipliers
            problem.constraint_multipliers = last.constraint_multipliers
        else:
            read_multipliers(model, extraction, problem)
        limit = min(options.max_wall_time, math.inf if time_limit is None else time_limit)
        if limit < math.inf:
            options = replace(options, max_wall_time=max(limit - (time.perf_counter() - started), 0.0))
        self._last = self._solver.solve(problem, options, callback=callback, log=log)
        announce(self._last, problem, options)
        StaleFlagManager.mark_all_as_stale()
        self.loader = Loader(model, extraction, problem, self._last, options, as_ipopt)
        return self.loader
