"""Leads a finding from the engine's rows back to those of g."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from rcmtr_model import Options, Problem
from rcmtr_model.adapter_api import Source, Vector, Written


class CasadiSource(Source):
    def __init__(self, model: Any, constants: Vector) -> None:
        """`constants` are the terms that the linear rows have lost to their limits."""
        self._model, self._constants = model, constants

    def has_objective(self) -> bool:
        return bool(self._model.has_objective)

    def written(self, problem: Problem, options: Options, wanted: Callable[[float], bool]) -> Written:
        written, order = Written(problem), np.append(self._model.evaluator.linear, self._model.evaluator.nonlinear)
        written.offsets[: problem.m] = self._constants
        written.units = (written.units * self._model.row_units)[order]
        written.row = lambda row: int(order[row])
        return written
