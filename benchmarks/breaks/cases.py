"""The breaks. Each gives a `Case`, or None if that draw leaves the model working."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.incidence_analysis import IncidenceGraphInterface
from pyomo.contrib.incidence_analysis.dulmage_mendelsohn import dulmage_mendelsohn
from pyomo.core.expr import identify_variables
from scipy.sparse import coo_matrix

import rcmtr_casadi
import rcmtr_pyomo
from rcmtr_casadi.opti import _brief

from .. import power_flow
from .control import PLANTS, STEPS, stack

BREAKS = WRONG_BOUND, LIMIT, TOO_MANY, TOO_FEW, MISSING = (
    "wrong bound",
    "impossible limit",
    "one too many fixed",
    "one too few fixed",
    "missing equation",
)
GRIDS = ["14_ieee", "30_ieee", "118_ieee"]
_QUIET = {"ipopt.print_level": 0, "ipopt.sb": "yes", "ipopt.max_iter": 300, "print_time": False}
_ROUGH = 0.05  # of each value, so that the start does not give the place away


@dataclass
class Case:
    place: set[str]  # any of these names is right
    rivals: int  # places that the structure cannot tell from it, itself included, by Pyomo's partition
    names: set[str]  # all of the model's
    solve: Callable[[], str | None]  # gives the message of a failure
    diagnose: Callable[[], Any]
    repair: Callable[[], Any]
    model: Any = None  # if it is Pyomo's


def in_a_flowsheet(solved: Any, kind: str, random: np.random.Generator, rough: bool) -> Case | None:
    m = solved.clone()
    graph = IncidenceGraphInterface(m, include_inequality=False)
    used = {id(v): v for row in graph.constraints for v in identify_variables(row.expr, include_fixed=True)}
    fixed, sizeable = [v for v in used.values() if v.fixed], [v for v in graph.variables if abs(v.value) > 1e-6]
    variable, other = (sizeable[k] for k in random.choice(len(sizeable), 2, replace=False))
    share = random.choice([-1, 1]) * random.uniform(0.05, 0.4)
    wrong, place = variable.value + share * abs(variable.value), [variable]
    if kind in (WRONG_BOUND, TOO_MANY) and not (
        (variable.lb is None or variable.lb < wrong) and (variable.ub is None or wrong < variable.ub)
    ):
        return None
    if kind == WRONG_BOUND:
        variable.setlb(wrong) if share > 0 else variable.setub(wrong)
    elif kind == LIMIT:
        product, limit = variable * other, variable.value * other.value + share * abs(variable.value * other.value)
        m.requirement = pyo.Constraint(expr=product >= limit if share > 0 else product <= limit)
        place = [m.requirement]
    elif kind == TOO_MANY:
        variable.fix(wrong)
    elif kind == TOO_FEW:
        place = [fixed[random.integers(len(fixed))]]
        if place[0].has_lb() and place[0].lb == place[0].ub:  # its bounds still fix it
            return None
        place[0].unfix()
    else:
        row = graph.constraints[random.integers(len(graph.constraints))]
        place = graph.get_adjacent_to(row)
        row.deactivate()
    variables, rows = IncidenceGraphInterface(m, include_inequality=False).dulmage_mendelsohn()
    rivals = len(variables.unmatched + variables.underconstrained) if kind in (TOO_FEW, MISSING) else 1
    if rivals == 0:
        return None
    if kind == TOO_MANY:
        over = rows.unmatched + rows.overconstrained
        rivals = len({id(v) for row in over for v in identify_variables(row.expr, include_fixed=True) if v.fixed})
    for each in graph.variables if rough else ():
        if not each.fixed:
            each.set_value(each.value * (1 + _ROUGH * random.uniform(-1, 1)), skip_validation=True)

    def solve() -> str | None:
        results = pyo.SolverFactory("rcmtr").solve(m, load_solutions=False)
        return None if pyo.check_optimal_termination(results) else str(results.solver.message)

    names = {each.name for each in m.component_data_objects((pyo.Var, pyo.Constraint))}
    calls = solve, lambda: rcmtr_pyomo.diagnose(m), lambda: rcmtr_pyomo.repair(m)
    return Case({each.name for each in place}, rivals, names, *calls, m)


def _further(value: float, size: float, random: np.random.Generator) -> Iterator[tuple[float, int]]:
    """Ever more demanding values, each with the side of the solution that it lies on."""
    side, step = int(random.choice([-1, 1])), random.uniform(0.1, 0.2) * size
    return ((value + side * step * 2**k, side) for k in range(6))


def _undetermined(x: Any, equations: Any, free: np.ndarray) -> int:
    pattern = coo_matrix(ca.DM(ca.jacobian_sparsity(equations, x), 1).sparse()[:, free])
    columns = dulmage_mendelsohn(pattern)[1]
    return len(columns.unmatched + columns.underconstrained)


def _by_ipopt(opti: ca.Opti) -> np.ndarray | None:
    opti = opti.copy()
    opti.solver("ipopt", {**_QUIET, "expand": True})
    try:
        return opti.solve().value(opti.x)
    except RuntimeError:
        return None


@cache
def _optimal_control(plant: str) -> np.ndarray:
    return _by_ipopt(stack(PLANTS[plant]))


def in_a_control_model(name: str, kind: str, random: np.random.Generator) -> Case | None:
    plant, x = PLANTS[name], _optimal_control(name)
    width, rivals = len(plant.first), 1
    states = width * (STEPS + 1)
    if kind in (TOO_FEW, MISSING):
        row = int(random.integers(states, x.size) if kind == TOO_FEW else random.integers(states - width))
        whole, opti = stack(plant, x[states:]), stack(plant, x[states:], row)
        columns, rivals = (
            ca.jacobian_sparsity(whole.g[row], whole.x).get_col(),
            _undetermined(opti.x, opti.g, np.arange(x.size)),
        )
    else:
        k = int(random.integers(width, states - width))
        other, size = k + (1 if k % width == 0 else -1), np.abs(x[k % width : states : width]).max()
        value, size = (
            (x[k] * x[other], size * np.abs(x[other % width : states : width]).max()) if kind == LIMIT else (x[k], size)
        )
        for wrong, side in _further(value, size, random):
            opti = stack(plant)
            left = opti.x[k] * opti.x[other] if kind == LIMIT else opti.x[k]
            opti.subject_to(left == wrong if kind == TOO_MANY else left >= wrong if side > 0 else left <= wrong)
            if _by_ipopt(opti) is None:
                break
        else:
            return None
    baked = opti.advanced
    baked.bake()
    variables, rows = (
        [_brief(baked.x_describe(k)) for k in range(opti.nx)],
        [_brief(baked.g_describe(k)) for k in range(opti.ng)],
    )

    def solve() -> str | None:
        try:
            rcmtr_casadi.solve_opti(opti.copy(), {"print_time": False}, {"print_level": 0})
        except RuntimeError as error:
            return str(error)
        return None

    place = {variables[k] for k in columns} if kind in (TOO_FEW, MISSING) else {rows[-1]}
    calls = solve, lambda: rcmtr_casadi.diagnose(opti), lambda: rcmtr_casadi.repair(opti)
    return Case(place, rivals, {*variables, *rows}, *calls)


@cache
def _optimal_flow(case: str) -> tuple[dict[str, Any], dict[str, Any], Any, dict[str, Any]]:
    nlp, inputs = power_flow.model(case)
    ipopt = ca.nlpsol("ipopt", "ipopt", nlp, _QUIET)
    return nlp, inputs, ipopt, {key: value.full().ravel() for key, value in ipopt(**inputs).items()}


def in_a_grid(case: str, kind: str, random: np.random.Generator) -> Case | None:
    nlp, inputs, ipopt, solution = _optimal_flow(case)
    x, inputs, rivals = solution["x"], {key: value.copy() for key, value in inputs.items()}, 1
    variables, rows = [str(each) for each in ca.vertsplit(nlp["x"])], [f"g[{k}]" for k in range(nlp["g"].numel())]
    buses = sum(name.startswith("angle") for name in variables)
    if kind in (TOO_FEW, MISSING):
        # A plain power flow: the angle at one bus is given, and all generators but the first.
        plants, fixed = (x.size - 2 * buses) // 2, inputs["lbx"] == inputs["ubx"]
        fixed[2 * buses :] = True
        fixed[[2 * buses, 2 * buses + plants]], fixed[buses] = False, True
        balances = list(range(2 * buses))
        if kind == TOO_FEW:
            columns = [random.choice(np.flatnonzero(fixed))]
            fixed[columns] = False
        else:
            row = balances.pop(random.integers(len(balances)))
            columns = [k for k in ca.jacobian_sparsity(nlp["g"][row], nlp["x"]).get_col() if not fixed[k]]
        nlp, place = {"x": nlp["x"], "g": nlp["g"][balances]}, {variables[k] for k in columns}
        inputs.update(lbx=np.where(fixed, x, -np.inf), ubx=np.where(fixed, x, np.inf), lbg=0, ubg=0)
        rivals = _undetermined(nlp["x"], nlp["g"], np.flatnonzero(~fixed))
    else:
        which, names = ("g", rows) if kind == LIMIT else ("x", variables)
        lower, upper, values = inputs[f"lb{which}"], inputs[f"ub{which}"], solution[which]
        k = random.choice(np.flatnonzero(lower < upper))
        low, high, place = lower[k], upper[k], {names[k]}
        for wrong, side in _further(values[k], max(abs(values[k]), 0.05), random):
            lower[k], upper[k] = (wrong, wrong) if kind == TOO_MANY else (wrong, high) if side > 0 else (low, wrong)
            if lower[k] > upper[k]:
                return None
            ipopt(**inputs)
            if not ipopt.stats()["success"]:
                break
        else:
            return None

    def solve() -> str | None:
        solver = rcmtr_casadi.nlpsol("solver", "rcmtr", nlp, {"print_time": False, "rcmtr.print_level": 0})
        solver(**inputs)
        return None if solver.stats()["success"] else solver.stats()["message"]

    calls = solve, lambda: rcmtr_casadi.diagnose(nlp, **inputs), lambda: rcmtr_casadi.repair(nlp, **inputs)
    return Case(place, rivals, {*variables, *rows}, *calls)
