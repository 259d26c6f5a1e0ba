"""Warm calls: Newton's steps on the last active set, and the way back to the barrier."""

import copy

import numpy as np
import pytest

from rcmtr_model import Problem, Solver, Status, solve
from support import assert_optimal, quadratic, random_problem, transformed


def warmed(problem, earlier):
    problem = copy.copy(problem)
    problem.x0 = earlier.x
    for name in ("row_multipliers", "bound_multipliers", "constraint_multipliers"):
        setattr(problem, name, getattr(earlier, name))
    return problem


def tilted(problem, slope):
    twin = copy.copy(problem)
    twin.objective, twin.gradient = lambda x: problem.objective(x) + slope @ x, lambda x: problem.gradient(x) + slope
    return twin


def is_without_barrier(result):
    return [line.phase for line in result.history] == ["start"] + ["active set"] * result.iterations


def in_balls(seed, copies=1):
    """A convex f and linear rows, inside two balls. With copies, x also lies on a sphere that is stated so often."""
    linear, random = random_problem(seed, bounded=True), np.random.default_rng(seed)
    inside = solve(tilted(linear, 3 * random.standard_normal(linear.n))).x
    centres = inside + random.standard_normal((3, linear.n))
    radii = ((inside - centres) ** 2).sum(1) + np.array([0.1, 1, 0])
    chosen = [0, 1] + [2] * copies * (copies > 1)
    weights = np.append([1.0, 1.0], np.arange(1.0, len(chosen) - 1))
    centres, upper = centres[chosen], weights * radii[chosen]
    return Problem(
        linear.objective,
        linear.gradient,
        inside,
        linear.A,
        **{name: getattr(linear, name) for name in ("lower", "upper", "row_lower", "row_upper")},
        constraints=lambda x: weights * ((x - centres) ** 2).sum(1),
        constraint_lower=np.append([-np.inf, -np.inf], upper[2:]),
        constraint_upper=upper,
        jacobian=lambda x: 2 * weights[:, None] * (x - centres),
        lagrangian_hessian=lambda x, weight, y: weight * linear.hessian(x) + 2 * (weights @ y) * np.eye(linear.n),
    )


def assert_optimal_in_balls(problem, result):
    x, y, values = result.x, result.constraint_multipliers, problem.constraints(result.x)
    assert_optimal(tilted(problem, problem.jacobian(x).T @ y), result)
    assert (problem.constraint_lower - 1e-6 <= values).all() and (values <= problem.constraint_upper + 1e-6).all()
    assert (y[:2] >= 0).all() and np.abs(y * (problem.constraint_upper - values)).max() <= 1e-5


def calls(problem, seed, change):
    """Three calls in a row, each with another slope in f and from the last answer."""
    random, last = np.random.default_rng(seed), solve(problem)
    for _ in range(3):
        changed = warmed(tilted(problem, change * random.standard_normal(problem.n)), last)
        before, last = last, solve(changed)
        yield changed, before, last


def active(result):
    return np.sign(np.concatenate([result.bound_multipliers, result.row_multipliers, result.constraint_multipliers]))


@pytest.mark.parametrize("kind", ["quadratic", "smooth"])
@pytest.mark.parametrize("dependent", [False, True])
def test_changing_active_sets_under_linear_rows(kind, dependent):
    quick = changed = count = 0
    for seed in range(15):
        for problem, before, result in calls(
            random_problem(seed, bounded=True, dependent=dependent, kind=kind), seed, 0.7
        ):
            assert_optimal(problem, result)
            count, quick = count + 1, quick + is_without_barrier(result)
            changed += is_without_barrier(result) and (active(before) != active(result)).any()
            assert not (is_without_barrier(result) and result.iterations > (1 if kind == "quadratic" else 6))
    assert quick >= 0.7 * count and changed >= 10


@pytest.mark.parametrize("factor", [None, 8.0])
def test_changing_active_sets_under_nonlinear_rows(factor):
    quick = on_a_ball = 0
    for seed in range(15):
        given = in_balls(seed)
        if factor:
            given.variable_scaling, given.constraint_scaling = np.full(given.n, factor), np.full(2, 1 / factor)
        for problem, _, result in calls(given, seed, 0.3):
            assert_optimal_in_balls(problem, result)
            quick += is_without_barrier(result)
            on_a_ball += is_without_barrier(result) and result.constraint_multipliers.any()
    assert quick >= 30 and on_a_ball >= 15


@pytest.mark.parametrize("kind", ["linear", "quadratic", "smooth", "balls"])
def test_a_wrong_guess_is_left_to_the_barrier(kind):
    left = 0
    for seed in range(12):
        given = in_balls(seed) if kind == "balls" else random_problem(seed, bounded=True, dependent=True, kind=kind)
        for problem, _, result in calls(given, seed, 30.0):
            (assert_optimal_in_balls if kind == "balls" else assert_optimal)(problem, result)
            left += not is_without_barrier(result)
    assert left >= 5


def test_the_units_do_not_matter():
    for seed in range(10):
        problem, sizes = random_problem(seed, bounded=True), 10.0 ** np.random.default_rng(seed).integers(-3, 4, 25)
        sizes, changed = sizes[: problem.n], tilted(problem, np.full(problem.n, 0.1))
        earlier = solve(transformed(problem, factor=1e-6, sizes=sizes))
        result = solve(warmed(transformed(changed, factor=1e-6, sizes=sizes), earlier))
        assert result.success
        np.testing.assert_allclose(result.x * sizes, solve(changed).x, atol=1e-5)


def test_the_multipliers_of_dependent_rows_stay_least_norm():
    quick = 0
    for seed in range(10):
        for problem, _, result in calls(in_balls(seed, copies=3), seed, 0.1):
            assert_optimal_in_balls(problem, result)
            y = result.constraint_multipliers[2:]  # of a row times 1, 2 and 3
            np.testing.assert_allclose(y, y[0] * np.array([1, 2, 3]), atol=1e-6)
            quick += is_without_barrier(result)
    assert quick >= 15


def test_more_active_limits_than_variables():
    problem = quadratic(np.eye(2), [-3, -2], [1, 1], [[1, 1], [1, 2]], row_upper=[2, 3], upper=1)
    problem.bound_multipliers = np.array([1.0, 0.5])
    result = solve(problem)
    assert_optimal(problem, result)
    assert is_without_barrier(result) and result.x.tolist() == [1, 1]


def test_a_set_that_contradicts_the_rows_is_given_up_at_once():
    problem = quadratic(np.eye(3), [0, 0.1, 0.2], [0, 0, 0], [[1, 1, 1]], [1], lower=0, upper=1)
    problem.row_multipliers = np.ones(1)
    result = solve(problem)
    assert_optimal(problem, result)
    assert "active set" not in [line.phase for line in result.history]
    assert result.counts.newton_factorisations <= result.iterations + 2


def test_only_a_start_at_the_last_answer_is_warm_without_multipliers():
    quick = 0
    for seed in range(8):
        solver, problem = Solver(), in_balls(seed)
        changed = tilted(problem, np.full(problem.n, 0.1))
        changed.x0 = solver.solve(problem).x
        assert_optimal_in_balls(changed, result := solver.solve(changed))
        quick += is_without_barrier(result)
        assert "active set" not in [line.phase for line in solver.solve(changed).history]
    assert quick >= 5


def test_the_first_step_takes_the_hessian_of_the_solve_before():
    solver, problem = Solver(), in_balls(3)
    result = solver.solve(problem)
    for slope in (0.05, 0.1):
        changed = warmed(tilted(problem, np.full(problem.n, slope)), result)
        assert_optimal_in_balls(changed, result := solver.solve(changed))
    assert is_without_barrier(result) and result.counts.hessian == solve(changed).counts.hessian - 1


@pytest.mark.parametrize("slope", [0.0, 1e-6])
def test_no_verdict_rests_on_the_hessian_of_the_solve_before(slope):
    """The curvature in x1 turns negative at the last answer, which needs one small step or none."""

    def bent(curvature, slope, x0):
        H = np.diag([1.0, curvature, 1.0])
        c = np.array([slope - 0.5, 0, 1])
        return Problem(
            lambda x: x @ H @ x / 2 + c @ x,
            lambda x: H @ x + c,
            x0,
            hessian=lambda x: H,
            lower=[-1, -1, 0],
            upper=1,
            bound_multipliers=[0, 0, -1],
        )

    solver = Solver()
    assert is_without_barrier(first := solver.solve(bent(1.0, 0.0, [0.4, 0, 0])))
    assert solver.solve(bent(-1.0, slope, first.x)).f == pytest.approx(-0.625, abs=1e-5)


def test_a_start_that_is_optimal_takes_no_step():
    problem = in_balls(3)
    first = solve(problem, {"tol": 1e-11})
    again = solve(warmed(problem, first))
    assert again.status is Status.CONVERGED and again.iterations == 0


@pytest.mark.parametrize("start", [0.0, 1e-9, 1e-3])
def test_a_saddle_is_no_answer(start):
    """x0^2 - x1^2, with a firm bound on x2."""
    problem = quadratic(np.diag([2, -2, 0]), [0, 0, 1], [0.5, start, 0], lower=[-1, -1, 0], upper=1)
    problem.bound_multipliers = np.array([0, 0, -1.0])
    assert solve(problem).f == pytest.approx(-1)


def test_a_bound_without_a_multiplier_hides_no_way_down():
    """At 0 each way down needs both x0 and x1 to leave their bounds."""
    H = [[1, -2, 0], [-2, 1, 0], [0, 0, 1]]
    problem = quadratic(H, [0, 0, -0.5], [0, 0, 0.2], lower=0, upper=1, bound_multipliers=[-1, -1, 0])
    assert solve(problem).f == pytest.approx(-1.125)


def test_multipliers_of_the_wrong_sign_hide_no_maximum():
    """On the unit circle x0 is greatest at the start, where the given multiplier makes the curvature positive."""
    problem = Problem(
        lambda x: x[0],
        lambda x: np.array([1.0, 0]),
        [1, 0],
        constraints=lambda x: [x @ x],
        constraint_lower=1,
        constraint_upper=1,
        jacobian=lambda x: 2 * x[None],
        lagrangian_hessian=lambda x, weight, y: 2 * y[0] * np.eye(2),
        constraint_multipliers=[0.5],
    )
    assert solve(problem).f == pytest.approx(-1)


def test_a_step_to_where_f_is_undefined_is_left_to_the_barrier():
    """x log x + 5 x has its minimum at exp(-6), and Newton's step from 1 / 2 crosses the bound."""
    problem = Problem(
        lambda x: x @ np.log(x) + 5 * x[0],
        lambda x: np.log(x) + 6,
        [0.5],
        hessian=lambda x: np.diag(1 / x),
        lower=0,
        bound_multipliers=[-1],
    )
    result = solve(problem)
    assert result.success and result.x == pytest.approx(np.exp(-6))
    assert not result.history[1].accepted


@pytest.mark.parametrize("start", [1e-9, 1e-11, 1e-13])
def test_a_trace_amount_is_not_taken_for_an_active_bound(start):
    """x log x + 25 x has its minimum at exp(-26), well within tol of the bound."""
    problem = Problem(
        lambda x: x[0] * np.log(x[0]) + 25 * x[0] - x[1],
        lambda x: np.array([np.log(x[0]) + 26, -1]),
        [start, 1],
        hessian=lambda x: np.diag([1 / x[0], 0]),
        lower=0,
        upper=1,
        bound_multipliers=[-1, 1],
    )
    assert solve(problem).x[0] / np.exp(-26) == pytest.approx(1, rel=1e-3)


def test_a_variable_that_nears_its_bound_from_above_is_not_held_there():
    """exp(x / a) - 2 x / a has its minimum at a log 2, and Newton's steps come down to it by less than a each."""
    a = 1e-10
    problem = Problem(
        lambda x: a * np.exp(x[0] / a) - 2 * x[0] - x[1],
        lambda x: np.array([np.exp(x[0] / a) - 2, -1]),
        [2 * a, 1],
        hessian=lambda x: np.diag([np.exp(x[0] / a) / a, 0]),
        lower=0,
        upper=1,
        bound_multipliers=[-1, 1],
    )
    assert solve(problem).x[0] / a == pytest.approx(np.log(2), rel=1e-3)


def test_a_first_step_to_a_far_valley_is_not_taken():
    """Newton's step for -cos x is -tan x, which from here ends near the minimum at -8 pi."""
    problem = Problem(
        lambda x: -np.cos(x[0]), np.sin, [1.5333], hessian=lambda x: np.cos(x)[None], upper=2, bound_multipliers=[1]
    )
    assert "active set" not in [line.phase for line in solve(problem).history]


def test_steps_that_grow_are_not_followed():
    """Newton's method for sqrt(1 + x^2) takes x to -x^3."""
    seen = []
    problem = Problem(
        lambda x: seen.append(x[0]) or np.sqrt(1 + x[0] ** 2) + x[1] ** 2,
        lambda x: np.array([x[0] / np.sqrt(1 + x[0] ** 2), 2 * x[1]]),
        [1.1, 10],
        hessian=lambda x: np.diag([(1 + x[0] ** 2) ** -1.5, 2]),
        lower=[-1e6, 10],
        bound_multipliers=[0, -20],
    )
    result = solve(problem)
    assert_optimal(problem, result)
    assert [line.phase for line in result.history].count("active set") == 1


def test_a_model_that_has_become_infeasible_is_proved_so():
    problem = quadratic(np.eye(3), [0, 0, 0], None, [[1, 1, 0], [0, 1, -1], [1, 0, 1]], row_lower=[1, -9, -9], upper=1)
    problem.row_upper = np.array([9.0, 9, 9])
    changed = warmed(problem, solve(problem))
    changed.row_upper = np.array([9.0, 0, 0.5])
    assert solve(changed).status is Status.INFEASIBLE
