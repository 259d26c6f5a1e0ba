"""From a `Problem` to a `Result`: presolve, with what earlier solves left, and then a run."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from typing import Any, TextIO

import numpy as np

from .active_set import LastSolve
from .attempts import Run
from .blas import single_threaded_blas
from .errors import ModelError, OptionError, listing
from .evaluation.lagrangian import Lagrangian
from .evaluation.objective import Objective
from .evaluation.restriction import HessianRestriction
from .kernels.arrays.reductions import EMPTY, Vector, same_values
from .kernels.arrays.vectors import copy_of
from .options import Options
from .presolve.contradiction import Contradiction
from .presolve.equalities import Equalities
from .presolve.fitting import Fit
from .presolve.nonlinear_form import NonlinearForm, NonlinearStructure
from .presolve.posing import flip, posed
from .presolve.reduction import Reduction
from .presolve.rows import Rows
from .presolve.standard_form import StandardForm, Structure
from .problem import Problem
from .result import Result, Status
from .runtime.ipopt_log import IpoptLog
from .runtime.log import Log
from .runtime.monitor import Callback, Monitor, Stop, running
from .termination import report
from .termination.infeasibility import Relaxation

_TOO_SMALL_FOR_THREADS = 100  # variables; BLAS uses one thread for such matrices anyway
_SMALL_RE_SOLVE = 5000  # variables; a sparse re-solve of that size makes no call for which BLAS would start threads
_RELAXATION_TOL = 1e-9  # a decade below the default tol, so that the proof's own error does not decide
_RELAXATION_STEPS = 200  # a linear program that needs more will not converge
_PLAIN = Status.USER_STOP, Status.UNBOUNDED  # failures whose own message says it all

GivenOptions = Options | Mapping[str, Any] | None


def solve(
    problem: Problem, options: GivenOptions = None, *, callback: Callback | None = None, log: TextIO | None = None
) -> Result:
    """Solve a problem once. See `Solver.solve`."""
    return Solver().solve(problem, options, callback=callback, log=log)


def solve_quietly(problem: Problem, options: Options) -> Result:
    """For the solves behind an explanation, whose own failures need none."""
    return Solver()._solve(problem, Monitor(options, None, Log(options)), examine=True)


class Solver:
    """Solves one problem after another, keeping the factorisations that still apply.

    A solve that starts at the answer of the one before is a warm call, even without multipliers.
    Use each object in one thread at a time. A pickled copy starts with nothing kept.
    """

    def __init__(self) -> None:
        self._rows: Rows | None = None
        self._kept: _Kept | None = None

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
            if not result.success and result.status not in _PLAIN:
                from .causes.message import failure_message  # only a failure pays for the import

                result.message = failure_message(problem, result, solve_quietly)
            result = result if options.sense > 0 else flip(result)
            monitor.log.closing(problem, result)
        return result

    def _solve(self, problem: Problem, monitor: Monitor, examine: bool) -> Result:
        if self._rows is None or not self._rows.matches(problem._csr):
            self._rows, self._kept = Rows(problem._csr), None
        path = None if self._kept is None else self._kept.structure.algebra.path
        without_blas = problem.n < _SMALL_RE_SOLVE and path == "sparse"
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
        try:
            form, fit = self._form(problem, rows, monitor), None
        except Contradiction as contradiction:
            problem, form, fit = self._fitted(problem, rows, monitor, contradiction)
        kept = self._kept
        assert kept is not None
        equalities = kept.equalities(problem, rows, form.reduction)
        objective: Objective
        if isinstance(kept.structure, NonlinearStructure):
            form = NonlinearForm(kept.structure, form, problem)
            objective = Lagrangian(problem, form, monitor, kept.restriction)
        else:
            objective = Objective(problem, form, monitor, kept.restriction)
        monitor.times.setup = monitor.elapsed
        feasible_point = partial(_feasible_point, problem, rows, monitor) if examine else None
        run = Run(form, objective, monitor, report.Report(problem, rows, form, equalities, monitor), feasible_point)
        if same_values(kept.last.x, problem.x0):
            run.last = kept.last
        result, kept.last = run.result(), run.last
        kept.last.x = copy_of(result.x) if result.success else EMPTY
        if fit is not None:
            fit.restate(result)
        if result.doubtful_rows:
            result.message += (
                " The rank of the equalities is in doubt, and with it the answer and its multipliers. Each of these is "
                f"nearly, but not quite, a combination of others: {listing(result.doubtful_rows, problem.row_name)}."
            )
        return result

    def _form(self, problem: Problem, rows: Rows, monitor: Monitor) -> StandardForm:
        """Of the linear rows and the bounds."""
        options = monitor.options
        reduction = Reduction(problem, rows, options.tolerance, options.constr_viol_tol)
        if options.preset == "paper" and (reduction.is_bounded or len(problem.constraint_lower)):
            raise ModelError("preset='paper' solves linear equalities alone, and this problem has other constraints.")
        return StandardForm(
            self._structure(problem, rows, reduction, monitor), reduction, problem.x0, options.tolerance
        )

    def _structure(self, problem: Problem, rows: Rows, reduction: Reduction, monitor: Monitor) -> Structure:
        paper, nonlinear = monitor.options.preset == "paper", len(problem.constraint_lower) > 0
        choice = "dense" if paper else monitor.options.linear_algebra
        key = Structure.key(reduction), nonlinear and NonlinearStructure.masks(problem), choice, paper
        if self._kept is None or self._kept.key != key:
            self._kept = _Kept(key, Structure(rows, reduction, choice, paper, nonlinear), problem, choice)
            monitor.counts.row_factorisations += 1
        return self._kept.linear

    def _fitted(
        self, problem: Problem, rows: Rows, monitor: Monitor, contradiction: Contradiction
    ) -> tuple[Problem, StandardForm, Fit]:
        """Raises the contradiction again, unless rounded right sides explain it."""
        named = list(contradiction.conflict(problem).rows)
        if named and (problem.row_lower[named] == problem.row_upper[named]).all():
            with suppress(Contradiction):
                reduction = Reduction(problem, rows, 1.0, forcing_only=True)
                structure = self._structure(problem, rows, reduction, monitor)
                fit = Fit(problem, rows, reduction, structure, monitor.options)
                if (fitted := fit.problem()) is not None:
                    return fitted, self._form(fitted, rows, monitor), fit
        raise contradiction


class _Kept:
    """What outlives a solve, for as long as A and the presolve's masks stay the same."""

    def __init__(self, key: Any, linear: Structure, problem: Problem, choice: str) -> None:
        self.key, self.linear, self._choice = key, linear, choice
        self.structure = NonlinearStructure(linear, problem, choice) if len(problem.constraint_lower) else linear
        self.restriction = HessianRestriction(self.structure)
        self.last = LastSolve()
        self._equalities: tuple[bytes, Equalities] | None = None

    def equalities(self, problem: Problem, rows: Rows, reduction: Reduction) -> Equalities:
        key = Equalities.key(problem) if reduction.is_tightened else b""
        if self._equalities is None or self._equalities[0] != key:
            self._equalities = key, Equalities(problem, rows, reduction, self.linear, self._choice)
        return self._equalities[1]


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
