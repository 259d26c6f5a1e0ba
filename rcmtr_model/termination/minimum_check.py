# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Tests a point that passes the stopping rule against f's own values, since the rule trusts derivatives."""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np

from ..errors import listing
from ..evaluation.hessian_cache import HessianCache
from ..evaluation.point import Point, in_new_units, terms_of_f, with_variables
from ..evaluation.rounding import NOISE_BOUND, f_noise
from ..kernels.arrays.masks import below, both, where
from ..kernels.arrays.reductions import Vector, absolute_dot, dot, norm_inf, norm_of_quotient, some
from ..kernels.arrays.vectors import axpy, full, magnitudes, product, scaled, shifted
from ..kernels.method.box import strictly_inside
from ..kernels.method.measures import has_flat_unmoved_variable, typical_curvature
from ..kernels.thresholds import F_ROUNDING, NO_CURVATURE, PROBE_ACCURACY, SOLVE_NOISE, UNDIMINISHED
from ..kkt.inertia_correction import InertiaCorrection
from ..kkt.system import KKTMatrix
from ..linalg.hessian import Hessian
from .candidate import Candidate
from .kkt_error import StoppingRule
from .outcome import Outcome, Reason
from .saddle import escape_point

_MOST_RETURNS = 3  # to the start, each under a far smaller mu
_FAR_LOWER = 1e3  # times f; an answer so far above an earlier point was thrown out of a pole by the barrier
_SHRINK = 4.0  # from one probe to the next, so that some length is within a factor of two of the best
_MOST_LENGTHS = 60  # enough to get down to the size of a trace amount
_PINNED = 1e12  # times a free variable's curvature, for one at an active bound
_RETREAT = 100.0  # from a bound; over two such retreats log x rises equally
_MAIN_SHARE = 0.1  # of the largest slope; a message names the variables above it


class MinimumCheck:
    _record: float  # the lowest merit that a search along the residual has led to

    def __init__(self, rule: StoppingRule, start: Point, inertia: InertiaCorrection, given: Point | None) -> None:
        """`given` is the user's start, where the flow began elsewhere. The answer must not be worse than that."""
        self._rule, self._start, self._inertia = rule, start, inertia
        self._given, self._returns, self._record = given, 0, inf
        self._lowest = start

    def observe(self, point: Point) -> None:
        self._lowest = point if point.f < self._lowest.f else self._lowest

    def resize(self, factors: Vector) -> None:
        self._start, self._lowest = in_new_units(self._start, factors), in_new_units(self._lowest, factors)
        self._given = None if self._given is None else in_new_units(self._given, factors)

    def objection(self, candidate: Candidate, hessians: HessianCache, outcome: Outcome) -> Any:
        """A `Point` to go on from, or another `Outcome`, or None at a minimum."""
        error, point, objective, rule = candidate.error, candidate.point, candidate.objective, self._rule
        if (objective.differenced or objective.noise) and (again := objective.remeasured(point)) is not None:
            return again
        if (found := pole(candidate) or self._better_earlier_point(candidate, hessians.latest)) is not None:
            return found
        structure, has_barrier = candidate.form.structure, candidate.pinned is not None
        residual = axpy(structure.transposed.added_to(point.gradient, error.y), 1.0, error.bounds)
        if norm_of_quotient(residual, structure.units) > rule.plain_slope:
            terms = np.abs(point.gradient) + structure.absolute_transposed @ error.y
            if some(np.abs(residual) > np.maximum(rule.plain_slope * structure.units, rule.limits.relative * terms)):
                if (lower := self._along_the_residual(candidate, hessians.at(candidate.iterate), residual)) is not None:
                    return lower
                outcome.searched = True
        if not has_barrier and len(error.y) == structure.size:
            return None
        assert hessians.latest is not None
        return self._below_a_saddle(
            candidate, hessians.latest, candidate.is_convex and (has_barrier or not outcome.searched)
        )

    def _below_a_saddle(self, candidate: Candidate, hessian: Hessian, convex: bool) -> Point | None:
        may_be_flat = not candidate.objective.quadratic and has_flat_unmoved_variable(
            candidate.point.v,
            self._start.v,
            SOLVE_NOISE * self._rule.limits.unit,
            hessian.diagonal,
            NO_CURVATURE * max(norm_inf(hessian.diagonal), 1.0),
        )
        if (hessian.convex or convex) and not may_be_flat:
            return None
        noise = f_noise(candidate.objective, candidate.point, hessian)
        return escape_point(candidate, self._inertia, hessian, noise, may_be_flat)

    def _if_feasible(self, candidate: Candidate, point: Point) -> Point | None:
        form = candidate.form
        point = with_variables(point, form.matching_slacks(point.v, point.constraints, True))
        return point if self._rule.holds_rows(point, form.primal_residual(point.v, point.constraints)) else None

    def _better_earlier_point(self, candidate: Candidate, hessian: Hessian | None) -> Any:
        error, point, form = candidate.error, candidate.point, candidate.form
        if self._lowest.f < point.f - _FAR_LOWER * (1 + abs(point.f)):
            self._given = self._if_feasible(candidate, self._lowest) or self._given
        if self._given is None or not self._given.f < point.f:
            return None
        given, limits = self._if_feasible(candidate, self._given), self._rule.limits
        if given is None:
            return None
        # The start may be the solution itself, right on its bounds and off its rows by rounding.
        excused = abs(float(error.bounds @ (given.v - point.v)))
        excused += abs(dot(error.y, form.primal_residual(point.v, point.constraints)))
        margin = min(2 * excused, limits.relative * (abs(point.f) + terms_of_f(point, None) + 1))
        margin += 2 * abs(dot(error.y, form.primal_residual(given.v, given.constraints)))
        hessian = None if candidate.objective.uses_secants else hessian  # far out, secants may be wild
        if point.f - given.f <= margin + f_noise(candidate.objective, point, hessian) + limits.tol * abs(point.f):
            return None
        self._returns += 1
        if self._returns > _MOST_RETURNS or not candidate.objective.differentiate(given):
            return Outcome(Reason.STALLED, "The only stationary point found is worse than an earlier feasible point.")
        return given

    def _along_the_residual(self, candidate: Candidate, hessian: Hessian, residual: Vector) -> Point | None:
        """The point passes only through an allowance, so try two directions down the residual.

        Steepest descent works even if the Hessian is wrong. Newton's direction follows a narrow valley.
        """
        error, point, pinned = candidate.error, candidate.point, candidate.pinned
        typical, active = typical_curvature(point.v, point.gradient, hessian.row_sums), error.bounds != 0
        metric = typical * (norm_inf(error.sizes) / error.sizes) ** 2
        for curvature, added in (
            (hessian.scaled_to_zero(), metric * np.where(active, _PINNED, 1.0)),
            (hessian, np.full(residual.size, NO_CURVATURE * typical) + (0.0 if pinned is None else pinned)),
        ):
            system = self._inertia.factor(KKTMatrix(curvature, added, typical, candidate.delta_c)).system
            direction = system.solve(-residual, full(len(error.y), 0.0), PROBE_ACCURACY, 0.0)[0]
            lower = self._search(candidate, np.where(active, 0.0, direction), residual)
            if lower is not None:
                return lower
        return None

    def _search(self, candidate: Candidate, direction: Vector, residual: Vector) -> Point | None:
        point, form, objective = candidate.point, candidate.form, candidate.objective
        if not (norm_inf(direction) > 0 and candidate.keeps_the_rows(direction)):
            return None
        step, here = direction / norm_inf(direction / candidate.error.sizes), candidate.merit(point)
        rounding = F_ROUNDING * terms_of_f(point, None)
        # Where f is dust, as for a controller at rest, there is always a little more to gain.
        best, fall = (
            None,
            max(rounding, self._rule.limits.tol * min(abs(point.f), absolute_dot(point.gradient, point.v))),
        )
        for _ in range(_MOST_LENGTHS):
            step = step / _SHRINK
            # A move within tol of every variable is no better answer.
            if -float(residual @ step) < fall or not some(np.abs(step) > self._rule.limits.tol * np.abs(point.v)):
                break
            v = point.v + step
            if not some((v <= form.lower) | (v >= form.upper)):
                trial = objective.at(v)
                if here - candidate.merit(trial) > fall:
                    best, fall = trial, here - candidate.merit(trial)
        if best is None or fall <= NOISE_BOUND * objective.measure_noise(point):
            return None
        if here - fall >= self._record - rounding:  # the solve has been there, and came back
            return None
        self._record = here - fall
        return best if objective.differentiate(best) else None


def pole(candidate: Candidate) -> Outcome | None:
    """At a pole such as log x or -1/x, each step toward the bound gains as much as the one before."""
    error, point, form, objective = candidate.error, candidate.point, candidate.form, candidate.objective
    if candidate.pinned is None or objective.quadratic or not some(error.bounds):
        return None
    nothing = full(len(point.v), 0.0)
    gaps = where(below(nothing, error.bounds), axpy(form.upper, -1.0, point.v), axpy(point.v, -1.0, form.lower))
    slope = norm_inf(point.gradient)
    promised = norm_inf(where(below(nothing, magnitudes(error.bounds)), product(error.bounds, gaps), nothing))
    if not promised > F_ROUNDING * abs(point.f) or not slope > 0:
        return None
    # So close to a pole the gradient is its normal, whether that is a bound or a row.
    normal = where(
        below(shifted(nothing, _MAIN_SHARE * slope), magnitudes(point.gradient)), point.gradient / slope, nothing
    )
    step = scaled(promised / slope, normal)
    if norm_of_quotient(step, error.sizes) * _RETREAT**2 > 1:
        return None
    # A bound that cuts the retreat short makes any f level off, so a variable that would meet one stays.
    end = axpy(point.v, _RETREAT * _RETREAT, step)
    normal = where(both(below(form.lower, end), below(end, form.upper)), normal, nothing)
    near, far = [objective.at(axpy(point.v, _RETREAT**k * promised / slope, normal)).f for k in (1, 2)]
    if not near - point.f > max(UNDIMINISHED * abs(far - near), promised / 2, NOISE_BOUND * objective.noise):
        return None
    if objective.at(strictly_inside(axpy(point.v, -promised / slope / 2, normal), form.lower, form.upper)).f > point.f:
        return None  # a tiny variable has its minimum short of the bound
    structure = form.structure
    names = listing(structure.free[normal[: structure.free.size] != 0], objective.problem.variable_name)
    return Outcome(Reason.UNBOUNDED, f"The objective is unbounded: it has a pole at the limit of {names}.")
