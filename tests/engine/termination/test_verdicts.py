"""No wrong verdict: each claim is compared with a truth known by construction."""

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import rcmtr_casadi
from rcmtr_model import Problem, Status, solve
from support import PATHS, assert_optimal, linear, quadratic, random_problem, seeded, transformed

SCALES = [1e-8, 1e-4, 1.0, 1e4, 1e10]
CENTRE, ONES = np.array([1.0, 2, 3]), np.ones((1, 3))


def bowl(x):
    return (x - CENTRE) @ (x - CENTRE)


def test_the_models_own_rows_have_the_last_word():
    result = solve(
        quadratic(np.eye(2), [0, 0], None, [[1, 1]], 2, row_function=lambda x: [3 * x.sum()], row_names=["sum"])
    )
    assert result.status is Status.STALLED and "sum does not hold" in result.message
    assert result.row_values == pytest.approx([6])


@pytest.mark.parametrize("limits", [{"b": 6e23}, {"row_upper": 6e23}, {"row_lower": 5e23, "row_upper": 6e23}])
def test_a_huge_limit_of_a_huge_row_is_meant(limits):
    np.testing.assert_allclose(
        solve(quadratic(np.eye(2), [-1, -2], None, [[6e23, 6e23]], **limits)).x, [0, 1], atol=1e-7
    )


def test_what_counts_as_no_limit():
    assert solve(linear([-1], upper=1e20)).status is Status.UNBOUNDED
    assert solve(linear([-1], upper=1e20), {"nlp_upper_bound_inf": 1e30}).x[0] == pytest.approx(1e20)
    assert solve(quadratic([[1]], [500], lower=-100), {"nlp_lower_bound_inf": -100}).x[0] == pytest.approx(-500)


@pytest.mark.parametrize("bounds", [{}, {"lower": -9}])
@pytest.mark.parametrize("factor", [1e9, 1e12, 1e18])
def test_an_oversized_hessian_excuses_no_slope(factor, bounds):
    functions = bowl, lambda x: 2 * (x - CENTRE), np.full(3, 0.5)
    result = solve(Problem(*functions, ONES, 3, hessian=lambda x: factor * np.eye(3), **bounds), {"max_iter": 300})
    assert not result.success or result.x == pytest.approx([0, 1, 2], abs=1e-4)


def test_a_stiff_penalty_without_a_gradient():
    result = solve(Problem(lambda x: bowl(x) + 1e10 * (x[0] - x[1] + 1) ** 2, None, np.ones(3), ONES, 6, lower=0))
    assert result.success and result.x == pytest.approx(CENTRE, abs=1e-5)


def jitter(x, level):
    return level * np.sin(1e9 * (x @ [1, 2**0.5, 3**0.5]))


@pytest.mark.parametrize("bounds", [{}, {"lower": -1}])
@pytest.mark.parametrize(
    ("objective", "gradient", "accuracy"),
    [
        (lambda x: np.float32(1000 + bowl(x)), None, 0.02),
        (lambda x: np.float32(bowl(x)), None, 1e-3),
        (lambda x: round(bowl(x), 6), None, 5e-3),
        (lambda x: bowl(x) + jitter(x, 1e-7), None, 1e-3),
        (
            lambda x: bowl(x) + (x[0] - x[1] + 1) ** 4 + jitter(x, 1e-5),
            lambda x: 2 * (x - CENTRE) + 4 * (x[0] - x[1] + 1) ** 3 * np.array([1, -1, 0]),
            1e-4,
        ),
    ],
)
def test_a_noisy_objective_is_solved_as_far_as_its_noise_allows(objective, gradient, accuracy, bounds):
    for start in [np.full(3, 0.3), *np.random.default_rng(0).uniform(0, 1, (4, 3))]:
        result = solve(Problem(objective, gradient, start, ONES, 3, **bounds))
        assert result.success and result.x == pytest.approx([0, 1, 2], abs=accuracy)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("place", [0.0, 1.0, -50.0])
@pytest.mark.parametrize(
    ("value", "slope"),
    [(np.log, lambda t: 1 / t), (lambda t: -1 / t, lambda t: t**-2), (lambda t: -(t**-0.5), lambda t: t**-1.5 / 2)],
)
def test_a_pole_is_no_minimum(value, slope, place, exact):
    gradient = (lambda x: np.array([slope(x[0] - place), 2 * x[1]])) if exact else None
    functions = lambda x: value(x[0] - place) + x[1] ** 2, gradient, [place + 1, 1]
    assert not solve(Problem(*functions, lower=[place, -9]), {"max_iter": 300}).success
    assert not solve(Problem(*functions, [[1, 1e-30]], row_lower=place), {"max_iter": 300}).success


def test_unbounded_needs_evidence():
    for far in (1e15, 1e18):
        result = solve(Problem(lambda x, far=far: (x[0] - far) ** 2, lambda x, far=far: 2 * (x - far), [1.0]))
        assert result.success and result.x[0] == pytest.approx(far)
    assert (
        solve(Problem(lambda x: x[0] ** -0.1, lambda x: -0.1 * x**-1.1, [1.0], lower=1)).status is not Status.UNBOUNDED
    )


@pytest.mark.parametrize("scale", SCALES)
@seeded(8)
def test_a_planted_minimum_at_every_scale(scale, seed):
    random = np.random.default_rng(seed)
    A = random.integers(-3, 4, (6, 10)) * (random.random((6, 10)) < 0.5) * 1.0
    best, tight = random.integers(0, 5, 10) * scale, random.random(6) < 0.6
    cost = (-A.T @ (tight * random.uniform(0.5, 2, 6)) + (best == 0) * random.uniform(0.5, 2, 10)) / scale
    problem = linear(cost, A, row_upper=A @ best + ~tight * scale, lower=0, upper=10 * scale)
    problem.quadratic = seed % 2 == 0
    result = solve(problem, {"linear_algebra": PATHS[seed % 3 % 2]})
    assert result.success and result.f == pytest.approx(cost @ best, abs=1e-5)


@pytest.mark.parametrize("scale", SCALES)
@seeded(6)
def test_a_planted_conflict_at_every_scale(scale, seed):
    random = np.random.default_rng(seed)
    A, inside = random.integers(-3, 4, (2, 8)) * 1.0, random.integers(1, 5, 8) * scale
    A = np.vstack([A, -A.sum(axis=0)])
    limits = {"row_upper": A @ inside - [0, 0, 1e-4 * scale], "lower": 0}
    result = solve(quadratic(np.eye(8) / scale**2, np.zeros(8), inside, A, **limits))
    assert result.status is Status.INFEASIBLE and result.conflict.rows == (0, 1, 2)


@pytest.mark.parametrize("scale", SCALES)
@seeded(8)
def test_fixing_variables_at_the_answer_changes_nothing(scale, seed):
    problem = random_problem(seed, bounded=True, dependent=seed % 2, kind=["smooth", "quadratic", "linear"][seed % 3])
    problem = transformed(problem, sizes=np.full(problem.n, 1 / scale), rows=scale * np.eye(problem.m))
    first, fixed = solve(problem), np.random.default_rng(seed).random(problem.n) < 0.7
    problem.lower, problem.upper = np.where(fixed, first.x, problem.lower), np.where(fixed, first.x, problem.upper)
    second = solve(problem)
    assert second.success and second.f == pytest.approx(first.f, rel=1e-5, abs=1e-5)


def test_guards_do_not_make_an_absent_element_infeasible():
    functions = lambda x: x @ np.log(x), lambda x: np.log(x) + 1, np.full(4, 0.1)
    result = solve(Problem(*functions, [[1, 1, 1, 0], [0, 0, 1, 1]], [1, 0], lower=1e-12))
    assert result.success and result.x == pytest.approx([0.5, 0.5, 0, 0], abs=1e-8)


@pytest.mark.parametrize("period", [1e-3, 1, 1e3])
@pytest.mark.parametrize("size", [1e-4, 1, 1e7])
@pytest.mark.parametrize("start", [(0.5, 0.25, 0.67), (1.3, 1.4, 0.9)])
def test_harmless_bounds_leave_a_fit_alone(start, size, period):
    times, true = period * np.arange(30), np.array([size, 0.4 / period, 15 * period])

    def curve(p):
        return p[0] / (1 + np.exp(-p[1] * (times - p[2])))

    def gradient(p):
        bend = curve(p) * (1 - curve(p) / p[0])
        return 2 * np.array([curve(p) / p[0], bend * (times - p[2]), -bend * p[1]]) @ (curve(p) - curve(true))

    result = solve(Problem(lambda p: ((curve(p) - curve(true)) ** 2).sum(), gradient, true * start, lower=0))
    assert result.success and result.x / true == pytest.approx(np.ones(3), abs=1e-5)


@pytest.mark.parametrize("curved", [False, True])
@seeded(40)
def test_from_a_feasible_start_a_success_is_never_worse(curved, seed):
    """Narrow wells on a slope, at mixed scales, with the start in a well beside a bound."""
    random = np.random.default_rng(seed)
    sizes, well = 10 ** random.uniform(-4, 7, 3), random.uniform(0, 0.02, 3)
    width = 10 ** random.uniform(-3, -1)

    def objective(x):
        return ((x / sizes - 0.7) ** 2).sum() - 5 * np.exp(-((x / sizes - well) ** 2).sum() / width**2)

    def gradient(x):
        offset = (x / sizes - well) / width
        return (2 * (x / sizes - 0.7) + 10 * offset / width * np.exp(-offset @ offset)) / sizes

    ball = {
        "constraints": lambda x: [(x / sizes) @ (x / sizes)],
        "jacobian": lambda x: [2 * x / sizes**2],
        "constraint_upper": 9,
    }
    start = sizes * np.maximum(well + 0.3 * width * random.standard_normal(3), 0)
    result = solve(Problem(objective, gradient, start, lower=0, upper=2 * sizes, **(ball if curved else {})))
    assert not result.success or result.f <= objective(start) + 1e-7


def test_maximising_has_ipopts_signs():
    problem, seen = linear([3, 2], [[1, 1]], row_upper=4, lower=0, upper=3), []
    result = solve(problem, {"obj_scaling_factor": -2}, callback=seen.append)
    assert (result.f, seen[-1].iteration.f, result.history[-1].f) == pytest.approx((11, 11, 11))
    assert (*result.row_multipliers, *result.bound_multipliers) == pytest.approx((-2, -1, 0))
    valley = Problem(rosen, rosen_der, [0.0, 0.0])
    assert_optimal(valley, solve(valley, {"obj_scaling_factor": 1e-3}))


def test_a_run_that_leaves_a_row_behind_is_not_called_unbounded():
    """Hock and Schittkowski's 62, with its cost as a variable and its row squared. The least cost is -26272.514."""
    x = ca.SX.sym("x", 4)
    cost, a, b, c = ca.vertsplit(x)
    mixing = 255 * ca.log((0.03 + a + b + c) / (0.03 + 0.09 * a + b + c))
    mixing += 280 * ca.log((0.03 + b + c) / (0.03 + 0.07 * b + c)) + 290 * ca.log((0.03 + c) / (0.03 + 0.13 * c))
    rows = ca.vertcat(32.174 * mixing + cost, 20 * (-1 + a + b + c) ** 2)
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x, "f": cost, "g": rows})
    found = solver(lbx=[-np.inf, 0, 0, 0], lbg=0, ubg=0)
    assert solver.stats()["result"].status in (Status.CONVERGED, Status.ACCEPTABLE, Status.STALLED)
    assert float(found["f"]) == pytest.approx(-26272.514, rel=1e-6)
