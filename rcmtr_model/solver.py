"""From a `Problem` to a `Result`: presolve, choose a flow, run the loop, map back."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any, TextIO

import numpy as np

from .common.arrays import Vector
from .common.log import Log
from .common.monitor import Callback, Monitor, Stop, running
from .continuation import continuation
from .errors import ModelError
from .evaluation.domain import undefined_start
from .evaluation.objective import Objective
from .evaluation.restriction import HessianRestriction
from .flows.barrier import BarrierFlow
from .flows.barrier_start import PUSHES, cold_start, nearest_defined, warm_start
from .flows.base import Flow
from .flows.box import Box
from .flows.newton import Newton
from .flows.paper import PaperFlow
from .flows.projected import ProjectedFlow, projection
from .linalg.threads import single_threaded_blas
from .options import Options
from .presolve.contradiction import Contradiction
from .presolve.posing import flip, posed
from .presolve.reduction import Reduction
from .presolve.rows import Rows
from .presolve.standard_form import StandardForm, Structure
from .problem import Problem
from .result import Result, Status
from .verdict import report
from .verdict.conflict import Relaxation

_TOO_SMALL_FOR_THREADS = 100  # variables; BLAS uses one thread for such matrices anyway
_SMALL_RE_SOLVE = 5000  # variables; switching thread pools takes as long as a sparse re-solve of that size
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
        monitor = Monitor(options, observer, Log(options.print_level, log))
        monitor.log.opening(problem)
        result = self._solve(problem, monitor, examine=True)
        result = result if options.sense > 0 else flip(result)
        monitor.log.closing(result)
        return result

    def _solve(self, problem: Problem, monitor: Monitor, examine: bool) -> Result:
        if self._rows is None or not self._rows.matches(problem.A):
            self._rows, self._kept = Rows(problem.A), None
        without_blas = problem.n < _SMALL_RE_SOLVE and self._kept is not None and self._kept[1].algebra.path == "sparse"
        threads = nullcontext() if problem.n < _TOO_SMALL_FOR_THREADS or without_blas else single_threaded_blas()
        with threads, np.errstate(all="ignore"):
            token = running.set(monitor)
            try:
                form, objective = self._prepare(problem, self._rows, monitor)
                monitor.times.setup = monitor.elapsed
                result = _Run(problem, self._rows, form, objective, monitor, examine).result()
            except Contradiction as contradiction:
                result = report.infeasible(problem, self._rows, contradiction, monitor)
            except Stop as stop:
                result = report.unprepared(problem, self._rows, stop, monitor)
            finally:
                running.reset(token)
        result.times.total = monitor.elapsed
        return result

    def _prepare(self, problem: Problem, rows: Rows, monitor: Monitor) -> tuple[StandardForm, Objective]:
        options = monitor.options
        reduction = Reduction(problem, rows, options.tolerance)
        paper = options.preset == "paper"
        if paper and reduction.is_bounded:
            raise ModelError("preset='paper' solves equalities alone, and this problem has bounds or inequalities.")
        key = Structure.key(reduction), options.linear_algebra, paper
        if self._kept is None or self._kept[0] != key:
            structure = Structure(rows, reduction, "dense" if paper else options.linear_algebra, paper)
            self._kept = key, structure, HessianRestriction(structure)
            monitor.counts.row_factorisations += 1
        _, structure, restriction = self._kept
        form = StandardForm(structure, reduction, problem.x0, options.tolerance)
        return form, Objective(problem, form, monitor, restriction)


class _Run:
    """One solve of a prepared problem. With `examine`, a suspicion of infeasibility is followed up."""

    def __init__(
        self, problem: Problem, rows: Rows, form: StandardForm, objective: Objective, monitor: Monitor, examine: bool
    ) -> None:
        self._problem, self._form, self._objective, self._monitor = problem, form, objective, monitor
        self._rows, self._examine = rows, examine
        self._report = report.Report(problem, rows, form, monitor)
        self._flow: Flow | None = None

    def result(self) -> Result:
        try:
            self._run()
        except Stop as stop:
            if self._flow is None:
                return self._report.unstarted(stop)
            return self._report.stopped(stop, self._flow.point, *self._flow.multipliers())
        assert self._flow is not None and self._flow.verdict is not None
        return self._report.converged(self._flow.verdict, self._flow.rule)

    def _run(self) -> None:
        flow = self._first_flow()
        try:
            self._follow(flow)
        except Stop as stop:
            doubtful = stop.status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.STALLED, Status.EVALUATION_ERROR)
            if not (doubtful and isinstance(flow, BarrierFlow) and not flow.known_feasible):
                raise
            self._feasible_point()
            if stop.status is not Status.INFEASIBLE:
                raise
            flow.known_feasible = True
            self._monitor.history.pop()
            self._follow(flow)

    def _follow(self, flow: Flow) -> None:
        self._flow = flow
        if self._monitor.callback is not None:
            flow.on_iterate = lambda: self._report.iterate(flow.point, *flow.multipliers())
        while True:
            try:
                return continuation(flow, self._monitor)
            except Stop as stop:
                # Noise in f rejects good steps, until it is known.
                again = self._objective.remeasured(flow.point) if stop.status is Status.STALLED else None
                if again is None:
                    raise
                flow.jump(again)

    def _first_flow(self) -> Flow:
        form, objective, monitor = self._form, self._objective, self._monitor
        if not form.structure.bounded:
            paper = monitor.options.preset == "paper"
            # With the Newton factors of an earlier solve, one step both projects and minimises.
            carry = objective.quadratic and not paper and form.structure.algebra.holds_factors
            start = objective.defined_at(form.start if carry else projection(form, form.start))
            if start is not None:
                start = objective.settled_start(start)
                return (
                    PaperFlow(form, objective, monitor, start)
                    if paper
                    else ProjectedFlow(form, objective, monitor, start, carry)
                )
        return self._barrier_flow(form.start, self._problem.row_multipliers, self._problem.bound_multipliers)

    def _barrier_flow(self, v: Vector, rows: Vector, bounds: Vector) -> BarrierFlow:
        form, objective, structure = self._form, self._objective, self._form.structure
        box, newton = Box(form.lower, form.upper), Newton(structure, self._monitor, barrier=True)
        start = None
        if box.count and (rows.any() or bounds.any()):
            start = warm_start(form, objective, box, form.internal_multipliers(rows))
        if start is None:
            first = nearest_defined(objective, box, v)
            if first is None and box.count:
                first = nearest_defined(objective, box, form.internal(self._feasible_point()))
            if first is None:
                inside = box.pushed(v, PUSHES[-1], PUSHES[-1])
                raise Stop(Status.EVALUATION_ERROR, undefined_start(self._problem, objective, inside))
            start = cold_start(form, objective, box, newton, objective.settled_start(first))
        if box.count and not start.convex:
            start.given = objective.at(box.strictly_inside(v))
        flow = BarrierFlow(form, objective, self._monitor, box, newton, start)
        flow.known_feasible |= not self._examine or form.target.size == 0
        return flow

    def _feasible_point(self) -> Vector:
        """Raise `Contradiction` if there is none."""
        problem, options = self._problem, self._monitor.options
        relaxation = Relaxation(problem, self._rows)
        inner = Options(
            tol=_RELAXATION_TOL, max_iter=_RELAXATION_STEPS, max_wall_time=max(self._monitor.time_left, 0.0)
        )
        result = Solver()._solve(relaxation.problem, Monitor(inner, None, Log(0, None)), examine=False)
        self._monitor.check_overdue()
        contradiction = relaxation.contradiction(result, options.tolerance)
        if contradiction is not None:
            raise contradiction
        return relaxation.point(result)
