# cython: boundscheck=True, nonecheck=True, wraparound=True
"""One solve of a prepared problem: start a flow, run the loop, and follow up how it ended."""

from __future__ import annotations

from .continuation import continuation
from .equality.paper import PaperFlow
from .equality.projected import ProjectedFlow, projection
from .evaluation.lagrangian import Lagrangian
from .evaluation.objective import Objective
from .flow import Flow
from .interior.assembly import FeasiblePoint, for_linear_rows, for_nonlinear_rows
from .presolve.nonlinear_form import NonlinearForm
from .presolve.rows import Rows
from .presolve.standard_form import StandardForm
from .result import Result, Status
from .runtime.monitor import Monitor, Stop
from .termination.candidate import Conclusion
from .termination.report import Report

_DOUBTFUL = Status.INFEASIBLE, Status.LOCALLY_INFEASIBLE, Status.UNBOUNDED, Status.STALLED, Status.EVALUATION_ERROR


class Run:
    def __init__(
        self, rows: Rows, form: StandardForm, objective: Objective, monitor: Monitor, feasible_point: FeasiblePoint
    ) -> None:
        """`feasible_point` settles a doubt about the linear rows, or raises `Contradiction`."""
        self._form, self._objective, self._monitor, self._feasible_point = form, objective, monitor, feasible_point
        self._report = Report(objective.problem, rows, form, monitor)

    def result(self) -> Result:
        try:
            flow = self._first_flow()
        except Stop as stop:
            return self._report.unstarted(stop)
        try:
            return self._report.converged(self._run(flow))
        except Stop as stop:
            y, bounds = flow.multipliers()
            return self._report.stopped(stop, stop.point or flow.iterate.point, y, bounds, self._objective.calls.error)

    def _first_flow(self) -> Flow:
        form, objective, monitor = self._form, self._objective, self._monitor
        if isinstance(form, NonlinearForm) and isinstance(objective, Lagrangian):
            return for_nonlinear_rows(form, objective, monitor, self._feasible_point)
        if not form.structure.bounded:
            paper = monitor.options.preset == "paper"
            # With the Newton factors of an earlier solve, one step both projects and minimises.
            carry = objective.quadratic and not paper and form.structure.algebra.holds_factors
            start = objective.defined_at(form.start if carry else projection(form, form.start))
            if start is not None:
                start = objective.settled_start(start)
                if paper:
                    return PaperFlow(form, objective, monitor, start)
                return ProjectedFlow(form, objective, monitor, start, carry)
        return for_linear_rows(form, objective, monitor, self._feasible_point)

    def _run(self, flow: Flow) -> Conclusion:
        flow.known_feasible |= self._feasible_point is None or self._objective.problem.m == 0
        try:
            return self._follow(flow)
        except Stop as stop:
            if stop.status not in _DOUBTFUL or flow.known_feasible or self._feasible_point is None:
                raise
            self._feasible_point()
            if stop.status is not Status.INFEASIBLE:
                raise
            flow.known_feasible = True
            self._monitor.history.pop()
            return self._follow(flow)

    def _follow(self, flow: Flow) -> Conclusion:
        def report() -> None:
            y, bounds = flow.multipliers()
            self._report.iterate(flow.iterate.point, y, bounds)

        while True:
            try:
                return continuation(flow, self._monitor, None if self._monitor.callback is None else report)
            except Stop as stop:
                # Noise in f rejects good steps, until it is known.
                again = self._objective.remeasured(flow.iterate.point) if stop.status is Status.STALLED else None
                if again is None:
                    raise
                flow.restart(again)
