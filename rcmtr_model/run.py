# cython: boundscheck=True, nonecheck=True, wraparound=True
"""One solve of a prepared problem: start a flow, run the loop, and follow up how it ended."""

from __future__ import annotations

from math import inf

from .continuation import continuation
from .equality.paper import PaperFlow
from .equality.projected import ProjectedFlow, projection
from .equations import EquationFlow, is_constant
from .evaluation.lagrangian import Lagrangian
from .evaluation.objective import Objective
from .flow import Flow
from .interior.assembly import FeasiblePoint, for_linear_rows, for_nonlinear_rows, sized_start
from .interior.method import InteriorPoint
from .kernels.box import strictly_inside
from .kernels.reductions import EMPTY, norm_inf, same_values, some
from .kernels.vectors import joined, part
from .presolve.equalities import Equalities
from .presolve.nonlinear_form import NonlinearForm
from .presolve.rows import Rows
from .presolve.standard_form import StandardForm
from .result import Result, Status
from .runtime.monitor import Abandon, Monitor, Stop
from .termination.candidate import Conclusion
from .termination.report import Report

_LINEAR, _EQUATIONS, _IMPATIENT, _PATIENT, _PENALTY = range(5)
_DOUBTFUL = Status.INFEASIBLE, Status.LOCALLY_INFEASIBLE, Status.UNBOUNDED, Status.STALLED, Status.EVALUATION_ERROR
_WORTH_RETRYING = Status.LOCALLY_INFEASIBLE, Status.STALLED
_PENALTY_STEPS = 400  # where the penalty method works, it needs fewer
_PREFERENCE = 0.5  # restoration counts a halved violation as progress too
_VANISHED = 1e-6  # of their sizes; rows with no larger terms say 0 = 0


def _distance(result: Result) -> float:
    """From the rows, for choosing among failures. A verdict says more than a stall, unless that came far nearer."""
    return result.infeasibility * (1.0 if result.status is Status.STALLED else _PREFERENCE)


class Run:
    def __init__(
        self,
        rows: Rows,
        form: StandardForm,
        equalities: Equalities,
        objective: Objective,
        monitor: Monitor,
        feasible_point: FeasiblePoint,
    ) -> None:
        """`feasible_point` settles a doubt about the linear rows, or raises `Contradiction`."""
        self._form, self._objective, self._monitor, self._feasible_point = form, objective, monitor, feasible_point
        self._abandoned = self._collapsed = False
        self._may_shrink = True  # whether a tiny start gives a variable a tiny size
        self._last_start = EMPTY  # of Newton's method for equations, with its sizes
        self._report = Report(objective.problem, rows, form, equalities, monitor)

    def result(self) -> Result:
        """Under nonlinear rows, a failure is followed by another attempt from the user's start."""
        form, objective = self._form, self._objective
        if not isinstance(objective, Lagrangian):
            return self._attempt(_LINEAR)
        if is_constant(objective, strictly_inside(form.start, form.lower, form.upper)):
            result = self._attempt(_EQUATIONS)
            if result.status in _WORTH_RETRYING and form.structure.bounded:
                # A tiny start may be no trace amount, but a phase that is absent and has to appear.
                self._may_shrink = False
                result = self._attempt(_EQUATIONS)
            if result.status not in _WORTH_RETRYING:
                return result
        first = self._attempt(_IMPATIENT)
        if first.status not in _WORTH_RETRYING:
            return self._bettered(first) if self._collapsed else first
        abandoned, last = self._abandoned, self._by_penalty()
        if last.status not in _WORTH_RETRYING and last.status is not Status.EVALUATION_ERROR:
            return last
        # An abandoned attempt has reached no verdict, so it is run to its end.
        if abandoned:
            first = self._attempt(_PATIENT)
            if first.status not in _WORTH_RETRYING:
                return first
        return min(first, last, key=_distance)

    def _bettered(self, result: Result) -> Result:
        """That of the penalty method instead, if it is a success and better."""
        other = self._by_penalty()
        better = other.success and other.f < result.f
        return other if better or other.status is Status.USER_STOP else result

    def _by_penalty(self) -> Result:
        monitor = self._monitor
        monitor.attempt_ends = len(monitor.history) + _PENALTY_STEPS
        result = self._attempt(_PENALTY)
        monitor.attempt_ends = inf
        return result

    def _attempt(self, method: int) -> Result:
        try:
            flow = self._linear_flow() if method == _LINEAR else self._nonlinear_flow(method)
        except Stop as stop:
            return self._report.unstarted(stop)
        try:
            conclusion = self._run(flow)
            self._collapsed = self._has_collapsed(conclusion)
            return self._report.converged(conclusion)
        except Stop as stop:
            self._abandoned = isinstance(stop, Abandon)
            y, bounds = flow.multipliers()
            return self._report.stopped(stop, stop.point or flow.iterate.point, y, bounds, self._objective.calls.error)

    def _has_collapsed(self, conclusion: Conclusion) -> bool:
        """Whether bounds hold a point where every nonlinear row has lost all its terms, as when nothing flows.

        Such a point is a true local minimum, and hardly ever the one that is meant.
        """
        form, error = self._form, conclusion.error
        if not isinstance(form, NonlinearForm) or error is None or not some(error.bounds):
            return False
        terms = form.structure.absolute.times(error.point.v)
        first: int = form.structure.linear_rows
        return first < len(terms) and norm_inf(part(terms, first, len(terms))) < _VANISHED

    def _nonlinear_flow(self, method: int) -> Flow:
        form, objective, monitor, shrinks = self._form, self._objective, self._monitor, self._may_shrink
        assert isinstance(form, NonlinearForm) and isinstance(objective, Lagrangian)
        if method != _EQUATIONS:
            penalty, impatient = method == _PENALTY, method == _IMPATIENT
            return for_nonlinear_rows(
                form, objective, monitor, self._feasible_point, penalty, impatient, shrinks or penalty
            )
        form.structure.algebra.restart()
        start = sized_start(form, objective, monitor, self._feasible_point, keep=shrinks, may_shrink=shrinks)
        place = joined(start.v, form.structure.column_scale)
        if not shrinks and same_values(place, self._last_start):
            raise Stop(Status.STALLED, "The attempt would repeat the last one.")
        self._last_start = place
        return EquationFlow(form, objective, monitor, start)

    def _linear_flow(self) -> Flow:
        form, objective, monitor = self._form, self._objective, self._monitor
        if not (form.structure.bounded or objective.is_frugal):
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
                if stop.status is not Status.STALLED:
                    raise
                # Noise in f rejects good steps, until it is known. So do secants where the curvature is negative.
                point, objective = flow.iterate.point, self._objective
                again = objective.remeasured(point)
                if (
                    again is None
                    and not isinstance(stop, Abandon)
                    and isinstance(flow, InteriorPoint)
                    and objective.drop_secants(True)
                ):
                    again = objective.defined_at(point.v)
                if again is None:
                    raise
                flow.restart(again)
