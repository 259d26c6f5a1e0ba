# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The attempts at a prepared problem: a table, one loop that runs it, and the choice among their outcomes."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

from .active_set import MOST_STEPS, LastSolve, active_set_flow
from .continuation import continuation
from .equality.paper import PaperFlow
from .equality.projected import ProjectedFlow, projection
from .equations import EquationFlow, is_constant
from .evaluation.lagrangian import Lagrangian
from .evaluation.objective import Objective
from .flow import Flow
from .interior.assembly import FeasiblePoint, Variant, for_linear_rows, for_nonlinear_rows, is_warm, sized_start
from .kernels.arrays.reductions import EMPTY, Vector, norm_inf, some
from .kernels.arrays.vectors import part
from .kernels.method.box import strictly_inside
from .presolve.nonlinear_form import NonlinearForm
from .presolve.standard_form import StandardForm
from .result import Result, Status
from .runtime.monitor import Monitor, Stop
from .termination.outcome import Outcome, Reason
from .termination.report import Report, outcome_of

_PENALTY_STEPS = 400  # where the penalty method works, it needs fewer
_HELD_STEPS = 100  # narrower bounds that help do so in under half of these, and under x y = 0 they leave no solution
_FAR_NEARER = 0.5  # of a violation that was called least; an attempt that got below it has refuted that
_VANISHED = 1e-6  # of their sizes; rows with no larger terms say 0 = 0

_CUT_SHORT = Reason.ITERATION_LIMIT, Reason.TIME_LIMIT, Reason.USER_STOP
_RANKING = (
    (Reason.USER_STOP,),
    (Reason.MINIMUM,),
    (Reason.ACCEPTABLE,),
    (Reason.UNBOUNDED,),
    (Reason.LOCALLY_INFEASIBLE,),
    (Reason.STALLED, Reason.UNDEFINED),
    (Reason.ITERATION_LIMIT, Reason.TIME_LIMIT),
    (Reason.SET_ASIDE, Reason.NOT_APPLICABLE),
)


class Ending:
    """An attempt's outcome, as the user would see it. `collapsed` marks the bounds of a minimum without flow."""

    def __init__(self, attempt: str, reason: Reason, result: Result, collapsed: Vector = EMPTY) -> None:
        self.attempt, self.reason, self.result, self.collapsed = attempt, reason, result, collapsed


class Attempt:
    """A row of the table. `is_due` sees the endings so far, and `budget` counts steps."""

    def __init__(
        self, name: str, flow: Callable[[Run], Flow | None], is_due: Callable[[Run], bool], budget: float = inf
    ) -> None:
        self.name, self.flow, self.is_due, self.budget = name, flow, is_due, budget


def best_of(endings: list[Ending]) -> Ending:
    """A minimum, then an acceptable point, then a verdict, then a stall, then a limit.

    Among successes the lower f wins, and among failures the point nearer to the rows. A verdict or a stall comes last
    if another attempt got far nearer.
    """
    nearest = min([each.result.infeasibility for each in endings if each.reason is not Reason.UNDEFINED], default=inf)
    keys = []
    for position, each in enumerate(endings):
        result, rank = each.result, [each.reason in reasons for reasons in _RANKING].index(True)
        if each.reason in (Reason.LOCALLY_INFEASIBLE, Reason.STALLED) and nearest < _FAR_NEARER * result.infeasibility:
            rank = len(_RANKING)
        keys.append((rank, result.f if result.success else result.infeasibility, position))
    return endings[min(keys)[2]]


class Run:
    def __init__(
        self, form: StandardForm, objective: Objective, monitor: Monitor, report: Report, feasible_point: FeasiblePoint
    ) -> None:
        """`feasible_point` settles a doubt about the linear rows, or raises `Contradiction`."""
        self.form, self.objective, self.monitor, self.feasible_point = form, objective, monitor, feasible_point
        self._report = report
        self.last = LastSolve()  # empty, unless the start is the answer of the solve before
        self.endings: list[Ending] = []

    def result(self) -> Result:
        endings = self.endings
        for attempt in _FOR_NONLINEAR_ROWS if isinstance(self.objective, Lagrangian) else _FOR_LINEAR_ROWS:
            if attempt.is_due(self) and (ending := self._made(attempt)) is not None:
                endings.append(ending)
        if len(endings) == 1:
            return endings[0].result
        best, last = best_of(endings), endings[-1]
        if best is not last and last.reason in _CUT_SHORT:
            best.result.message += f" A further attempt was cut short. {last.result.message}"
        return best.result

    def has_failed(self) -> bool:
        """So far, and in ways that another attempt might mend."""
        if not self.endings:
            return True
        reason, f = self.endings[-1].reason, self.endings[-1].result.f
        for ending in self.endings:
            if ending.result.success and ending.result.f <= f:  # a further attempt has shown no sign of a better one
                return False
        if reason is Reason.UNDEFINED:  # the penalty method may leave the domain where the filter would not
            return self.endings[-1].attempt == _PENALTY.name
        if reason is Reason.LOCALLY_INFEASIBLE:
            return not self.monitor.options.expect_infeasible_problem
        return reason in (Reason.STALLED, Reason.SET_ASIDE, Reason.NOT_APPLICABLE)

    def reason_of(self, attempt: Attempt) -> Reason | None:
        for ending in self.endings:
            if ending.attempt == attempt.name:
                return ending.reason
        return None

    def _made(self, attempt: Attempt) -> Ending | None:
        self.monitor.log.attempt, flow = attempt.name, None
        try:
            if (flow := attempt.flow(self)) is None:
                return None
            last_line = len(self.monitor.history) + attempt.budget
            flow.known_feasible |= self.feasible_point is None or self.objective.problem.m == 0
            outcome = self._followed(flow, last_line)
            if len(self.monitor.history) > last_line and self._is_far_nearer(outcome, flow):
                self.monitor.history.pop()
                outcome = self._followed(flow, last_line + attempt.budget)
            # A failure may only be that the linear rows and the bounds contradict each other, so that is settled first.
            if self.feasible_point and not (outcome.error or flow.known_feasible or outcome.reason in _CUT_SHORT):
                self.feasible_point()
            if outcome.reason is Reason.ROWS_IN_DOUBT:
                flow.known_feasible = True
                self.monitor.history.pop()
                outcome = self._followed(flow, last_line)
        except Stop as stop:
            outcome = outcome_of(stop)
        outcome = outcome if flow is None else flow.check.at_its_best(outcome, flow.iterate)
        result = self._report.result(outcome, flow, self.objective.calls.error)
        reason = Reason.STALLED if outcome.error is not None and result.status is Status.STALLED else outcome.reason
        return Ending(attempt.name, reason, result, self._collapsed(outcome) if result.success else EMPTY)

    def _is_far_nearer(self, outcome: Outcome, flow: Flow) -> bool:
        """To the rows, than every earlier attempt. One that is set aside there has earned a second budget."""
        earlier = min([each.result.infeasibility for each in self.endings], default=0.0)
        violation = self.form.violation(flow.iterate.point.v, flow.iterate.primal_residual)
        return outcome.reason is Reason.SET_ASIDE and violation < _FAR_NEARER * earlier

    def _followed(self, flow: Flow, last_line: float) -> Outcome:
        try:
            return continuation(flow, self.monitor, None if self.monitor.callback is None else self._report, last_line)
        except Stop as stop:
            return outcome_of(stop)

    def _collapsed(self, outcome: Outcome) -> Vector:
        """The multipliers of the bounds that hold a cold start at a point where every nonlinear row has lost its terms.

        Nothing flows there. That is a true local minimum, and hardly ever the one that is meant.
        """
        form, error = self.form, outcome.error
        if not isinstance(form, NonlinearForm) or error is None or is_warm(self.objective.problem):
            return EMPTY
        if not some(bounds := part(error.bounds, 0, len(form.structure.free))):
            return EMPTY
        terms = form.structure.absolute.times(error.point.v)
        first: int = form.structure.linear_rows
        has_balances: bool = first + len(form.structure.ranged) < len(terms)  # x y <= 0 alone is meant to say 0 <= 0
        return bounds if has_balances and norm_inf(part(terms, first, len(terms))) < _VANISHED else EMPTY


def _linear_flow(run: Run) -> Flow:
    form, objective, monitor = run.form, run.objective, run.monitor
    if not (form.structure.bounded or objective.limited_memory):
        paper = monitor.options.preset == "paper"
        # With the Newton factors of an earlier solve, one step both projects and minimises.
        carry = objective.quadratic and not paper and form.structure.algebra.holds_factors
        start = objective.defined_at(form.start if carry else projection(form, form.start))
        if start is not None:
            start = objective.settled_start(start)
            if paper:
                return PaperFlow(form, objective, monitor, start)
            return ProjectedFlow(form, objective, monitor, start, carry)
    return for_linear_rows(form, objective, monitor, run.feasible_point)


def _equation_flow(run: Run) -> Flow:
    form, objective = run.form, run.objective
    assert isinstance(form, NonlinearForm) and isinstance(objective, Lagrangian)
    form.structure.algebra.restart()
    return EquationFlow(
        form, objective, run.monitor, sized_start(form, objective, run.monitor, run.feasible_point, True)
    )


def _interior_flow(run: Run, variant: Variant) -> Flow:
    form, objective = run.form, run.objective
    assert isinstance(form, NonlinearForm) and isinstance(objective, Lagrangian)
    verdicts = [each.result.infeasibility for each in run.endings if each.reason is Reason.LOCALLY_INFEASIBLE]
    to_beat = _FAR_NEARER * min(verdicts, default=inf)
    held = run.endings[-1].collapsed if variant is Variant.HELD_FILTER else EMPTY
    return for_nonlinear_rows(form, objective, run.monitor, run.feasible_point, variant, to_beat, held)


def _agree(run: Run) -> bool:
    """Whether there is a verdict of infeasibility, and the last two attempts ended about as far from the rows."""
    found = [each.result.infeasibility for each in run.endings[-2:]]
    return _FAR_NEARER * max(found) < min(found) and Reason.LOCALLY_INFEASIBLE in [each.reason for each in run.endings]


def _is_open(run: Run) -> bool:
    """Whether the filter and the penalty method have both failed, and not settled that the model is infeasible."""
    first = run.reason_of(_FILTER)
    if not run.has_failed() or first in (Reason.MINIMUM, Reason.ACCEPTABLE):
        return False
    return first is Reason.SET_ASIDE or not _agree(run)


def _has_no_objective(run: Run) -> bool:
    form, objective = run.form, run.objective
    return (
        not run.endings
        and isinstance(objective, Lagrangian)
        and is_constant(objective, strictly_inside(form.start, form.lower, form.upper))
    )


_ACTIVE_SET = Attempt(
    "the last active set",
    lambda run: active_set_flow(run.form, run.objective, run.monitor, run.last),
    lambda run: len(run.last.x) > 0 or is_warm(run.objective.problem),
    MOST_STEPS,
)
_FOR_LINEAR_ROWS = (_ACTIVE_SET, Attempt("", _linear_flow, lambda run: run.has_failed()))
_FOR_NONLINEAR_ROWS = (
    _ACTIVE_SET,
    Attempt("Newton's method for equations", _equation_flow, _has_no_objective),
    _FILTER := Attempt(
        "the filter method", lambda run: _interior_flow(run, Variant.WATCHED_FILTER), lambda run: run.has_failed()
    ),
    Attempt(
        "the filter method, held off the bounds",
        lambda run: _interior_flow(run, Variant.HELD_FILTER),
        lambda run: run.reason_of(_FILTER) is not None and some(run.endings[-1].collapsed),
        _HELD_STEPS,
    ),
    _PENALTY := Attempt(
        "the penalty method",
        lambda run: _interior_flow(run, Variant.PENALTY),
        lambda run: run.has_failed(),
        _PENALTY_STEPS,
    ),
    Attempt("the filter method, from nearby", lambda run: _interior_flow(run, Variant.LAST_FILTER), _is_open),
)
