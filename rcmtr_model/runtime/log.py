"""The iteration log."""

from __future__ import annotations

import math
import sys
from typing import TextIO

from ..problem import Problem
from ..result import Iteration, Result

# Print levels, on Ipopt's scale.
SUMMARY = 1
ITERATIONS = 5

_LINES_PER_HEADER = 25  # a terminal's height
_HEADER = "iter        objective  stationarity  infeasibility   barrier  time step     ratio  phase"


class Log:
    def __init__(self, level: int, stream: TextIO | None, file: TextIO | None = None) -> None:
        """The file gets everything, whatever the level."""
        self._shown, self._stream, self._file = level, stream, file
        self.level = level if file is None else ITERATIONS

    def _write(self, text: str, level: int = ITERATIONS) -> None:
        if self._shown >= level:
            print(text, file=self._stream or sys.stdout, flush=True)
        if self._file is not None:
            print(text, file=self._file)

    def opening(self, problem: Problem) -> None:
        if self.level >= ITERATIONS:
            nonlinear = f", {problem.constraint_lower.size} nonlinear rows" * bool(problem.constraint_lower.size)
            self._write(f"Rcmtr: {problem.n} variables, {problem.m} rows, {problem.A.nnz} nonzeros{nonlinear}\n")

    def iteration(self, line: Iteration) -> None:
        if line.number % _LINES_PER_HEADER == 0:
            self._write(_HEADER)
        barrier = f"{line.barrier:.1e}" if line.barrier else "-"
        ratio = "-" if math.isnan(line.ratio) else f"{line.ratio:.3g}"
        self._write(
            f"{line.number:4d} {line.f:16.8e} {line.stationarity:13.2e} {line.infeasibility:14.2e} {barrier:>9} "
            f"{line.time_step:10.1e} {ratio:>9}  {line.phase}{'' if line.accepted else ', rejected'}"
        )

    def closing(self, result: Result) -> None:
        if self.level < SUMMARY:
            return
        if result.history:  # scripts for Ipopt look for these very words
            self._write(f"\nNumber of Iterations....: {result.iterations}")
        self._write(
            f"\nRcmtr: {result.status.value}. {result.message}\n"
            f"  objective      {result.f:.12g}\n"
            f"  stationarity   {result.stationarity:.2e}\n"
            f"  infeasibility  {result.infeasibility:.2e}\n"
            f"  equality rows  rank {result.rank}, {len(result.redundant_rows)} redundant\n"
            f"  iterations     {result.iterations} ({result.linear_algebra} linear algebra)\n"
            f"  seconds        {result.times.total:.3f} ({result.times.evaluation:.3f} in the model's functions)",
            SUMMARY,
        )
