"""What users do to a model that works: dust in the start, good starts, limited-memory, a cost that is a variable."""

import casadi as ca
import numpy as np
import pytest

import rcmtr_casadi
from benchmarks import control_families, habits
from benchmarks.cutest_problems import trace, traced
from benchmarks.optimality import Check
from rcmtr_model import Problem, solve
from support import seeded

MODELS = {name: trace(name) for name in ("HS104", "HS77", "BT11", "AIRPORT", "ZECEVIC4", "DTOC1NC", "OPTCNTRL", "CB2")}
SECANTS = {"hessian_approximation": "limited-memory"}


def optimum(model, **options):
    """The answer, after an independent check, and the steps."""
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", model.function, options)
    found = solver(**model.inputs)
    assert solver.stats()["success"] and Check(model.function).is_optimal(model.inputs, found), solver.stats()[
        "result"
    ].message
    return found, solver.stats()["iter_count"]


@seeded(25)
def test_dust_in_the_start_changes_no_verdict_and_few_steps(seed):
    random = np.random.default_rng(seed)
    model = list(MODELS.values())[seed % len(MODELS)]
    start = model.inputs["x0"] * (random.random(model.inputs["x0"].size) < 0.7 + (model.name == "HS104"))
    dust = random.normal(size=start.size) * 10 ** random.uniform(-40, -9, start.size)
    steps = [optimum(habits.started(model, each)[0])[1] for each in (start, np.where(start == 0, dust, start))]
    assert steps[1] <= 10 + 2 * steps[0]


def test_dust_under_a_high_power_does_not_scale_its_row():
    x = ca.SX.sym("x", 2)
    nlp = {"x": x, "f": ca.sumsqr(x - 2), "g": x[0] ** 4 + x[1] ** 4}
    found, steps = optimum(traced("", nlp, {"x0": 1e-16, "ubg": 2}))
    assert found["x"].full().ravel() == pytest.approx([1, 1]) and steps < 25


@pytest.mark.parametrize("family", control_families.FAMILIES)
def test_control_models_with_angles_of_pi_settled_loops_and_homotopies(family):
    for seed in range(40, 43):
        assert all(optimum(model)[1] < 150 for model in family(np.random.default_rng(seed)))


def test_a_start_inside_its_bounds_is_kept_beside_far_larger_variables():
    rows = {
        "constraints": lambda x: [x[1] - x[2] - x[0] * np.exp(x[0])],
        "constraint_lower": [0],
        "constraint_upper": [0],
    }
    problem = Problem(lambda x: x[0], None, [1, 1003, 1000], lower=[0.5, 0, 0], **rows)
    assert solve(problem, {"max_iter": 0}).x == pytest.approx([1, 1003, 1000])


@pytest.mark.parametrize("well", [1, 3, 300])
def test_the_first_secant_step_stays_in_the_well(well):
    result = solve(
        Problem(lambda x: -np.cos(x[0]), np.sin, [2 * np.pi * well + 0.01], lower=[-1e4], upper=[1e4]), SECANTS
    )
    assert result.success and result.x == pytest.approx([2 * np.pi * well], abs=1e-5)


def test_secants_do_not_jam_on_the_bounds_of_a_mixture_design():
    mixtures = ca.SX.sym("mixtures", 3, 8)
    terms = ca.vertcat(mixtures, mixtures * mixtures[[1, 2, 0], :])
    pivots = ca.ldl(terms @ terms.T + 1e-7 * np.eye(6), False)[0]
    nlp = {"x": ca.vec(mixtures), "f": -ca.sum1(ca.log(pivots)), "g": ca.sum1(mixtures).T}
    for seed in range(6):
        inputs = {"x0": np.random.default_rng(seed).random(24), "lbx": 0, "ubx": 1, "lbg": 1, "ubg": 1}
        assert optimum(traced("", nlp, inputs), **SECANTS)[1] < 100


@pytest.mark.parametrize("size", [0, 300])
@pytest.mark.parametrize("term", [lambda room: ca.sqrt(room) ** 2 - room, lambda room: ca.exp(ca.log(room)) - room])
def test_iterates_leave_the_edge_of_a_domain(term, size):
    """Problem 71 of Hock and Schittkowski, with a term that is zero up to x0 = 1.1, among other variables."""
    x, others = ca.SX.sym("x", 4), ca.SX.sym("others", size)
    nlp = {
        "x": ca.vertcat(others, x),
        "f": x[0] * x[3] * ca.sum1(x[:3]) + x[2] + ca.sumsqr(others - 3),
        "g": ca.vertcat(x[0] * x[1] * x[2] * x[3], ca.sumsqr(x) + term(1.1 - x[0])),
    }
    inputs = {"x0": [2] * size + [1, 5, 5, 1], "lbx": 1, "ubx": 5, "lbg": [25, 40], "ubg": [np.inf, 40]}
    found, steps = optimum(traced("", nlp, inputs))
    assert float(found["f"]) == pytest.approx(17.0140173) and steps < 45


def test_a_cost_that_bounds_one_row_does_not_run_away():
    x = ca.SX.sym("x", 3)
    nlp = {"x": x, "f": x[2], "g": x[2] - ca.sumsqr(x[:2]) - x[0] ** 4 / 1e10}
    found, steps = optimum(traced("", nlp, {"x0": [3e3, 5e4, 0], "lbg": 0}))
    assert float(found["f"]) == pytest.approx(0, abs=1e-6) and steps < 60


@pytest.mark.parametrize("name", ["HS77", "BT11", "HS104", "DTOC1NC"])
def test_a_cost_that_is_a_variable_is_the_plain_form(name):
    plain, steps = optimum(MODELS[name])
    found, more = optimum(habits.cost_as_a_variable(MODELS[name], None, None)[0])
    assert more <= steps + 4 and float(found["x"][-1]) == pytest.approx(float(plain["f"]))
    assert found["lam_g"].full().ravel() == pytest.approx([*plain["lam_g"].full().ravel(), -1], abs=1e-5)


def test_a_solubility_product_under_a_logarithm():
    x = ca.SX.sym("x", 2)
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x, "f": ca.log(x[0]), "g": x[0] * x[1]})
    found = solver(x0=1, lbx=0, ubx=10, lbg=1e-20, ubg=1e-20)
    assert solver.stats()["success"] and float(found["f"]) == pytest.approx(np.log(1e-21))


@pytest.mark.parametrize("intervals", [28, 36, 44, 52])
def test_a_fit_is_not_led_across_a_pole_of_its_rows(intervals):
    """The conversion of methanol, whose rates have a pole at negative amounts, fitted to its own trajectory."""

    def rate(y, k):
        share = k[0] * y[0] / ((k[1] + k[4]) * y[0] + y[1])
        made = share * (k[1] * y[0] - y[1]) + k[2] * y[0], share * (y[1] + k[4] * y[0]) + k[3] * y[0]
        return ca.vertcat(share * y[1] - (2 * k[1] + k[2] + k[3]) * y[0], *made)

    h, true, data = 1.1 / intervals, [1.8, 2.2, 1.9, 1.8, 0.1], [ca.DM([1, 0, 0])]
    k, Y, slopes = ca.SX.sym("k", 5), ca.SX.sym("Y", 3, intervals + 1), ca.SX.sym("slopes", 3, intervals)
    rows = [Y[:, 0] - data[0]]
    for i in range(intervals):
        data.append(data[i] + h * rate(data[i], true))
        rows += [Y[:, i + 1] - Y[:, i] - h * slopes[:, i], slopes[:, i] - rate(Y[:, i], k)]
    nlp = {"x": ca.veccat(k, Y, slopes), "f": ca.sumsqr(Y - ca.hcat(data)), "g": ca.vcat(rows)}
    others = Y.numel() + slopes.numel()
    inputs = {"x0": [1] * 5 + [1e-3] * others, "lbx": [0] * 5 + [-np.inf] * others, "lbg": 0, "ubg": 0}
    found, steps = optimum(traced("", nlp, inputs))
    assert float(found["f"]) < 1e-8 and steps < 50


def test_secants_do_not_run_away_from_the_rows():
    assert float(optimum(trace("HS56"), max_iter=100, **SECANTS)[0]["f"]) == pytest.approx(-3.456)


def test_a_variable_that_starts_at_its_zero_stays_exactly_there():
    for seed in range(10):
        x, mixing = ca.SX.sym("x", 6), np.random.default_rng(seed).normal(size=(5, 6)) + 4 * np.eye(5, 6)
        nlp = {"x": x, "f": 0, "g": ca.vertcat(mixing @ x + x[:5] ** 3 - 3, x[5] * (1 + x[0] ** 2))}
        assert optimum(traced("", nlp, {"x0": [1] * 5 + [0], "lbg": 0, "ubg": 0}))[0]["x"][5] == 0
