"""Quadratics whose Hessian is too full for CasADi to build."""

import casadi as ca
import numpy as np
import pytest
import scipy.sparse as sp

import rcmtr_casadi
from rcmtr_casadi.objective import CompiledObjective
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
    "matrix of variables": lambda x, p: ca.sumsqr(ca.DM(P) @ ca.horzcat(x[:SIZE], x[5:])),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_products_equal_differences_of_the_gradient(spelling):
    x, p = ca.MX.sym("x", SIZE + 5), ca.MX.sym("p")
    f = SPELLINGS[spelling](x, p)
    objective, gradient = CompiledObjective(x, p, f), ca.Function("gradient", [x, p], [ca.gradient(f, x)])
    for value in (2.0, -3.0):
        product = objective.functions(np.array([value]), Options())["hessian_product"]
        for vector in (np.cos(np.arange(SIZE + 5)), np.eye(SIZE + 5)[7], np.zeros(SIZE + 5)):
            expected = flat(gradient(vector, value) - gradient(0, value))
            np.testing.assert_allclose(product(np.ones(SIZE + 5), vector), expected, atol=1e-8)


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
