# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Maps the loop's state back to the user's problem, as a `Result`."""

from __future__ import annotations

from math import nan
from typing import Any

import numpy as np

from ..errors import ModelError, listing
from ..evaluation.point import Point
from ..inputs import numbers
from ..kernels.arrays.csr import selection, stacked
from ..kernels.arrays.reductions import EMPTY, Vector, norm_inf
from ..kernels.arrays.vectors import copy_of, full, magnitudes, scattered
from ..kernels.method.optimality import Tolerances, with_jacobian_term
from ..kkt.least_norm import shortest_multipliers
from ..presolve.contradiction import Contradiction
from ..presolve.equalities import Equalities
from ..presolve.nonlinear_form import NonlinearForm
from ..presolve.rows import Rows
from ..presolve.standard_form import StandardForm
from ..problem import Problem
from ..result import Iterate, Result, Status
from ..runtime.monitor import Monitor, Stop
from .divergence import RUNNING_SHARE
from .kkt_error import KKTError
from .outcome import Outcome, Reason
from .verification import Multipliers, Residuals

_ALL_ROWS, _LINEAR_ROWS, _NO_ROWS = range(3)
_STATUSES = {
    Reason.MINIMUM: Status.CONVERGED,
    Reason.ACCEPTABLE: Status.ACCEPTABLE,
    Reason.STALLED: Status.STALLED,
    Reason.LOCALLY_INFEASIBLE: Status.LOCALLY_INFEASIBLE,
    Reason.UNBOUNDED: Status.UNBOUNDED,
    Reason.UNDEFINED: Status.EVALUATION_ERROR,
    Reason.ITERATION_LIMIT: Status.ITERATION_LIMIT,
    Reason.TIME_LIMIT: Status.TIME_LIMIT,
    Reason.USER_STOP: Status.USER_STOP,
}  # an attempt that ends for another reason is followed up, and counts as stalled


def outcome_of(stop: Stop) -> Outcome:
    return Outcome({status: reason for reason, status in _STATUSES.items()}[stop.status], stop.message)


class Report:
    def __init__(
        self, problem: Problem, rows: Rows, form: StandardForm, equalities: Equalities, monitor: Monitor
    ) -> None:
        self._problem, self._rows, self._form, self._monitor = problem, rows, form, monitor
        self._equalities = equalities

    def iterate(self, state: tuple) -> None:
        """Call the user's callback. `state` is that of the flow."""
        point, y, bounds = state
        found, values = self._user_multipliers(point, y, bounds), point.constraints
        nonlinear = () if values is None else (values.copy(), found.nonlinear)
        self._monitor.report(Iterate(self._monitor.history[-1], point.x.copy(), found.linear, found.bounds, *nonlinear))

    def result(self, outcome: Outcome, flow: Any, raised: Exception | None) -> Result:
        """`flow` is None where the attempt ended before its start. `raised` is the model's last exception."""
        if outcome.error is not None:
            return self._success(outcome, outcome.error)
        if flow is None:
            return self._result(_STATUSES[outcome.reason], outcome.message, _at_the_start(self._problem, self._rows))
        point, y, bounds = flow.state()
        return self._failure(outcome, outcome.point or point, y, bounds, raised)

    def _success(self, outcome: Outcome, error: KKTError) -> Result:
        """Only if the conditions hold on the original problem too."""
        assert outcome.rule is not None
        point, structure = error.point, self._form.structure
        allowance = structure.spread(error.allowance, full(len(point.x), 0.0), dual=True)
        sizes = structure.spread(error.sizes, magnitudes(point.x))
        values = self._own_rows(point.x)
        limits, plain_slope = error.limits or outcome.rule.limits, outcome.rule.plain_slope
        # The shortest multipliers come first, but they can lose digits to badly scaled rows.
        for shortest in (_ALL_ROWS, _LINEAR_ROWS, _NO_ROWS)[not outcome.dependent_rows :]:
            multipliers = self._user_multipliers(point, error.y, error.bounds, shortest)
            residuals = Residuals(self._problem, self._rows, point, multipliers, values)
            fault = residuals.fault(sizes, limits, plain_slope, allowance, outcome.searched or error.limits is not None)
            if fault is None:
                status, message = self._what_holds(error, residuals, sizes, limits)
                if shortest == _NO_ROWS:
                    message += " The multipliers are not the least-norm ones, since those would lose too many digits."
                return self._result(status, message, residuals)
        return self._result(Status.STALLED, f"The reduced problem is solved, but {fault}.", residuals)

    def _what_holds(self, error: KKTError, residuals: Residuals, sizes: Vector, limits: Tolerances) -> tuple:
        """The status of a success, and its message."""
        options = self._monitor.options
        if error.strict <= 1 and error.limits is None and residuals.infeasibility <= options.constr_viol_tol:
            return Status.CONVERGED, "The optimality conditions hold."
        left = (
            f"the rows are off by {residuals.infeasibility:.1e}, and the stationarity is {residuals.stationarity:.1e}"
        )
        if error.limits is not None:
            return Status.ACCEPTABLE, (
                f"Only the acceptable level is reached, and not tol={options.tolerance:g}: the optimality conditions "
                f"hold to acceptable_tol={limits.tol:g}, the rows are off by {residuals.infeasibility:.1e} "
                f"(acceptable_constr_viol_tol={options.acceptable_constr_viol_tol:g}), the stationarity is "
                f"{residuals.stationarity:.1e} (acceptable_dual_inf_tol={options.acceptable_dual_inf_tol:g}), and the "
                f"complementarity {residuals.complementarity:.1e} "
                f"(acceptable_compl_inf_tol={options.acceptable_compl_inf_tol:g})."
            )
        message = "The optimality conditions hold as closely as rounding allows."
        if residuals.infeasibility > options.constr_viol_tol:
            off = residuals.rows_that_are_off()
            message += f" It does not allow constr_viol_tol={options.constr_viol_tol:g}, and leaves off {off}."
        elif not all(residuals.is_rounding(sizes, limits.tol)):
            message = (
                f"The optimality conditions hold to {limits.relative:g} of their terms, and steps no longer improve "
                f"them: {left}."
            )
            if not residuals.is_rounding(sizes, limits.relative)[0]:
                return Status.ACCEPTABLE, f"Only the acceptable level is reached. {message}"
        return Status.CONVERGED, message

    def _failure(self, outcome: Outcome, point: Point, y: Vector, bounds: Vector, error: Exception | None) -> Result:
        multipliers, status = self._user_multipliers(point, y, bounds), _STATUSES.get(outcome.reason, Status.STALLED)
        residuals = Residuals(self._problem, self._rows, point, multipliers, self._own_rows(point.x))
        result = self._result(status, outcome.message or "The attempt takes too many steps.", residuals)
        if status is Status.ITERATION_LIMIT:
            result.message = f"The limit of {self._monitor.options.iteration_limit} iterations was reached."
        if status is Status.LOCALLY_INFEASIBLE:
            result.message = (
                "The rows cannot be met near this point, the least infeasible one found. That is local and no proof: "
                f"another start may succeed. These remain off: {residuals.rows_that_are_off()}."
            )
        if error is not None and status in (Status.LOCALLY_INFEASIBLE, Status.STALLED, Status.ITERATION_LIMIT):
            result.message += f" At a trial point the model raised {type(error).__name__}: {error}"
        if status is Status.UNBOUNDED and not outcome.message:
            travel = np.abs(result.x - self._problem.x0)
            runaway = np.flatnonzero(travel >= RUNNING_SHARE * norm_inf(travel))
            result.runaway_variables = tuple(runaway[np.argsort(-travel[runaway], kind="stable")].tolist())
            names = listing(result.runaway_variables, self._problem.variable_name)
            result.message = f"The objective is unbounded: it keeps improving as these variables run away: {names}."
        return result

    def _user_multipliers(self, point: Point, y: Vector, bounds: Vector, shortest: int = _LINEAR_ROWS) -> Multipliers:
        """`shortest` tells among which equalities they have the least norm."""
        form, structure, problem = self._form, self._form.structure, self._problem
        linear = scattered(full(self._rows.count, 0.0), structure.rows, structure.row_scale, y)
        nonlinear = form.nonlinear_multipliers(y) if isinstance(form, NonlinearForm) else EMPTY
        user_bounds = structure.spread(copy_of(bounds), full(problem.n, 0.0), dual=True)
        form.reduction.restore(with_jacobian_term(point.user_gradient, point.jacobian, nonlinear), linear, user_bounds)
        if shortest == _ALL_ROWS:
            self._shorten_together(point, linear, nonlinear)
        elif shortest == _LINEAR_ROWS and self._equalities.has_dependent_rows:
            self._equalities.shorten(linear)
        else:
            return Multipliers(linear, user_bounds, nonlinear)
        slopes = self._rows.transposed.added_to(
            with_jacobian_term(point.user_gradient, point.jacobian, nonlinear), linear
        )
        return Multipliers(linear, np.where(problem.lower < problem.upper, user_bounds, -slopes), nonlinear)

    def _shorten_together(self, point: Point, linear: Vector, nonlinear: Vector) -> None:
        """In place: the shortest multipliers for the linear and the nonlinear equalities at once."""
        problem = self._problem
        first = np.flatnonzero(problem.row_lower == problem.row_upper)
        second = np.flatnonzero(problem.constraint_lower == problem.constraint_upper)
        free = np.flatnonzero(problem.lower < problem.upper)
        matrix = stacked(selection(self._rows.csr, first, free)[0], selection(point.jacobian, second, free)[0], 0)
        if len(matrix.data):
            shortest = shortest_multipliers(matrix, np.append(linear[first], nonlinear[second]))
            linear[first], nonlinear[second] = np.split(shortest, [first.size])

    def _own_rows(self, x: Vector) -> Vector | None:
        problem = self._problem
        if problem.row_function is None:
            return None
        values = numbers(problem.row_function(copy_of(x)), "The row_function").ravel()
        if values.size not in (problem.m, problem.m + problem.constraint_lower.size):
            raise ModelError(f"The row_function returned {values.size} values, but there are {problem.m} linear rows.")
        return values

    def _result(self, status: Status, message: str, residuals: Residuals) -> Result:
        result, equalities = _result(status, message, residuals, self._monitor), self._equalities
        result.rank, result.redundant_rows, result.doubtful_rows = (
            equalities.rank,
            equalities.redundant,
            equalities.doubtful,
        )
        result.linear_algebra = self._form.structure.algebra.path
        return result


def unprepared(problem: Problem, rows: Rows, stop: Stop, monitor: Monitor) -> Result:
    return _result(stop.status, stop.message, _at_the_start(problem, rows), monitor)


def infeasible(problem: Problem, rows: Rows, contradiction: Contradiction, monitor: Monitor) -> Result:
    result = _result(Status.INFEASIBLE, "The constraints are infeasible.", _at_the_start(problem, rows), monitor)
    result.conflict = contradiction.conflict(problem)
    return result


def _at_the_start(problem: Problem, rows: Rows) -> Residuals:
    """For a solve that ended before f had a value."""
    x = np.clip(problem.x0, problem.lower, problem.upper)
    point, count = Point(x, x, nan, user_gradient=np.full(x.size, nan)), problem.constraint_lower.size
    residuals = Residuals(problem, rows, point, Multipliers(full(problem.m, 0.0), full(x.size, 0.0), full(count, 0.0)))
    residuals.constraint_values = np.full(count, nan)
    return residuals


def _result(status: Status, message: str, residuals: Residuals, monitor: Monitor) -> Result:
    return Result(
        status,
        message,
        residuals.point.x,
        residuals.point.f,
        residuals.point.user_gradient,
        residuals.row_values,
        residuals.multipliers.linear,
        residuals.multipliers.bounds,
        residuals.stationarity,
        residuals.infeasibility,
        residuals.complementarity,
        counts=monitor.counts,
        times=monitor.times,
        history=monitor.history,
        constraint_values=residuals.constraint_values,
        constraint_multipliers=residuals.multipliers.nonlinear,
    )
