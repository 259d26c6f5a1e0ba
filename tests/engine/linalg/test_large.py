"""The sparse and matrix-free paths, at sizes where a dense matrix would show."""

import tracemalloc

import casadi as ca
import numpy as np
import pytest
import scipy.sparse as sp

import rcmtr_casadi
from benchmarks import models
from rcmtr_model import OptionError, Problem, Status, solve
from support import assert_optimal, flat, quadratic


def quartic(A, b, **keywords):
    size = A.shape[1]
    weights = 1.0 + np.arange(size) % 7
    return Problem(
        lambda x: weights @ (x**2 / 2 + x**4 / 4),
        lambda x: weights * (x + x**3),
        np.zeros(size),
        A,
        b,
        hessian=lambda x: sp.diags(weights * (1 + 3 * x**2)),
        **keywords,
    )


@pytest.mark.parametrize("shape", [(20_000,), (150, 150), (20, 20, 20)])
@pytest.mark.parametrize("scaled", [False, True])
def test_a_grid_with_its_redundant_balance(shape, scaled):
    """Scaled columns and rows hide the network structure, so its rank must be found by factorising."""
    A, random = models.incidence(shape), np.random.default_rng(0)
    if scaled:
        A = sp.diags(random.uniform(1, 2, A.shape[0])) @ A @ sp.diags(random.uniform(1, 2, A.shape[1]))
    b = A @ random.standard_normal(A.shape[1])
    tracemalloc.start()
    result = solve(problem := quartic(A, b))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_optimal(problem, result, 1e-7)
    assert (result.linear_algebra, result.rank, len(result.redundant_rows)) == ("sparse", A.shape[0] - 1, 1)
    assert peak < 1e8
    b[0] += 1.0
    assert solve(quartic(A, b)).status is Status.INFEASIBLE


def test_many_separate_networks_have_the_shortest_multipliers():
    A = sp.block_diag([models.incidence((3, 3))] * 300, format="csr")
    problem = quartic(A, A @ np.cos(np.arange(A.shape[1])))
    result = solve(problem)
    assert_optimal(problem, result)
    np.testing.assert_allclose(result.row_multipliers.reshape(300, 9).sum(axis=1), 0, atol=1e-8)


@pytest.mark.parametrize("bounds", [{}, {"lower": -0.5}])
def test_a_dense_row_and_a_dense_column(bounds):
    size = 20_000
    A = sp.vstack([sp.hstack([models.incidence((size,))[1:-1], np.ones((size - 2, 1))]), np.ones((1, size))])
    problem = quartic(A, A @ (0.4 * np.sin(np.arange(size))), **bounds)
    assert_optimal(problem, solve(problem))


def test_feasibility_does_not_drift_on_ill_conditioned_rows():
    size = 3000
    A = sp.diags([1.0, -2, 1], [0, 1, 2], shape=(size - 2, size))
    problem = quartic(A, A @ np.sin(np.arange(size) / 50))
    result = solve(problem)
    assert_optimal(problem, result)
    assert result.rank == size - 2 and max(line.infeasibility for line in result.history) < 1e-9


def test_negative_curvature_only_in_the_null_space_matters():
    size = 2000
    H, A = sp.diags(np.tile([3.0, -1], size // 2)), sp.kron(sp.identity(size // 2), [[1, -1]])
    assert solve(quadratic(H, np.ones(size), None, A, 0)).f == pytest.approx(-size / 2)
    assert solve(quadratic(-H, np.zeros(size), None, A, 0)).status is Status.UNBOUNDED


def test_the_dense_path_refuses_a_huge_problem():
    with pytest.raises(OptionError, match="too large for the dense path"):
        solve(quartic(sp.eye(50_000, 200_000), 1), {"linear_algebra": "dense"})


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_a_dense_hessian_is_never_built(kind):
    size = 5000
    x, energies = kind.sym("x", size), 3 * np.sin(np.arange(size))
    nlp = {"x": x, "f": ca.dot(x, energies + ca.log(x / ca.sum1(x))), "g": ca.sum1(x)}
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", nlp)
    found = solver(lbx=0, lbg=1, ubg=1)
    assert solver.stats()["success"] and solver.stats()["result"].linear_algebra == "matrix-free"
    np.testing.assert_allclose(flat(found["x"]), np.exp(-energies) / np.exp(-energies).sum(), rtol=1e-6)


def test_rounding_in_long_sums_does_not_reject_good_steps():
    size = 20_000
    x = ca.MX.sym("x", size)
    windows = sum((1 + k % 3) * ca.vertcat(x[k:], x[:k]) if k else x for k in range(8)) - np.arange(size) % 5
    nlp = {"x": x, "f": ca.sum1(windows**2 + x * ca.log(x / ca.sum1(x))), "g": ca.sum1(x)}
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", nlp, {"max_iter": 40})
    found = solver(x0=1, lbx=0, lbg=size / 7, ubg=size / 7)
    assert solver.stats()["success"]
    slope = ca.Function("slope", [x], [ca.gradient(nlp["f"], x)])(found["x"])
    assert np.abs(flat(slope + found["lam_g"] + found["lam_x"])).max() < 1e-6


def test_an_infeasible_budget_over_many_variables():
    size = 20_000
    A = np.array([np.ones(size), 1 + np.arange(size) % 3])
    result = solve(quartic(A, [100, 400], lower=0), {"max_wall_time": 60})
    assert result.status is Status.INFEASIBLE and result.conflict.amount == pytest.approx(400 / 3 - 100)


def test_a_factor_model_with_bounds():
    size, random = 3000, np.random.default_rng(0)
    loadings, own, returns = random.standard_normal((size, 8)), random.uniform(0.1, 2, size), random.random(size)

    def times(vector):
        return loadings @ (vector @ loadings) + own * vector

    problem = Problem(
        lambda x: x @ times(x) / 2 - returns @ x,
        lambda x: times(x) - returns,
        np.zeros(size),
        np.ones((1, size)),
        1,
        lower=0,
        hessian_product=lambda x, vector: times(vector),
    )
    assert_optimal(problem, solve(problem))


def test_an_ill_conditioned_dense_hessian():
    size, random = 400, np.random.default_rng(0)
    rotation = np.linalg.qr(random.standard_normal((size, size)))[0]
    H = rotation * np.logspace(-6, 2, size) @ rotation.T
    c = H @ random.standard_normal(size)
    arguments = lambda x: x @ H @ x / 2 + c @ x, lambda x: H @ x + c, np.zeros(size), np.ones((1, size)), 1
    for bounds in ({}, {"lower": -1}):
        problem = Problem(*arguments, hessian_product=lambda x, vector: H @ vector, **bounds)
        assert_optimal(problem, solve(problem))


def test_an_optimal_start_is_seen_where_cg_projects():
    nlp, demand = models.grid_flow((25, 25, 25))
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", nlp, {"rcmtr": {"tol": 1e-10}})
    start = solver(lbg=demand, ubg=demand)["x"]
    again = rcmtr_casadi.nlpsol("S", "rcmtr", nlp)
    np.testing.assert_allclose(flat(again(x0=start, lbg=demand, ubg=demand)["x"]), flat(start), atol=1e-9)
    assert again.stats()["success"] and again.stats()["iter_count"] == 0
