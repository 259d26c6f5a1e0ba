"""`stats()`, with Ipopt's keys and status names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from rcmtr_model import Iteration, Options, Result, Status

_COLUMNS = {
    "obj": "f",
    "inf_pr": "infeasibility",
    "inf_du": "stationarity",
    "mu": "barrier",
    "d_norm": "direction_norm",
    "regularization_size": "regularisation",
    "time_step": "time_step",
}
_LENGTHS = {"alpha_pr": "fraction", "alpha_du": "dual_fraction"}  # zero after a rejected step
_TIMED = "nlp_f", "nlp_g", "nlp_grad_f", "nlp_jac_g", "nlp_hess_l", "nlp_grad", "callback_fun", "total"
_RETURN_STATUS = {
    Status.CONVERGED: ("Solve_Succeeded", "SUCCESS"),
    Status.ACCEPTABLE: ("Solved_To_Acceptable_Level", "SUCCESS"),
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
    stats = Stats(
        success=result.success,
        return_status=status,
        unified_return_status=f"SOLVER_RET_{unified}",
        solver="rcmtr",
        message=result.message,
        iter_count=result.iterations,
        iterations=_columns(result.history),
    )
    counts, wall = result.counts, result.times.total
    calls = counts.objective, counts.constraints, counts.gradient, counts.jacobian, counts.hessian
    for name, count in zip(_TIMED, (*calls, int("nlp_grad" in seconds), callbacks, 1)):
        spent = wall if name == "total" else seconds.get(name, 0.0)
        # Reading the CPU clock costs as much as a small function, so its time is shared out by the wall clock.
        stats.update({f"n_call_{name}": count, f"t_wall_{name}": spent, f"t_proc_{name}": cpu_seconds * spent / wall})
    stats.result = result
    return stats


def running_statistics(history: Sequence[Iteration]) -> dict[str, Any]:
    """For a callback. As with Ipopt, the counts and the times stay zero until the solve has ended."""
    zeros = {
        f"{kind}_{name}": zero for name in _TIMED for kind, zero in (("n_call", 0), ("t_wall", 0.0), ("t_proc", 0.0))
    }
    status = {"success": False, "return_status": "Unset", "unified_return_status": "SOLVER_RET_UNKNOWN"}
    return {**status, "solver": "rcmtr", "iter_count": history[-1].number, "iterations": _columns(history), **zeros}


def _columns(history: Sequence[Iteration]) -> dict[str, list[float]]:
    columns = {key: [float(getattr(line, name)) for line in history] for key, name in _COLUMNS.items()}
    return columns | {key: [getattr(line, name) * line.accepted for line in history] for key, name in _LENGTHS.items()}
