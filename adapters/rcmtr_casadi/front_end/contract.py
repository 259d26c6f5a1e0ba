"""What nlpsol takes and reports: inputs, options and stats."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from rcmtr_model import ModelError, OptionError, Options, Result, Status
from rcmtr_model.adapter_api import Vector

from ..graphs.buffers import to_numpy
from .model import Model

DEFAULTS = {
    "x0": 0.0,
    "p": 0.0,
    "lbx": -np.inf,
    "ubx": np.inf,
    "lbg": -np.inf,
    "ubg": np.inf,
    "lam_x0": 0.0,
    "lam_g0": 0.0,
}
OUTPUTS = ["x", "f", "g", "lam_x", "lam_g", "lam_p"]

# nlpsol options that tune how CasADi serves a plugin. None of them can change the solution.
_WITHOUT_EFFECT = """
    ad_weight ad_weight_sp bound_consistency calc_f calc_g calc_lam_x calc_multipliers common_options compiler cse
    detect_simple_bounds equality eval_errors_fatal grad_f hess_lag ignore_check_vec inputs_check jac_g jit
    jit_cleanup jit_name jit_options jit_serialize jit_temp_suffix max_num_dir min_lam monitor no_nlp_grad
    oracle_options record_time regularity_check sens_linsol sens_linsol_options show_eval_warnings specific_options
    verbose verbose_init warn_initial_bounds
"""

_RETURN_STATUS = {
    Status.CONVERGED: ("Solve_Succeeded", "SUCCESS"),
    Status.ITERATION_LIMIT: ("Maximum_Iterations_Exceeded", "LIMITED"),
    Status.TIME_LIMIT: ("Maximum_WallTime_Exceeded", "LIMITED"),
    Status.INFEASIBLE: ("Infeasible_Problem_Detected", "INFEASIBLE"),
    Status.UNBOUNDED: ("Diverging_Iterates", "UNKNOWN"),
    Status.EVALUATION_ERROR: ("Invalid_Number_Detected", "NAN"),
    Status.STALLED: ("Search_Direction_Becomes_Too_Small", "UNKNOWN"),
    Status.USER_STOP: ("User_Requested_Stop", "UNKNOWN"),
}


class SeveralColumns(ModelError):
    """An input holds the values of several calls side by side, which a Function evaluates one by one."""


@dataclass(frozen=True)
class Settings:
    """nlpsol's own options, and the solver's."""

    options: Options
    error_on_fail: bool = False
    print_time: bool = False
    expand: bool = False
    calc_lam_p: bool = True
    iteration_callback: ca.Function | None = None
    iteration_callback_step: int = 1
    iteration_callback_ignore_errors: bool = False

    @classmethod
    def parse(cls, given: Mapping[str, Any] | None) -> Settings:
        rest = {name: value for name, value in (given or {}).items() if name not in _WITHOUT_EFFECT.split()}
        if any(rest.pop("discrete", ())):
            raise ModelError("Rcmtr solves continuous problems, and the option 'discrete' marks integer variables.")
        names = [name for name in cls.__dataclass_fields__ if name != "options"]
        own = {name: rest.pop(name) for name in names if name in rest}
        for name in rest:
            for nearest in difflib.get_close_matches(name, [*names, "rcmtr", "ipopt"], n=1, cutoff=0.8):
                if nearest != name and name not in Options.__dataclass_fields__:
                    raise OptionError(f"Unknown option '{name}'. Did you mean '{nearest}'?")
        return cls(Options.parse(rest), **own)


def input_shapes(model: Model) -> dict[str, ca.Sparsity]:
    x, g = model.x.sparsity(), model.g.sparsity()
    return dict(zip(DEFAULTS, [x, model.p.sparsity(), x, x, g, g, x, g]))


def output_shapes(model: Model) -> dict[str, ca.Sparsity]:
    x, g = model.x.sparsity(), model.g.sparsity()
    return dict(zip(OUTPUTS, [x, ca.Sparsity.scalar(), g, x, g, model.p.sparsity()]))


def read_inputs(
    given: Mapping[str, Any], shapes: Mapping[str, ca.Sparsity], sizes: Mapping[str, int]
) -> dict[str, Vector]:
    """Fill in defaults, and broadcast as CasADi does."""
    for name in given.keys() - DEFAULTS.keys():
        raise ModelError(f"The solver has no input '{name}'. The inputs are {', '.join(DEFAULTS)}.")
    return {
        name: _read(name, given.get(name, default), shapes[name], sizes[name]) for name, default in DEFAULTS.items()
    }


def _read(name: str, value: Any, sparsity: ca.Sparsity, size: int) -> Vector:
    if isinstance(value, float | int):
        return np.full(size, float(value))
    try:
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
            flat, shape = value.astype(float).ravel("F"), value.shape
        else:
            matrix = value if isinstance(value, ca.DM) else ca.DM(value)
            # Multipliers of absent bounds are all zero, and converting a DM is slow.
            flat = np.zeros(matrix.numel()) if name == "lam_x0" and matrix.is_zero() else to_numpy(matrix)
            if flat.size == size and matrix.is_vector():
                return flat
            shape = matrix.shape
    except (NotImplementedError, RuntimeError):
        raise ModelError(f"The input '{name}' must hold numbers, not {type(value).__name__}.") from None
    if flat.size <= 1:
        return np.full(size, flat[0] if flat.size else 0.0)
    if flat.size == size and size in shape:
        return flat
    if shape == sparsity.shape:
        return flat[sparsity.find()]
    repeated = len(shape) == 2 and shape[0] == sparsity.size1() and shape[1] % max(sparsity.size2(), 1) == 0
    raise (SeveralColumns if repeated else ModelError)(
        f"The input '{name}' has shape {shape}, but {sparsity.shape} is needed."
    )


def statistics(result: Result, options: Options) -> dict[str, Any]:
    """Ipopt's keys and status names, and the `Result` itself."""
    status, unified = _RETURN_STATUS[result.status]
    if result.status is Status.TIME_LIMIT and options.max_cpu_time < options.max_wall_time:
        status = "Maximum_CpuTime_Exceeded"
    columns = {
        "obj": "f",
        "inf_pr": "infeasibility",
        "inf_du": "stationarity",
        "mu": "barrier",
        "time_step": "time_step",
    }
    return {
        "success": result.success,
        "return_status": status,
        "unified_return_status": f"SOLVER_RET_{unified}",
        "message": result.message,
        "iter_count": result.iterations,
        "iterations": {key: [getattr(line, field) for line in result.history] for key, field in columns.items()},
        "n_call_nlp_f": result.counts.objective,
        "n_call_nlp_grad_f": result.counts.gradient,
        "n_call_nlp_hess_l": result.counts.hessian,
        "t_wall_total": result.times.total,
        "result": result,
    }
