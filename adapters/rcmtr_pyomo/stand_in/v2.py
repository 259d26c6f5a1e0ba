"""The name 'ipopt' in `pyomo.contrib.solver`, and 'ipopt_v2', which is the same behind the old interface."""

from __future__ import annotations

import time
from typing import Any

from pyomo.common.config import ADVANCED_OPTION, ConfigList
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.solvers.ipopt import Ipopt, ipopt_command_line_options, unallowed_ipopt_options

from rcmtr_model import OptionError, Status
from rcmtr_model.adapter_api import IPOPT_VERSION

from ..session import Session, paused_collection, without_file_prefix
from ..solver import TERMINATION, Rcmtr, finished, solved
from .shell import with_environment

# What Pyomo makes of the code in Ipopt's solution file.
_TERMINATION = TERMINATION | {
    Status.TIME_LIMIT: TerminationCondition.iterationLimit,
    Status.INFEASIBLE: TerminationCondition.locallyInfeasible,
    Status.STALLED: TerminationCondition.error,
}
_SOLUTIONS = {
    TerminationCondition.convergenceCriteriaSatisfied: SolutionStatus.optimal,
    TerminationCondition.locallyInfeasible: SolutionStatus.infeasible,
}


class IpoptV2(Ipopt):
    """It inherits Ipopt's configuration, and Pyomo's reader of the log."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._session = Session(as_ipopt=True)

    def version(self) -> tuple[int, ...]:
        return IPOPT_VERSION

    has_linear_solver = Rcmtr.has_linear_solver

    @paused_collection()
    def solve(self, model: Any, **settings: Any) -> Results:
        started, config = time.perf_counter(), self.config(value=settings, preserve_implicit=True)
        results = solved(self._session, model, config, _as_sent(config), None)
        loader = results.solution_loader
        results.termination_condition = _TERMINATION[loader.result.status]
        results.solution_status = _SOLUTIONS.get(results.termination_condition, SolutionStatus.unknown)
        if loader.result.success and loader.extraction.outline.objective is not None:
            results.incumbent_objective = loader.objective
        results.extra_info.return_code, results.extra_info.solver_message = 0, loader.ipopt_message
        if results.solver_log:
            read = self._parse_ipopt_output(results.solver_log)
            read.pop("iters", None)
            results.timing_info.update(read.pop("cpu_seconds"))
            results.extra_info.add(
                "iteration_log", ConfigList(read.pop("iteration_log", []), visibility=ADVANCED_OPTION)
            )
            results.extra_info.update(read)
        return finished(results, started)


def _as_sent(config: Any) -> dict[str, Any]:
    options = without_file_prefix(config.solver_options.value())
    for name in options.keys() & unallowed_ipopt_options.keys():
        raise OptionError(f"unallowed Ipopt option '{name}': {unallowed_ipopt_options[name]}")
    if config.time_limit is not None:
        options["max_cpu_time"] = config.time_limit
    if options.keys() - ipopt_command_line_options:  # Pyomo then writes an options file, which hides ipopt.opt
        options["option_file_name"] = ""
    return with_environment(options)


class LegacyIpoptV2(LegacySolverWrapper, IpoptV2):
    def _map_results(self, model: Any, results: Results) -> Any:
        legacy, solution = super()._map_results(model, results)
        legacy.solver.name, legacy.solver.message = "rcmtr", results.extra_info.solver_message
        legacy.solver.iterations = results.extra_info.iteration_count
        return legacy, solution
