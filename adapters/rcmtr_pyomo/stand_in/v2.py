"""The name 'ipopt' in `pyomo.contrib.solver`, and 'ipopt_v2', which is the same behind the old interface."""

from __future__ import annotations

import io
import time
from typing import Any

from pyomo.common.config import ADVANCED_OPTION, ConfigList
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.solvers.ipopt import Ipopt, ipopt_command_line_options, unallowed_ipopt_options
from pyomo.repn.plugins.nl_writer import NLWriter

from rcmtr_model import OptionError, Status
from rcmtr_model.adapter_api import IPOPT_VERSION

from ..extraction import FixedOutside
from ..loader import Loader, suffixes_of
from ..scaling import Scaling, factors
from ..session import Session, paused_collection, without_file_prefix
from ..solver import AS_IPOPT, Rcmtr, finished, solved
from .shell import with_environment

_SOLUTIONS = {
    TerminationCondition.convergenceCriteriaSatisfied: SolutionStatus.optimal,
    TerminationCondition.locallyInfeasible: SolutionStatus.infeasible,
    TerminationCondition.provenInfeasible: SolutionStatus.noSolution,
    TerminationCondition.emptyModel: SolutionStatus.noSolution,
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
        is_scaled = config.writer_config.scale_model
        try:
            scaling = Scaling.WRITTEN if is_scaled else Scaling.EXPORTED
            results = solved(self._session, model, config, _as_sent(config), None, scaling=scaling)
        except FixedOutside:
            if not _is_refused(model, config):
                raise
            return super().solve(model, **settings)  # it runs no executable after that refusal
        loader = results.solution_loader
        results.termination_condition = _termination(model, config, loader)
        results.solution_status = _SOLUTIONS.get(results.termination_condition, SolutionStatus.unknown)
        loader.has_point = results.solution_status != SolutionStatus.noSolution
        if loader.result.success and loader.has_point and loader.extraction.outline.objective is not None:
            results.incumbent_objective = loader.objective
        if is_scaled and suffixes_of(model, "import").keys() & loader.bounded.keys():
            _scale_bound_multipliers(model, loader)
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


def _is_refused(model: Any, config: Any) -> bool:
    try:
        NLWriter().write(model, io.StringIO(), config=config.writer_config)
    except InfeasibleConstraintException:
        return True
    return False


def _termination(model: Any, config: Any, loader: Loader) -> TerminationCondition:
    """Pyomo's writer itself ends some solves, with statuses that Ipopt never gives."""
    if loader.result.status is Status.INFEASIBLE and not loader.extraction.boxes and _is_refused(model, config):
        return TerminationCondition.provenInfeasible
    return AS_IPOPT[loader.result.status] if loader.variables else TerminationCondition.emptyModel


def _scale_bound_multipliers(model: Any, loader: Loader) -> None:
    """Pyomo undoes its writer's scaling for `dual` and `rc`, and not for Ipopt's own two suffixes."""
    if "scaling_factor" in suffixes_of(model, "export"):
        goal = loader.extraction.outline.objective
        weight = 1.0 if goal is None else factors(model, [goal])[0]
        loader.factors.update(dict.fromkeys(loader.bounded, weight / abs(factors(model, loader.variables))))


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
