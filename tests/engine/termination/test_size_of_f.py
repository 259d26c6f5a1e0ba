"""The verdict where f is tiny at its minimum and steep at the start."""

import casadi as ca
import numpy as np
import pytest

import rcmtr_casadi
from support import flat


@pytest.mark.parametrize("least", [1e-6, -np.inf])
@pytest.mark.parametrize("constant", [0, 1])
@pytest.mark.parametrize(("aversion", "start", "wage"), [(3, 1, 5e6), (5, 500, 5e4), (8, 2e4, 5e4)])
def test_a_savings_plan_in_dollars_meets_the_euler_equation(aversion, start, wage, constant, least):
    years, patience, growth = np.arange(40), 0.96, 1.03
    income, spent, saved = wage * (years < 28), ca.SX.sym("spent", 40), ca.SX.sym("saved", 39)
    assets = ca.vertcat(0, saved, 0)
    loss = ca.dot(patience**years, spent ** (1 - aversion) - constant) / (aversion - 1)
    nlp = {"x": ca.vertcat(spent, saved), "f": loss, "g": growth * (assets[:-1] + income - spent) - assets[1:]}
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", nlp)
    found = solver(x0=[start] * 40 + [0] * 39, lbx=[least] * 40 + [-np.inf] * 39, lbg=0, ubg=0)
    best = (patience * growth) ** (years / aversion)
    assert solver.stats()["success"]
    np.testing.assert_allclose(
        flat(found["x"])[:40], best * (growth**-years @ income) / (growth**-years @ best), rtol=1e-5
    )


def test_a_minimum_far_down_an_exponential_is_found():
    x = ca.SX.sym("x")
    assert float(
        rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x, "f": ca.exp(-x) + ca.exp(x - 200)})()["x"]
    ) == pytest.approx(100)


def test_an_infimum_that_is_only_approached_ends_the_solve():
    x = ca.SX.sym("x", 2)
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x, "f": ca.exp(-x[0]) + (x[1] - 1) ** 4}, {"max_iter": 60})
    assert float(solver()["f"]) < 1e-12 and solver.stats()["success"]
