"""`diagnose` and `repair` for an nlpsol problem or an Opti stack."""

from __future__ import annotations

from typing import Any

import casadi as ca

import rcmtr_model
from rcmtr_model import Options

from .front_end.contract import input_shapes, read_inputs
from .front_end.model import Model
from .front_end.settings import Settings
from .opti import prepared_inputs, scaled_model


def diagnose(nlp: Any, **inputs: Any) -> rcmtr_model.Diagnosis:
    """Examine the constraints without solving. `inputs` are nlpsol's; without lbg and ubg, g = 0 is assumed."""
    return rcmtr_model.diagnose(_constraints(nlp, inputs, Options(hessian_approximation="limited-memory")))


def repair(nlp: Any, *, time_limit: float = 30.0, **inputs: Any) -> rcmtr_model.Repairs:
    """Up to three ways to make the constraints hold. `inputs` are as for `diagnose`, and `time_limit` is in seconds."""
    return rcmtr_model.repair(_constraints(nlp, inputs, Options()), time_limit)


def _constraints(nlp: Any, inputs: dict[str, Any], options: Options) -> rcmtr_model.Problem:
    if isinstance(nlp, ca.Opti):
        model, inputs = scaled_model(ca.OptiAdvanced(nlp), Settings()), prepared_inputs(nlp)
    else:
        model = Model(nlp, Settings())
        inputs = inputs if inputs.keys() & {"lbg", "ubg"} else {"lbg": 0, "ubg": 0, **inputs}
    shapes = input_shapes(model)
    values = read_inputs(inputs, shapes, {name: shape.nnz() for name, shape in shapes.items()})
    model.drop_objective()
    return model.problem(values, options)[0]
