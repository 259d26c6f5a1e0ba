"""`diagnose` and `repair` for a Pyomo model."""

from __future__ import annotations

from typing import Any

import rcmtr_model

from .extraction import Extraction, Outline
from .source import PyomoSource


def diagnose(model: Any) -> rcmtr_model.Diagnosis:
    """Examine the active constraints without solving, and leave the model as it is."""
    return rcmtr_model.diagnose(_constraints(model, relaxed=True))


def repair(model: Any, time_limit: float = 30.0) -> rcmtr_model.Repairs:
    """Up to three ways to make the active constraints hold, in so many seconds. The model stays as it is."""
    return rcmtr_model.repair(_constraints(model, relaxed=False), time_limit)


def _constraints(model: Any, relaxed: bool) -> rcmtr_model.Problem:
    extraction = Extraction(Outline(model), with_objective=False)
    problem = extraction.problem(rcmtr_model.Options(hessian_approximation="limited-memory"), relaxed)
    PyomoSource(extraction).describes(problem)
    return problem
