"""Maps the loop's state back to the user's problem, and checks it there."""

from __future__ import annotations

import math

import numpy as np

from .arrays import EPS, Vector, norm
from .conflict import Contradiction, describe
from .errors import listing
from .flows.base import Flow
from .monitor import Monitor, Stop
from .objective import Objective, Point
from .problem import Problem
from .result import Iterate, Result, Status
from .rows import Rows
from .standard_form import StandardForm


class Report:
    def __init__(self, problem: Problem, rows: Rows, form: StandardForm, monitor: Monitor) -> None:
        self._problem, self._rows, self._form, self._monitor = problem, rows, form, monitor

    def iterate(self, flow: Flow) -> None:
        multipliers = self._user_multipliers(flow.point, *flow.multipliers())
        self._monitor.report(Iterate(self._monitor.history[-1], flow.point.x.copy(), *multipliers))

    def converged(self, flow: Flow) -> Result:
        verdict, structure = flow.verdict, self._form.structure
        assert verdict is not None
        point, count = verdict.point, structure.free.size
        allowance = np.zeros(point.x.size)
        allowance[structure.free] = verdict.allowance[:count] / structure.column_scale
        sizes = np.abs(point.x)
        sizes[structure.free] = verdict.sizes[:count] * structure.column_scale
        message = "The optimality conditions hold" + ("." if verdict.error <= 1 else " as closely as rounding allows.")
        # The shortest multipliers come first, but they can lose digits to badly scaled rows.
        for shortest in (True, False):
            multipliers = self._user_multipliers(point, verdict.rows, verdict.bounds, shortest)
            result = self._result(Status.CONVERGED, message, point, *multipliers)
            fault = self._fault(result, allowance, sizes, flow.rule.relative_tol)
            if fault is None:
                return result
        result.status, result.message = Status.STALLED, f"The reduced problem is solved, but {fault}."
        return result

    def _fault(self, result: Result, allowance: Vector, sizes: Vector, tol: float) -> str | None:
        """The optimality conditions, on the problem as the user wrote it."""
        problem, rows, multipliers = self._problem, self._rows, result.row_multipliers
        terms = np.abs(result.gradient) + rows.absolute_transposed @ np.abs(multipliers)
        residual = result.gradient + rows.transposed @ multipliers + result.bound_multipliers
        wrong = ~(np.abs(residual) <= 2 * allowance + 1e3 * EPS * terms) & (problem.lower < problem.upper)
        if wrong.any():
            return f"the point is not stationary in {listing(np.flatnonzero(wrong), problem.variable_name)}"
        margin = max(tol, 1e-12) * (rows.absolute @ sizes) + 1e-14 * rows.largest
        wrong = ~(_outside(result.row_values, problem.row_lower, problem.row_upper) <= margin)
        if wrong.any():
            return f"{listing(np.flatnonzero(wrong), problem.row_name)} does not hold"
        if not math.isfinite(result.complementarity) or _outside(result.x, problem.lower, problem.upper).any():
            return "the bounds and their multipliers do not agree"
        return None

    def stopped(self, stop: Stop, flow: Flow) -> Result:
        point = flow.point
        result = self._result(stop.status, stop.message, point, *self._user_multipliers(point, *flow.multipliers()))
        if stop.status is Status.UNBOUNDED:
            travel = np.abs(point.x - self._problem.x0)
            runaway = np.flatnonzero(travel >= 1e-4 * norm(travel))
            result.runaway_variables = tuple(runaway[np.argsort(-travel[runaway], kind="stable")].tolist())
            names = listing(result.runaway_variables, self._problem.variable_name)
            result.message = f"The objective is unbounded: it keeps improving as these variables run away: {names}."
        return result

    def unstarted(self, stop: Stop, objective: Objective) -> Result:
        point = Point(self._form.start, objective.user_point(self._form.start), math.nan)
        point.user_gradient = np.full(point.x.size, math.nan)
        return self._result(stop.status, stop.message, point, np.zeros(self._problem.m), np.zeros(point.x.size))

    def _user_multipliers(self, point: Point, rows: Vector, bounds: Vector, shortest: bool = True) -> tuple[Vector, Vector]:
        structure, space = self._form.structure, self._form.structure.row_space
        user_rows, user_bounds = np.zeros(self._problem.m), np.zeros(self._problem.n)
        user_rows[structure.rows] = rows * structure.row_scale
        if shortest and space.dependent.size:
            scale = structure.equality_scale
            user_rows[structure.equalities] = scale * space.least_norm(user_rows[structure.equalities] / scale, scale)
        user_bounds[structure.free] = bounds[: structure.free.size] / structure.column_scale
        self._form.reduction.restore(point.user_gradient, user_rows, user_bounds)
        return user_rows, user_bounds

    def _result(self, status: Status, message: str, point: Point, rows: Vector, bounds: Vector) -> Result:
        structure = self._form.structure
        result = _measured(self._problem, self._rows, status, message, point, rows, bounds, self._monitor)
        redundant = structure.equalities[structure.row_space.dependent].tolist() + self._form.reduction.emptied
        result.rank, result.redundant_rows = structure.rank, tuple(sorted(redundant))
        result.linear_algebra = structure.algebra.path
        return result


def infeasible(problem: Problem, rows: Rows, contradiction: Contradiction, monitor: Monitor) -> Result:
    conflict = contradiction.conflict(problem)
    x = np.clip(problem.x0, problem.lower, problem.upper)
    point = Point(x, x, math.nan, user_gradient=np.full(x.size, math.nan))
    message = f"The constraints are infeasible. {describe(conflict, problem)}"
    result = _measured(problem, rows, Status.INFEASIBLE, message, point, np.zeros(problem.m), np.zeros(x.size), monitor)
    result.conflict = conflict
    return result


def _measured(
    problem: Problem,
    rows: Rows,
    status: Status,
    message: str,
    point: Point,
    row_multipliers: Vector,
    bound_multipliers: Vector,
    monitor: Monitor,
) -> Result:
    x, values = point.x, rows.matrix @ point.x
    residual = point.user_gradient + rows.transposed @ row_multipliers + bound_multipliers
    both = np.concatenate([values, x])
    lower, upper = np.concatenate([problem.row_lower, problem.lower]), np.concatenate([problem.row_upper, problem.upper])
    multipliers = np.concatenate([row_multipliers, bound_multipliers])
    pushing = np.flatnonzero((multipliers != 0) & (lower < upper))
    gaps = np.where(multipliers > 0, upper, lower)[pushing] - both[pushing]
    return Result(
        status,
        message,
        x,
        point.f,
        point.user_gradient,
        values,
        row_multipliers,
        bound_multipliers,
        stationarity=norm(residual[problem.lower != problem.upper]),
        infeasibility=norm(_outside(both, lower, upper)),
        complementarity=norm(multipliers[pushing] * gaps),
        counts=monitor.counts,
        times=monitor.times,
        history=monitor.history,
    )


def _outside(values: Vector, lower: Vector, upper: Vector) -> Vector:
    return np.maximum(np.maximum(lower - values, values - upper), 0.0)
