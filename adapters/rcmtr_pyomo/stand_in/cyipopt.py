"""The name 'cyipopt', with the interface of PyNumero's solver of that name."""

from __future__ import annotations

import inspect
import sys
import time
from collections.abc import Callable
from typing import Any

from pyomo.contrib.pynumero.algorithms.solvers.cyipopt_solver import PyomoCyIpoptSolver
from pyomo.contrib.pynumero.exceptions import PyNumeroEvaluationError
from pyomo.opt import SolverResults, TerminationCondition

from rcmtr_model import Iterate, OptionError, Status
from rcmtr_model.adapter_api import IPOPT_CODES, IPOPT_MESSAGES, intermediate_arguments

from ..legacy import OUTCOMES, attach_solution, summary
from ..loader import Loader
from ..scaling import Scaling
from ..session import Session, Transcript, paused_collection
from . import watertap

_TERMINATION = {status: outcome[1] for status, outcome in OUTCOMES.items()} | {
    Status.ACCEPTABLE: TerminationCondition.feasible,
    Status.EVALUATION_ERROR: TerminationCondition.internalSolverError,
}
_WITH_PROBLEM = 13  # arguments of a callback that takes the cyipopt problem after the NLP
_FOR_AN_NLP = "Pyomo builds one if it has PyNumero's compiled library, and Rcmtr stands in for the package cyipopt too."


class CyIpopt(PyomoCyIpoptSolver):
    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self._session = Session(as_ipopt=True)
        watertap.stand_in()

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        from rcmtr_cyipopt import __version__

        return tuple(int(part) for part in __version__.split("."))

    @paused_collection()
    def solve(self, model: Any, **keywords: Any) -> SolverResults:
        started, config = time.perf_counter(), self.config(keywords, preserve_implicit=True)
        needs_nlp = config.return_nlp or config.intermediate_callback or config.halt_on_evaluation_error
        if needs_nlp and _pynumero_reaches_rcmtr():
            return super().solve(model, **keywords)
        if config.return_nlp:
            raise OptionError(f"Rcmtr builds no PyNumero NLP to return. {_FOR_AN_NLP}")
        log, callback = Transcript([sys.stdout] if config.tee else []), config.intermediate_callback
        loader = self._session.solve(
            model, config.options.value(), None, log, callback=callback and _observer(callback), scaling=Scaling.ANY
        )
        _with_pynumeros_signs(loader, config.load_solutions)
        results, status = summary(loader, model, as_ipopt=True), loader.result.status
        if config.halt_on_evaluation_error and status is Status.EVALUATION_ERROR:
            raise PyNumeroEvaluationError(loader.result.message)
        if config.load_solutions:
            loader.load_vars()
            loader.load_import_suffixes()
        else:
            attach_solution(results, loader, ("dual", "ipopt_zL_out", "ipopt_zU_out"))
        solver = results.solver
        solver.return_code, solver.message = IPOPT_CODES[status], IPOPT_MESSAGES[IPOPT_CODES[status]]
        solver.termination_condition, solver.wallclock_time = _TERMINATION[status], time.perf_counter() - started
        solver.status = TerminationCondition.to_solver_status(solver.termination_condition)
        return results


def _pynumero_reaches_rcmtr() -> bool:
    """Whether Pyomo's own solver can build its NLP, and would hand that to Rcmtr."""
    from pyomo.contrib.pynumero.asl import AmplInterface
    from pyomo.contrib.pynumero.interfaces.cyipopt_interface import CyIpoptNLP

    from rcmtr_cyipopt import Problem

    return issubclass(CyIpoptNLP, Problem) and bool(AmplInterface.available())


def _with_pynumeros_signs(loader: Loader, is_loaded: bool) -> None:
    """It passes cyipopt's multipliers on as they are, unless it loads them into a model with a grey box."""
    del loader.factors["rc"]
    loader.bounded = {name: each | True for name, each in loader.bounded.items()}
    if not (is_loaded and loader.extraction.boxes):
        sense = loader.extraction.outline.sense
        loader.factors.update(dual=-sense, ipopt_zL_out=sense, ipopt_zU_out=-sense)


class _NotBuilt:
    def __init__(self, what: str) -> None:
        self._what = what

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise OptionError(
            f"Rcmtr builds no {self._what}, so the intermediate_callback cannot use its '{name}'. {_FOR_AN_NLP}"
        )


def _observer(callback: Callable[..., Any]) -> Callable[[Iterate], bool]:
    count = 1 + (len(inspect.signature(callback).parameters) == _WITH_PROBLEM)
    absent = [_NotBuilt("PyNumero NLP"), _NotBuilt("cyipopt problem")][:count]
    return lambda iterate: (wish := callback(*absent, *intermediate_arguments(iterate))) is not None and not wish
