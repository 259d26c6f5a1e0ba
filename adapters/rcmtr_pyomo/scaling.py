"""The suffixes named scaling_factor. They give first sizes, and a negative one on the objective turns its sense."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.base.suffix import SuffixFinder
from pyomo.core.kernel.block import IBlock

from rcmtr_model import Options, Problem
from rcmtr_model.adapter_api import Vector

from .extraction import Extraction, Outline
from .loader import suffixes_of
from .nodes import Node


class Scaling(Enum):
    """When an interface lets Ipopt see the objective's factor."""

    EXPORTED = auto()  # from an export suffix, under user-scaling
    WRITTEN = auto()  # from an export suffix, whatever the options, since the NL writer multiplies by it
    ANY = auto()  # from any suffix, under user-scaling
    NEVER = auto()

    def maximises(self, outline: Outline, options: Options) -> bool:
        counts = self is Scaling.WRITTEN or (self is not Scaling.NEVER and options.nlp_scaling_method == "user-scaling")
        if not counts or outline.objective is None or factors(outline.model, [outline.objective])[0] > 0:
            return False
        return self is Scaling.ANY or "scaling_factor" in suffixes_of(outline.model, "export")


def factors(model: Any, components: Sequence[Node]) -> Vector:
    """From any block. One for an indexed component serves all its members."""
    find: Callable[[Node], Any]
    if isinstance(model, IBlock):
        find = suffixes_of(model, "export").get("scaling_factor", {}).get
    else:
        find = SuffixFinder("scaling_factor", context=model).find
    found = np.array([value(find(each) or 1.0) for each in components], dtype=float)
    return np.where(np.isfinite(found) & (found != 0), found, 1.0)


def read_scaling(model: Any, extraction: Extraction, problem: Problem) -> None:
    rows = [extraction.constraints[row] for row in extraction.order[problem.m :]]
    problem.variable_scaling, own = np.split(np.abs(factors(model, extraction.variables + rows)), [problem.n])
    problem.constraint_scaling = np.append(own, np.ones(len(extraction.box_rows)))
