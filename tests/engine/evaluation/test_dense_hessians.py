"""Objectives whose Hessian is too full for CasADi to build."""

import itertools

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp

import rcmtr_casadi
import rcmtr_pyomo  # noqa: F401
from rcmtr_casadi.graphs.objective import CompiledObjective
from rcmtr_model import Options, Problem, solve
from support import assert_optimal, flat, quadratic

SIZE = 120
P = np.random.default_rng(0).standard_normal((SIZE, SIZE))
PADDED = ca.diagcat(ca.DM(P), ca.DM(5, 5))
SPELLINGS = {
    "bilin": lambda x, p: ca.bilin(P, x[:SIZE], x[:SIZE]),
    "row times matrix": lambda x, p: x[5:].T @ ca.DM(P) @ x[5:] + ca.sum1(x) ** 2,
    "empty rows": lambda x, p: ca.bilin(PADDED, x, x) + ca.sumsqr(x),
    "least squares": lambda x, p: ca.sumsqr(PADDED @ (PADDED @ x + x) - 1),
    "parameters": lambda x, p: p * ca.dot(x, (PADDED * p + ca.DM.eye(SIZE + 5)) @ x),
    "regression": lambda x, p: ca.sum1(ca.log(1 + ca.exp(PADDED @ x / 10 + p))),
    "two layers": lambda x, p: ca.sumsqr(ca.sin(PADDED @ ca.tanh(PADDED @ x / 10) / 10)),
    "matrix that depends on x": lambda x, p: ca.sumsqr(ca.sin(x[0] * ca.DM(P) / 10) @ x[5:]),
    "matrix of variables": lambda x, p: ca.sumsqr(ca.DM(P) @ ca.horzcat(x[:SIZE], x[5:])),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_products_equal_differences_of_the_gradient(spelling):
    x, p = ca.MX.sym("x", SIZE + 5), ca.MX.sym("p")
    f = SPELLINGS[spelling](x, p)
    objective, gradient = CompiledObjective(x, p, f), ca.Function("gradient", [x, p], [ca.gradient(f, x)])
    for value, point in itertools.product((2.0, -3.0), (np.ones(SIZE + 5), np.sin(np.arange(SIZE + 5)))):
        product = objective.functions(np.array([value]), Options())["hessian_product"]
        for vector in (np.cos(np.arange(SIZE + 5)), np.eye(SIZE + 5)[7], np.zeros(SIZE + 5)):
            expected = flat(gradient(point + 1e-5 * vector, value) - gradient(point - 1e-5 * vector, value)) / 2e-5
            np.testing.assert_allclose(product(point, vector), expected, atol=1e-6 * (1 + np.abs(expected).max()))


def test_a_regression_in_pyomo():
    random = np.random.default_rng(0)
    data, labels = random.standard_normal((60, 210)), random.choice([-1.0, 1.0], 60)
    model = pyo.ConcreteModel()
    model.w = w = pyo.Var(range(210))
    # The first weight comes twice in each sum.
    scores = [sum(c * w[j] for j, c in enumerate(row)) + 0.5 * w[0] + w[1] for row in data]
    losses = sum(pyo.log(1 + pyo.exp(-label * score)) for label, score in zip(labels, scores))
    model.loss = pyo.Objective(expr=losses + sum(v**2 for v in w.values()))
    assert pyo.check_optimal_termination(pyo.SolverFactory("rcmtr").solve(model))
    data[:, :2] += [0.5, 1]
    x = np.array([v.value for v in w.values()])
    np.testing.assert_allclose(2 * x, labels / (1 + np.exp(labels * (data @ x))) @ data, atol=1e-7)


def kernel_regression(count):
    """Weights with a cost on their size, which a second variable for each one bounds."""
    points = np.random.default_rng(0).standard_normal((count, 5))
    kernel = np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / 10)
    one, ones = sp.identity(count), np.ones(count)
    return quadratic(
        sp.block_diag([kernel, sp.csr_matrix((count, count))], format="csc"),
        np.append(-np.sign(points[:, 0] * points[:, 1]), 0.1 * ones),
        None,
        sp.bmat([[one, one], [-one, one]]),
        row_lower=0,
        lower=np.append(-10 * ones, 0 * ones),
        upper=np.append(10 * ones, np.inf * ones),
    )


def test_only_the_curved_columns_are_assembled():
    problem = kernel_regression(350)
    x = ca.MX.sym("x", problem.n)
    f = ca.bilin(ca.DM(problem.hessian(0)), x, x) / 2 + ca.dot(problem.gradient(problem.x0), x)
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x, "f": f, "g": ca.DM(problem.A.tocsc()) @ x})
    solver(lbx=problem.lower, ubx=problem.upper, lbg=0)
    assert_optimal(problem, solver.stats()["result"])
    assert solver.stats()["result"].counts.hessian_product < problem.n


def test_a_start_far_from_the_minimum_does_not_creep_along_the_bounds():
    """Not told that f is quadratic, the solver keeps the start. Ipopt takes about 21 steps from there."""
    problem = kernel_regression(200)
    problem.quadratic = False
    assert_optimal(problem, solve(problem, {"max_iter": 45}))


@pytest.mark.parametrize("start", [-0.5, 0.5])
def test_the_start_chooses_the_minimum_of_a_concave_quadratic(start):
    functions = lambda x: -x @ x / 2, lambda x: -x, np.full(400, start)
    problem = Problem(*functions, lower=-1, upper=1, hessian_product=lambda x, vector: -vector, quadratic=True)
    np.testing.assert_allclose(solve(problem, {"linear_algebra": "matrix-free"}).x, 2 * start, atol=1e-7)
