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

from .session import Session, Transcript, paused_collection

VERSION = tuple(int(part) for part in __version__.split("."))

_TERMINATION = {
    Status.CONVERGED: TerminationCondition.convergenceCriteriaSatisfied,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.LOCALLY_INFEASIBLE: TerminationCondition.locallyInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.EVALUATION_ERROR: TerminationCondition.error,
    Status.STALLED: TerminationCondition.minStepLength,
    Status.USER_STOP: TerminationCondition.interrupted,
}
_AS_IPOPT = {
    Status.TIME_LIMIT: TerminationCondition.iterationLimit,
    Status.INFEASIBLE: TerminationCondition.locallyInfeasible,
    Status.STALLED: TerminationCondition.error,
}


class Rcmtr(SolverBase):
    """`results.extra_info` has the solver's `message` and its whole `result`."""

    as_ipopt = False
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
        results, started = Results(), time.perf_counter()
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.timezone.utc)
        config = self.config(value=settings, preserve_implicit=True)
        timer, log = config.timer or HierarchicalTimer(), Transcript(config.tee)
        timer.start("rcmtr")
        try:
            loader = self._session.solve(model, config.solver_options.value(), config.time_limit, log)
        finally:
            timer.stop("rcmtr")
        result = loader.result
        results.solver_name, results.solver_version, results.solver_config = "rcmtr", VERSION, config
        results.solver_log, results.solution_loader = log.getvalue(), loader
        results.termination_condition = (_TERMINATION | (_AS_IPOPT if self.as_ipopt else {}))[result.status]
        results.extra_info.iteration_count = result.iterations
        results.extra_info.message, results.extra_info.result = result.message, result
        if loader.has_point:
            unproven = SolutionStatus.feasible if result.infeasibility <= 1e-8 else SolutionStatus.infeasible
            results.solution_status = SolutionStatus.optimal if result.success else unproven
            if loader.extraction.outline.objective is not None:
                results.incumbent_objective = loader.objective
        if config.raise_exception_on_nonoptimal_result and not result.success:
            raise NoOptimalSolutionError(f"{result.message} {NoOptimalSolutionError()}")
        if config.load_solutions:
            if not loader.has_point:
                raise NoSolutionError(f"{result.message} {NoSolutionError()}")
            loader.load_vars()
            loader.load_import_suffixes()
        results.timing_info.timer, results.timing_info.wall_time = timer, time.perf_counter() - started
        return results
