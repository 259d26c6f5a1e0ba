"""One solve of a prepared problem: start a flow, run the loop, and follow up how it ended."""

from __future__ import annotations

from collections.abc import Callable

from .common.arrays import Vector
from .common.monitor import Monitor, Stop
from .continuation import continuation
from .evaluation.objective import Objective
from .flows.base import Flow
from .flows.choice import first_flow
from .presolve.rows import Rows
from .presolve.standard_form import StandardForm
from .result import Result, Status
from .verdict.report import Report

_DOUBTFUL = Status.INFEASIBLE, Status.LOCALLY_INFEASIBLE, Status.UNBOUNDED, Status.STALLED, Status.EVALUATION_ERROR


class Run:
    def __init__(
        self,
        rows: Rows,
        form: StandardForm,
        objective: Objective,
        monitor: Monitor,
        feasible_point: Callable[[], Vector] | None,
    ) -> None:
        """`feasible_point` settles a doubt about the linear rows, or raises `Contradiction`."""
        self._form, self._objective, self._monitor, self._feasible_point = form, objective, monitor, feasible_point
        self._report = Report(objective.problem, rows, form, monitor)
        self._flow: Flow | None = None

    def result(self) -> Result:
        try:
            self._run()
        except Stop as stop:
            if self._flow is None:
                return self._report.unstarted(stop)
            return self._report.stopped(stop, self._flow.point, *self._flow.multipliers(), self._objective.calls.error)
        else:
            assert self._flow is not None and self._flow.verdict is not None
            return self._report.converged(self._flow.verdict, self._flow.rule)
        finally:
            self._flow = None  # it refers back here, and a cycle would hold every array until the next collection

    def _run(self) -> None:
        self._flow = flow = first_flow(self._form, self._objective, self._monitor, self._feasible_point)
        flow.on_iterate = self._observe
        flow.known_feasible |= self._feasible_point is None or self._objective.problem.m == 0
        try:
            self._follow()
        except Stop as stop:
            if stop.status not in _DOUBTFUL or flow.known_feasible or self._feasible_point is None:
                raise
            self._feasible_point()
            if stop.status is not Status.INFEASIBLE:
                raise
            flow.known_feasible = True
            self._monitor.history.pop()
            self._follow()

    def _observe(self, flow: Flow) -> None:
        self._flow = flow
        if self._monitor.callback is not None:
            self._report.iterate(flow.point, *flow.multipliers())

    def _follow(self) -> None:
        while True:
            assert self._flow is not None
            try:
                return continuation(self._flow, self._monitor)
            except Stop as stop:
                # Noise in f rejects good steps, until it is known.
                again = self._objective.remeasured(self._flow.point) if stop.status is Status.STALLED else None
                if again is None:
                    raise
                self._flow.jump(again)
