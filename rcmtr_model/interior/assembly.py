# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Puts the interior-point method together: its first iterate, and the parts that its rows call for."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

from ..evaluation.domain import undefined_start
from ..evaluation.hessian_cache import HessianCache
from ..evaluation.lagrangian import Lagrangian
from ..evaluation.objective import Objective
from ..evaluation.point import Point
from ..kernels.box import Box, strictly_inside
from ..kernels.reductions import Vector, median, some
from ..kernels.vectors import full, joined, magnitudes
from ..kkt.inertia_correction import InertiaCorrection
from ..presolve.nonlinear_form import NonlinearForm
from ..presolve.standard_form import StandardForm
from ..result import Status
from ..runtime.monitor import Monitor, Stop
from ..termination.minimum_check import MinimumCheck
from ..termination.trajectory import Trajectory
from .acceptance import FilterAcceptance, ModelAcceptance
from .barrier_problem import BarrierProblem, NonlinearProblem
from .initial_point import cold_start, nearest_defined, nonlinear_cold_start
from .method import InteriorPoint
from .mu_update import AdaptiveMu, MehrotraMu
from .parameters import BOUND_PUSHES
from .restoration import Parts, Restoration
from .termination import LinearTermination, NonlinearTermination
from .warm_start import nonlinear_warm_start, warm_start

FeasiblePoint = Callable[[], Vector] | None  # gives a point of the linear rows and the bounds


def for_linear_rows(
    form: StandardForm, objective: Objective, monitor: Monitor, feasible_point: FeasiblePoint
) -> InteriorPoint:
    given, start = objective.problem, None
    box, inertia = Box(form.lower, form.upper), InertiaCorrection(form.structure.algebra, monitor, True)
    if box.count and (some(given.row_multipliers) or some(given.bound_multipliers)):
        start = warm_start(form, objective, box, form.internal_multipliers(given.row_multipliers))
    if start is None:
        start = cold_start(form, objective, box, inertia, _first_point(form, objective, box, feasible_point))
    trajectory = Trajectory(form, objective, monitor.options.tolerance, start.point)
    check = MinimumCheck(
        trajectory, inertia, _users_start(form, objective, box) if box.count and not start.convex else None
    )
    hessians = HessianCache(objective, start.point, start.hessian)
    problem = BarrierProblem(form, objective, box, hessians, trajectory.rule.limits)
    iterate = problem.measure(start.point, start.y, start.z, box.slacks(start.point.v), inf)
    parts = Parts(
        problem,
        MehrotraMu(box, iterate, objective.quadratic),
        ModelAcceptance(form, objective),
        LinearTermination(problem, trajectory, check, inertia),
    )
    return InteriorPoint(parts, inertia, None, iterate)


def for_nonlinear_rows(
    form: NonlinearForm, objective: Lagrangian, monitor: Monitor, feasible_point: FeasiblePoint
) -> InteriorPoint:
    given, structure, start = objective.problem, form.structure, None
    # The nonlinear rows' slacks have no units and no bounds until the rows' slopes are known.
    slacks = len(structure.ranged)
    linear_box = Box(joined(form.linear.lower, full(slacks, -inf)), joined(form.linear.upper, full(slacks, inf)))
    warm = some(given.row_multipliers) or some(given.bound_multipliers) or some(given.constraint_multipliers)
    first = objective.defined_at(strictly_inside(form.start, linear_box.lower, linear_box.upper)) if warm else None
    warm = first is not None
    first = first or _first_point(form, objective, linear_box, feasible_point)
    structure.scale_by(first.jacobian, median(magnitudes(first.x)))
    form.rescaled()
    structure.algebra.restart()
    box, inertia = Box(form.lower, form.upper), InertiaCorrection(structure.algebra, monitor, True, True)
    if warm:
        start = nonlinear_warm_start(form, objective, box, first)
    if start is None:
        first = _first_point(form, objective, linear_box, None) if warm else first
        start = nonlinear_cold_start(form, objective, box, inertia, first)
    trajectory = Trajectory(form, objective, monitor.options.tolerance, start.point)
    check = MinimumCheck(trajectory, inertia, _users_start(form, objective, linear_box))
    hessians = HessianCache(objective, start.point, start.hessian)
    problem = NonlinearProblem(form, objective, box, hessians, trajectory.rule.limits, inertia)
    iterate = problem.measure(start.point, start.y, start.z, box.slacks(start.point.v), inf)
    parts = Parts(
        problem,
        AdaptiveMu(box, iterate),
        FilterAcceptance(form, objective, iterate.theta),
        NonlinearTermination(problem, trajectory, check, inertia),
    )
    return InteriorPoint(parts, inertia, Restoration(parts, check, iterate), iterate)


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
