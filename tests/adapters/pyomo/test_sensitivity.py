"""Sensitivities against re-solves, closed forms and sIpopt."""

import shutil

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.sensitivity_toolbox.sens import sensitivity_calculation

import rcmtr_pyomo
from rcmtr_model import ModelError
from rcmtr_pyomo import inverse_reduced_hessian, sensitivities


def solved(m):
    solver = pyo.SolverFactory("rcmtr")
    assert pyo.check_optimal_termination(solver.solve(m, options={"tol": 1e-10}))
    return solver


def plant(sense=1, moving_limits=True):
    """A Param or a fixed Var in each kind of place."""
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(5), initialize=dict(enumerate([1.5, 2.0, 0.7, 4.0, 0.2])), mutable=True)
    m.q = pyo.Var(initialize=1.2)
    m.q.fix()
    m.x = pyo.Var(range(5), initialize=1, bounds=(-5, 5))
    m.x[3].setlb(m.p[4] ** 2 if moving_limits else 0.04)
    m.linear = pyo.Constraint(expr=m.p[0] * m.x[0] + m.x[1] + m.x[4] == m.p[1] * m.q)
    m.curved = pyo.Constraint(expr=pyo.exp(m.p[2] * m.x[2]) + m.x[0] ** 2 >= m.p[3])
    m.loose = pyo.Constraint(expr=m.x[0] * m.x[1] <= 50)
    cost = (
        m.x[0] ** 2 + 2 * m.x[1] ** 2 + m.q * m.x[2] ** 2 + (m.x[3] + 1 + m.x[1] / 4) ** 2 + m.x[4] ** 4 + m.x[4] ** 2
    )
    m.cost = pyo.Objective(expr=sense * cost, sense=sense)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.mark.parametrize("sense", [1, -1])
def test_against_re_solves(sense):
    m = plant(sense)
    rows, varied = [m.linear, m.curved, m.loose], [*m.p.values(), m.q]
    found, columns = sensitivities(solved(m), [m.x, rows, m.q], [m.p, m.q]), []
    for each in varied:
        ends = []
        for move in (1e-4, -2e-4):
            each.set_value(each.value + move)
            solved(m)
            ends.append(np.array([*(x.value for x in m.x.values()), *map(m.dual.get, rows), m.q.value]))
        each.set_value(each.value + 1e-4)
        columns.append((ends[0] - ends[1]) / 2e-4)
    np.testing.assert_allclose(found, np.transpose(columns), atol=1e-5)


def test_the_covariance_of_a_linear_fit():
    design = np.random.default_rng(0).standard_normal((9, 3))
    m = pyo.ConcreteModel()
    m.b, m.error = pyo.Var(range(3)), pyo.Var(range(9))
    m.fit = pyo.Constraint(range(9), rule=lambda m, k: m.error[k] == sum(design[k, j] * m.b[j] for j in m.b) - k)
    m.cost = pyo.Objective(expr=sum(error**2 for error in m.error.values()) / 2)
    np.testing.assert_allclose(inverse_reduced_hessian(solved(m), m.b), np.linalg.inv(design.T @ design), atol=1e-9)


def small(cost, *rows, lower=None):
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=0, mutable=True)
    m.x, m.y = pyo.Var(initialize=2, bounds=(lower, None)), pyo.Var(initialize=3)
    m.cost = pyo.Objective(expr=cost(m))
    m.row = pyo.Constraint(range(len(rows)), rule=lambda m, k: rows[k](m))
    return m


def bowl(m):
    return (m.x - m.p) ** 2 + (m.y - 1) ** 2


@pytest.mark.parametrize(
    ("m", "text"),
    [
        (small(bowl, lower=0), "weakly active.*the bound of x"),
        (small(bowl, lambda m: m.x**2 + m.y**2 <= 1), r"weakly active.*row\[0\]"),
        (small(lambda m: (m.x * m.y - 1 - m.p) ** 2 + (m.x * m.y - 2) ** 2), "singular.*x, y"),
        (small(lambda m: (m.x + m.y - m.p) ** 2), "singular.*x, y"),
        (small(bowl, lambda m: m.x + m.y == 3, lambda m: 2 * m.x + 2 * m.y == 6 + m.p), r"contradict.*row\[1\]"),
    ],
)
def test_the_cause_is_named_where_there_is_no_derivative(m, text):
    with pytest.raises(ModelError, match=text):
        sensitivities(solved(m), m.x, m.p)


def test_dependent_rows_leave_the_variables_their_derivatives_but_not_the_duals():
    m = small(bowl, lambda m: m.x + m.y == 3, lambda m: 2 * m.x + 2 * m.y == 6)
    solver = solved(m)
    assert sensitivities(solver, m.x, m.p) == pytest.approx(0.5)
    with pytest.raises(ModelError, match=r"not unique.*row\[0\], row\[1\]"):
        sensitivities(solver, m.row[0], m.p)


def test_a_trace_amount_is_not_taken_for_a_weakly_active_bound():
    m = small(lambda m: (m.y - 1 - m.p) ** 2, lambda m: m.x == 1e-9 * m.y**2, lower=0)
    assert sensitivities(solved(m), m.x, m.p) == pytest.approx(2e-9, rel=1e-6, abs=0)


def test_wrong_requests():
    m = plant()
    with pytest.raises(ModelError, match="solver object that has solved"):
        sensitivities(pyo.SolverFactory("rcmtr"), m.x, m.p)
    solver = solved(m)
    with pytest.raises(ModelError, match=r"x\[0\] is neither a mutable Param nor a fixed Var"):
        sensitivities(solver, m.x, m.x)
    with pytest.raises(ModelError, match="q is no free variable"):
        inverse_reduced_hessian(solver, m.q)
    for index in (0, 2):
        m.p[index] += 1
        for _ in range(2):
            with pytest.raises(ModelError, match="has changed since"):
                sensitivities(solver, m.x, m.p)
        m.p[index] -= 1


def estimate():
    m = plant(moving_limits=False)
    m = sensitivity_calculation("sipopt", m, [m.p[1], m.p[3]], [2.01, 4.02])
    rows = [row for row in m.component_data_objects(pyo.Constraint, active=True) if "paramConst" not in row.name]
    state = m.sens_sol_state_1
    return [state[x] for x in m.x.values()], [state[row] for row in rows], m.sens_sol_state_1_z_L[m.x[3]]


def test_sipopt_estimates_the_re_solve():
    with rcmtr_pyomo.install(as_ipopt=True):
        found = estimate()[0]
    m = plant()
    m.p[1], m.p[3] = 2.01, 4.02
    solved(m)
    np.testing.assert_allclose(found, [x.value for x in m.x.values()], atol=1e-4)


@pytest.mark.skipif(not shutil.which("ipopt_sens"), reason="needs sIpopt's executable")
def test_the_same_as_sipopt():
    with rcmtr_pyomo.install(as_ipopt=True):
        ours = estimate()
    np.testing.assert_allclose(np.hstack(ours), np.hstack(estimate()), atol=1e-6)


@pytest.mark.parametrize("weight", [1e-6, 1, 1e6])
@pytest.mark.parametrize("law", ["Arrhenius", "calendar years"])
def test_a_covariance_in_awkward_units(law, weight):
    m = pyo.ConcreteModel()
    if law == "Arrhenius":
        truth, at = np.array([1e13, 9e4]), np.linspace(300, 340, 12)
        m.p = pyo.Var(range(2), initialize=1.02 * truth)
        seen, modelled = truth[0] * np.exp(-truth[1] / 8.314 / at), [m.p[0] * pyo.exp(-m.p[1] / 8.314 / T) for T in at]
        slopes = np.c_[seen / truth[0], -seen / 8.314 / at]
    else:
        at, m.p = np.arange(1990.0, 2021), pyo.Var(range(3), initialize=0)
        seen, slopes = np.cos(at), np.vander(at, 3, increasing=True)
        modelled = [m.p[0] + m.p[1] * t + m.p[2] * t**2 for t in at]
    m.misfit = pyo.Objective(expr=weight * sum((each - y) ** 2 for each, y in zip(modelled, seen)))
    (solver := pyo.SolverFactory("rcmtr")).solve(m)
    sizes = np.linalg.norm(slopes, axis=0)
    inverse = np.linalg.pinv(slopes / sizes) / sizes[:, None]
    np.testing.assert_allclose(inverse_reduced_hessian(solver, m.p), inverse @ inverse.T / (2 * weight), rtol=1e-3)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_a_product_of_two_parameters_has_no_covariance_in_any_units(unit):
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(initialize=1.3 * unit), pyo.Var(initialize=0.7)
    m.misfit = pyo.Objective(expr=sum((m.a / unit * m.b * t - 2 * t - np.cos(t)) ** 2 for t in range(9)))
    (solver := pyo.SolverFactory("rcmtr")).solve(m)
    with pytest.raises(ModelError, match="at no cost: a"):
        inverse_reduced_hessian(solver, [m.a, m.b])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("most", "half"), [(2e11, 1e-6), (1e12, 1e6), (1e-8, 1e12), (1.0, 1.0)])
def test_a_fit_with_its_residuals_as_variables_has_a_covariance_in_any_units(most, half):
    m, solver, doses = pyo.ConcreteModel(), pyo.SolverFactory("rcmtr"), np.linspace(0.1 * half, 8 * half, 12)
    m.most, m.half, m.error = pyo.Var(initialize=1.01 * most), pyo.Var(initialize=1.01 * half), pyo.Var(range(12))
    shares = doses / (half + doses)
    m.rows = pyo.Constraint(
        range(12), rule=lambda m, k: m.error[k] == m.most * doses[k] / (m.half + doses[k]) - most * shares[k]
    )
    m.misfit = pyo.Objective(expr=sum(each**2 for each in m.error.values()))
    solver.solve(m)
    J = most * np.c_[shares, shares * (shares - 1)]  # by relative changes
    expected = np.linalg.inv(2 * J.T @ J) * np.outer([most, half], [most, half])
    np.testing.assert_allclose(rcmtr_pyomo.inverse_reduced_hessian(solver, [m.most, m.half]), expected, rtol=1e-6)
