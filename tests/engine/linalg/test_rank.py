"""The rank, the answer and the least-norm multipliers under dependent rows, against an SVD and a planted minimum."""

import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks import redundant_models as rows
from rcmtr_model import Problem, Solver, Status, solve
from rcmtr_model.inputs import checked
from rcmtr_model.kernels.factor.row_elimination import RowElimination
from rcmtr_model.kkt import rank
from rcmtr_model.kkt.sparse_rows import SparseRowSpace
from support import PATHS, seeded

FAMILIES = {
    "margins": lambda random, seed: rows.margins(*random.integers(3, 12, 3)),
    "four-way margins": lambda random, seed: rows.margins(*random.integers(3, 6, 4)),
    "curl": lambda random, seed: rows.curl(*random.integers(3, 7, 3)),
    "balances": lambda random, seed: rows.balances(int(random.integers(20, 150)), 3, seed),
    "repeated": lambda random, seed: rows.repeated(*map(int, random.integers(100, 300, 2)), seed),
    "nearly dependent": lambda random, seed: rows.repeated(*map(int, random.integers(100, 300, 2)), seed, 1e-4),
}


def planted(A, seed=0, factor=1.0, multipliers=None, **keywords):
    """A strictly convex problem, its minimum, and one of its sets of multipliers."""
    random, size = np.random.default_rng(seed), A.shape[1]
    x, weights = random.uniform(0.5, 2, size), 10 ** random.uniform(-1, 1, size)
    y = random.normal(size=A.shape[0]) / abs(A).max(axis=1).toarray().ravel() if multipliers is None else multipliers
    slope = -A.T @ y
    problem = Problem(
        lambda v: factor * (weights @ (np.sqrt(1 + (v - x) ** 2) + 0.05 * (v - x) ** 2) + slope @ (v - x)),
        lambda v: factor * (weights * (v - x) * ((1 + (v - x) ** 2) ** -0.5 + 0.1) + slope),
        np.ones(size),
        A,
        A @ x,
        hessian=lambda v: sp.diags(factor * weights * ((1 + (v - x) ** 2) ** -1.5 + 0.1), format="csr"),
        **keywords,
    )
    return problem, x, factor * y


def range_of(A):
    left, values, _ = np.linalg.svd(A.toarray(), full_matrices=False)
    return left[:, values > 1e-11 * values[0]]


def assert_right(result, x, y, basis):
    assert result.status is Status.CONVERGED and not result.doubtful_rows, result.message
    assert result.rank == basis.shape[1] == len(y) - len(result.redundant_rows)
    assert np.linalg.matrix_rank(np.delete(basis, result.redundant_rows, axis=0)) == result.rank
    np.testing.assert_allclose(result.x, x, atol=1e-6)
    np.testing.assert_allclose(result.row_multipliers, basis @ (basis.T @ y), atol=1e-4 * abs(y).max())


@pytest.mark.parametrize("family", FAMILIES)
@seeded(3)
def test_paths_order_units_idle_bounds_and_the_size_of_f_change_nothing(family, seed):
    random = np.random.default_rng(seed)
    A = FAMILIES[family](random, seed)[0]
    singles = random.choice(A.shape[1], 3)[[0, 1, 2, 0]]  # presolve removes these rows once there are bounds
    A = sp.vstack([A, sp.identity(A.shape[1], format="csr")[singles]], format="csr")[random.permutation(A.shape[0] + 4)]
    units = 10 ** (random.choice([0, 1, 3]) * random.uniform(-1, 1, A.shape[0]))
    basis, A = np.linalg.qr(units[:, None] * range_of(A))[0], sp.csr_matrix(sp.diags(units) @ A)
    for path in PATHS:
        for lower in (None, -100):
            problem, x, y = planted(A, seed, 10 ** random.uniform(-9, 3), lower=lower)
            assert_right(solve(problem, {"linear_algebra": path}), x, y, basis)


@pytest.mark.parametrize("limits", [{}, {"lower": 0}])
@pytest.mark.parametrize(
    "make",
    [
        lambda: rows.curl(12, 12, 12),  # eliminated, and solved by CG on all rows
        lambda: rows.margins(20, 20, 20),
        lambda: rows.balances(1500, 3),  # eliminated, and factorised
        lambda: rows.repeated(1500, 500),  # too much fill for the elimination
    ],
)
def test_hundreds_of_dependent_rows(make, limits):
    """Multipliers in the range of A are the shortest, so no SVD is needed."""
    (A, kept), random = make(), np.random.default_rng(0)
    A = A[random.permutation(A.shape[0])]
    shortest = A @ random.normal(size=A.shape[1])
    problem, x, y = planted(A, multipliers=shortest / abs(A.T @ shortest).max(), **limits)
    result = solve(problem)
    assert result.success and result.rank == kept.sum()
    np.testing.assert_allclose(result.x, x, atol=1e-6)
    np.testing.assert_allclose(result.row_multipliers, y, atol=1e-6 * abs(y).max())


@pytest.mark.parametrize("decades", [1, 3])
def test_thousands_of_dependent_rows_in_many_units(decades):
    """The shortest multipliers are orthogonal to each unit's dependency: its total, less its components by mass."""
    A, random = rows.balances(1500, 3)[0], np.random.default_rng(0)
    masses, units = A[4500].data[:3] / A[0].data[0], 10 ** random.uniform(-decades, decades, A.shape[0])
    dependencies = sp.hstack([sp.kron(sp.identity(1500), masses[None]), -sp.identity(1500)]) @ sp.diags(1 / units)
    A = sp.csr_matrix(sp.diags(units) @ A)
    assert abs(dependencies @ A).max() < 1e-9
    result = solve(planted(A)[0])
    y = result.row_multipliers
    assert result.success and abs(dependencies @ y / abs(dependencies).sum(1).A1).max() < 1e-7 * abs(y).max()


def test_a_coupled_hessian_leaves_cg_for_factors():
    A = rows.curl(8, 8, 8)[0]
    size = A.shape[1]
    H, x = sp.diags([-1.0, 3.0, -1.0], [-1, 0, 1], (size, size), format="csr"), np.cos(np.arange(size))
    y = A @ np.sin(np.arange(size))
    slope = -H @ x - A.T @ y
    result = solve(
        Problem(lambda v: v @ (H @ v) / 2 + slope @ v, lambda v: H @ v + slope, 0 * x, A, A @ x, hessian=lambda v: H)
    )
    np.testing.assert_allclose(np.append(result.x, result.row_multipliers), np.append(x, y), atol=1e-6)


def test_pivots_belong_to_their_rows_in_frontal_factors():
    A, kept = rows.curl(12, 12, 12)
    space = SparseRowSpace(checked(A, "A"))
    space.set_aside(np.flatnonzero(space.squared_distances() < 1e-9))
    assert space.independent.size == kept.sum() and space.proves_independence()


@seeded(20)
def test_the_elimination_gives_vanishing_combinations(seed):
    random = np.random.default_rng(seed)
    A = random.integers(-2, 3, (30, 20)) * (random.random((30, 20)) < 0.15) / 2
    elimination = RowElimination(checked(sp.csr_matrix(A), "A"))
    while elimination.rows_left:
        elimination.advance(10)
    assert (
        30 - elimination.dependent.size
        == np.linalg.matrix_rank(A)
        == np.linalg.matrix_rank(np.delete(A, elimination.dependent, 0))
    )
    weights, sides = np.bincount(elimination.dependent, minlength=30) * random.normal(size=30), random.normal(size=30)
    combination = elimination.applied_transposed(weights)
    np.testing.assert_allclose(A.T @ combination, 0, atol=1e-10)
    assert combination @ sides == pytest.approx(weights @ elimination.applied(sides))


@pytest.mark.parametrize("count", [1, 40])
def test_a_dependency_that_no_pivot_shows(count):
    """Chains x[k+1] = x[k] / 2 with both ends given. The rows' weights halve along each."""
    chain = sp.vstack([sp.eye(1, 31), sp.eye(30, 31, 1) - sp.eye(30, 31) / 2, sp.eye(1, 31, 30)])
    for order in (slice(None), slice(None, None, -1)):
        space = SparseRowSpace(checked(sp.block_diag([chain] * count, format="csr")[order], "A"))
        dependent, doubtful = rank._by_search(space)
        assert dependent.size == count and doubtful.size == 0
        assert np.linalg.cond(np.delete(sp.block_diag([chain] * count).toarray()[order], dependent, 0)) < 1e6


@pytest.mark.parametrize("path", PATHS)
def test_compound_interest_is_independent_however_it_grows(path):
    A = sp.csr_matrix(sp.eye(60) - 2 * sp.eye(60, k=-1))
    result = solve(Problem(lambda x: x @ x, lambda x: 2 * x, np.zeros(60), A, np.zeros(60)), {"linear_algebra": path})
    assert result.success and result.rank == 60


@pytest.mark.parametrize(("path", "size"), [("dense", 150), ("sparse", 150), ("sparse", 1200)])
def test_rows_in_doubt_are_named(path, size):
    """Pivoted QR can afford the smaller matrix. One row in fifty is within 1e-8 of its neighbour."""
    A, kept = rows.repeated(size, 30, nearness=1e-8)
    problem, x, _ = planted(A)
    result = solve(problem, {"linear_algebra": path, "max_iter": 30})
    assert result.rank == kept.sum() and 0 < len(result.doubtful_rows) <= size // 50
    assert "in doubt" in result.message and problem.row_name(result.doubtful_rows[0]) in result.message
    assert not result.success or abs(result.x - x).max() < 1e-4


def test_the_search_obeys_the_time_limit():
    result = solve(planted(rows.curl(32, 32, 32)[0])[0], {"max_wall_time": 0.0})
    assert result.status is Status.TIME_LIMIT and not result.history


def test_a_fixed_variable_balances_the_shortest_multipliers():
    A = sp.csr_matrix([[1.0, 0, 0, 0], [0, 1, 0, 0], [1, 1, 1, 0]])
    limits = {"lower": [-9, -9, 2, -9], "upper": [9, 9, 2, 9]}
    solver = Solver()
    for sides in ([1, 3, 6], [2, 3, 7]):
        result = solver.solve(Problem(lambda x: x @ x, lambda x: 2 * x, np.zeros(4), A, sides, **limits))
        shortest = np.linalg.pinv(A.toarray()[:, :2].T) @ (-2.0 * np.array(sides[:2]))
        np.testing.assert_allclose(result.row_multipliers, shortest, atol=1e-7)
        assert result.rank == 2 and result.bound_multipliers[2] == pytest.approx(-4 - shortest[2])


def rays(size):
    """The sums of an image along seven directions. The first two moments of each agree."""
    i, j = np.indices((size, size)).reshape(2, -1)
    directions = (1, 0), (0, 1), (1, 1), (1, -1), (1, 2), (2, 1), (2, -1)
    lines = [np.unique(a * i + b * j, return_inverse=True)[1] for a, b in directions]
    return sp.vstack([sp.csr_matrix((np.ones(line.size), (line, np.arange(line.size)))) for line in lines], "csr")


@pytest.mark.parametrize("lower", [None, 0])
@pytest.mark.parametrize("copies", [1, 6])  # pivoted QR can afford one
def test_blurred_coefficients_are_no_proof_of_infeasibility(copies, lower):
    A, random = rays(16), np.random.default_rng(0)
    A.data *= 1 + 1e-6 * random.normal(size=A.nnz) * (random.random(A.nnz) < 0.01)
    problem, x, _ = planted(sp.block_diag([A] * copies, format="csr"), lower=lower)
    result = solve(problem, {"linear_algebra": "sparse", "max_iter": 30})
    assert result.success and result.doubtful_rows and abs(result.x - x).max() < 1e-4


@seeded(4)
def test_more_dependent_rows_than_others_in_many_units(seed):
    random, first, second = np.random.default_rng(seed), np.diff(np.eye(12), axis=0), np.diff(np.eye(12), 2, axis=0)
    A = sp.csr_matrix(np.vstack([np.kron(second, np.eye(12)), np.kron(first, first), np.kron(np.eye(12), second)]))
    units = 10 ** random.uniform(-4, 4, A.shape[0])
    basis = np.linalg.qr(units[:, None] * range_of(A))[0]
    problem, _, y = planted(sp.csr_matrix(sp.diags(units) @ A), seed)
    shortest, found = basis @ (basis.T @ y), solve(problem, {"linear_algebra": "dense"}).row_multipliers
    np.testing.assert_allclose(found, shortest, atol=1e-6 * abs(shortest).max())


def test_units_put_no_rank_in_doubt_beside_nonlinear_rows():
    """In SI units a flux is 1e-9 times a pressure, so these rows look parallel."""
    A, limits = [[1, -1e-9, 0], [1, 0, -1e-9], [1, -2e-9, -1e-9]], {"constraint_upper": 1}
    problem = Problem(np.sum, None, [0, 1e6, 1e6], A, [0, 0, -2e-3], constraints=lambda x: [x[0] ** 2], **limits)
    result = solve(problem)
    assert result.success and result.rank == 3 and not result.doubtful_rows


@pytest.mark.parametrize("factor", [1e5, 1e8])
def test_a_steep_objective_keeps_the_least_norm_multipliers(factor):
    random = np.random.default_rng(3)
    A = random.normal(size=(60, 40)) @ random.normal(size=(40, 120))
    x, y = random.uniform(0.5, 2, 120), A @ random.normal(size=120)
    y *= factor / abs(y).max()
    problem = Problem(
        lambda v: factor * np.sum(np.cosh(v - x)) - y @ A @ (v - x),
        lambda v: factor * np.sinh(v - x) - y @ A,
        np.ones(120),
        A,
        A @ x,
        hessian=lambda v: np.diag(factor * np.cosh(v - x)),
    )
    result = solve(problem)
    assert result.success and result.rank == 40
    np.testing.assert_allclose(result.row_multipliers, y, atol=1e-6 * factor)
