# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Tests a point that passes the stopping rule against f's own values, since the rule trusts derivatives."""

from __future__ import annotations

from math import inf

import numpy as np

from ..common.arrays import EPS, Vector, norm, norm_of_quotient, some
from ..common.masks import below, picked
from ..common.monitor import Stop
from ..common.vectors import full, least_of, magnitudes, most_of, moved, product, scaled, shifted
from ..errors import listing
from ..evaluation.objective import Point
from ..result import Status
from ..verdict.stopping import Verdict
from .base import NOISE_BOUND, Flow
from .newton import Newton
from .scales import terms_of_f, typical_curvature

_ROUNDING = 100 * EPS  # of f's terms
_MOST_RETURNS = 3  # to the start, each under a far lighter barrier
_FAR_LOWER = 1e3  # times f; an answer so far above an earlier point was thrown out of a pole by the barrier
_SHRINK, _MOST_LENGTHS = 4.0, 60  # some length is then within a factor of two of the best, down to a trace's size
_PINNED = 1e12  # times a free variable's stiffness, for one at an active bound
_ACCURACY = 1e-10
_FLAT = 1e-12  # of the typical curvature; keeps the Newton direction finite
_RETREAT, _POLE = 100.0, 0.9  # over two such retreats from a bound, log x rises equally, and x^0.03 by this ratio
_MAIN_SHARE = 0.1  # of the largest slope; a message names the variables above it


class Challenge:
    _record: float

    def __init__(self, given: Point | None) -> None:
        """`given` is the user's start, where the flow began elsewhere."""
        self._given, self._returns, self._record = given, 0, inf
        self._lowest: Point | None = None

    def observe(self, point: Point) -> None:
        if self._lowest is None or point.f < self._lowest.f:
            self._lowest = point

    def lower_point(self, flow: Flow, newton: Newton, pinned: Vector | None) -> Point | None:
        """`pinned` is the barrier's curvature at the active bounds."""
        verdict, objective = flow.verdict, flow.objective
        assert verdict is not None
        point = verdict.point
        if (objective.differenced or objective.noise) and (again := objective.remeasured(point)) is not None:
            return again
        rounding = _ROUNDING * terms_of_f(point, None)
        if pinned is not None and not objective.quadratic and some(verdict.bounds):
            _refuse_pole(flow, verdict)
        lowest = self._lowest
        if lowest is not None and lowest.f < point.f - _FAR_LOWER * (1 + abs(point.f)) and flow.is_feasible(lowest):
            self._given = lowest
        if self._is_worse_than_the_start(flow, verdict, rounding):
            return self._given
        residual = moved(flow.structure.transposed.added_to(point.gradient, verdict.rows), 1.0, verdict.bounds)
        if norm_of_quotient(residual, flow.structure.units) > flow.rule.plain_slope:
            limit = flow.rule.plain_slope * flow.structure.units
            terms = np.abs(point.gradient) + flow.structure.absolute_transposed @ verdict.rows
            if some(np.abs(residual) > np.maximum(limit, flow.rule.relative_tol * terms)):
                lower = self._along_the_residual(flow, newton, verdict, residual, pinned, rounding)
                verdict.searched = lower is None
                return lower
        return None

    def _is_worse_than_the_start(self, flow: Flow, verdict: Verdict, rounding: float) -> bool:
        given, point = self._given, verdict.point
        if given is None or not given.f < point.f or not flow.is_feasible(given):
            return False
        # The start may be the solution itself, right on its bounds and off its rows by rounding.
        excused = abs(float(verdict.bounds @ (given.v - point.v))) + abs(flow.row_gain(given, verdict.rows))
        margin = min(2 * excused, flow.rule.relative_tol * (abs(point.f) + rounding / _ROUNDING + 1))
        if point.f - given.f <= margin + flow.noise() + flow.rule.tol * abs(point.f):
            return False
        self._returns += 1
        if self._returns > _MOST_RETURNS or not flow.objective.differentiate(given):
            raise Stop(Status.STALLED, "The only stationary point found is worse than an earlier feasible point.")
        return True

    def _along_the_residual(
        self, flow: Flow, newton: Newton, verdict: Verdict, residual: Vector, pinned: Vector | None, rounding: float
    ) -> Point | None:
        """The point passes only through an allowance. Steepest descent doubts the Hessian; Newton's finds a valley."""
        point, hessian, rows = verdict.point, flow.current_hessian(), full(flow.rows.size, 0.0)
        typical, active = typical_curvature(point, hessian), verdict.bounds != 0
        stiffness = typical * (norm(verdict.sizes) / verdict.sizes) ** 2
        newton.factored = None
        for curvature, added in (
            (hessian.scaled_to_zero(), stiffness * np.where(active, _PINNED, 1.0)),
            (hessian, np.full(residual.size, _FLAT * typical) + (0.0 if pinned is None else pinned)),
        ):
            newton.factor(curvature, added, typical)
            direction = newton.system(hessian).solve(-residual, rows, _ACCURACY, 0.0)[0]
            lower = self._search(flow, verdict, np.where(active, 0.0, direction), residual, rounding)
            if lower is not None:
                return lower
        return None

    def _search(
        self, flow: Flow, verdict: Verdict, direction: Vector, residual: Vector, rounding: float
    ) -> Point | None:
        point, form, objective = verdict.point, flow.form, flow.objective
        if not (norm(direction) > 0 and flow.keeps_the_rows(direction)):
            return None
        step, here = direction / norm(direction / verdict.sizes), flow.merit(point)
        best, fall = None, rounding
        for _ in range(_MOST_LENGTHS):
            step = step / _SHRINK
            # A move within tol of every variable is no better answer.
            if -float(residual @ step) < fall or not some(np.abs(step) > flow.rule.tol * np.abs(point.v)):
                break
            v = point.v + step
            if not some((v <= form.lower) | (v >= form.upper)):
                trial = objective.at(v)
                if here - flow.merit(trial) > fall:
                    best, fall = trial, here - flow.merit(trial)
        if (
            best is None
            or fall <= NOISE_BOUND * objective.measure_noise(point)
            or here - fall >= self._record - rounding
        ):
            return None
        self._record = here - fall
        return best if objective.differentiate(best) else None


def _refuse_pole(flow: Flow, verdict: Verdict) -> None:
    """At a pole such as log x or -1/x, each step toward the bound gains as much as the one before."""
    point, form = verdict.point, flow.form
    nothing = full(len(point.v), 0.0)
    gaps = picked(below(nothing, verdict.bounds), moved(form.upper, -1.0, point.v), moved(point.v, -1.0, form.lower))
    slope = norm(point.gradient)
    promised = norm(picked(below(nothing, magnitudes(verdict.bounds)), product(verdict.bounds, gaps), nothing))
    if not promised > _ROUNDING * abs(point.f) or not slope > 0:
        return
    # So close to a pole the gradient is its normal, whether that is a bound or a row.
    normal = picked(
        below(shifted(nothing, _MAIN_SHARE * slope), magnitudes(point.gradient)), point.gradient / slope, nothing
    )
    step = scaled(promised / slope, normal)
    if norm_of_quotient(step, verdict.sizes) * _RETREAT**2 > 1:
        return
    near, far = [
        flow.objective.at(least_of(most_of(moved(point.v, _RETREAT**k, step), form.lower), form.upper)).f
        for k in (1, 2)
    ]
    if near - point.f > max(_POLE * abs(far - near), promised / 2, NOISE_BOUND * flow.objective.noise):
        structure = flow.structure
        names = listing(structure.free[normal[: structure.free.size] != 0], flow.objective.problem.variable_name)
        raise Stop(Status.UNBOUNDED, f"The objective is unbounded: it has a pole at the limit of {names}.")
