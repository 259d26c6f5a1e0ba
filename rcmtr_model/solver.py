"""From a `Problem` to a `Result`: presolve, with what earlier solves left, and then a run."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, TextIO

import numpy as np

from .blas import single_threaded_blas
from .errors import ModelError, OptionError
from .evaluation.lagrangian import Lagrangian
from .evaluation.objective import Objective
from .evaluation.restriction import HessianRestriction
from .kernels.reductions import Vector
from .options import Options
from .presolve.contradiction import Contradiction
from .presolve.nonlinear_form import NonlinearForm, NonlinearStructure
from .presolve.posing import flip, posed
from .presolve.reduction import Reduction
from .presolve.rows import Rows
from .presolve.standard_form import StandardForm, Structure
from .problem import Problem
from .result import Result
from .run import Run
from .runtime.ipopt_log import IpoptLog
from .runtime.log import Log
from .runtime.monitor import Callback, Monitor, Stop, running
from .termination import report
from .termination.infeasibility import Relaxation

_TOO_SMALL_FOR_THREADS = 100  # variables; BLAS uses one thread for such matrices anyway
_SMALL_RE_SOLVE = 5000  # variables; a sparse re-solve of that size makes no call for which BLAS would start threads
_RELAXATION_TOL = 1e-9  # a decade below the default tol, so that the proof's own error does not decide
_RELAXATION_STEPS = 200  # a linear program that needs more will not converge

GivenOptions = Options | Mapping[str, Any] | None


def solve(
    problem: Problem, options: GivenOptions = None, *, callback: Callback | None = None, log: TextIO | None = None
) -> Result:
    """Solve a problem once. See `Solver.solve`."""
    return Solver().solve(problem, options, callback=callback, log=log)


class Solver:
    """Solves one problem after another, keeping the factorisations that still apply.

    Use each object in one thread at a time. A pickled copy starts with nothing kept.
    """

    def __init__(self) -> None:
        self._rows: Rows | None = None
        self._kept: tuple[Any, Structure, HessianRestriction] | None = None

    def __reduce__(self) -> tuple[type[Solver], tuple[()]]:
        return Solver, ()

    def solve(
        self,
        problem: Problem,
        options: GivenOptions = None,
        *,
        callback: Callback | None = None,
        log: TextIO | None = None,
    ) -> Result:
        """Solve a problem. A failure is a status of the result; only bad input raises.

        Args:
            options: An `Options`, or a mapping of their names.
            callback: Gets an `Iterate` at the start and after each step. A true value stops the solve.
            log: Where `print_level` writes; standard output by default.
        """
        options = Options.parse(options)
        problem = posed(problem, options)
        observer = callback if callback is None or options.sense > 0 else lambda iterate: callback(flip(iterate))
        with _opened(options) as file:
            monitor = Monitor(
                options, observer, (IpoptLog if options.log_layout == "ipopt" else Log)(options, log, file)
            )
            monitor.log.opening(problem)
            result = self._solve(problem, monitor, examine=True)
            result = result if options.sense > 0 else flip(result)
            monitor.log.closing(problem, result)
        return result

    def _solve(self, problem: Problem, monitor: Monitor, examine: bool) -> Result:
        if self._rows is None or not self._rows.matches(problem._csr):
            self._rows, self._kept = Rows(problem._csr), None
        without_blas = problem.n < _SMALL_RE_SOLVE and self._kept is not None and self._kept[1].algebra.path == "sparse"
        threads = nullcontext() if problem.n < _TOO_SMALL_FOR_THREADS or without_blas else single_threaded_blas
        with threads, np.errstate(all="ignore"):
            token = running.set(monitor)
            try:
                result = self._run(problem, self._rows, monitor, examine)
            except Contradiction as contradiction:
                result = report.infeasible(problem, self._rows, contradiction, monitor)
            except Stop as stop:
                result = report.unprepared(problem, self._rows, stop, monitor)
            except BaseException:  # such as Ctrl-C, which may leave what is kept half made
                self._rows = self._kept = None
                raise
            finally:
                running.reset(token)
        result.times.total, result.times.evaluation = monitor.elapsed, monitor.evaluating
        return result

    def _run(self, problem: Problem, rows: Rows, monitor: Monitor, examine: bool) -> Result:
        form, objective = self._prepare(problem, rows, monitor)
        monitor.times.setup = monitor.elapsed
        feasible_point = partial(_feasible_point, problem, rows, monitor) if examine else None
        return Run(rows, form, objective, monitor, feasible_point).result()

    def _prepare(self, problem: Problem, rows: Rows, monitor: Monitor) -> tuple[StandardForm, Objective]:
        options = monitor.options
        reduction = Reduction(problem, rows, options.tolerance, options.constr_viol_tol)
        paper, nonlinear = options.preset == "paper", len(problem.constraint_lower) > 0
        if paper and (reduction.is_bounded or nonlinear):
            raise ModelError("preset='paper' solves linear equalities alone, and this problem has other constraints.")
        choice = "dense" if paper else options.linear_algebra
        key = Structure.key(reduction), nonlinear and NonlinearStructure.masks(problem), choice, paper
        if self._kept is None or self._kept[0] != key:
            structure = Structure(rows, reduction, choice, paper, nonlinear)
            structure = NonlinearStructure(structure, problem, choice) if nonlinear else structure
            self._kept = key, structure, HessianRestriction(structure)
            monitor.counts.row_factorisations += 1
        _, structure, restriction = self._kept
        if isinstance(structure, NonlinearStructure):
            linear = StandardForm(structure.linear, reduction, problem.x0, options.tolerance)
            nonlinear_form = NonlinearForm(structure, linear, problem)
            return nonlinear_form, Lagrangian(problem, nonlinear_form, monitor, restriction)
        form = StandardForm(structure, reduction, problem.x0, options.tolerance)
        return form, Objective(problem, form, monitor, restriction)


def _opened(options: Options) -> AbstractContextManager[TextIO | None]:
    if options.output_file is None or options.suppress_all_output:
        return nullcontext()
    try:
        return open(options.output_file, "a" if options.file_append else "w", encoding="utf-8")
    except OSError as error:
        raise OptionError(f"The output_file cannot be written: {error}") from None


def _feasible_point(problem: Problem, rows: Rows, monitor: Monitor) -> Vector:
    """Of the linear rows and the bounds. Raises `Contradiction` if there is none."""
    relaxation = Relaxation(problem, rows)
    inner = Options(tol=_RELAXATION_TOL, max_iter=_RELAXATION_STEPS, max_wall_time=max(monitor.time_left, 0.0))
    result = Solver()._solve(relaxation.problem, Monitor(inner, None, Log(inner)), examine=False)
    monitor.check_overdue()
    contradiction = relaxation.contradiction(result, monitor.options)
    if contradiction is not None:
        raise contradiction
    return relaxation.point(result)
