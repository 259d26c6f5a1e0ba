"""Rcmtr behind `pyomo.environ.SolverFactory`, taking the calls that 'ipopt' takes."""

from __future__ import annotations

import logging
import re
import shlex
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.core.base.PyomoModel import ModelSolution
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.base.solvers import OptSolver
from pyomo.repn.plugins.nl_writer import NLWriter

from rcmtr_model import OptionError, Status

from .loader import Loader
from .session import Session, Transcript, paused_collection, without_file_prefix
from .solver import VERSION, Rcmtr

logger = logging.getLogger("pyomo.solvers")

OUTCOMES = {
    Status.CONVERGED: (SolverStatus.ok, TerminationCondition.optimal, SolutionStatus.optimal),
    Status.ACCEPTABLE: (SolverStatus.ok, TerminationCondition.optimal, SolutionStatus.optimal),
    Status.ITERATION_LIMIT: (SolverStatus.warning, TerminationCondition.maxIterations, SolutionStatus.stoppedByLimit),
    Status.TIME_LIMIT: (SolverStatus.warning, TerminationCondition.maxTimeLimit, SolutionStatus.stoppedByLimit),
    Status.INFEASIBLE: (SolverStatus.warning, TerminationCondition.infeasible, SolutionStatus.infeasible),
    Status.LOCALLY_INFEASIBLE: (SolverStatus.warning, TerminationCondition.infeasible, SolutionStatus.infeasible),
    Status.UNBOUNDED: (SolverStatus.warning, TerminationCondition.unbounded, SolutionStatus.unbounded),
    Status.EVALUATION_ERROR: (SolverStatus.error, TerminationCondition.error, SolutionStatus.error),
    Status.STALLED: (SolverStatus.warning, TerminationCondition.minStepLength, SolutionStatus.other),
    Status.USER_STOP: (SolverStatus.aborted, TerminationCondition.userInterrupt, SolutionStatus.other),
}
_FAILED = SolverStatus.error, TerminationCondition.internalSolverError, SolutionStatus.error
_AS_IPOPT = OUTCOMES | {
    Status.TIME_LIMIT: OUTCOMES[Status.ITERATION_LIMIT],
    Status.EVALUATION_ERROR: _FAILED,
    Status.STALLED: _FAILED,
}
_UNREAD = Status.UNBOUNDED, Status.EVALUATION_ERROR, Status.STALLED
# AMPL's solve_result_num, which Pyomo reports as the solver's id.
_CODES = {
    Status.CONVERGED: 0,
    Status.ACCEPTABLE: 1,
    Status.INFEASIBLE: 200,
    Status.LOCALLY_INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 400,
    Status.TIME_LIMIT: 401,
}
_OTHER_FAILURE = 500

# They concern the files and the process that 'ipopt' needs, or ask for what always happens here.
_WITHOUT_EFFECT = frozenset(NLWriter.CONFIG) | frozenset(
    """executable io_options keepfiles output_fixed_variable_bounds include_all_variable_bounds report_timing select
    solnfile solver solver_io validate warmstart working_dir threads timer writer_config default_variable_value
    raise_exception_on_nonoptimal_result""".split()
)


class LegacyRcmtr(OptSolver):
    as_ipopt = False

    def __init__(self, options: Mapping[str, Any] | None = None, name: str = "rcmtr", **rest: Any) -> None:
        options = {**(options or {}), **(rest.pop("solver_options", None) or {})}
        if not self.as_ipopt:  # Pyomo's own solver passes over what it does not know
            _refuse_unknown(rest)
        super().__init__(type="rcmtr", name=name, options=options)
        self._capabilities = Bunch(linear=True, quadratic_objective=True, quadratic_constraint=True)
        self._session, self._log = Session(self.as_ipopt), ""

    def executable(self) -> str:
        """Rcmtr runs in this interpreter."""
        return sys.executable

    def set_executable(self, name: str | None = None, validate: bool = True) -> None:
        """There is none to choose."""

    has_linear_solver = Rcmtr.has_linear_solver

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return VERSION

    def _as_sent(self, options: dict[str, Any]) -> dict[str, Any]:
        return without_file_prefix(options)

    @paused_collection()
    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        logfile: str | None = None,
        timelimit: float | None = None,
        suffixes: Sequence[str] | None = None,
        options: Mapping[str, Any] | None = None,
        options_string: str = "",
        **rest: Any,
    ) -> SolverResults:
        options = {**(options or {}), **rest.pop("solver_options", {})}
        _refuse_unknown(rest)
        started = time.perf_counter()
        written = dict(word.partition("=")[::2] for word in shlex.split(options_string))
        given = {name: value for name, value in {**self.options, **options, **written}.items() if value is not None}
        with ExitStack() as files:
            streams = [sys.stdout] if tee else []
            if logfile is not None:
                streams.append(files.enter_context(open(logfile, "w", encoding="utf-8")))
            loader = self._session.solve(model, self._as_sent(given), timelimit or None, log := Transcript(streams))
        self._log, results = log.getvalue(), summary(loader, model, self.as_ipopt)
        if self.as_ipopt and load_solutions and results.solver.status == SolverStatus.error:
            raise ValueError(f"Cannot load a SolverResults object with bad status: error. {results.solver.message}")
        if load_solutions and not loader.result.success:
            logger.warning(
                "Rcmtr did not solve %s (%s). %s", model.name, loader.result.status.value, loader.result.message
            )
        # Pyomo reads no values from a solution file in which Ipopt reports divergence or a failure.
        has_point = loader.has_point and not (self.as_ipopt and loader.result.status in _UNREAD)
        if has_point and load_solutions:
            loader.load_vars()
            loader.load_import_suffixes()
            if hasattr(model, "solutions"):  # a block has none
                model.solutions.clear(clear_symbol_maps=False)
                model.solutions.solutions.append(_LoadedSolution(loader))
                model.solutions.index = 0
        elif has_point:
            attach_solution(results, loader, suffixes or ())
        results.solver.time = time.perf_counter() - started
        return results


def _refuse_unknown(keywords: Mapping[str, Any]) -> None:
    for name in keywords.keys() - _WITHOUT_EFFECT:
        raise OptionError(f"Unknown keyword '{name}'. Solver options go in options={{'{name}': ...}}.")


def summary(loader: Loader, model: Any, as_ipopt: bool) -> SolverResults:
    results, result, outline = SolverResults(), loader.result, loader.extraction.outline
    results.solver.name = "rcmtr"
    results.solver.status, results.solver.termination_condition, _ = (_AS_IPOPT if as_ipopt else OUTCOMES)[
        result.status
    ]
    results.solver.message = results.solver.termination_message = loader.ipopt_message if as_ipopt else result.message
    results.solver.id, results.solver.error_rc = _CODES.get(result.status, _OTHER_FAILURE), 0
    results.problem.name = model.name
    results.solver.iterations = result.iterations
    results.problem.number_of_variables = len(loader.variables)
    results.problem.number_of_constraints = len(outline.constraints)
    results.problem.number_of_objectives = int(outline.objective is not None)
    if outline.objective is not None:
        results.problem.sense = outline.objective.sense
        if result.success:
            setattr(results.problem, "upper_bound" if outline.sense > 0 else "lower_bound", loader.objective)
    results._smap_id = None
    return results


def _entries(loader: Loader, suffixes: Sequence[str]) -> dict[str, dict[int, tuple[Any, dict[str, float]]]]:
    """The solution by component, as Pyomo's own containers hold it."""
    variables = {id(variable): (variable, {"Value": value}) for variable, value in loader.get_vars().items()}
    objective = loader.extraction.outline.objective
    entries: dict[str, Any] = {"variable": variables, "constraint": {}, "problem": {}, "objective": {}}
    if objective is not None:
        entries["objective"][id(objective)] = objective, {"Value": loader.objective}
    for name in loader.factors:
        if not any(re.fullmatch(pattern, name) for pattern in (*suffixes, *loader.import_suffixes())):
            continue
        for component, value in loader.suffix(name):
            if name == "dual":
                entries["constraint"][id(component)] = component, {"Dual": value}
            else:
                variables[id(component)][1][name] = value
    return entries


def attach_solution(results: SolverResults, loader: Loader, suffixes: Sequence[str]) -> None:
    """What `model.solutions.load_from(results)` reads."""
    solution, symbols = Solution(), SymbolMap()
    solution.status, solution.message = OUTCOMES[loader.result.status][2], loader.result.message
    for part, entries in _entries(loader, suffixes).items():
        for number, (component, entry) in enumerate(entries.values()):
            symbols.addSymbol(component, f"{part[0]}{number}")
            getattr(solution, part)[f"{part[0]}{number}"] = entry
    solution._cuid = False
    results.solution.insert(solution)
    results._smap = symbols
    solution.__dict__["symbol_map"] = symbols  # where a kernel model looks
    solution.__dict__["default_variable_value"] = None


class _LoadedSolution(ModelSolution):
    """Serves `model.solutions.store_to`. Most scripts never ask, so the entries are made on demand."""

    def __init__(self, loader: Loader) -> None:
        metadata = {"status": OUTCOMES[loader.result.status][2], "message": loader.result.message, "gap": None}
        self.__dict__.update(_metadata=metadata, _loader=loader)

    def __getattr__(self, name: str) -> Any:
        if name != "_entry":
            return super().__getattr__(name)
        return self.__dict__.setdefault(name, _entries(self.__dict__.pop("_loader"), ()))

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        self._entry  # noqa: B018
        return ModelSolution, (), self.__getstate__()
