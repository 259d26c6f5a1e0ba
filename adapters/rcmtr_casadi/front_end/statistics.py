"""`stats()`, with Ipopt's keys and status names."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from rcmtr_model import Options, Result, Status

_COLUMNS = {
    "obj": "f",
    "inf_pr": "infeasibility",
    "inf_du": "stationarity",
    "mu": "barrier",
    "alpha_pr": "fraction",
    "time_step": "time_step",
}
_NOT_RECORDED = "alpha_du", "d_norm", "regularization_size"
_RETURN_STATUS = {
    Status.CONVERGED: ("Solve_Succeeded", "SUCCESS"),
    Status.ITERATION_LIMIT: ("Maximum_Iterations_Exceeded", "LIMITED"),
    Status.TIME_LIMIT: ("Maximum_WallTime_Exceeded", "LIMITED"),
    Status.INFEASIBLE: ("Infeasible_Problem_Detected", "INFEASIBLE"),
    Status.LOCALLY_INFEASIBLE: ("Infeasible_Problem_Detected", "INFEASIBLE"),
    Status.UNBOUNDED: ("Diverging_Iterates", "UNKNOWN"),
    Status.EVALUATION_ERROR: ("Invalid_Number_Detected", "NAN"),
    Status.STALLED: ("Search_Direction_Becomes_Too_Small", "UNKNOWN"),
    Status.USER_STOP: ("User_Requested_Stop", "UNKNOWN"),
}


class Stats(dict[str, Any]):
    """Its items are plain data, so `json.dumps` takes it. The key "result" works too, but is not among them."""

    result: Result

    def __missing__(self, key: str) -> Result:
        if key != "result":
            raise KeyError(key)
        return self.result

    def __contains__(self, key: object) -> bool:
        return key == "result" or super().__contains__(key)

    def get(self, key: str, default: Any = None) -> Any:
        return self.result if key == "result" else super().get(key, default)


def statistics(
    result: Result, options: Options, seconds: Mapping[str, float], cpu_seconds: float, callbacks: int
) -> Stats:
    """`seconds` are those spent in each of the model's functions, by CasADi's name for it."""
    status, unified = _RETURN_STATUS[result.status]
    if result.status is Status.TIME_LIMIT and options.max_cpu_time < options.max_wall_time:
        status = "Maximum_CpuTime_Exceeded"
    iterations = {key: [float(getattr(line, name)) for line in result.history] for key, name in _COLUMNS.items()}
    stats = Stats(
        success=result.success,
        return_status=status,
        unified_return_status=f"SOLVER_RET_{unified}",
        solver="rcmtr",
        message=result.message,
        iter_count=result.iterations,
        iterations=iterations | {key: [math.nan] * len(result.history) for key in _NOT_RECORDED},
    )
    counts, wall = result.counts, result.times.total
    calls = {
        "nlp_f": counts.objective,
        "nlp_g": counts.constraints,
        "nlp_grad_f": counts.gradient,
        "nlp_jac_g": counts.jacobian,
        "nlp_hess_l": counts.hessian,
        "nlp_grad": int("nlp_grad" in seconds),
        "callback_fun": callbacks,
        "total": 1,
    }
    for name, count in calls.items():
        spent = wall if name == "total" else seconds.get(name, 0.0)
        # Reading the CPU clock costs as much as a small function, so its time is shared out by the wall clock.
        stats.update({f"n_call_{name}": count, f"t_wall_{name}": spent, f"t_proc_{name}": cpu_seconds * spent / wall})
    stats.result = result
    return stats
