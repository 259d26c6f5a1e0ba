"""Termination and restoration, each built alone."""

import numpy as np
import pytest

from parts import Bench, maratos
from rcmtr_model import Status
from rcmtr_model.interior.acceptance import FilterAcceptance
from rcmtr_model.interior.mu_update import AdaptiveMu, MehrotraMu
from rcmtr_model.interior.restoration import Parts, Restoration
from rcmtr_model.interior.termination import LinearTermination, NonlinearTermination
from rcmtr_model.termination.best_point import BestPoint
from support import quadratic


def linear_rows(problem):
    bench = Bench(problem)
    mu_update = MehrotraMu(bench.box, bench.iterate(problem.x0, [0] * problem.m, [1] * bench.box.count), True)
    return bench, mu_update, LinearTermination(bench.problem, bench.trajectory, bench.check, bench.inertia)


def test_a_decision_changes_nothing():
    bench, mu_update, termination = linear_rows(quadratic(1, [2], [1], lower=0))
    best, near, far = BestPoint(), bench.iterate([1e-12], z=[2]), bench.iterate([0.5], z=[2])
    for _ in range(2):
        assert termination.decide(near, mu_update, best, False, True).answer.bounds == pytest.approx([-2])
        going_on = termination.decide(far, mu_update, best, False, True)
        assert not going_on.is_stationary and going_on.stop is None and best.error is None
        assert termination.decide(far, mu_update, best, True, True).stop.status is Status.STALLED


def test_a_residual_that_persists_raises_a_doubt_about_the_rows():
    bench, mu_update, termination = linear_rows(quadratic(np.eye(2), [0, 0], [1, 1], [[1, 1]], [9], lower=0))
    iterate = bench.iterate([1, 1], [0], [1, 1])
    for _ in range(13):
        assert termination.decide(iterate, mu_update, BestPoint(), False, False).stop is None
        termination.note_step(iterate, iterate)
    assert termination.decide(iterate, mu_update, BestPoint(), False, False).stop.status is Status.INFEASIBLE
    assert termination.decide(iterate, mu_update, BestPoint(), False, True).stop is None


def nonlinear_rows(x, y):
    bench = Bench(maratos())
    iterate, termination = (
        bench.iterate(x, y),
        NonlinearTermination(bench.problem, bench.trajectory, bench.check, bench.inertia),
    )
    acceptance = FilterAcceptance(bench.form, bench.objective, iterate.theta)
    return bench, iterate, Parts(bench.problem, AdaptiveMu(bench.box, iterate), acceptance, termination)


@pytest.mark.parametrize(("x", "y", "is_minimum"), [([1, 0], [-1.5], True), ([-1, 0], [-2.5], False)])
def test_a_maximum_is_stationary_but_has_a_way_down(x, y, is_minimum):
    _, iterate, parts = nonlinear_rows(x, y)
    decision = parts.termination.decide(iterate, parts.mu_update, BestPoint(), False, True)
    assert decision.is_stationary
    assert (parts.termination.examine(iterate, decision.answer).escape_point is None) == is_minimum


@pytest.mark.parametrize(
    ("x", "time_step", "needed"), [([2, 0], 1e-4, True), ([2, 0], 1, False), ([0, 1], 1e-4, False)]
)
def test_restoration_begins_where_steps_fail_off_the_rows(x, time_step, needed):
    bench, iterate, parts = nonlinear_rows(x, [0])
    assert Restoration(parts, bench.check, iterate).is_needed(iterate, time_step, False) == needed


def test_restoration_takes_a_gauss_newton_step_and_hands_back():
    bench, iterate, parts = nonlinear_rows([2, 0], [7])
    restoration = Restoration(parts, bench.check, iterate)
    entered = restoration.enter(iterate)
    own = restoration.parts
    assert not restoration.is_done(entered, 1.0)
    step = bench.direction(entered, own.acceptance, 0.0, own.problem).vector
    assert step == pytest.approx([-3 / 4, 0], abs=1e-6)
    nearer = own.problem.restart(entered, bench.objective.defined_at(entered.point.v + step))
    assert restoration.is_done(nearer, 1.0)
    assert restoration.leave(nearer).y == pytest.approx([-(4 * 1.25 - 1) / (2 * 1.25)], rel=1e-4)


@pytest.mark.parametrize(("x", "gives_up"), [([1.9, 0], False), ([0.6, 0.8001], True)])
def test_huge_multipliers_end_an_attempt_only_near_the_rows(x, gives_up):
    bench, start, parts = nonlinear_rows([2, 0], [0])
    termination = NonlinearTermination(bench.problem, bench.trajectory, bench.check, bench.inertia, True)
    after = bench.iterate(x, [1e9])
    termination.note_step(start, after)
    termination.note_step(after, after)
    assert (termination.decide(after, parts.mu_update, BestPoint(), False, True).stop is not None) == gives_up
