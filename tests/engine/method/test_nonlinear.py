"""Nonlinear rows, with the solution known from Hock and Schittkowski or by construction."""

import casadi as ca
import numpy as np
import pytest
import scipy.sparse as sp
from casadi import exp, log, sin

import rcmtr_casadi
from benchmarks import control_models
from benchmarks.optimality import Check
from rcmtr_model import ModelError, Problem, Solver, Status, diagnose, solve
from support import PATHS, QUIET_IPOPT, flat, seeded

INF, ROOT2 = np.inf, 2**0.5
# The objective, the equalities, the rows that are at least zero, the start and bounds, and the published optimum.
HOCK_SCHITTKOWSKI = {
    6: lambda x: ((1 - x[0]) ** 2, [10 * (x[1] - x[0] ** 2)], [], {"x0": [-1.2, 1]}, 0),
    7: lambda x: (log(1 + x[0] ** 2) - x[1], [(1 + x[0] ** 2) ** 2 + x[1] ** 2 - 4], [], {"x0": [2, 2]}, -(3**0.5)),
    10: lambda x: (x[0] - x[1], [], [-3 * x[0] ** 2 + 2 * x[0] * x[1] - x[1] ** 2 + 1], {"x0": [-10, 10]}, -1),
    14: lambda x: (
        (x[0] - 2) ** 2 + (x[1] - 1) ** 2,
        [x[0] - 2 * x[1] + 1],
        [1 - x[0] ** 2 / 4 - x[1] ** 2],
        {"x0": [2, 2]},
        9 - 2.875 * 7**0.5,
    ),
    26: lambda x: (
        (x[0] - x[1]) ** 2 + (x[1] - x[2]) ** 4,
        [(1 + x[1] ** 2) * x[0] + x[2] ** 4 - 3],
        [],
        {"x0": [-2.6, 2, 2]},
        0,
    ),
    34: lambda x: (
        -x[0],
        [],
        [x[1] - exp(x[0]), x[2] - exp(x[1])],
        {"x0": [0, 1.05, 2.9], "lbx": 0, "ubx": [100, 100, 10]},
        -log(log(10)),
    ),
    39: lambda x: (-x[0], [x[1] - x[0] ** 3 - x[2] ** 2, x[0] ** 2 - x[1] - x[3] ** 2], [], {"x0": [2] * 4}, -1),
    40: lambda x: (
        -x[0] * x[1] * x[2] * x[3],
        [x[0] ** 3 + x[1] ** 2 - 1, x[0] ** 2 * x[3] - x[2], x[3] ** 2 - x[1]],
        [],
        {"x0": [0.8] * 4},
        -0.25,
    ),
    64: lambda x: (
        5 * x[0] + 5e4 / x[0] + 20 * x[1] + 7.2e4 / x[1] + 10 * x[2] + 1.44e5 / x[2],
        [],
        [1 - 4 / x[0] - 32 / x[1] - 120 / x[2]],
        {"x0": [1] * 3, "lbx": 1e-5},
        6299.842428,
    ),
    71: lambda x: (
        x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
        [ca.sumsqr(x[:4]) - 40],
        [x[0] * x[1] * x[2] * x[3] - 25],
        {"x0": [1, 5, 5, 1], "lbx": 1, "ubx": 5},
        17.0140173,
    ),
    77: lambda x: (
        (x[0] - 1) ** 2 + (x[0] - x[1]) ** 2 + (x[2] - 1) ** 2 + (x[3] - 1) ** 4 + (x[4] - 1) ** 6,
        [x[0] ** 2 * x[3] + sin(x[3] - x[4]) - 2 * ROOT2, x[1] + x[2] ** 4 * x[3] ** 2 - 8 - ROOT2],
        [],
        {"x0": [2] * 5},
        0.24150513,
    ),
    78: lambda x: (
        x[0] * x[1] * x[2] * x[3] * x[4],
        [ca.sumsqr(x[:5]) - 10, x[1] * x[2] - 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 1],
        [],
        {"x0": [-2, 1.5, 2, -1, -1]},
        -2.91970041,
    ),
    106: lambda x: (
        x[0] + x[1] + x[2],
        [],
        [
            1 - (x[3] + x[5]) / 400,
            1 - (x[4] + x[6] - x[3]) / 400,
            1 - (x[7] - x[4]) / 100,
            x[0] * x[5] - 833.33252 * x[3] - 100 * x[0] + 83333.333,
            x[1] * x[6] - 1250 * x[4] - x[1] * x[3] + 1250 * x[3],
            x[2] * x[7] - 1250000 - x[2] * x[4] + 2500 * x[4],
        ],
        {"x0": [5000] * 3 + [200, 350, 150, 225, 425], "lbx": [100, 1e3, 1e3] + [10] * 5, "ubx": [1e4] * 3 + [1e3] * 5},
        7049.24802,
    ),
}


def solved(nlp, inputs, **options):
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", nlp, options)
    found = solver(**inputs)
    assert solver.stats()["success"], solver.stats()["message"]
    assert Check(ca.Function("nlp", {"f": ca.SX(0), **nlp}, ["x", "p"], ["f", "g"])).is_optimal(
        inputs, found, 1e-7, 1e-6
    )
    return found


@pytest.mark.parametrize(
    "options", [*({"linear_algebra": path} for path in PATHS), {"hessian_approximation": "limited-memory"}]
)
@pytest.mark.parametrize("number", HOCK_SCHITTKOWSKI)
def test_published_optimum(number, options):
    symbols = ca.SX.sym("x", 8)
    f, equal, above, inputs, optimum = HOCK_SCHITTKOWSKI[number](symbols)
    nlp = {"x": symbols[: len(inputs["x0"])], "f": f, "g": ca.vertcat(*equal, *above)}
    found = solved(nlp, {"lbg": 0, "ubg": [0] * len(equal) + [INF] * len(above), **inputs}, **options)
    assert float(found["f"]) == pytest.approx(optimum, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("name", control_models.MODELS)
def test_control_models_match_ipopt(name):
    nlp, inputs = control_models.MODELS[name](900)
    assert float(solved(nlp, inputs)["f"]) == pytest.approx(
        float(ca.nlpsol("S", "ipopt", nlp, QUIET_IPOPT)(**inputs)["f"]), rel=1e-5
    )


def planted(seed, scale=1.0, derivatives=2):
    """A convex problem in x / scale with balls, some tight, and linear rows; and its minimiser and multipliers."""
    random = np.random.default_rng(seed)
    n = int(random.integers(4, 14))
    best, centres, A = random.standard_normal(n), 3 * random.standard_normal((4, n)), random.standard_normal((1, n))
    multipliers = np.array([1, 1, 0, 0]) * random.uniform(0.5, 2, 4)
    target = best + multipliers @ (best - centres) + A[0]

    def balls(x):
        return ((x / scale - centres) ** 2).sum(axis=1)

    problem = Problem(
        lambda x: ((x / scale - target) ** 2).sum(),
        (lambda x: 2 * (x / scale - target) / scale) if derivatives else None,
        5 * scale * random.standard_normal(n),
        A / scale,
        A @ best,
        lower=np.where(random.random(n) < 0.5, scale * (best - 1), -INF),
        constraints=balls,
        constraint_upper=balls(scale * best) + (multipliers == 0),
        jacobian=(lambda x: 2 * (x / scale - centres) / scale) if derivatives else None,
        lagrangian_hessian=(lambda x, weight, y: 2 * (weight + y.sum()) / scale**2 * np.eye(n))
        if derivatives > 1
        else None,
    )
    return problem, scale * best, multipliers


@pytest.mark.parametrize(("scale", "derivatives"), [(1, 0), (1, 1), (1, 2), (1e-6, 2), (1e-3, 2), (1e4, 2), (1e8, 2)])
@seeded(12)
def test_a_planted_solution(scale, derivatives, seed):
    problem, best, multipliers = planted(seed, scale, derivatives)
    result = solve(problem)
    assert result.success, result.message
    np.testing.assert_allclose(result.x / scale, best / scale, atol=1e-5)
    np.testing.assert_allclose(result.constraint_multipliers, multipliers, atol=1e-5)
    assert not result.constraint_multipliers[2:].any()


@seeded(10)
def test_linear_rows_stay_met_and_nothing_is_evaluated_outside_the_bounds(seed):
    problem, _, _ = planted(seed, derivatives=seed % 3)
    balls, misfits = problem.constraints, []

    def watched(x):
        if (x < problem.lower).any():
            raise SystemExit("outside")
        return balls(x)

    problem.constraints = watched
    assert solve(problem, callback=lambda it: misfits.append(abs(problem.A @ it.x - problem.row_lower)[0])).success
    assert max(misfits[np.argmax(np.array(misfits) < 1e-10) :]) < 1e-8


@seeded(15)
def test_more_equations_than_variables(seed):
    random = np.random.default_rng(seed)
    x, root, mix = ca.SX.sym("x", 4), random.uniform(-1, 1, 4), random.standard_normal((9, 4))
    nlp = {"x": x, "f": ca.sumsqr(x) * (seed % 2), "g": exp(mix @ x / 2) + mix @ x}
    sides = np.exp(mix @ root / 2) + mix @ root
    np.testing.assert_allclose(flat(solved(nlp, {"lbg": sides, "ubg": sides})["x"]), root, atol=1e-7)


@pytest.mark.parametrize("path", PATHS)
def test_redundant_rows_get_the_shortest_multipliers(path):
    x = ca.SX.sym("x", 3)
    sphere, plane = ca.sumsqr(x) - 5, x[2]
    nlp = {"x": x, "f": x[0] + 2 * x[1] + x[2], "g": ca.vertcat(sphere, plane, 2 * sphere, exp(sphere + plane) - 1)}
    found = solved(nlp, {"x0": [-1, -1, 1], "lbg": 0, "ubg": 0}, linear_algebra=path)
    jacobian = ca.Function("J", [x], [ca.jacobian(nlp["g"], x)])([-1, -2, 0]).full()
    np.testing.assert_allclose(flat(found["x"]), [-1, -2, 0], atol=1e-7)
    np.testing.assert_allclose(flat(found["lam_g"]), -np.linalg.pinv(jacobian.T) @ [1, 2, 1], atol=1e-6)


@pytest.mark.parametrize("row", [ca.sumsqr, lambda x: x[0] * x[1] * x[2], lambda x: x[0] ** 2 - x[1] ** 2])
def test_a_start_where_the_jacobian_vanishes(row):
    x = ca.SX.sym("x", 3)
    assert float(solved({"x": x, "f": ca.sumsqr(x), "g": row(x)}, {"lbg": 1, "ubg": 1})["f"]) in (
        pytest.approx(1),
        pytest.approx(3),
    )


def test_a_maximum_along_the_rows_is_left():
    x = ca.SX.sym("x", 2)
    assert float(
        solved({"x": x, "f": x[0], "g": ca.sumsqr(x)}, {"x0": [1, 0], "lbg": 1, "ubg": 1})["f"]
    ) == pytest.approx(-1)


def test_the_example_of_waechter_and_biegler():
    """Steps that keep to the linearised rows jam at the bounds here."""
    x = ca.SX.sym("x", 3)
    nlp = {"x": x, "f": x[0], "g": ca.vertcat(x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5)}
    assert float(solved(nlp, {"x0": [-2, 1, 1], "lbx": [-INF, 0, 0], "lbg": 0, "ubg": 0})["f"]) == pytest.approx(1)


def test_a_trial_point_where_a_row_is_undefined():
    x = ca.SX.sym("x")
    assert float(solved({"x": x, "g": log(x)}, {"x0": 50, "lbg": -3, "ubg": -3})["x"]) == pytest.approx(np.exp(-3))


def two_discs(distance, **keywords):
    rows = {"constraints": lambda x: [x @ x, (x[0] - distance) ** 2 + x[1] ** 2], "constraint_upper": 1}
    return Problem(
        lambda x: x[1], lambda x: np.array([0, 1.0]), [0.3, 2], constraint_names=["left", "right"], **rows, **keywords
    )


def test_local_infeasibility_names_the_rows_at_the_least_infeasible_point():
    result = solve(two_discs(4))
    assert result.status is Status.LOCALLY_INFEASIBLE and "local and no proof" in result.message
    assert result.x == pytest.approx([2, 0], abs=1e-3) and result.infeasibility == pytest.approx(3, abs=1e-2)
    assert "left by" in result.message and "right by" in result.message


def test_a_conflict_of_the_linear_rows_is_still_proved():
    result = solve(two_discs(1, A=[[1, 1], [1, -1]], row_lower=[1, 1], upper=[0.5, 9]))
    assert result.status is Status.INFEASIBLE and result.conflict.rows == (0, 1)


def test_unbounded_along_a_curve_but_not_past_a_far_row():
    functions = lambda x: -x[0], lambda x: np.array([-1.0, 0]), [1.0, 1.0]
    assert (
        solve(Problem(*functions, constraints=lambda x: [x[0] * x[1]], constraint_lower=1)).status is Status.UNBOUNDED
    )
    rows = {"constraints": lambda x: [x @ x], "jacobian": lambda x: [2 * x], "constraint_upper": 1e14}
    assert solve(Problem(*functions, **rows)).f == pytest.approx(-1e7)


def test_a_warm_start_takes_fewer_steps():
    solver, (problem, _, _) = Solver(), planted(3)
    cold = solver.solve(problem)
    problem.x0, problem.row_multipliers = cold.x, cold.row_multipliers
    problem.constraint_multipliers, problem.constraint_upper = (
        cold.constraint_multipliers,
        1.001 * problem.constraint_upper,
    )
    warm = solver.solve(problem)
    assert warm.success and warm.iterations <= 5 < cold.iterations
    np.testing.assert_allclose(warm.x, solve(problem).x, atol=1e-6)


@pytest.mark.parametrize("given", ["jacobian", "jacobian_sparsity"])
def test_missing_derivatives_at_scale(given):
    """Each pair lies on a circle, nearest to a target."""
    size = 4000
    targets, pattern = 2 + np.sin(np.arange(size)), sp.kron(sp.identity(size // 2), [[1, 1]], format="csr")
    slopes = {"jacobian": lambda x: pattern @ sp.diags(2 * x), "jacobian_sparsity": pattern}[given]
    functions = lambda x: ((x - targets) ** 2).sum(), lambda x: 2 * (x - targets), np.ones(size)
    result = solve(
        Problem(
            *functions, constraints=lambda x: pattern @ x**2, constraint_lower=1, constraint_upper=1, **{given: slopes}
        )
    )
    assert result.success and result.counts.constraints < size / 2
    np.testing.assert_allclose(result.x, targets / np.repeat(np.sqrt(pattern @ targets**2), 2), atol=1e-7)


def test_a_diagnosis_covers_nonlinear_rows_at_the_start():
    rows = {
        "constraints": lambda x: [x @ x, 2 * x @ x + x[0], np.log(x[2] - 5)],
        "constraint_names": ["ball", "twice", "log"],
    }
    problem = Problem(
        np.sum, None, [1, 2, 3], [[1, 0, 0]], 1, row_names=["pin"], constraint_lower=0, constraint_upper=0, **rows
    )
    problem.jacobian = lambda x: [2 * x, 4 * x + [1, 0, 0], [0, 0, 1 / (x[2] - 5)]]
    diagnosis = diagnose(problem)
    assert (diagnosis.local_rank, diagnosis.undefined_rows) == (2, ("log",))
    assert "twice = pin + 2*ball" in str(diagnosis)
    result = solve(problem)
    assert result.status is Status.EVALUATION_ERROR and "The value of log is undefined" in result.message


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"constraints": np.sin}, "needs constraint_lower"),
        ({"constraint_upper": 1}, "need the function"),
        ({"constraints": np.sin, "constraint_upper": [1, 1, 1]}, "2 values, but 3"),
        ({"constraints": np.sin, "constraint_upper": 0, "constraint_lower": [0, 1]}, r"c\[1\] cross"),
        ({"constraints": np.sin, "constraint_upper": 0, "jacobian": lambda x: np.ones((1, 4))}, "shape"),
    ],
)
def test_bad_input_names_its_cause(keywords, message):
    with pytest.raises(ModelError, match=message):
        solve(Problem(np.sum, np.ones_like, [1.0, 2.0], **keywords))


def test_every_variable_fixed_on_the_matrix_free_path():
    problem = Problem(
        np.sum,
        np.ones_like,
        [1, 2],
        lower=[1, 2],
        upper=[1, 2],
        constraints=lambda x: [x @ x],
        constraint_lower=5,
        constraint_upper=5,
    )
    result = solve(problem, {"linear_algebra": "matrix-free"})
    assert result.success and result.f == 3
