"""`diagnose` for an nlpsol problem or an Opti stack."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

import rcmtr_model
from rcmtr_model import Diagnosis, Problem
from rcmtr_model.adapter_api import entry_rows, with_values

from .front_end.contract import input_shapes, read_inputs
from .front_end.model import Model
from .opti import prepared_inputs, scaled_model


def diagnose(nlp: Any, **inputs: Any) -> Diagnosis:
    """Examine the constraints without solving. `inputs` are nlpsol's; without lbg and ubg, g = 0 is assumed."""
    if isinstance(nlp, ca.Opti):
        model, inputs = scaled_model(ca.OptiAdvanced(nlp), expand=False), prepared_inputs(nlp)
    else:
        model = Model(nlp)
        inputs = inputs if inputs.keys() & {"lbg", "ubg"} else {"lbg": 0, "ubg": 0, **inputs}
    shapes, nonlinear = input_shapes(model), model.rows.nonlinear
    values = read_inputs(inputs, shapes, {name: shape.nnz() for name, shape in shapes.items()})
    values["lbg"][nonlinear], values["ubg"][nonlinear] = -np.inf, np.inf
    arguments, _ = model.constraints(values)
    A = arguments.pop("A")
    A = with_values(A, np.where(np.isin(entry_rows(A), nonlinear), 0.0, A.data))
    return rcmtr_model.diagnose(Problem(lambda x: 0.0, None, A=A, **arguments), nonlinear.tolist())
