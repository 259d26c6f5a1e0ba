# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Puts the interior-point method together: its first iterate, and the parts that its rows call for."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum
from math import inf

import numpy as np

from ..evaluation.domain import undefined_start
from ..evaluation.hessian_cache import HessianCache
from ..evaluation.lagrangian import Lagrangian
from ..evaluation.objective import Objective
from ..evaluation.point import Point, in_new_units
from ..evaluation.scaling import BAND, adopt_users_sizes, factors_for_rows, first_factors, resize, without_dust
from ..kernels.arrays.masks import all_set, below
from ..kernels.arrays.reductions import Vector, any_not_one, some
from ..kernels.arrays.vectors import (
    axpy,
    clipped,
    full,
    joined,
    least_of,
    magnitude_at_least,
    part,
    probe,
    product,
    scaled,
)
from ..kernels.method.box import Box, strictly_inside
from ..kkt.inertia_correction import InertiaCorrection
from ..presolve.nonlinear_form import NonlinearForm
from ..presolve.standard_form import StandardForm
from ..problem import Problem
from ..result import Status
from ..runtime.monitor import Monitor, Stop
from ..termination.convergence import ConvergenceCheck
from .acceptance import FilterAcceptance, ModelAcceptance
from .barrier_problem import BarrierProblem, NonlinearProblem
from .defined_cost import defined_cost
from .initial_point import cold_start, nearest_defined, nonlinear_cold_start
from .method import InteriorPoint
from .mu_update import AdaptiveMu, MehrotraMu
from .parameters import BOUND_PUSHES
from .parts import Parts
from .penalty import Penalty, PenaltyAcceptance, PenaltyMu
from .warm_start import nonlinear_warm_start, warm_start
from .watches import AtRest, NoNearer, PersistentResidual, Watch, WildMultipliers

FeasiblePoint = Callable[[], Vector] | None  # gives a point of the linear rows and the bounds


class Variant(Enum):
    """Of the method for nonlinear rows."""

    WATCHED_FILTER = "set aside where the rows turn out to be degenerate"
    HELD_FILTER = "within narrower bounds, which must be inactive at its answer"
    LAST_FILTER = "run to its end, from beside the start"
    PENALTY = "from a cold start"


def is_warm(problem: Problem) -> bool:
    return some(problem.row_multipliers) or some(problem.bound_multipliers) or some(problem.constraint_multipliers)


def for_linear_rows(
    form: StandardForm, objective: Objective, monitor: Monitor, feasible_point: FeasiblePoint
) -> InteriorPoint:
    given, start = objective.problem, None
    box, inertia = Box(form.lower, form.upper), InertiaCorrection(form.structure.algebra, monitor, True)
    if box.count and is_warm(given):
        start = warm_start(form, objective, box, form.internal_multipliers(given.row_multipliers))
    if start is None:
        start = cold_start(form, objective, box, inertia, _first_point(form, objective, box, feasible_point))
    hessians = HessianCache(objective, start.point, start.hessian)
    users = _users_start(form, objective, box) if box.count and not start.convex else None
    check = ConvergenceCheck(form, objective, monitor.options, hessians, inertia, users)
    problem = BarrierProblem(form, objective, box, hessians, check.rule.limits)
    iterate = problem.measure(start.point, start.y, start.z, box.slacks(start.point.v), inf)
    parts = Parts(problem, MehrotraMu(box, iterate, objective.quadratic), ModelAcceptance(form, objective))
    return InteriorPoint(parts, check, PersistentResidual(problem.limits.unit, form.target), inertia, iterate)


def linear_box(form: NonlinearForm) -> Box:
    """Without the limits of the nonlinear rows, whose slacks have no values until the rows are evaluated."""
    size, slacks = form.linear.structure.size, len(form.structure.ranged)
    return Box(
        joined(part(form.lower, 0, size), full(slacks, -inf)), joined(part(form.upper, 0, size), full(slacks, inf))
    )


def sized_start(
    form: NonlinearForm,
    objective: Lagrangian,
    monitor: Monitor,
    feasible_point: FeasiblePoint,
    keep: bool,
) -> Point:
    """Set the first sizes, and give the start in them: pushed off its bounds, unless it is to be kept."""
    problem, band = objective.problem, inf if monitor.options.nlp_scaling_method == "none" else BAND
    form.forget_sizes()
    if problem.variable_scaling is not None or problem.constraint_scaling is not None:
        adopt_users_sizes(form, problem.variable_scaling, problem.constraint_scaling)
    box = linear_box(form)
    given = _users_start(form, objective, box)
    defined = objective.differentiate(given)
    kept, room = keep and defined, box.room(form.start)
    # The start serves as it is, unless it lies on a bound or would be pushed.
    clear = below(scaled(0.0 if keep else BOUND_PUSHES[0], magnitude_at_least(form.start, 1.0)), room)
    first = given if defined and all_set(clear) else _first_point(form, objective, box, feasible_point)
    clean = without_dust(form, objective, first)
    variables = first_factors(form, clean if given is first else given, clean, band)
    factors = resize(form, variables, factors_for_rows(form, clean, variables))
    form.structure.largest_sizes = form.structure.column_scale
    if kept:
        return in_new_units(given, factors)
    if not any_not_one(variables):
        return objective.settled_start(in_new_units(first, factors)) if first is given else in_new_units(first, factors)
    # The push depends on the sizes, and the rows' slopes on the push.
    first, ones = _first_point(form, objective, linear_box(form), feasible_point), full(len(variables), 1.0)
    return in_new_units(first, resize(form, ones, factors_for_rows(form, without_dust(form, objective, first), ones)))


def for_nonlinear_rows(
    form: NonlinearForm,
    objective: Lagrangian,
    monitor: Monitor,
    feasible_point: FeasiblePoint,
    variant: Variant,
    to_beat: float,
    held: Vector,
) -> InteriorPoint:
    """`to_beat` is the violation below which an earlier verdict of infeasibility would be refuted.

    `held` is empty, or has the sign of each bound's multiplier that the variables are to keep away from.
    """
    structure, start, warm = form.structure, None, is_warm(objective.problem) and variant is Variant.WATCHED_FILTER
    first = sized_start(form, objective, monitor, feasible_point, warm)
    cost = defined_cost(objective, first) if variant is Variant.WATCHED_FILTER else None
    if cost is not None and any_not_one(variables := cost.sized(first, full(len(structure.free), 1.0))):
        first = in_new_units(first, resize(form, variables, factors_for_rows(form, first, variables)))
    structure.algebra.restart()
    box, inertia = Box(form.lower, form.upper), InertiaCorrection(structure.algebra, monitor, True, True)
    if warm:
        start = nonlinear_warm_start(form, objective, box, first)
    if start is None:
        first = _first_point(form, objective, linear_box(form), None) if warm else first
        first = _beside(objective, linear_box(form), first) if variant is Variant.LAST_FILTER else first
        start = nonlinear_cold_start(form, objective, box, inertia, first, cost)
    box = _narrowed(box, start.point.v, held) if len(held) else box
    hessians = HessianCache(objective, start.point, start.hessian)
    users = _users_start(form, objective, linear_box(form))
    check = ConvergenceCheck(form, objective, monitor.options, hessians, inertia, users)
    terms = Penalty(structure.is_nonlinear) if variant is Variant.PENALTY else None
    problem = NonlinearProblem(form, objective, box, hessians, check.rule.limits, inertia, terms)
    problem.cost = cost
    iterate = problem.measure(start.point, start.y, start.z, box.slacks(start.point.v), inf)
    watch: Watch
    if terms is not None:
        parts = Parts(problem, PenaltyMu(box, terms, iterate), PenaltyAcceptance(form, objective, terms))
        watch = NoNearer(form, parts.mu_update, to_beat)
    else:
        parts = Parts(problem, AdaptiveMu(box, iterate), FilterAcceptance(form, objective, iterate.theta))
        if variant is Variant.WATCHED_FILTER:
            watch = WildMultipliers(iterate)
        elif variant is Variant.HELD_FILTER:
            watch = AtRest(iterate)
        else:
            watch = Watch()
    return InteriorPoint(parts, check, watch, inertia, iterate)


def _narrowed(box: Box, v: Vector, held: Vector) -> Box:
    """With the marked bounds moved a hundredth of the way to v."""
    lower, upper, share = box.lower.copy(), box.upper.copy(), BOUND_PUSHES[0]
    for limits, marked in ((lower, np.flatnonzero(held < 0)), (upper, np.flatnonzero(held > 0))):
        limits[marked] += share * (v[marked] - limits[marked])
    return Box(lower, upper)


def _beside(objective: Objective, box: Box, point: Point) -> Point:
    """A little off in every variable, so that the path of the first attempt is not run again."""
    reach = least_of(scaled(BOUND_PUSHES[0], magnitude_at_least(point.v, 1.0)), scaled(0.5, box.room(point.v)))
    return objective.defined_at(axpy(point.v, 1.0, product(reach, clipped(probe(len(reach)), -1.0, 1.0)))) or point


def _users_start(form: StandardForm, objective: Objective, box: Box) -> Point:
    return objective.at(strictly_inside(form.start, box.lower, box.upper))


def _first_point(form: StandardForm, objective: Objective, box: Box, feasible_point: FeasiblePoint) -> Point:
    first = nearest_defined(objective, box, form.start)
    if first is None and box.count and feasible_point is not None:
        first = nearest_defined(objective, box, form.internal(feasible_point()))
    if first is None:
        inside = box.pushed(form.start, BOUND_PUSHES[-1], BOUND_PUSHES[-1])
        raise Stop(Status.EVALUATION_ERROR, undefined_start(objective.problem, objective, inside))
    return objective.settled_start(first)
