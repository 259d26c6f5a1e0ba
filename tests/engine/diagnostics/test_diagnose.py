"""Diagnoses of models with planted faults, and the convergence plot."""

import pickle

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from pyomo.contrib.incidence_analysis import IncidenceGraphInterface
from pyomo.core.expr import identify_variables
from scipy.optimize import rosen, rosen_der

import rcmtr_casadi
import rcmtr_pyomo
from benchmarks import models
from benchmarks.breaks import control
from examples import broken_flowsheet
from rcmtr_model import Problem, diagnose, plot_convergence, solve
from rcmtr_model.causes.graphs import SMALL, matching
from support import random_problem, seeded


def test_a_pyomo_model_with_every_fault():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6))
    m.x[5].fix(1)
    m.total = pyo.Constraint(expr=m.x[0] + m.x[1] + m.x[2] == 10)
    m.water = pyo.Constraint(expr=m.x[0] + 0.9 * m.x[1] + 0.5 * m.x[2] == 7)
    m.salt = pyo.Constraint(expr=0.1 * m.x[1] + 0.5 * m.x[2] == 2)
    m.heat = pyo.Constraint(expr=4e9 * m.x[3] <= m.x[5])
    m.curve = pyo.Constraint(expr=m.x[3] * m.x[4] == 1)
    diagnosis = rcmtr_pyomo.diagnose(m)
    assert (diagnosis.variables, diagnosis.rank, diagnosis.degrees_of_freedom) == (5, 2, 3)
    assert [str(line) for line in diagnosis.redundancies] == ["total = water + salt"]
    assert (diagnosis.conflicting_rows, diagnosis.conflict_amount) == (("total", "water", "salt"), pytest.approx(1))
    assert (list(diagnosis.badly_scaled_rows), diagnosis.nonlinear_rows) == (["heat"], ("curve",))
    assert all(word in str(diagnosis) for word in ("total = water + salt", "off by 1", "heat", "curve"))
    assert m.x[0].value is None


def test_casadi_problems_and_opti():
    x = ca.SX.sym("x", 3)
    nlp = {"x": x, "g": ca.vertcat(x[0] + x[1], ca.log(x[2]), 2 * x[0] + 2 * x[1], x[0] - x[2])}
    diagnosis = rcmtr_casadi.diagnose(nlp)
    assert (str(diagnosis.redundancies[0]), diagnosis.nonlinear_rows) == ("g[2] = 2*g[0]", ("g[1]",))
    assert diagnosis.conflict is None
    assert "x_0 >= 1" in rcmtr_casadi.diagnose(nlp, lbg=0, ubg=0, lbx=[1, 0, -9]).conflict
    opti = ca.Opti()
    y = opti.variable(2)
    opti.subject_to(y[0] == y[1])
    opti.minimize(ca.sumsqr(y))
    assert str(rcmtr_casadi.diagnose(opti)).endswith("Degrees of freedom: 1.\nNo faults found.")


@seeded(20)
def test_redundancies_are_true_and_removable(seed):
    problem = random_problem(seed, dependent=True)
    diagnosis, A = diagnose(problem), problem.A.toarray()
    rows = {problem.row_name(k): row for k, row in enumerate(A)}
    for line in diagnosis.redundancies:
        np.testing.assert_allclose(rows[line.row], sum(weight * rows[name] for name, weight in line.terms), atol=1e-7)
    kept = [row for name, row in rows.items() if name not in diagnosis.redundant_rows]
    assert np.linalg.matrix_rank(kept) == len(kept) == diagnosis.rank == np.linalg.matrix_rank(A)


def test_a_large_model_gives_a_short_report():
    A = models.incidence((150, 150))
    diagnosis = diagnose(Problem(rosen, None, np.zeros(A.shape[1]), 1e6 * A, 1.0))
    assert (diagnosis.rank, diagnosis.conflict_amount) == (22499, pytest.approx(22500))
    assert len(str(diagnosis)) < 1200


def test_the_plot_shows_the_history(tmp_path):
    result = solve(Problem(rosen, rosen_der, [-1.2, 1, -1, 3], [[1, 2, 1, 0]], [3]))
    objective, _, steps = plot_convergence(result, tmp_path / "plot.png").axes
    assert list(objective.lines[0].get_ydata()) == [line.f for line in result.history]
    assert list(steps.lines[0].get_ydata()) == [line.time_step for line in result.history]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_large_casadi_problem_with_scalar_limits():
    x = ca.MX.sym("x", 12_000)
    diagnosis = rcmtr_casadi.diagnose({"x": x, "g": ca.vertcat(x[0] * x[1], ca.diff(x), x[0] - x[-1])})
    assert diagnosis.nonlinear_rows == ("g[0]",)
    assert (diagnosis.equalities, diagnosis.rank, diagnosis.conflict) == (12_000, 11_999, None)


def _generated(seed, size):
    """Sparse nonlinear equations with a part of each kind, and some fixed variables."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(size), initialize=lambda m, k: random.uniform(1, 2)), pyo.ConstraintList()
    for k in random.choice(size, size // 7, replace=False):
        m.x[k].fix()
    for _ in range(4 * size // 5):
        terms = [random.uniform(1, 2) * m.x[k] ** int(random.integers(1, 4)) for k in random.choice(size, 2, False)]
        m.rows.add(sum(terms) == 5)
    return m


@pytest.mark.parametrize(("size", "seed"), [*((40, seed) for seed in range(10)), (2 * SMALL, 0)])
def test_the_partition_is_that_of_pyomo(size, seed):
    m = _generated(seed, size)
    diagnosis, (variables, rows) = rcmtr_pyomo.diagnose(m), IncidenceGraphInterface(m).dulmage_mendelsohn()
    over = rows.unmatched + rows.overconstrained
    assert set(diagnosis.overdetermined_rows) == {row.name for row in over}
    assert diagnosis.surplus_equations == len(rows.unmatched)
    assert set(diagnosis.undetermined_variables) == {v.name for v in variables.unmatched + variables.underconstrained}
    assert diagnosis.true_degrees_of_freedom == len(variables.unmatched)
    fixed = {v.name for row in over for v in identify_variables(row.expr) if v.fixed}
    assert {name for name in diagnosis.overdetermining_values if name.startswith("x")} == fixed
    assert pickle.loads(pickle.dumps(diagnosis)) == diagnosis


def test_a_healthy_model_in_si_units_gets_two_lines():
    report = str(rcmtr_pyomo.diagnose(broken_flowsheet.stage()))
    assert report == "Variables: 8. Equalities: 8, of rank 8. Inequalities: 0. Degrees of freedom: 0.\nNo faults found."


def test_a_zero_start_costs_no_rank_and_a_zero_factor_hides_its_variable():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z, m.off = pyo.Var(), pyo.Var(), pyo.Var(), pyo.Param(initialize=0, mutable=True)
    m.product, m.ring = pyo.Constraint(expr=m.x * m.y == 1), pyo.Constraint(expr=m.x**2 + m.off * m.z**2 == 2)
    diagnosis = rcmtr_pyomo.diagnose(m)
    assert (diagnosis.local_rank, diagnosis.true_degrees_of_freedom) == (0, 1)
    assert diagnosis.undetermined_variables == ("z",)
    m.cost = pyo.Objective(expr=0)
    assert "Undetermined" in str(rcmtr_pyomo.diagnose(m))
    m.cost.expr = m.z**2
    assert "Undetermined" not in str(rcmtr_pyomo.diagnose(m))


@seeded(10)
def test_a_repeated_balance_is_found_in_any_units_and_leaves_variables_open(seed):
    random, x = np.random.default_rng(seed), ca.SX.sym("x", 6)
    units, factors = 10 ** random.uniform(-6, 6, 6), 10 ** random.uniform(-6, 6, 6)
    v = x / units
    water, salt = v[0] * (1 - v[1]) - v[2] * (1 - v[3]), v[0] * v[1] - v[2] * v[3]
    others = [v[4] ** 3 - v[0] * v[5], ca.exp(v[5]) - v[1] - v[4], v[0] * v[2] - v[3]]
    nlp = {"x": x, "g": ca.vertcat(*others, water, salt, v[0] - v[2]) * factors}
    diagnosis = rcmtr_casadi.diagnose(nlp, x0=units * random.uniform(0.2, 0.8, 6))
    (line,) = diagnosis.locally_dependent
    weights = {int(name[2]): weight for name, weight in [(line.row, -1.0), *line.terms]}
    assert sorted(weights) == [3, 4, 5]
    assert [weights[k] * factors[k] / (weights[3] * factors[3]) for k in (4, 5)] == pytest.approx([1, -1])
    assert diagnosis.true_degrees_of_freedom == 1 and "Undetermined" in str(diagnosis)


def test_the_control_that_was_not_given_leads_the_states_that_follow_it():
    opti = control.stack(control.PLANTS["oscillator"], np.linspace(0.1, 0.2, control.STEPS), without=70)
    first, *others = rcmtr_casadi.diagnose(opti).undetermined_variables
    assert first.startswith("`U = ") and first.endswith("entry 8)") and len(others) == 2 * (control.STEPS - 8)


def test_a_total_with_rounded_coefficients_is_in_doubt():
    parts = np.array([[1 / 3, 2 / 7, 1 / 9, 1], [2 / 3, 1 / 7, 1, 5 / 11]])
    A = np.vstack([parts, parts.sum(axis=0).round(9)])
    diagnosis = diagnose(Problem(rosen, None, np.zeros(4), A, A.sum(axis=1)))
    assert len(diagnosis.doubtful_rows) == 1 and f"in doubt: {diagnosis.doubtful_rows[0]}" in str(diagnosis)


def test_a_mesh_in_no_order_is_matched():
    side, random = 200, np.random.default_rng(0)
    count = side**2
    mesh = sp.diags([1.0] * 5, [-side, -1, 0, 1, side], (count, count)).tocoo()
    rows, columns = count + random.permutation(count)[mesh.row], random.permutation(count)[mesh.col]
    partner = matching(rows, columns, 2 * count)
    assert (partner[partner] == np.arange(2 * count)).all() and (partner[rows] == columns).sum() == count
