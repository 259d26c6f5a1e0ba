"""Reads a model again with its fixed Vars as variables, so that a finding can name them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rcmtr_model import Options, Problem
from rcmtr_model.adapter_api import Source, Written

from .extraction import Extraction
from .nodes import Census, Node


class PyomoSource(Source):
    def __init__(self, extraction: Extraction) -> None:
        self._extraction = extraction
        self._wide: dict[tuple[int, ...], Extraction] = {}  # the last one, since a sweep may fail many times

    def has_objective(self) -> bool:
        extraction = self._extraction
        return any(box.has_objective for box in extraction.boxes) or not extraction.census.is_constant(extraction.goal)

    def _widened(self, fixed: list[Node]) -> Extraction:
        key = tuple(map(id, fixed))
        if key not in self._wide:
            census = Census()
            census.variables += self._extraction.variables + fixed
            census.columns.update((id(variable), column) for column, variable in enumerate(census.variables))
            self._wide = {key: Extraction(self._extraction.outline, with_objective=False, census=census)}
        return self._wide[key]

    def written(self, problem: Problem, options: Options, wanted: Callable[[float], bool]) -> Written:
        own, size = self._extraction, problem.n
        fixed = [each for each in own.census.fixed.values() if each.is_continuous() and wanted(each.value)]
        wide = self._widened(fixed) if fixed else own
        written = Written(wide.problem(options, relaxed=True))
        found = written.problem
        written.freed_lower[size:], written.freed_upper[size:] = found.lower[size:], found.upper[size:]
        found.lower[size:] = found.upper[size:] = found.x0[size:]
        written.places[: own.order.size] = np.argsort(wide.order)[own.order]
        written.offsets[: found.m] = wide.rows.now(found.n)[1]
        written.variable = wide.variables.__getitem__
        owners = [wide.constraints[row] for row in wide.order.tolist()] + [block for block, _ in wide.box_rows]
        written.row = owners.__getitem__
        return written
