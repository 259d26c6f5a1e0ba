"""The log of a solve, in Rcmtr's own layout."""

from __future__ import annotations

import math
import sys
from dataclasses import fields
from time import perf_counter
from typing import TextIO

import numpy as np

from ..options import Options
from ..problem import Problem
from ..result import Iteration, Result

# Print levels, on Ipopt's scale.
SUMMARY = 1
ITERATIONS = 5


class Log:
    """`level` is the higher of the stream's and the file's."""

    header = "iter        objective  stationarity  infeasibility   barrier  time step     ratio  phase"
    lines_per_header = 25  # a terminal's height
    summary_level = SUMMARY

    def __init__(self, options: Options, stream: TextIO | None = None, file: TextIO | None = None) -> None:
        self._options, self._stream, self._file = options, stream, file
        self._shown = 0 if options.suppress_all_output else options.print_level
        self._filed = 0 if file is None else options.file_print_level
        self.level, self._lines, self._last_time = max(self._shown, self._filed), 0, -math.inf
        self.attempt = ""  # the name of the present one

    def _write(self, text: str, level: int = ITERATIONS) -> None:
        if self._shown >= level:
            print(text, file=self._stream or sys.stdout, flush=True)
        if self._filed >= level:
            print(text, file=self._file)

    def opening(self, problem: Problem) -> None:
        if self.level < self.summary_level:
            return
        if self._options.print_user_options:
            values = ((field, getattr(self._options, field.name)) for field in fields(self._options))
            chosen = (f"{field.name:>40} = {value}" for field, value in values if value != field.default)
            self._write("\n".join(["List of options in effect:\n", *chosen, ""]), self.summary_level)
        self._describe(problem)

    def iteration(self, line: Iteration, violation: float) -> None:
        """`violation` is that of the rows' own limits, whatever their slacks are."""
        options, now = self._options, perf_counter()
        if line.number % options.print_frequency_iter or now - self._last_time < options.print_frequency_time:
            return
        if self._lines % self.lines_per_header == 0:
            self._write(self.header)
        self._lines, self._last_time = self._lines + 1, now
        self._write(self._line(line, violation))

    def closing(self, problem: Problem, result: Result) -> None:
        if self.level >= self.summary_level:
            self._summarise(problem, result)

    def _describe(self, problem: Problem) -> None:
        nonlinear = problem.constraint_lower.size
        self._write(f"Rcmtr: {_counted(problem.n, 'variable')}, {_counted(problem.m + nonlinear, 'row')}", ITERATIONS)
        self._write(f"  {_kinds_of_rows(problem)}\n" if problem.m + nonlinear else "")

    def _line(self, line: Iteration, violation: float) -> str:
        barrier = f"{line.barrier:.1e}" if line.barrier else "-"
        ratio = "-" if math.isnan(line.ratio) else f"{line.ratio:.3g}"
        phase = f"start of {self.attempt}" if line.phase == "start" and self.attempt else line.phase
        return (
            f"{line.number:4d} {line.f:16.8e} {line.stationarity:13.2e} {line.infeasibility:14.2e} {barrier:>9} "
            f"{line.time_step:10.1e} {ratio:>9}  {phase}{'' if line.accepted else ', rejected'}"
        )

    def _summarise(self, problem: Problem, result: Result) -> None:
        if result.history:  # scripts for Ipopt look for these very words
            self._write(f"\nNumber of Iterations....: {result.iterations}")
        rows = _kinds_of_rows(problem)
        if result.rank or result.redundant_rows:
            rows += f". The linear equalities have rank {result.rank}, with {len(result.redundant_rows)} redundant"
        self._write(
            f"\nRcmtr: {result.status.value}. {result.message}\n"
            f"  objective      {result.f:.12g}\n"
            f"  stationarity   {result.stationarity:.2e}\n"
            f"  infeasibility  {result.infeasibility:.2e}\n"
            f"  rows           {rows}\n"
            f"  iterations     {result.iterations} ({result.linear_algebra} linear algebra)\n"
            f"  seconds        {result.times.total:.3f} ({result.times.evaluation:.3f} in the model's functions)",
            SUMMARY,
        )


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun if count == 1 else noun.replace('y', 'ie') + 's'}"


def _kinds_of_rows(problem: Problem) -> str:
    kinds = []
    for kind, lower, upper in (
        ("linear", problem.row_lower, problem.row_upper),
        ("nonlinear", problem.constraint_lower, problem.constraint_upper),
    ):
        equal = int(np.count_nonzero(lower == upper))
        counts = {"equality": equal, "inequality": lower.size - equal}
        kinds += [_counted(count, f"{kind} {noun}") for noun, count in counts.items() if count]
    return ", ".join(kinds) or "none"
