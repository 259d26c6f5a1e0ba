"""The table of attempts, the choice among their endings, and what every flow must do alike."""

import inspect
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest

import rcmtr_casadi
from benchmarks import infeasible
from benchmarks.cutest_problems import trace, traced
from rcmtr_model import Problem, Status, solve
from rcmtr_model.attempts import Ending, best_of
from rcmtr_model.flow import Flow
from rcmtr_model.termination.outcome import Reason
from support import quadratic, seeded


def solved(problem, **options):
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", problem.function, options)
    solver(**problem.inputs)
    return solver.stats()["result"]


def family(build, seed):
    return next(infeasible.seeded([seed], [build]))[1]


def attempts_at(problem, capsys, **options):
    result = solved(problem, print_level=5, log_layout="rcmtr", **options)
    return result, [
        line.partition("start of ")[2] for line in capsys.readouterr().out.splitlines() if "start of" in line
    ]


@pytest.mark.parametrize(
    ("name", "made"),
    [
        ("HS104", ["the filter method"]),
        ("CLUSTER", ["Newton's method for equations"]),
        ("SSEBNLN", ["the filter method", "the penalty method"]),
    ],
)
def test_an_attempt_is_made_only_when_it_is_due(name, made, capsys):
    result, names = attempts_at(trace(name), capsys)
    assert result.success and names == made


@pytest.mark.parametrize("hessian", ["exact", "limited-memory"])
@pytest.mark.parametrize("feed", [3e3, 1e4, 5e4])
def test_a_reactor_that_collapses_to_no_flow_is_solved_again_off_its_bounds(feed, hessian, capsys):
    """Van de Vusse's, from all ones. At a given flow its balances have a closed form, which is scanned for the best."""
    x, (k1, k2, k3) = ca.SX.sym("x", 5), (5 / 6, 5 / 3, 1 / 6000)
    flow, a, b, c, d = ca.vertsplit(x)
    rows = flow * (feed - a) - k1 * a - 2 * k3 * a**2, k1 * a - (flow + k2) * b, k2 * b - flow * c, k3 * a**2 - flow * d
    nlp = {"x": x, "f": -b / (a + c + d), "g": ca.vertcat(*rows)}
    problem = traced("", nlp, {"x0": 1, "lbx": 0, "lbg": 0, "ubg": 0})
    result, names = attempts_at(problem, capsys, hessian_approximation=hessian)
    flow = np.linspace(0.1, 5, 5000)
    a = (np.sqrt((flow + k1) ** 2 + 8 * k3 * flow * feed) - flow - k1) / (4 * k3)
    b = k1 * a / (flow + k2)
    assert result.success and -result.f == pytest.approx(max(b / (a + (k2 * b + k3 * a**2) / flow)), rel=1e-6)
    assert names == ["the filter method", "the filter method, held off the bounds"] and result.iterations < 80


def test_no_flow_stays_the_answer_where_it_is_best():
    x = ca.SX.sym("x", 3)
    nlp = {"x": x, "f": ca.sum1(x), "g": ca.vertcat(x[0] * (5 - x[1]) - x[1], x[0] * x[2] - x[1])}
    result = solved(traced("", nlp, {"x0": [1, 0, 0], "lbx": 0, "lbg": 0, "ubg": 0}))
    assert result.success and result.f == pytest.approx(0, abs=1e-8) and result.iterations < 30


def test_a_yield_that_is_best_at_infinity_is_approached():
    x = ca.SX.sym("x", 7)
    k1, k2, k3, a, b, c, d = ca.vertsplit(x)
    for flow in (1.15, 1.4, 1.75):
        rows = [
            flow * (1e4 - a) - k1 * a - 2 * k3 * a**2,
            k1 * a - (flow + k2) * b,
            k2 * b - flow * c,
            k3 * a**2 - flow * d,
        ]
        solver = rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x, "f": -b, "g": ca.vertcat(*rows)})
        found = solver(x0=[5 / 6, 5 / 3, 1 / 6000, 5000, 2000, 2000, 1000], lbx=0, lbg=0, ubg=0)
        assert solver.stats()["success"] and float(found["f"]) == pytest.approx(-1e4, abs=0.1)


def ending(reason, off=0.0, f=0.0):
    status = {Reason.MINIMUM: Status.CONVERGED, Reason.ACCEPTABLE: Status.ACCEPTABLE}.get(reason, Status.STALLED)
    return Ending("", reason, replace(solve(quadratic(np.eye(1), [0.0])), status=status, infeasibility=off, f=f))


@pytest.mark.parametrize(
    ("better", "worse"),
    [
        ((Reason.MINIMUM, 0, 5), (Reason.ACCEPTABLE, 0, 1)),
        ((Reason.MINIMUM, 0, 1), (Reason.MINIMUM, 0, 2)),
        ((Reason.ACCEPTABLE, 1e-7), (Reason.LOCALLY_INFEASIBLE, 1)),
        ((Reason.LOCALLY_INFEASIBLE, 1), (Reason.STALLED, 0.9)),
        ((Reason.LOCALLY_INFEASIBLE, 1), (Reason.ITERATION_LIMIT, 0.9)),
        ((Reason.LOCALLY_INFEASIBLE, 1), (Reason.TIME_LIMIT, 2)),
        ((Reason.ITERATION_LIMIT, 0.1), (Reason.LOCALLY_INFEASIBLE, 1)),  # which has refuted the verdict
        ((Reason.STALLED, 2), (Reason.ITERATION_LIMIT, 1)),
        ((Reason.ITERATION_LIMIT, 1e-3), (Reason.STALLED, 2)),
        ((Reason.STALLED, 1), (Reason.STALLED, 2)),
        ((Reason.ITERATION_LIMIT, 2), (Reason.SET_ASIDE, 1)),
    ],
)
def test_the_ranking_does_not_depend_on_the_order(better, worse):
    first, second = ending(*better), ending(*worse)
    assert best_of([first, second]) is first and best_of([second, first]) is first


def test_every_flow_can_go_on_from_another_point():
    flows = Flow.__subclasses__()
    assert len(flows) >= 4
    for flow in flows:
        assert inspect.getattr_static(flow, "restart") is not inspect.getattr_static(Flow, "restart"), flow


@pytest.mark.parametrize("build", [each for each in infeasible.FAMILIES if each is not infeasible.weak_grid])
def test_an_infeasible_model_is_told_so_within_200_steps(build, capsys):
    for seed in range(20, 23):
        result = solved(family(build, seed), max_iter=200)
        assert result.status in (Status.LOCALLY_INFEASIBLE, Status.INFEASIBLE) and result.iterations < 200
    eager, names = attempts_at(family(build, 22), capsys, expect_infeasible_problem="yes")
    assert eager.status is result.status and eager.iterations <= result.iterations and "the penalty method" not in names


def test_a_limit_hides_no_verdict():
    problem = family(infeasible.balls, 0)
    first = solved(problem, expect_infeasible_problem=True).iterations
    result = solved(problem, max_iter=first + 2)
    assert result.status is Status.LOCALLY_INFEASIBLE and "cut short" in result.message


def test_a_violation_that_is_stationary_by_symmetry_alone_is_left():
    x = ca.SX.sym("x", 2)
    for limit in (np.inf, 3):
        solver = rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x, "f": ca.sumsqr(x), "g": x**2 - 1})
        found = solver(x0=0, lbx=-limit, ubx=limit, lbg=0, ubg=0)
        assert solver.stats()["success"] and np.abs(found["x"].full().ravel()) == pytest.approx([1, 1])


@seeded(15)
def test_an_idle_unit_with_a_concave_yield_is_not_unbounded(seed):
    random, x = np.random.default_rng(seed), ca.SX.sym("x", 2)
    price, cost = random.uniform(0.5, 2), random.uniform(2.5, 10)
    nlp = {"x": x, "f": cost * x[0] - price * x[1], "g": x[1] - ca.log(1 + x[0])}
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", nlp)
    found = solver(x0=random.uniform(0, 3, 2), lbx=0, ubx=10 ** random.uniform(-3, 2), ubg=0)
    assert solver.stats()["success"] and float(found["f"]) == pytest.approx(0, abs=1e-6)


FLOWS = {
    "projected": {"A": [[1.0, -1.0]], "b": [0.0]},
    "interior": {"lower": [-5.0, -5.0]},
    "nonlinear": {"constraints": lambda x: [x @ x], "jacobian": lambda x: [2 * x], "constraint_upper": [100.0]},
}


@pytest.mark.parametrize("flow", [*FLOWS, "equations"])
def test_every_flow_ends_at_the_acceptable_level_when_asked(flow):
    if flow == "equations":
        rows = {"constraints": lambda x: x**3, "jacobian": lambda x: np.diag(3 * x**2)}
        problem = Problem(
            lambda x: 0.0, lambda x: 0 * x, [2.0, 3.0], constraint_lower=[0, 0], constraint_upper=[0, 0], **rows
        )
    else:
        problem = Problem(lambda x: np.sum((x - 1) ** 4), lambda x: 4 * (x - 1) ** 3, [3.0, 3.0], **FLOWS[flow])
    loose = {"tol": 1e-14, "acceptable_tol": 1e-2, "acceptable_iter": 1, "acceptable_compl_inf_tol": 1}
    early, full = solve(problem, loose), solve(problem, {"tol": 1e-14, "acceptable_iter": 0})
    assert early.status is Status.ACCEPTABLE and early.iterations < full.iterations


@pytest.mark.parametrize("flow", FLOWS)
def test_every_flow_bears_a_noisy_cost_that_is_flat_at_the_start(flow):
    def cost(x):
        return max(x.sum() - 7, 0) ** 2 * (1 + 1e-7 * np.sin(1e9 * x[0]))

    result = solve(Problem(cost, None, [3.0, 3.0], **FLOWS[flow]))
    assert result.success and result.f == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("product", [1e4, 1e8, 1e11])
def test_rows_that_are_far_off_are_not_infeasible(product):
    x = ca.SX.sym("x", 2)
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x, "f": ca.sum1(x), "g": x[0] * x[1]})
    found = solver(x0=1, lbx=0, lbg=product, ubg=product)
    assert solver.stats()["success"] and float(found["f"]) == pytest.approx(2 * product**0.5)


def test_a_time_constant_in_picoseconds_is_no_pole():
    x, times = ca.SX.sym("x", 3), np.linspace(0, 5, 30)
    misfit = x[0] * ca.exp(-ca.DM(times * 1e-12) / x[1]) + x[2] - 5 * np.exp(-times / 2) - 0.01 * np.cos(7 * times)
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x, "f": ca.sumsqr(misfit)})
    found = solver(x0=[1, 1e-12, 0], lbx=[0, 1e-15, 0], ubx=[100, np.inf, 10])
    assert solver.stats()["success"] and float(found["x"][1]) == pytest.approx(2e-12, rel=1e-2, abs=0)


def test_wild_secants_excuse_no_answer_above_the_start():
    x = ca.SX.sym("x", 3)
    nlp = {"x": x, "f": x[0] ** 0.1 + ca.sumsqr(x[1:] - [2, 3])}
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", nlp, {"hessian_approximation": "limited-memory"})
    found = solver(x0=1, lbx=0)
    assert not solver.stats()["success"] or float(found["f"]) < 0.1
