"""The paper's problems, under the printed algorithm and under the default."""

import casadi as ca
import numpy as np
import pytest

import rcmtr_casadi
from benchmarks.paper_problems import PROBLEMS
from rcmtr_model import ModelError, Problem, solve
from support import flat

STEPS_IN_PAPER = {1: 13, 4: 11, 6: 14, 15: 13, 25: 17, 31: 19, 36: 13}
# Examples 1 to 17 are convex. The paper's own value differs for 8, 10 and 16.
OPTIMA = {number: PROBLEMS[number].paper_f for number in range(1, 18)} | {8: 44221.46, 10: 100.2, 16: 0.0177}


def solved(number, **options):
    nlp, b = PROBLEMS[number].nlp(ca.MX)
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", nlp, {"rcmtr": options})
    found = solver(x0=1, lbg=b, ubg=b)
    assert solver.stats()["success"], solver.stats()["message"]
    gradient = flat(ca.Function("gradient", [nlp["x"]], [ca.gradient(nlp["f"], nlp["x"])])(found["x"]))
    A = PROBLEMS[number].rows()[0]
    assert np.abs(gradient + A.T @ flat(found["lam_g"])).max() <= 1e-6
    assert np.abs(A @ flat(found["x"]) - b).max() <= 1e-6
    return solver.stats()["result"]


@pytest.mark.parametrize("number", sorted(PROBLEMS.keys() - {30}))  # the minima of that one are cusps
def test_the_default_reaches_1e_6(number):
    result = solved(number)
    assert max(line.infeasibility for line in result.history) <= 1e-8
    if number in OPTIMA:
        assert result.f == pytest.approx(OPTIMA[number], rel=5e-3)


@pytest.mark.parametrize("number", STEPS_IN_PAPER)
def test_the_preset_takes_the_papers_steps(number):
    result = solved(number, preset="paper")
    assert result.iterations == STEPS_IN_PAPER[number]
    assert result.f == pytest.approx(PROBLEMS[number].paper_f, rel=5e-3)


@pytest.mark.parametrize(("number", "residual"), [(1, 3.44e-7), (4, 7.74e-7), (5, 7.54e-8)])
def test_the_preset_ends_at_the_papers_residual(number, residual):
    assert solved(number, preset="paper").stationarity == pytest.approx(residual, rel=5e-3)


@pytest.mark.parametrize("exact", [True, False])
def test_the_preset_switches_to_newton_when_ill_posed(exact):
    weights = np.array([1e5, 3e4, 1.0, 7.0])
    hessian = (lambda x: np.diag(2 * weights)) if exact else None
    problem = Problem(
        lambda x: weights @ x**2, lambda x: 2 * weights * x, np.ones(4), np.ones((1, 4)), 1, hessian=hessian
    )
    result = solve(problem, {"preset": "paper"})
    assert result.success and result.history[-1].phase == "Newton"
    assert result.counts.newton_factorisations < sum(line.phase == "Newton" for line in result.history)
    np.testing.assert_allclose(result.x, (1 / weights) / (1 / weights).sum(), atol=1e-7)


def test_the_preset_refuses_bounds():
    with pytest.raises(ModelError, match="equalities alone"):
        solve(Problem(lambda x: x @ x, lambda x: 2 * x, [1.0], lower=0), {"preset": "paper"})
