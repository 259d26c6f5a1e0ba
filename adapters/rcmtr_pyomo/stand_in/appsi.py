"""The name 'ipopt' in `pyomo.contrib.appsi`, and 'appsi_ipopt'. It needs none of APPSI's compiled extension."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.tee import LogStream
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.appsi.base import (
    LegacySolverInterface,
    PersistentSolutionLoader,
    PersistentSolver,
    Results,
    TerminationCondition,
    UpdateConfig,
)
from pyomo.contrib.appsi.solvers.ipopt import IpoptConfig
from pyomo.core import NumericLabeler, SymbolMap

from rcmtr_model import OptionError, Status
from rcmtr_model.adapter_api import IPOPT_VERSION

from ..extraction import active_parts
from ..loader import Loader
from ..nodes import Node
from ..scaling import Scaling
from ..session import Session, Transcript, paused_collection
from ..solver import Rcmtr
from .shell import with_environment

_TERMINATION = {
    Status.CONVERGED: TerminationCondition.optimal,
    Status.ACCEPTABLE: TerminationCondition.optimal,
    Status.ITERATION_LIMIT: TerminationCondition.maxIterations,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.INFEASIBLE: TerminationCondition.infeasible,
    Status.LOCALLY_INFEASIBLE: TerminationCondition.infeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
}


class AppsiIpopt(PersistentSolver):
    """Each solve reads the present variables and Params. Only the constraints and the objective can be held apart."""

    config: Any = None  # these three are abstract properties of the base class
    update_config: Any = None
    symbol_map: Any = None

    def __init__(self, only_child_vars: bool = False) -> None:
        self.config, self.update_config, self.symbol_map = IpoptConfig(), UpdateConfig(), SymbolMap(NumericLabeler("x"))
        self.ipopt_options: dict[str, Any] = {}
        self._session, self._model = Session(as_ipopt=True), None
        self._constraints: dict[Node, None] = {}
        self._objectives: list[Node] = []
        self._last: tuple[Results, Loader] | None = None

    def available(self) -> Any:
        return self.Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return IPOPT_VERSION

    has_linear_solver = Rcmtr.has_linear_solver

    def set_instance(self, model: Any) -> None:
        constraints, self._objectives = active_parts(model)
        self._model, self._constraints = model, dict.fromkeys(constraints)

    def add_constraints(self, cons: Sequence[Node]) -> None:
        self._constraints.update(dict.fromkeys(cons))

    def remove_constraints(self, cons: Sequence[Node]) -> None:
        for constraint in cons:
            del self._constraints[constraint]

    def add_block(self, block: Any) -> None:
        constraints, objectives = active_parts(block)
        self.add_constraints(constraints)
        self._objectives = objectives or self._objectives

    def remove_block(self, block: Any) -> None:
        self.remove_constraints(active_parts(block)[0])

    def set_objective(self, obj: Node) -> None:
        self._objectives = [] if obj is None else [obj]

    def _read_at_each_solve(self, components: Any = None) -> None:
        """Variables and Params need no notice."""

    add_variables = remove_variables = update_variables = add_params = remove_params = _read_at_each_solve
    update_params = _read_at_each_solve

    def _update(self, model: Any) -> None:
        if model is not self._model:
            return self.set_instance(model)
        constraints, objectives = active_parts(model)
        if self.update_config.check_for_new_or_removed_constraints:
            self._constraints = dict.fromkeys(constraints)
        if self.update_config.check_for_new_objective:
            self._objectives = objectives

    def solve(self, model: Any, timer: HierarchicalTimer | None = None) -> Results:
        with self._session.lock:
            return self._solve(model)

    @paused_collection()
    def _solve(self, model: Any) -> Results:
        config, options = self.config, {**self.ipopt_options, "option_file_name": ""}  # APPSI writes its own file
        if "option_file_name" in self.ipopt_options:
            raise OptionError("APPSI does not take the option 'option_file_name'.")
        if config.time_limit is not None:
            options["max_cpu_time"] = config.time_limit
        if self._last is not None:
            self._last[0].solution_loader.invalidate()
        self._last = None
        self._update(model)
        streams = [LogStream(config.log_level, config.solver_output_logger), *[sys.stdout] * config.stream_solver]
        chosen = list(self._constraints), self._objectives
        loader = self._session.solve(
            model, with_environment(options), None, Transcript(streams), chosen, scaling=Scaling.NEVER
        )
        results, result, outline = Results(), loader.result, loader.extraction.outline
        results.termination_condition = _TERMINATION.get(result.status, TerminationCondition.unknown)
        results.solution_loader, self._last = PersistentSolutionLoader(self), (results, loader)
        if outline.objective is not None:
            results.best_objective_bound = -outline.sense * math.inf
            results.best_feasible_objective = loader.objective if result.success else None
        if config.load_solution:
            if not result.success:
                raise RuntimeError(
                    f"A feasible solution was not found, so no solution can be loaded. {loader.ipopt_message} "
                    "Set config.load_solution = False, or load_solutions=False, to get the results all the same."
                )
            loader.load_vars()
        return results

    def _solution(self, what: str) -> Loader:
        if self._last is None or not self._last[1].result.success:
            raise RuntimeError(f"Solver does not currently have {what}. Please check the termination condition.")
        return self._last[1]

    def get_primals(self, vars_to_load: Sequence[Node] | None = None) -> Any:
        values = self._solution("a valid solution").get_vars()
        return values if vars_to_load is None else ComponentMap((each, values[each]) for each in vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Node] | None = None) -> Any:
        return self._solution("valid duals").get_duals(cons_to_load)

    def get_reduced_costs(self, vars_to_load: Sequence[Node] | None = None) -> Any:
        return self._solution("valid reduced costs").get_reduced_costs(vars_to_load)


class LegacyAppsiIpopt(LegacySolverInterface, AppsiIpopt):
    def solve(self, *arguments: Any, **keywords: Any) -> Any:
        with self._session.lock:
            results = super().solve(*arguments, **keywords)
            assert self._last is not None
            results.solver.name, results.solver.message = "rcmtr", self._last[1].ipopt_message
        return results
