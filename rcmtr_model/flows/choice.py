"""Picks the flow for a problem, and starts it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..common.arrays import Vector, median, some
from ..common.monitor import Monitor, Stop
from ..common.vectors import full, joined, magnitudes
from ..evaluation.domain import undefined_start
from ..evaluation.lagrangian import Lagrangian
from ..evaluation.objective import Objective, Point
from ..presolve.curved_form import CurvedForm
from ..presolve.standard_form import StandardForm
from ..result import Status
from .barrier import BarrierFlow
from .barrier_start import PUSHES, cold_start, nearest_defined, warm_start
from .base import Flow
from .box import Box
from .curved import CurvedNewton
from .curved_start import curved_cold_start, curved_warm_start
from .newton import Newton
from .nonlinear import NonlinearFlow
from .paper import PaperFlow
from .projected import ProjectedFlow, projection

FeasiblePoint = Callable[[], Vector] | None


def first_flow(form: StandardForm, objective: Objective, monitor: Monitor, feasible_point: FeasiblePoint) -> Flow:
    if isinstance(form, CurvedForm) and isinstance(objective, Lagrangian):
        return _nonlinear_flow(form, objective, monitor, feasible_point)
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
    return _barrier_flow(form, objective, monitor, feasible_point)


def _barrier_flow(form: StandardForm, objective: Objective, monitor: Monitor, feasible_point: FeasiblePoint) -> Flow:
    problem, start = objective.problem, None
    box, newton = Box(form.lower, form.upper), Newton(form.structure, monitor, barrier=True)
    if box.count and (some(problem.row_multipliers) or some(problem.bound_multipliers)):
        start = warm_start(form, objective, box, form.internal_multipliers(problem.row_multipliers))
    if start is None:
        start = cold_start(form, objective, box, newton, _first_point(form, objective, box, feasible_point))
    if box.count and not start.convex:
        start.given = objective.at(box.strictly_inside(form.start))
    return BarrierFlow(form, objective, monitor, box, newton, start)


def _nonlinear_flow(form: CurvedForm, objective: Lagrangian, monitor: Monitor, feasible_point: FeasiblePoint) -> Flow:
    problem, structure, start = objective.problem, form.structure, None
    # The nonlinear rows' slacks have no units and no bounds until the rows' slopes are known.
    slacks = len(structure.ranged)
    linear_box = Box(joined(form.linear.lower, full(slacks, -np.inf)), joined(form.linear.upper, full(slacks, np.inf)))
    warm = any(map(some, (problem.row_multipliers, problem.bound_multipliers, problem.constraint_multipliers)))
    first = objective.defined_at(linear_box.strictly_inside(form.start)) if warm else None
    warm = first is not None
    first = first or _first_point(form, objective, linear_box, feasible_point)
    structure.scale_by(first.jacobian, median(magnitudes(first.x)))
    form.rescaled()
    box, newton = Box(form.lower, form.upper), CurvedNewton(structure, monitor)
    if warm:
        start = curved_warm_start(form, objective, box, first)
    if start is None:
        start = curved_cold_start(
            form, objective, box, newton, _first_point(form, objective, linear_box, None) if warm else first
        )
    start.given = objective.at(linear_box.strictly_inside(form.start))
    return NonlinearFlow(form, objective, monitor, box, newton, start)


def _first_point(form: StandardForm, objective: Objective, box: Box, feasible_point: FeasiblePoint) -> Point:
    first = nearest_defined(objective, box, form.start)
    if first is None and box.count and feasible_point is not None:
        first = nearest_defined(objective, box, form.internal(feasible_point()))
    if first is None:
        inside = box.pushed(form.start, PUSHES[-1], PUSHES[-1])
        raise Stop(Status.EVALUATION_ERROR, undefined_start(objective.problem, objective, inside))
    return objective.settled_start(first)
