"""Rcmtr behind `pyomo.contrib.solver`'s interface."""

from __future__ import annotations

import datetime
import time
from typing import Any

from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError

from rcmtr_model import Status, __version__

from .session import Session, Transcript, paused_collection, without_file_prefix

VERSION = tuple(int(part) for part in __version__.split("."))

_FEASIBLE = 1e-8  # the default tol
TERMINATION = {
    Status.CONVERGED: TerminationCondition.convergenceCriteriaSatisfied,
    Status.ACCEPTABLE: TerminationCondition.convergenceCriteriaSatisfied,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.LOCALLY_INFEASIBLE: TerminationCondition.locallyInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.EVALUATION_ERROR: TerminationCondition.error,
    Status.STALLED: TerminationCondition.minStepLength,
    Status.USER_STOP: TerminationCondition.interrupted,
}
# What Pyomo makes of the code in Ipopt's solution file.
AS_IPOPT = TERMINATION | {
    Status.TIME_LIMIT: TerminationCondition.iterationLimit,
    Status.INFEASIBLE: TerminationCondition.locallyInfeasible,
    Status.STALLED: TerminationCondition.error,
}


class Rcmtr(SolverBase):
    """`results.extra_info` has the solver's `message` and its whole `result`."""

    as_ipopt = False  # a subclass that sets it has Ipopt's habits and statuses
    CONFIG = SolverConfig()
    # Scripts for Ipopt tune its file writer here. No file is written, so the settings have no effect.
    CONFIG.declare("writer_config", ConfigDict(implicit=True))
    CONFIG.declare("executable", ConfigValue())

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._session = Session(self.as_ipopt)

    def available(self) -> Availability:
        return Availability.FullLicense

    def has_linear_solver(self, linear_solver: str) -> bool:
        """Scripts for Ipopt ask before they set the option, which is harmless here."""
        return True

    def version(self) -> tuple[int, ...]:
        return VERSION

    @paused_collection()
    def solve(self, model: Any, **settings: Any) -> Results:
        started, config = time.perf_counter(), self.config(value=settings, preserve_implicit=True)
        results = solved(
            self._session, model, config, without_file_prefix(config.solver_options.value()), config.time_limit
        )
        loader, result = results.solution_loader, results.extra_info.result
        results.termination_condition = (AS_IPOPT if self.as_ipopt else TERMINATION)[result.status]
        if loader.has_point:
            unproven = SolutionStatus.feasible if result.infeasibility <= _FEASIBLE else SolutionStatus.infeasible
            results.solution_status = SolutionStatus.optimal if result.success else unproven
            if loader.extraction.outline.objective is not None:
                results.incumbent_objective = loader.objective
        return finished(results, started)


def solved(
    session: Session, model: Any, config: Any, options: dict[str, Any], time_limit: float | None, **more: Any
) -> Results:
    """Results without their statuses, which depend on the name that the solver runs under."""
    results, timer, log = Results(), config.timer or HierarchicalTimer(), Transcript(config.tee)
    results.timing_info.start_timestamp, results.timing_info.timer = datetime.datetime.now(datetime.timezone.utc), timer
    timer.start("rcmtr")
    try:
        loader = session.solve(model, options, time_limit, log, **more)
    finally:
        timer.stop("rcmtr")
    results.solver_name, results.solver_version, results.solver_config = "rcmtr", VERSION, config
    results.solver_log, results.solution_loader = log.getvalue(), loader
    results.extra_info.iteration_count = loader.result.iterations
    results.extra_info.message, results.extra_info.result = loader.result.message, loader.result
    return results


def finished(results: Results, started: float) -> Results:
    """Raise or load, as the configuration asks."""
    config, loader = results.solver_config, results.solution_loader
    is_empty = results.termination_condition == TerminationCondition.emptyModel
    cause = "The model has no free variable." if is_empty else loader.result.message
    if config.raise_exception_on_nonoptimal_result and results.solution_status != SolutionStatus.optimal:
        raise NoOptimalSolutionError(f"{cause} {NoOptimalSolutionError()}")
    if config.load_solutions:
        if not loader.has_point:
            raise NoSolutionError(f"{cause} {NoSolutionError()}")
        loader.load_vars()
        loader.load_import_suffixes()
    results.timing_info.wall_time = time.perf_counter() - started
    return results
