"""Seeded families in SI units, whose truth is known by construction, and the same problem in other units."""

import casadi as ca
import numpy as np
import pytest

import rcmtr_casadi
from support import flat, seeded


def solve(nlp, options=None, **inputs):
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", nlp, options)
    found = solver(**inputs)
    return flat(found["x"]), solver.stats(), found


@seeded(12)
def test_a_feeder_in_volts_and_watts(seed):
    """The loads are made from chosen voltages, and those must come back from a flat start."""
    random = np.random.default_rng(seed)
    count, level = int(random.integers(3, 15)), random.choice([400, 2e4, 3.8e5])
    ohms = level**2 / 10 ** random.uniform(4, 8) * random.uniform(0.5, 2, count)
    wanted = level * (1 - np.cumsum(random.uniform(0, 0.08 / count, count)))

    def watts(volts):
        amperes = (ca.vertcat(level, volts[:-1]) - volts) / ohms
        return volts * (amperes - ca.vertcat(amperes[1:], 0))

    volts, loads = ca.SX.sym("volts", count), watts(ca.DM(wanted))
    found, stats, _ = solve({"x": volts, "g": watts(volts)}, x0=level, lbg=loads, ubg=loads)
    assert stats["success"] and stats["iter_count"] < 10
    np.testing.assert_allclose(found, wanted, rtol=1e-7)


@seeded(12)
def test_a_resonator_in_farads_and_henries(seed):
    """min a C + b L subject to L C = 1 / omega^2 has a C = b L. Its row's terms are as small as 1e-20."""
    random = np.random.default_rng(seed)
    farads, henries = 10 ** random.uniform(-12, -7), 10 ** random.uniform(-8, -3)
    x = ca.SX.sym("x", 2)
    nlp, start = {"x": x, "f": x[0] / farads + x[1] / henries, "g": x[0] * x[1]}, 10 ** random.uniform(-1.5, 1.5, 2)
    found, stats, whole = solve(nlp, x0=start * [farads, henries], lbx=0, lbg=farads * henries, ubg=farads * henries)
    assert stats["success"]
    np.testing.assert_allclose([*found, float(whole["lam_g"])], [farads, henries, -1 / farads / henries], rtol=1e-5)


@seeded(12)
def test_a_weak_acid_from_zeros(seed):
    """In mol/m^3, with ions down to 1e-10. The constants are made from a chosen equilibrium."""
    random = np.random.default_rng(seed)
    protons, whole = 10 ** random.uniform(-3, 1), 10 ** random.uniform(0, 3)
    wanted = np.array([protons, 1e-8 / protons, protons - 1e-8 / protons, whole])
    x = ca.SX.sym("x", 4)
    rows = ca.vertcat(x[0] * x[1] - 1e-8, x[0] * x[2] - protons * wanted[2] / whole * x[3], x[0] - x[1] - x[2])
    found, stats, _ = solve({"x": x, "g": ca.vertcat(rows, x[2] + x[3] - wanted[2:].sum())}, lbx=0, lbg=0, ubg=0)
    assert stats["success"]
    np.testing.assert_allclose(found, wanted, rtol=1e-4)


@seeded(25)
def test_units_change_neither_the_verdict_nor_the_answer(seed):
    """The nearest point to a target on a sphere's cap, which a plane leaves empty half of the time."""
    random = np.random.default_rng(seed)
    size, is_feasible = int(random.integers(2, 6)), random.random() < 0.5
    target, start = random.uniform(1, 3, size), random.uniform(0.2, 2, size)
    units, rows, cost = (10 ** random.uniform(-6, 6, count) for count in (size, 2, 1))
    x = ca.SX.sym("x", size)
    own, least = x / units, 0.5 if is_feasible else 2 * size**0.5
    nlp = {"x": x, "f": cost * ca.sumsqr(own - target), "g": rows * ca.vertcat(ca.sumsqr(own), ca.sum1(own))}
    found, stats, _ = solve(nlp, x0=start * units, lbg=rows * [1, least], ubg=rows * [1, np.inf])
    assert stats["return_status"] == ("Solve_Succeeded" if is_feasible else "Infeasible_Problem_Detected")
    if is_feasible:
        np.testing.assert_allclose(found / units, target / np.linalg.norm(target), rtol=1e-4)


X = ca.SX.sym("x", 2)


def test_a_loose_tol_leaves_the_rows_their_own_tolerance():
    nlp = {"x": X, "f": ca.sumsqr(X - 900), "g": ca.sumsqr(X)}
    for limit, options in ((1e-4, {}), (1e-7, {"constr_viol_tol": 1e-7})):
        found, stats, _ = solve(nlp, {"tol": 0.1, **options}, x0=[1, 2], lbg=1e6, ubg=1e6)
        assert stats["success"] and abs(found @ found - 1e6) <= limit


def test_tiny_rows_that_contradict_each_other_are_no_success():
    stats = solve({"x": X, "g": 1e-12 * ca.vertcat(ca.sumsqr(X) - 1, ca.sumsqr(X) - 2)}, x0=[1, 0.5], lbg=0, ubg=0)[1]
    assert stats["return_status"] == "Infeasible_Problem_Detected"


def test_the_acceptable_level_says_what_it_met():
    options = {"acceptable_tol": 1e-2, "acceptable_iter": 1, "tol": 1e-12}
    stats = solve({"x": X, "f": ca.sum1((X - 1) ** 4), "g": ca.sumsqr(X)}, options, x0=[3, 0.1], ubg=50)[1]
    assert stats["return_status"] == "Solved_To_Acceptable_Level" and "acceptable_tol=0.01" in stats["message"]


def test_the_acceptable_level_lets_a_weakly_active_bound_finish():
    nlp = {"x": X, "f": X[0] ** 2 + X[1], "g": X[1] ** 2}
    found, stats, _ = solve(nlp, {"acceptable_iter": 10}, x0=[1, 0], lbx=[0, -np.inf], ubg=1)
    assert stats["return_status"] == "Solve_Succeeded" and found == pytest.approx([0, -1], abs=1e-7)


def test_a_start_that_solves_the_equations_is_kept():
    found, stats, _ = solve({"x": X, "g": X[0] * X[1] + X[1] ** 2}, x0=[0, 2], lbx=0, lbg=4, ubg=4)
    assert stats["iter_count"] == 0 and found == pytest.approx([0, 2], abs=1e-12)


def test_a_complementarity_row():
    found, stats, _ = solve({"x": X, "f": ca.sumsqr(X - [1, 2]), "g": X[0] * X[1]}, x0=1, lbx=0, lbg=0, ubg=0)
    assert stats["success"] and found == pytest.approx([0, 2], abs=1e-6)


def test_pooling_from_zeros():
    """Haverly's first problem. Its local optima earn 100 and 400."""
    x = ca.SX.sym("x", 7)
    a, b, pool_x, pool_y, direct_x, direct_y, sulphur = ca.vertsplit(x)
    profit = 9 * (pool_x + direct_x) + 15 * (pool_y + direct_y) - 6 * a - 16 * b - 10 * (direct_x + direct_y)
    balances = [a + b - pool_x - pool_y, 3 * a + b - sulphur * (pool_x + pool_y)]
    limits = [(sulphur - 2.5) * pool_x - 0.5 * direct_x, (sulphur - 1.5) * pool_y + 0.5 * direct_y]
    rows = ca.vertcat(*balances, *limits, pool_x + direct_x - 100, pool_y + direct_y - 200)
    _, stats, found = solve({"x": x, "f": -profit, "g": rows}, lbx=0, lbg=[0, 0, *[-np.inf] * 4], ubg=0)
    assert stats["success"] and round(-float(found["f"]), 3) in (100, 400)


def test_a_steady_state_does_not_collapse_to_no_flow():
    x = ca.SX.sym("x", 3)
    rows = ca.vertcat(x[0] * (5 - x[1]) - x[1], x[0] * x[2] - x[1])
    for start in (0.1, 1):
        found = solve({"x": x, "f": (x[0] - 0.3) ** 2, "g": rows}, x0=[start, 0, 0], lbx=0, lbg=0, ubg=0)[0]
        assert found[0] == pytest.approx(0.3, abs=1e-4)


def test_unboundedness_along_a_curve():
    assert (
        solve({"x": X, "f": -X[0], "g": X[1] - X[0] ** 2}, x0=1, lbg=0, ubg=0)[1]["return_status"]
        == "Diverging_Iterates"
    )


@pytest.mark.parametrize("size", [5, 400])
@pytest.mark.parametrize("curved", [False, True])
def test_limited_memory_takes_one_gradient_for_each_step(size, curved):
    x = ca.SX.sym("x", size)
    weights = np.linspace(1, 5, size)
    nlp = {"x": x, "f": ca.dot(weights, ca.exp(x) - 2 * x), "g": ca.sumsqr(x) if curved else ca.sum1(x)}
    found, stats, _ = solve(nlp, {"hessian_approximation": "limited-memory"}, x0=0.1, ubg=size)
    assert found == pytest.approx(np.log(2), abs=1e-6) and stats["n_call_nlp_grad_f"] <= stats["iter_count"] + 4 < 60


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("path", ["dense", "sparse"])
@pytest.mark.parametrize(
    ("law", "true", "times"),
    [
        (lambda q, t: q[0] + q[1] * t, [-170, 1e-7], 1.7e9 + 3600.0 * np.arange(24)),
        (lambda q, t: q[0] * t / (q[1] + t), [2e11, 1e-6], np.linspace(1e-7, 8e-6, 12)),
        (lambda q, t: q[0] + q[1] * t + q[2] * t * t, [4e3, -4, 1e-3], np.arange(1950.0, 2021, 2)),
    ],
    ids=["a line in Unix time", "a saturation", "a parabola in years"],
)
def test_a_fit_finds_parameters_whose_curvatures_lie_far_apart(law, true, times, path, bounded):
    q, true = ca.SX.sym("q", len(true)), np.array(true)
    nlp, lower = {"x": q, "f": ca.sumsqr(law(q, times) - law(true, times))}, np.where(bounded & (true > 0), 0, -np.inf)
    found, stats, _ = solve(nlp, {"linear_algebra": path}, x0=1.01 * true, lbx=lower)
    assert stats["success"] and stats["iter_count"] < 30
    np.testing.assert_allclose(found, true, rtol=1e-4)
