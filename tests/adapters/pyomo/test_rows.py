"""Nonlinear constraints, zeros in the data, and the rows of a PDE."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import dae
from pyomo.contrib.solver.common.factory import SolverFactory

import rcmtr_pyomo
from benchmarks import control_models
from support import QUIET_IPOPT, flat


def solved(model, solver=None, **keywords):
    results = (solver or pyo.SolverFactory("rcmtr")).solve(model, **keywords)
    assert pyo.check_optimal_termination(results), results.solver.message
    return results


@pytest.mark.parametrize(("sense", "factor"), [(1, 1), (-1, 1), (1, -1)])
@pytest.mark.parametrize("copies", [1, 60])
def test_duals_match_ipopt_and_params_are_read_again(copies, sense, factor):
    m, solver, sign = pyo.ConcreteModel(), pyo.SolverFactory("rcmtr"), sense * factor
    m.dual, m.ipopt_zL_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    m.size = pyo.Param(initialize=40, mutable=True)

    def unit(b, _):
        b.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
        b.ends = pyo.Expression(expr=x[0] * x[3])
        b.volume = pyo.Constraint(expr=b.ends * x[1] * x[2] >= 25)
        b.order = pyo.Constraint(expr=x[3] - x[0] >= 0.5)
        b.sphere = pyo.Constraint(expr=sum(each**2 for each in x.values()) == m.size)
        b.cost = pyo.Expression(expr=b.ends * (x[0] + x[1] + x[2]) + x[2])

    m.unit = pyo.Block(range(copies), rule=unit)
    m.cost = pyo.Objective(expr=sign * sum(b.cost for b in m.unit.values()), sense=sense)
    x, last = ca.SX.sym("x", 4), m.unit[copies - 1]
    g = ca.vertcat(x[0] * x[1] * x[2] * x[3], x[3] - x[0], ca.sumsqr(x))
    peer = ca.nlpsol("S", "ipopt", {"x": x, "f": x[0] * x[3] * ca.sum1(x[:3]) + x[2], "g": g}, QUIET_IPOPT)
    for size in (40, 38):
        m.size = size
        solved(m, solver, options={"obj_scaling_factor": factor})
        expected = peer(x0=[1, 5, 5, 1], lbx=1, ubx=5, lbg=[25, 0.5, size], ubg=[np.inf, np.inf, size])
        np.testing.assert_allclose([each.value for each in last.x.values()], flat(expected["x"]), atol=1e-6)
        found = [*(m.dual[row] for row in (last.volume, last.order, last.sphere)), m.ipopt_zL_out[last.x[0]]]
        np.testing.assert_allclose(found, -sign * flat(ca.vertcat(expected["lam_g"], expected["lam_x"][0])), atol=1e-6)


def test_a_dae_model_reaches_the_known_yield():
    m = control_models.pyomo_batch(2000)
    solved(m)
    assert m.b[1].value == pytest.approx(0.6108, abs=5e-4)


def test_a_long_row_beside_a_shared_variable():
    m = pyo.ConcreteModel()
    m.x, m.level = pyo.Var(range(400), initialize=1), pyo.Var(initialize=1)
    m.each = pyo.Constraint(range(400), rule=lambda m, k: m.x[k] * m.level == 1)
    m.all = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) == 100)
    solved(m)
    assert m.level.value == pytest.approx(2)


def test_local_infeasibility_in_both_interfaces():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=3)
    m.square = pyo.Constraint(expr=(m.x - 1) ** 2 == -2)
    results = pyo.SolverFactory("rcmtr").solve(m)
    assert results.solver.termination_condition == "infeasible" and "square by 2" in results.solver.message
    assert m.x.value == pytest.approx(1, abs=1e-3)
    results = SolverFactory("rcmtr").solve(m, raise_exception_on_nonoptimal_result=False)
    assert results.termination_condition.name == "locallyInfeasible"


def named(m, expression):
    m.add_component(f"part{len(list(m.component_objects()))}", part := pyo.Expression(expr=expression))
    return part


@pytest.mark.parametrize("in_a_row", [False, True])
@pytest.mark.parametrize("kind", ["param", "fixed"])
@pytest.mark.parametrize(
    "term",
    [
        lambda m, t: t**m.x,
        lambda m, t: (t / m.x) ** 0.5,
        lambda m, t: pyo.sqrt(t * m.x),
        lambda m, t: t * pyo.log(m.x - 3),
        lambda m, t: t * pyo.log(t) * m.x,
        lambda m, t: (m.x - 3) ** t - 1,
        lambda m, t: named(m, m.x * t) ** 0.5,
        lambda m, t: pyo.sqrt(sum(t * m.x**k for k in range(1, 9))),
        lambda m, t: pyo.Expr_if(t >= 1e-9, t * pyo.log(t) - pyo.log(m.x - 3), 0),
    ],
)
def test_a_zero_in_the_data_switches_its_term_off(term, kind, in_a_row):
    """At zero each term vanishes, and x goes to 2, where most of them have no value or no slope."""
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("rcmtr")
    m.x, m.y = pyo.Var(initialize=5), pyo.Var(initialize=1)
    m.t = pyo.Param(initialize=1, mutable=True) if kind == "param" else pyo.Var(initialize=1)
    if kind == "fixed":
        m.t.fix()
    m.row = pyo.Constraint(expr=m.y == (term(m, m.t) if in_a_row else 0))
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2 + m.y + (0 if in_a_row else term(m, m.t)))
    solver.solve(m, options={"max_iter": 1}, load_solutions=False)
    m.t.set_value(0)
    solved(m, solver)
    assert (m.x.value, m.y.value) == pytest.approx((2, 0), abs=1e-7)


def test_a_term_returns_when_its_factor_does():
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("rcmtr")
    m.x, m.weight = pyo.Var(initialize=1), pyo.Param(initialize=0, mutable=True)
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2 + m.weight * m.x**2)
    for weight in (0, 1, 0):
        m.weight = weight
        solved(m, solver)
        assert m.x.value == pytest.approx(2 / (1 + weight))


def test_the_undefined_term_is_named():
    m = pyo.ConcreteModel()
    m.x, m.absent = pyo.Var(initialize=1), pyo.Var(initialize=0)
    m.absent.fix()
    m.cost = pyo.Objective(expr=m.x**2 + m.x * pyo.log(m.absent))
    assert "In cost, the term log(absent) is undefined" in pyo.SolverFactory("rcmtr").solve(m).solver.message


@pytest.mark.parametrize("points", [20, 40])
def test_the_one_redundant_row_of_a_heat_equation(points):
    """The cold start and the insulated end both say that the slope in their corner is zero."""
    m = pyo.ConcreteModel()
    m.t, m.x = dae.ContinuousSet(bounds=(0, 1)), dae.ContinuousSet(bounds=(0, 1))
    m.u = pyo.Var(m.t, m.x)
    m.ut, m.ux, m.uxx = (dae.DerivativeVar(m.u, wrt=axis) for axis in (m.t, m.x, (m.x, m.x)))
    m.heat = pyo.Constraint(m.t, m.x, rule=lambda m, t, x: m.ut[t, x] == m.uxx[t, x])
    m.hot = pyo.Constraint(m.t, rule=lambda m, t: m.u[t, 0] == 10)
    m.insulated = pyo.Constraint(m.t, rule=lambda m, t: m.ux[t, 1] == 0)
    m.cold = pyo.Constraint(m.x, rule=lambda m, x: m.u[0, x] == 0 if x else pyo.Constraint.Skip)
    for axis in (m.x, m.t):
        pyo.TransformationFactory("dae.finite_difference").apply_to(m, wrt=axis, nfe=points)
    (redundancy,) = rcmtr_pyomo.diagnose(m).redundancies
    assert "insulated[0]" in str(redundancy) and len(redundancy.terms) == 3
    solved(m)
    assert all(abs(row.slack()) < 1e-7 for row in m.component_data_objects(pyo.Constraint))


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_an_inactive_row_has_a_zero_with_the_sign_of_an_active_one(sense):
    m = pyo.ConcreteModel()
    m.x, m.dual = pyo.Var(initialize=1), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.below, m.above = pyo.Constraint(expr=m.x**2 <= 100), pyo.Constraint(expr=pyo.exp(m.x) >= 0.1)
    m.cost = pyo.Objective(expr=int(sense) * (m.x - 2) ** 2, sense=sense)
    pyo.SolverFactory("rcmtr").solve(m)
    assert m.dual[m.below] == m.dual[m.above] == 0
    assert np.copysign(1, [m.dual[m.below], m.dual[m.above]]).tolist() == [-int(sense), int(sense)]


@pytest.mark.parametrize("samples", [40, 600])
@pytest.mark.parametrize("in_a_row", [False, True])
def test_long_linear_sums(samples, in_a_row):
    """A regression with a fixed variable and a Param in each sum. Many samples make a matrix of the sums."""
    random = np.random.default_rng(samples)
    design, seen = random.standard_normal((samples, 20)), random.standard_normal(samples)
    m = pyo.ConcreteModel()
    m.b, m.worst, m.shift = pyo.Var(range(20)), pyo.Var(), pyo.Param(initialize=2, mutable=True)
    m.b[19].fix(1)
    errors = [m.b[0] + sum(float(a) * m.b[j] for j, a in enumerate(row)) + m.shift - y for row, y in zip(design, seen)]
    misfit = sum(error**2 for error in errors)
    m.row = pyo.Constraint(expr=m.worst >= (misfit if in_a_row else 0))
    m.cost = pyo.Objective(expr=m.worst + (0 if in_a_row else misfit))
    solved(m, pyo.SolverFactory("rcmtr"))
    wanted = np.linalg.lstsq(design[:, :19] + np.eye(1, 19), seen - 2 - design[:, 19], rcond=None)[0]
    np.testing.assert_allclose([m.b[j].value for j in range(19)], wanted, atol=1e-6)
