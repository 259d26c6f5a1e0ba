"""The common interface: statuses, options, bad input, the log and the callback."""

import io
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import rosen, rosen_der, rosen_hess
from threadpoolctl import threadpool_info

from rcmtr_model import ModelError, OptionError, Options, Problem, Solver, Status, solve
from rcmtr_model.kernels.arrays.csr import from_dense
from rcmtr_model.kernels.method.equilibration import equilibrated
from support import PATHS, assert_optimal, linear, quadratic


def valley(**keywords):
    return Problem(rosen, rosen_der, [-1.2, 1, -1, 3], [[1, 2, 1, 0]], [3], **{"hessian": rosen_hess, **keywords})


def test_the_core_imports_no_modelling_layer():
    code = "import sys, rcmtr_model; sys.exit(any(name in sys.modules for name in ('casadi', 'pyomo', 'matplotlib')))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("path", PATHS)
def test_no_rows_and_more_rows_than_variables(path):
    free = solve(quadratic(np.eye(2), [-1, -2]), {"linear_algebra": path})
    np.testing.assert_allclose(free.x, [1, 2])
    A = np.array([[1, 0], [0, 1], [1, 1], [0, 0.0]])
    pinned = solve(quadratic(np.eye(2), [0, 0], None, A, [1, 2, 3, 0]), {"linear_algebra": path})
    np.testing.assert_allclose(pinned.x, [1, 2])
    np.testing.assert_allclose(pinned.row_multipliers, -np.linalg.pinv(A.T) @ [1, 2], atol=1e-10)
    assert (pinned.rank, len(pinned.redundant_rows)) == (2, 2)


def test_no_free_variables():
    result = solve(quadratic(np.eye(2), [0, 0], None, [[1, 1]], [3], lower=[1, 2], upper=[1, 2]))
    assert result.success and result.f == 2.5
    np.testing.assert_allclose(result.bound_multipliers + result.row_multipliers[0], [-1, -2])
    assert solve(Problem(lambda x: 4.0, lambda x: x, [])).f == 4


def test_the_start_is_projected_and_the_rows_are_conserved():
    problem, points = valley(), []
    result = solve(problem, callback=lambda iterate: points.append(iterate.x))
    assert_optimal(problem, result)
    A = problem.A.toarray()
    np.testing.assert_allclose(points[0], problem.x0 + np.linalg.pinv(A) @ (3 - A @ problem.x0))
    np.testing.assert_allclose(np.array(points) @ A[0], 3, atol=1e-12)
    assert len(points) == len(result.history) == result.iterations + 1


def test_without_a_hessian_the_flow_starts_with_quasi_newton_and_switches():
    weights = np.logspace(0, 7, 60)
    problem = Problem(lambda x: weights @ x**2, lambda x: 2 * weights * x, np.ones(60), np.ones((1, 60)), 1)
    result = solve(problem)
    assert_optimal(problem, result)
    assert list(dict.fromkeys(line.phase for line in result.history)) == ["start", "quasi-Newton", "Newton"]


def test_limited_memory_never_asks_for_the_hessian():
    problem = valley(hessian=lambda x: pytest.fail("the Hessian was evaluated"))
    assert_optimal(problem, solve(problem, {"hessian_approximation": "limited-memory"}))


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iter": 2}, Status.ITERATION_LIMIT),
        ({"max_wall_time": 0}, Status.TIME_LIMIT),
        ({"max_cpu_time": 0}, Status.TIME_LIMIT),
    ],
)
def test_limits(options, status):
    result = solve(valley(), options)
    assert result.status is status and not result.success
    assert result.iterations == options.get("max_iter", 0)
    assert result.f == rosen(result.x)


def test_a_callback_can_stop_the_solve():
    result = solve(valley(), callback=lambda iterate: iterate.iteration.number == 3)
    assert (result.status, result.iterations) == (Status.USER_STOP, 3)


@pytest.mark.parametrize("path", PATHS)
def test_contradictory_rows_are_named(path):
    A, names = [[1, 1, 0], [0, 1, 1], [1, 0, 0], [1, 2, 1]], ["water", "salt", "feed", "total"]
    result = solve(quadratic(np.eye(3), [0] * 3, None, A, [1, 2, 0, 3.5], row_names=names), {"linear_algebra": path})
    assert result.status is Status.INFEASIBLE
    assert (result.conflict.rows, result.conflict.amount) == ((0, 1, 3), pytest.approx(0.5))
    assert "water, salt, total" in result.message and "feed" not in result.message


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize(
    "problem",
    [
        linear([0, -1, 0], [[0, 1, -1]], [0]),
        quadratic(np.diag([1, -1, 0]), [0, 0, 0], None, [[0, 1, -1]], [0]),
        linear([1, -1, 0], [[0, 1, -1]], row_upper=0, lower=0),
        Problem(lambda x: x[0] ** 2 - np.log(x[1]), lambda x: [2 * x[0], -1 / x[1], 0], [1, 1, 1], [[0, 1, -1]], 0),
        Problem(lambda x: x[0] ** 2 + x[1] ** 3, lambda x: [2 * x[0], 3 * x[1] ** 2, 0], [0, -1, -1], [[0, 1, -1]], 0),
    ],
)
def test_unbounded_problems_name_the_variables_that_run_away(problem, path):
    result = solve(problem, {"linear_algebra": path})
    assert result.status is Status.UNBOUNDED
    assert sorted(result.runaway_variables) == [1, 2] and "x[1]" in result.message


@pytest.mark.parametrize("bounds", [{}, {"lower": 0}])
def test_a_distant_minimum_is_not_unbounded(bounds):
    result = solve(quadratic([[1]], [-1e14], **bounds))
    assert result.success and result.x[0] == pytest.approx(1e14)
    assert solve(linear([-1], upper=1e15, **bounds)).x[0] == pytest.approx(1e15)


@pytest.mark.parametrize("undefined", [np.nan, np.inf, -np.inf, 1j])
def test_an_undefined_trial_value_is_a_rejected_step(undefined):
    def objective(x):
        return x[0] - np.log(x[0]) if x[0] > 0 else undefined

    result = solve(Problem(objective, lambda x: 1 - 1 / x, [30.0], hessian=lambda x: 1 / x**2))
    assert result.success and result.x[0] == pytest.approx(1)
    assert not all(line.accepted for line in result.history)


def test_a_kink_or_a_wrong_gradient_is_no_success():
    kink = Problem(lambda x: abs(x[0] - 0.3) + x[0] / 2, lambda x: np.where(x > 0.3, 1.5, -0.5), [2.0])
    wrong = Problem(lambda x: x @ x, lambda x: -2 * x - 1, [1.0, 2.0], hessian=lambda x: 2 * np.eye(2))
    assert solve(kink).status is solve(wrong).status is Status.STALLED


def test_the_users_own_exception_is_not_swallowed():
    with pytest.raises(KeyError, match="mine"):
        solve(Problem(lambda x: {}["mine"], lambda x: x, [1.0]))


@pytest.mark.parametrize("bounds", [{}, {"lower": -5, "upper": 5}])
@pytest.mark.parametrize("path", PATHS)
def test_a_saddle_or_a_maximum_at_the_start_is_left(path, bounds):
    well = Problem(
        lambda x: ((x**2 - 1) ** 2).sum(),
        lambda x: 4 * x * (x**2 - 1),
        np.zeros(4),
        [[1, 1, 1, 1]],
        0,
        hessian=lambda x: np.diag(12 * x**2 - 4),
        **bounds,
    )
    flat = Problem(
        lambda x: x.prod() + (x**4).sum() / 4, lambda x: np.roll(x, 1) * np.roll(x, 2) + x**3, [0] * 3, **bounds
    )
    assert solve(well, {"linear_algebra": path}).f == pytest.approx(0, abs=1e-9)
    assert solve(flat, {"linear_algebra": path}).f == pytest.approx(-0.25)


def test_a_solver_factorises_again_only_what_changed():
    solver, A = Solver(), sp.random(60, 200, 0.02, random_state=0, format="csr") + sp.eye(60, 200)
    H, counts = sp.diags(np.arange(1.0, 201)).tocsr(), []
    for factor, rows, side in ((1, 1, 1.0), (1, 1, 2.0), (3, 1, 2.0), (3, 2, 2.0)):
        problem = quadratic(factor * H, np.ones(200), None, rows * A, side)
        result = solver.solve(problem)
        assert_optimal(problem, result, 1e-8)
        counts.append((result.counts.row_factorisations, result.counts.newton_factorisations))
    assert counts == [(1, 1), (0, 0), (0, 1), (1, 1)]


def test_a_matrix_changed_in_place_is_noticed():
    solver, problem = Solver(), quadratic(np.eye(2), [0, 0], None, sp.csr_matrix([[1.0, 1.0]]), 2)
    solver.solve(problem)
    problem.A.data[0] = 3
    assert_optimal(problem, solver.solve(problem))


def test_the_log_and_the_thread_pools():
    before, log = threadpool_info(), io.StringIO()
    result = solve(quadratic(np.eye(150), np.ones(150)), {"print_level": 5}, log=log)
    assert "stationarity" in log.getvalue() and f"{result.history[1].f:.8e}" in log.getvalue()
    assert threadpool_info() == before


def test_options_in_every_spelling():
    expected = Options(tol=1e-5, max_iter=7)
    for given in ({"tol": "1d-5", "max_iter": "7"}, {"ipopt": {"tol": 1e-5}, "ipopt.max_iter": 7.0}):
        assert Options.parse(given) == expected
    with pytest.warns(UserWarning, match="mu_strategy, bound_push.$") as caught:
        Options.parse({"ipopt": {"mu_strategy": "monotone"}, "bound_push": 0.1, "linear_solver": "ma27"})
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_iters": 3}, "Did you mean 'max_iter'"),
        ({"tol": -1}, "positive"),
        ({"max_iter": 2.5}, "whole number"),
        ({"preset": "fast"}, "default, paper"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(OptionError, match=message):
        solve(valley(), options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Problem(rosen, rosen_der, [1, np.nan]), r"not finite for x\[1\]"),
        (lambda: Problem(rosen, rosen_der, [1, 1], [[1, 1, 1]], 1), "3 columns"),
        (lambda: Problem(rosen, rosen_der, [1, 1], [[1, np.inf]], 1), "row 0"),
        (lambda: Problem(rosen, rosen_der, [1, 1], [[1, 1]]), "right-hand side"),
        (lambda: Problem(rosen, rosen_der, [1, 1], lower=[0, np.nan]), r"nan for x\[1\]"),
        (lambda: Problem(rosen, lambda x: x[:1], [0, 1]), "1 values, but 2"),
        (lambda: valley(hessian=lambda x: np.triu(rosen_hess(x))), "not symmetric"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(ModelError, match=message):
        solve(make())


def test_the_log_counts_nonlinear_rows_plainly():
    rows = {"constraints": lambda x: [x @ x, x.prod()], "constraint_lower": [40, 25], "constraint_upper": [40, np.inf]}
    log = io.StringIO()
    solve(Problem(np.sum, np.ones_like, [1, 5, 5, 1], lower=1, upper=5, **rows), {"print_level": 5}, log=log)
    assert "4 variables, 2 rows" in log.getvalue() and "rank" not in log.getvalue()
    assert log.getvalue().count("1 nonlinear equality, 1 nonlinear inequality") == 2


@pytest.mark.parametrize("name", ["print_timing_statistics", "halt_on_ampl_error", "print_options_documentation"])
def test_an_option_that_a_user_would_miss_is_warned_about(name, recwarn):
    assert Options.parse({name: "no"}) == Options() and not recwarn
    with pytest.warns(UserWarning, match=name):
        Options.parse({name: "yes"})


@pytest.mark.parametrize("dust", [1e-30, -1.2e-88])
def test_dust_in_a_row_sets_no_units(dust):
    """Scaled up to matter, it would leave the Hessian a condition number of 1e36."""
    for bounded in False, True:
        columns = equilibrated(from_dense(np.array([[dust, 2.0]])), bounded, False, not bounded)[2]
        np.testing.assert_array_equal(columns, 1)


@pytest.mark.parametrize("x", [3e-16, -3e-16, 1e-14])
def test_a_warm_start_a_rounding_error_outside_its_row(x):
    """min y above |x|, from where an earlier solve may end."""
    rows = {"A": [[-1, 1], [1, 1]], "row_lower": 0, "row_multipliers": [-0.5, -0.5]}
    result = solve(quadratic(np.zeros((2, 2)), [0, 1], [x, 8e-17], **rows), {"max_iter": 10})
    assert result.success and result.f == pytest.approx(0, abs=1e-12)
