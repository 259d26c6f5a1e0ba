"""Bounds, presolve, domains and conflicts."""

import numpy as np
import pytest
from scipy.special import softmax

from rcmtr_model import Problem, Status, solve
from support import PATHS, assert_optimal, linear, quadratic

COSTS = np.array([0.0, 2, 9, -1])
ONES = np.ones((1, 4))


def entropy(x0, **keywords):
    def objective(x):
        assert (x >= keywords.get("lower", -np.inf)).all()
        return x @ (np.log(x) + COSTS)

    return Problem(objective, lambda x: np.log(x) + 1 + COSTS, x0, ONES, 1, **keywords)


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("hessian", [None, lambda x: np.diag(1 / x)])
@pytest.mark.parametrize(
    ("x0", "bounds"), [([0] * 4, {"lower": 0}), ([-3, 0, 9, 1], {"lower": 0, "upper": 1}), ([50, 1, 0.1, 1], {})]
)
def test_entropy_from_the_bound_or_with_a_projection_outside_its_domain(x0, bounds, hessian, path):
    result = solve(entropy(x0, hessian=hessian, **bounds), {"linear_algebra": path})
    assert result.success, result.message
    np.testing.assert_allclose(result.x, softmax(-COSTS), rtol=1e-6)
    assert not result.bound_multipliers.any()


@pytest.mark.parametrize("power", [0.5, 0.3])
def test_powers_from_the_bound(power):
    def shares(sign):
        weights = sign * np.arange(1.0, 5)
        return Problem(
            lambda x: weights @ x**power,
            lambda x: weights * power * x ** (power - 1),
            np.zeros(4),
            ONES,
            1,
            lower=0,
            hessian=lambda x: np.diag(weights * power * (power - 1) * x ** (power - 2)),
        )

    best = np.arange(1.0, 5) ** (1 / (1 - power))
    np.testing.assert_allclose(solve(shares(-1)).x, best / best.sum(), rtol=1e-6)
    concave = solve(shares(1))
    assert concave.success and concave.f == pytest.approx(1, abs=1e-5)


def test_an_undefined_start_names_the_variables():
    names = ["a", "b", "c", "d"]
    result = solve(Problem(lambda x: -np.log(x).sum(), lambda x: -1 / x, [2, -1, 3, -3], ONES, 1, variable_names=names))
    assert result.status is Status.EVALUATION_ERROR
    assert "b = -1, d = -3" in result.message and "a =" not in result.message


def test_a_domain_that_the_rows_alone_guarantee():
    def gradient(x):
        return 2 * x - np.array([1, -1]) / (x[0] - x[1])

    problem = Problem(lambda x: x @ x - np.log(x[0] - x[1]), gradient, [0, 0], [[1, -1]], row_lower=0.1)
    assert_optimal(problem, solve(problem))


@pytest.mark.parametrize(
    ("A", "limits", "x", "rows"),
    [
        ([[2, 0]], {"row_upper": 1}, [0.5, 2], [0.25]),
        ([[-1, 0], [1, 0]], {"row_lower": [-0.5, -9]}, [0.5, 2], [-0.5, 0]),
        ([[1, 1]], {"b": 0, "lower": 0}, [0, 0], [2]),
        ([[1, 1], [-2, -2]], {"row_upper": [1, -2]}, [0, 1], [1, 0]),
        ([[1, 1], [0, 0], [1, -1]], {"row_upper": [9, 0, np.inf]}, [1, 2], [0, 0, 0]),
        ([[1, 1]], {"row_upper": 2, "lower": [3, -9], "upper": [3, 9]}, [3, -1], [3]),
    ],
)
def test_presolve_returns_multipliers_to_the_users_rows(A, limits, x, rows):
    problem = quadratic(np.eye(2), [-1, -2], None, A, **limits)
    result = solve(problem)
    assert_optimal(problem, result, 1e-7)
    np.testing.assert_allclose(result.x, x, atol=1e-7)
    np.testing.assert_allclose(result.row_multipliers, rows, rtol=1e-6)


def test_a_set_without_interior_that_presolve_cannot_see():
    problem = quadratic(np.eye(3), [1, -2, 4], None, [[1, -1, 0], [0, 1, -1], [-1, 0, 1]], row_upper=0)
    result = solve(problem)
    assert_optimal(problem, result)
    np.testing.assert_allclose(result.x, -1, atol=1e-6)


@pytest.mark.parametrize("path", PATHS)
def test_conflicts_name_only_what_takes_part(path):
    A, names = [[1, 1, 0, 0], [0, 1, 1, 1], [1, -1, 1, 0], [0, 1, -1, 0]], ["supply", "other", "demand", "link"]
    limits = {"row_lower": [-np.inf, 0, 5, 0], "row_upper": [2, 50, np.inf, 1], "lower": [-np.inf, 0, -np.inf, 0]}
    result = solve(linear([1] * 4, A, row_names=names, **limits), {"linear_algebra": path})
    assert result.status is Status.INFEASIBLE
    assert (result.conflict.rows, result.conflict.lower_bounds) == ((0, 2, 3), (1,))
    assert result.conflict.amount == pytest.approx(3)
    assert "supply, demand, link" in result.message and "x[1] >= 0" in result.message


@pytest.mark.parametrize(("start", "end"), [(-0.3, -1), (0.3, 20)])
def test_the_start_chooses_among_local_minima(start, end):
    assert solve(quadratic([[-1]], [0], [start], lower=-1, upper=20)).x[0] == pytest.approx(end)
    well = Problem(lambda x: (x[0] ** 2 - 1) ** 2, lambda x: 4 * x * (x**2 - 1), [start], lower=-1.5, upper=20)
    assert solve(well).x[0] == pytest.approx(np.sign(end))


def test_crossed_bounds():
    result = solve(linear([1, 1], lower=[0, 2], upper=[1, 1]))
    assert result.status is Status.INFEASIBLE and "x[1] >= 2, x[1] <= 1" in result.message


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_a_tiny_variance_and_a_huge_cost(scale):
    variances = np.array([1.0, 2, 4, 8])
    result = solve(quadratic(scale * np.diag(variances), [0] * 4, [0.25] * 4, ONES, 1, lower=0, upper=0.5))
    assert result.success
    np.testing.assert_allclose(result.x, [0.5, 2 / 7, 1 / 7, 1 / 14], atol=1e-7)


def test_a_warm_start_takes_fewer_iterations():
    random = np.random.default_rng(0)
    A, c = random.random((10, 40)), 3 * random.standard_normal(40)
    cold = solve(quadratic(np.eye(40), c, None, A, A.sum(axis=1), lower=0))
    guess = {"row_multipliers": cold.row_multipliers, "bound_multipliers": cold.bound_multipliers}
    assert solve(quadratic(np.eye(40), c, cold.x, A, A.sum(axis=1), lower=0, **guess)).iterations <= 1
    nearby = quadratic(np.eye(40), c, cold.x, A, 1.001 * A.sum(axis=1), lower=0, **guess)
    warm = solve(nearby)
    assert_optimal(nearby, warm)
    assert warm.iterations <= 4 < cold.iterations


@pytest.mark.parametrize("size", [1, 30])
def test_a_weakly_active_bound_costs_few_steps(size):
    """Plain Newton steps only halve the distance to a bound whose multiplier is zero."""
    centre = np.resize([0.0, 1, -1], size)
    result = solve(quadratic(np.eye(size), -centre, lower=0))
    np.testing.assert_allclose(result.x, np.maximum(centre, 0), atol=1e-6)
    assert result.success and result.iterations <= 8
