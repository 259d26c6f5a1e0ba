"""Random problems: the paths agree, and units, order and redundancy do not matter."""

import numpy as np
import pytest
import scipy.linalg as la
from scipy.optimize import linprog

from rcmtr_model import Problem, Status, solve
from support import PATHS, assert_optimal, linear, random_problem, seeded, transformed

KINDS = ["smooth", "quadratic"]


def assert_same_solution(result, reference, sizes=1.0):
    assert result.success, result.message
    np.testing.assert_allclose(result.x * sizes, reference.x, atol=2e-5)


@pytest.mark.parametrize("bounded", [False, True])
@seeded(20)
def test_paths_agree_on_convex_problems(bounded, seed):
    problem = random_problem(seed, bounded=bounded, dependent=seed % 2, kind=KINDS[seed % 3 == 0])
    results = [solve(problem, {"linear_algebra": path}) for path in PATHS]
    for result in results:
        assert_optimal(problem, result)
        assert_same_solution(result, results[0])
        assert result.rank == results[0].rank


@seeded(20)
def test_multipliers_of_dependent_rows_are_the_shortest(seed):
    problem = random_problem(seed, dependent=True)
    A = problem.A.toarray()
    for path in PATHS:
        result = solve(problem, {"linear_algebra": path})
        assert result.rank == np.linalg.matrix_rank(A) == problem.m - len(result.redundant_rows)
        shortest = np.linalg.lstsq(A.T, -problem.gradient(result.x), rcond=1e-10)[0]
        np.testing.assert_allclose(result.row_multipliers, shortest, atol=1e-6)


@pytest.mark.parametrize("bounded", [False, True])
@seeded(15)
def test_every_path_ends_at_a_local_minimum_of_a_nonconvex_problem(bounded, seed):
    problem = random_problem(seed, bounded=bounded, convex=False, dependent=seed % 2)
    for path in PATHS:
        result = solve(problem, {"linear_algebra": path})
        assert_optimal(problem, result)
        held = (result.row_multipliers != 0) | (problem.row_lower == problem.row_upper)
        basis = la.null_space(np.vstack([problem.A.toarray()[held], np.eye(problem.n)[result.bound_multipliers != 0]]))
        assert np.linalg.eigvalsh(basis.T @ problem.hessian(result.x) @ basis).min(initial=0) > -1e-6


@seeded(20)
def test_linear_programs(seed):
    problem = random_problem(seed, bounded=True, dependent=seed % 2, kind="linear")
    for path in PATHS:
        assert_optimal(problem, solve(problem, {"linear_algebra": path}))


@pytest.mark.parametrize("bounded", [False, True])
@seeded(20)
def test_units_do_not_matter(bounded, seed):
    problem = random_problem(seed, bounded=bounded, dependent=seed % 2, kind=KINDS[seed % 3 == 0])
    random, options = np.random.default_rng(seed), {"linear_algebra": PATHS[seed % 5 % 3]}
    reference = solve(problem)
    assert_optimal(problem, reference)
    for change in (
        {"factor": 1e-10},
        {"factor": 1e10},
        {"constant": 1e14},
        {"rows": np.diag(10 ** random.uniform(-10, 10, problem.m))},
        {"sizes": 10 ** random.uniform(-3, 3, problem.n)},
        {"sizes": 10 ** (6.0 * random.integers(2, size=problem.n))},
        {"sizes": 10 ** (-6.0 * random.integers(2, size=problem.n))},
    ):
        assert_same_solution(solve(transformed(problem, **change), options), reference, change.get("sizes", 1.0))


def test_an_inexact_dependency_proves_no_conflict_among_large_variables():
    problem = random_problem(419, bounded=True, dependent=True, kind="smooth")
    random = np.random.default_rng(419)
    random.uniform(size=problem.m + problem.n), random.integers(2, size=problem.n)
    sizes = 10 ** (-6.0 * random.integers(2, size=problem.n))
    assert_same_solution(solve(transformed(problem, sizes=sizes), {"linear_algebra": "sparse"}), solve(problem), sizes)


@pytest.mark.parametrize("bounded", [False, True])
@seeded(20)
def test_permuting_duplicating_and_combining_rows_change_nothing(bounded, seed):
    problem, random = random_problem(seed, bounded=bounded), np.random.default_rng(seed)
    identity = np.eye(problem.m)
    rows = np.vstack([identity, identity[random.integers(problem.m, size=3)], random.integers(3, size=(3, problem.m))])
    changed = transformed(problem, rows=random.permutation(rows))
    result = solve(changed, {"linear_algebra": PATHS[seed % 3]})
    assert_optimal(changed, result)
    assert_same_solution(result, solve(problem))


@seeded(20)
def test_without_derivatives_of_second_or_any_order(seed):
    exact = random_problem(seed, bounded=seed % 2)
    limits = {name: getattr(exact, name) for name in ("row_lower", "row_upper", "lower", "upper")}
    for gradient in (exact.gradient, None):
        assert_optimal(exact, solve(Problem(exact.objective, gradient, exact.x0, exact.A, **limits)), tol=1e-5)


def highs_status(c, A, row_lower, row_upper, lower, upper):
    above, below = np.isfinite(row_upper), np.isfinite(row_lower)
    rows, sides = np.vstack([A[above], -A[below]]), np.concatenate([row_upper[above], -row_lower[below]])
    return linprog(c, rows, sides, bounds=list(zip(lower, upper)), options={"presolve": False})


@seeded(100)
def test_verdicts_on_degenerate_linear_programs_match_highs(seed):
    """Small integers make singleton, parallel and forcing rows, and sets without an interior, common."""
    random = np.random.default_rng(seed)
    n, m = random.integers(1, 8, size=2)
    A = random.integers(-2, 3, (m, n)) * (random.random((m, n)) < 0.6) * 1.0
    c, point = random.integers(-2, 3, n) * 1.0, random.integers(-1, 3, n)
    centre = A @ point + random.integers(-2, 3, m) * (seed % 2)
    row_lower, row_upper = (centre + sign * random.choice([0, 0, 1, np.inf], m) for sign in (-1, 1))
    lower, upper = (point + sign * random.choice([0, 1, np.inf, np.inf], n) for sign in (-1, 1))
    problem = linear(c, A, row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper)
    result = solve(problem, {"linear_algebra": PATHS[seed % 7 % 3]})
    if highs_status(0 * c, A, row_lower, row_upper, lower, upper).status == 2:
        assert result.status is Status.INFEASIBLE
        conflict, rows = result.conflict, list(result.conflict.rows)
        lower = np.where(np.isin(np.arange(n), conflict.lower_bounds), lower, -np.inf)
        upper = np.where(np.isin(np.arange(n), conflict.upper_bounds), upper, np.inf)
        assert highs_status(0 * c, A[rows], row_lower[rows], row_upper[rows], lower, upper).status == 2
        assert conflict.amount > 0
    elif (peer := highs_status(c, A, row_lower, row_upper, lower, upper)).status == 0:
        assert_optimal(problem, result)
        assert result.f == pytest.approx(peer.fun, abs=1e-6)
    else:
        assert result.status is Status.UNBOUNDED
