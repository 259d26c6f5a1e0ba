"""`diagnose` for a Pyomo model."""

from __future__ import annotations

from typing import Any

import rcmtr_model

from .extraction import Extraction, Outline


def diagnose(model: Any) -> rcmtr_model.Diagnosis:
    """Examine the active constraints without solving, and leave the model as it is."""
    options = rcmtr_model.Options(hessian_approximation="limited-memory")
    return rcmtr_model.diagnose(Extraction(Outline(model), with_objective=False).problem(options, relaxed=True))
