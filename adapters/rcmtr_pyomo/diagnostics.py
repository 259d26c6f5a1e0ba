"""`diagnose` for a Pyomo model."""

from __future__ import annotations

from typing import Any

import rcmtr_model
from rcmtr_model import Diagnosis, Problem

from .extraction import Extraction, Outline


def diagnose(model: Any) -> Diagnosis:
    """Examine the active constraints without solving, and leave the model as it is."""
    extraction = Extraction(Outline(model))
    problem = Problem(lambda x: 0.0, None, **extraction.constraint_arguments())
    return rcmtr_model.diagnose(problem, extraction.rows.nonlinear)
