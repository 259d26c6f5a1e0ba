"""Acceptance, the filter and the second-order correction, each built alone."""

import numpy as np
import pytest

from parts import Bench, maratos
from rcmtr_model import Problem
from rcmtr_model.interior.acceptance import FilterAcceptance, ModelAcceptance, switching_condition
from rcmtr_model.interior.filter import Filter
from rcmtr_model.interior.second_order_correction import second_order_correction, trial_point


def tried(bench, acceptance, direction, alpha):
    iterate, step = direction.details.iterate, direction.details.step
    stepped = bench.box.stepped(iterate.point.v, iterate.bound_slacks, alpha, step.v, step.bound_slacks)
    predicted = alpha * (1 - alpha / 2) * direction.energy
    return trial_point(bench.problem, acceptance, direction, stepped, alpha, predicted)


def test_the_ratio_is_that_of_the_barrier_function():
    f, mu = lambda x: x[0] ** 4, 0.5
    bench = Bench(Problem(f, lambda x: 4 * x**3, [2], lower=0, hessian=lambda x: 12 * x[None] ** 2))
    acceptance = ModelAcceptance(bench.form, bench.objective)
    trial = tried(bench, acceptance, bench.direction(bench.iterate([2], z=[mu / 2]), acceptance, mu), 1.0)
    slope, curvature, x = 32 - mu / 2, 48 + mu / 4, trial.point.x
    assert x == pytest.approx([2 - slope / curvature])
    assert trial.ratio == pytest.approx((16 - mu * np.log(2) - f(x) + mu * np.log(x[0])) / (slope**2 / curvature / 2))


def test_the_filter_bars_the_way_back():
    """Trading f for the rows and then the rows for f would go in a circle."""
    memory = Filter(1.0)
    memory.add(theta=1.0, phi=0.0, mu=0.1)
    assert memory.rejects(theta=1.0, phi=0.0, mu=0.1) and not memory.rejects(theta=1.0, phi=-1.0, mu=0.1)


def test_under_another_mu_only_the_ceiling_is_left():
    memory = Filter(1.0)
    memory.add(theta=1.0, phi=0.0, mu=0.1)
    assert not memory.rejects(1.0, 5.0, 0.01) and memory.rejects(2.0, -5.0, 0.01)


@pytest.mark.parametrize(("radius", "switches"), [(1.0, True), (1.5, False)])
def test_the_filter_grows_unless_the_switching_condition_holds(radius, switches):
    bench = Bench(maratos())
    iterate, acceptance = (
        bench.iterate([0.6 * radius, 0.8 * radius], [-1.5]),
        FilterAcceptance(bench.form, bench.objective, 1.0),
    )
    search = bench.direction(iterate, acceptance).details
    assert switching_condition(iterate, search.prediction, 1.0) == switches
    acceptance.note_accepted(search, 1.0)
    assert acceptance.filter.rejects(iterate.theta, iterate.point.f, 0.0) != switches


def test_the_correction_removes_the_maratos_effect():
    """From the circle, the Newton step raises both f and the violation, however near the solution is."""
    bench, angle = Bench(maratos()), 0.1
    acceptance = FilterAcceptance(bench.form, bench.objective, 0.0)
    direction = bench.direction(bench.iterate([np.cos(angle), np.sin(angle)], [-1.5]), acceptance)
    plain = tried(bench, acceptance, direction, 1.0)
    assert plain.ratio < 0 and plain.point.x @ plain.point.x - 1 == pytest.approx(np.sin(angle) ** 2)
    corrected = second_order_correction(bench.problem, acceptance, direction, plain, 1.0)
    assert corrected.ratio > 0.9 and abs(corrected.point.x @ corrected.point.x - 1) < angle**4
    assert tried(bench, acceptance, direction, 1.0).ratio == plain.ratio  # trying changes nothing
