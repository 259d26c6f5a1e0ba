"""The Pyomo front end, against closed forms and Pyomo's own differentiation."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.dae import ContinuousSet, DerivativeVar

import rcmtr_pyomo  # noqa: F401
from benchmarks import models
from rcmtr_model import ModelError, OptionError


def with_suffixes():
    model = pyo.ConcreteModel()
    for name in ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model


def small(sign=1):
    """At the optimum x = 2, y = 1, z = 0 and w = 1."""
    m = with_suffixes()
    m.total = pyo.Param(initialize=3, mutable=True)
    m.x, m.y, m.z, m.w = pyo.Var(), pyo.Var(), pyo.Var(within=pyo.NonNegativeReals), pyo.Var(bounds=(None, 1))
    m.cost = pyo.Objective(expr=sign * (m.x**2 + 2 * m.y**2 + 5 * m.z + (m.w - 3) ** 2), sense=sign)
    m.balance = pyo.Constraint(expr=m.x + m.y + m.z == m.total)
    m.slack = pyo.Constraint(expr=(-9, m.x - m.y, 9))
    return m


def solved(model, solver=None, **keywords):
    results = (solver or pyo.SolverFactory("rcmtr")).solve(model, **keywords)
    assert pyo.check_optimal_termination(results), results
    return results


def assert_stationary(model):
    variables = [variable for variable in model.component_data_objects(pyo.Var) if not variable.fixed]
    rows = model.component_data_objects(pyo.Constraint, active=True)
    lagrangian = model.cost.expr - sum(model.dual[row] * row.body for row in rows)
    slopes = differentiate(lagrangian, wrt_list=variables, mode="reverse_numeric")
    np.testing.assert_allclose(slopes, [model.rc[variable] for variable in variables], atol=1e-6)


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
@pytest.mark.parametrize("sign", [1, -1])
def test_values_and_ipopts_signs(factory, sign):
    m = small(sign)
    solved(m, factory("rcmtr"))
    assert [m.x.value, m.y.value, m.z.value, m.w.value] == pytest.approx([2, 1, 0, 1], abs=1e-7)
    assert (m.dual[m.balance], m.dual[m.slack]) == (pytest.approx(4 * sign), 0)
    assert (m.rc[m.z], m.rc[m.w], m.rc[m.x]) == (pytest.approx(sign), pytest.approx(-4 * sign), 0)
    assert (m.ipopt_zL_out[m.z], m.ipopt_zU_out[m.w]) == pytest.approx((sign, -4 * sign))


@pytest.mark.parametrize(
    "name",
    [
        "exp",
        "log",
        "log10",
        "sqrt",
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
        "asinh",
        "acosh",
        "atanh",
        "abs",
    ],
)
@pytest.mark.parametrize("size", [2, 80])
def test_every_intrinsic(name, size):
    function, shift, m = getattr(pyo, name, abs), float(name == "acosh"), with_suffixes()
    m.x = pyo.Var(range(size), initialize=0.5)
    m.cost = pyo.Objective(expr=sum((1 + k % 2) * function(x + shift) + 50 * x**2 for k, x in m.x.items()))
    m.total = pyo.Constraint(expr=sum(m.x.values()) == size / 2)
    solved(m)
    slopes = [
        (1 + k % 2) * (function(x.value + shift + 1e-6) - function(x.value + shift - 1e-6)) / 2e-6 + 100 * x.value
        for k, x in m.x.items()
    ]
    np.testing.assert_allclose(slopes, m.dual[m.total], atol=1e-6)


@pytest.mark.parametrize("size", [2, 200])
def test_expr_if_ignores_the_branch_not_taken(size):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), initialize=-3)
    bend = [pyo.Expr_if(IF=x >= 1, THEN=4 * pyo.sqrt(x) - 3, ELSE=x**2) for x in m.x.values()]
    m.cost = pyo.Objective(expr=sum(bend[k] + (x - (4.5 if k % 2 else -2)) ** 2 for k, x in m.x.items()))
    solved(m)
    assert [m.x[0].value, m.x[1].value] == pytest.approx([-1, 4])


def test_blocks_expressions_fixed_and_deactivated_parts():
    m = with_suffixes()
    m.price = pyo.Param(range(3), initialize={0: 1, 1: 2, 2: 3}, mutable=True)
    m.gain, m.unused = pyo.Var(initialize=2, within=pyo.Integers), pyo.Var(initialize=7)
    m.gain.fix()

    def unit(block, k):
        block.flow = pyo.Var(range(8))
        block.total = pyo.Expression(expr=sum(block.flow.values()))
        block.loss = pyo.Expression(expr=pyo.log(sum(pyo.exp(j * f / 4) for j, f in block.flow.items())))
        block.split = pyo.Constraint(expr=m.gain * (block.flow[0] - block.total / m.price[k]) == -block.flow[1])

    m.unit = pyo.Block(range(3), rule=unit)
    m.demand = pyo.Constraint(expr=sum(m.price[k] * block.total for k, block in m.unit.items()) == m.gain**2)
    m.cost = pyo.Objective(expr=sum(b.loss**2 + m.price[k] * f**2 for k, b in m.unit.items() for f in b.flow.values()))
    m.off = pyo.Block()
    m.off.curve, m.off.aim = pyo.Constraint(expr=m.unused**2 == 1), pyo.Objective(expr=m.unused)
    m.off.deactivate()
    solved(m)
    assert m.unused.value == 7 and m.unused.stale
    m.unused.fix()
    assert_stationary(m)
    assert all(abs(row.slack()) < 1e-8 for row in m.component_data_objects(pyo.Constraint, active=True))


def test_deep_shared_and_all_different_expressions():
    m, random = with_suffixes(), np.random.default_rng(0)
    m.x = pyo.Var(range(3000), initialize=0.1)
    deep = doubled = m.x[0]
    for x in m.x.values():
        deep = 0.5 * (pyo.sin(deep) + x)
    row = m.x[0]
    for x in m.x.values():
        row = (row + x) * 0.999
    for _ in range(40):
        doubled = pyo.tanh(doubled) / 4 + pyo.sin(doubled) / 2
    different = list(m.x.values())[:300]
    for _ in range(6):
        different = [random.choice([pyo.sin, pyo.cos, lambda u: 1 / (2 + u**2), pyo.atan])(term) for term in different]
    m.cost = pyo.Objective(expr=deep + sum(different) + sum(x**2 for x in m.x.values()))
    m.row = pyo.Constraint(expr=row == 1)
    solved(m)
    assert_stationary(m)
    m.cost.expr = doubled**2 + sum((x - 1) ** 2 for x in m.x.values())
    m.row.deactivate()
    solved(m)
    assert m.x[0].value == pytest.approx(1)


def test_no_objective_and_a_row_that_is_linear_only_at_present():
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("rcmtr")
    m.x, m.power = pyo.Var(), pyo.Param(initialize=1, mutable=True)
    m.row = pyo.Constraint(expr=m.x**m.power == 4)
    solved(m, solver)
    assert m.x.value == pytest.approx(4)
    m.power = 2
    solved(m, solver)
    assert m.x.value == pytest.approx(2)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: setattr(m.y, "domain", pyo.Integers), "integer variables: y"),
        (lambda m: m.add_component("steps", pyo.Constraint(expr=pyo.ceil(m.x) == 1)), "ceil in steps"),
        (lambda m: m.deactivate(), "deactivated"),
        (lambda m: m.add_component("second", pyo.Objective(expr=m.x)), "cost, second"),
        (lambda m: m.cost.set_value(pyo.floor(m.x)), "floor in the objective cost"),
        (lambda m: m.x.fix(None), "x is fixed, but has no value"),
        (lambda m: m.w.fix(5), "outside its bounds"),
        (lambda m: m.total.set_value(None), "total has no value"),
    ],
)
def test_what_cannot_be_solved_is_named_and_left_untouched(spoil, message):
    m = small()
    spoil(m)
    with pytest.raises(ModelError, match=message):
        pyo.SolverFactory("rcmtr").solve(m)
    assert m.y.value is None and not m.dual


def test_the_legacy_call(tmp_path, capsys):
    m, solver = small(), pyo.SolverFactory("rcmtr", options={"tol": "1e-9"})
    stopped = solver.solve(m, options={"max_iter": 1}, logfile=tmp_path / "log", suffixes=["dual"], keepfiles=False)
    assert (stopped.solver.status, stopped.solver.termination_condition) == ("warning", "maxIterations")
    assert "iteration limit" in (tmp_path / "log").read_text() and "1 iterations" in stopped.solver.message
    assert solver.solve(small(), timelimit=1e-9).solver.termination_condition == "maxTimeLimit"
    capsys.readouterr()
    results = solved(m, solver, tee=True)
    assert "stationarity" in capsys.readouterr().out and len(results.solution) == 0
    m.solutions.store_to(results)
    assert results.solution(0).variable["x"]["Value"] == pytest.approx(2)
    assert pickle.loads(pickle.dumps(m)).x.value == m.clone().x.value == m.x.value
    solver.options["max_itr"] = 3
    with pytest.raises(OptionError, match="max_iter"):
        solver.solve(m)


def test_loading_later():
    m = small()
    results = solved(m, load_solutions=False)
    assert m.x.value is None
    m.solutions.load_from(results)
    assert (m.x.value, m.dual[m.balance], m.ipopt_zL_out[m.z]) == pytest.approx((2, 4, 1))


def test_infeasible_and_unbounded_models():
    m = small()
    m.again = pyo.Constraint(expr=2 * (m.x + m.y + m.z) == 7)
    results = pyo.SolverFactory("rcmtr").solve(m)
    assert (results.solver.status, results.solver.termination_condition) == ("warning", "infeasible")
    assert "balance, again" in results.solver.message and m.x.value is None
    with pytest.raises(NoOptimalSolutionError, match="balance, again"):
        SolverFactory("rcmtr").solve(m)
    m = small()
    m.cost.expr = m.x**2 + m.w
    results = pyo.SolverFactory("rcmtr").solve(m)
    assert results.solver.termination_condition == "unbounded" and "run away: w" in results.solver.message


CHANGES = {
    "param": (True, lambda m: m.total.set_value(1)),
    "bound": (True, lambda m: m.x.setub(1)),
    "fixed value": (True, lambda m: m.gain.fix(3)),
    "fix": (False, lambda m: m.y.fix(0.5)),
    "unfix": (False, lambda m: m.gain.unfix()),
    "named expression": (False, lambda m: m.part.set_value(m.y + 1)),
    "row": (False, lambda m: m.balance.set_value(m.x + m.y == 1)),
    "new row": (False, lambda m: m.add_component("new", pyo.Constraint(expr=m.x <= m.y))),
    "deactivate": (False, lambda m: m.balance.deactivate()),
    "objective": (False, lambda m: m.cost.set_value(m.cost.expr + m.x)),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_re_solve_sees_every_change_and_extracts_only_for_structure(name):
    def model():
        m = small()
        m.gain, m.part = pyo.Var(initialize=1), pyo.Expression(expr=m.y)
        m.gain.fix()
        m.cost.expr += (m.gain - m.part) ** 2
        return m

    (kept, change), solver, used, fresh = CHANGES[name], pyo.SolverFactory("rcmtr"), model(), model()
    solved(used, solver)
    extraction, before = solver._session._extraction, pyo.value(used.cost)
    change(used), change(fresh)
    if name == "unfix":
        used.gain.setlb(2), fresh.gain.setlb(2)
    solved(used, solver), solved(fresh)
    assert pyo.value(used.cost) == pytest.approx(pyo.value(fresh.cost)) != before
    assert (solver._session._extraction is extraction) == kept


def test_a_large_model():
    m = models.pyomo_rosenbrock(4000)
    solved(m)
    m.rc = pyo.ComponentMap((x, 0) for x in m.x.values())
    assert_stationary(m)


def test_a_discretised_dae_model():
    """min of the integral of x^2 + u^2 with x' = u and x(0) = 1 has x(1) = 1 / cosh(1)."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.x[0].fix(1)
    with pytest.raises(ModelError, match="discretisation"):
        pyo.SolverFactory("rcmtr").solve(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=400)
    m.cost = pyo.Objective(expr=sum(m.x[t] ** 2 + m.u[t] ** 2 for t in m.t) / 400)
    solved(m)
    assert m.x[1].value == pytest.approx(1 / np.cosh(1), rel=3e-3)


def test_the_pyomo_command(tmp_path):
    (tmp_path / "model.py").write_text(
        "from pyomo.environ import *\n"
        "model = AbstractModel()\n"
        "model.total = Param()\n"
        "model.x = Var([1, 2])\n"
        "model.cost = Objective(rule=lambda m: m.x[1]**2 + 2 * m.x[2]**2)\n"
        "model.balance = Constraint(rule=lambda m: m.x[1] + m.x[2] == m.total)\n"
    )
    (tmp_path / "data.dat").write_text("param total := 3;")
    flags = ["--solver=rcmtr", "--solver-options=tol=1e-9", "--solver-suffix=dual", "--save-results=out.json"]
    command = [sys.executable, "-c", "from pyomo.scripting.pyomo_main import main; main()", "solve", *flags]
    run = subprocess.run([*command, "--results-format=json", "model.py", "data.dat"], cwd=tmp_path, capture_output=True)
    assert (tmp_path / "out.json").exists(), run
    solution = json.loads((tmp_path / "out.json").read_text())["Solution"][1]
    assert solution["Variable"]["x[1]"]["Value"] == pytest.approx(2)
    assert solution["Constraint"]["balance"]["Dual"] == pytest.approx(4)
