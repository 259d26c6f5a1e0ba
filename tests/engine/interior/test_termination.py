"""Termination and restoration, each built alone."""

import numpy as np
import pytest

from parts import Bench, maratos
from rcmtr_model.evaluation.point import Point
from rcmtr_model.interior.acceptance import FilterAcceptance, ModelAcceptance
from rcmtr_model.interior.method import InteriorPoint
from rcmtr_model.interior.mu_update import AdaptiveMu, MehrotraMu
from rcmtr_model.interior.parts import Parts
from rcmtr_model.interior.restoration import Restoration
from rcmtr_model.interior.watches import PersistentResidual, Watch, WildMultipliers
from rcmtr_model.termination.outcome import Reason
from support import quadratic


@pytest.mark.parametrize(
    ("x", "time_step", "reason"), [(1e-12, 1, Reason.MINIMUM), (0.5, 1, None), (0.5, 0, Reason.STALLED)]
)
def test_the_check_ends_at_a_minimum_or_where_steps_have_run_out(x, time_step, reason):
    bench = Bench(quadratic(1, [2], [1], lower=0))
    mu_update = MehrotraMu(bench.box, bench.iterate([1], z=[1]), True)
    parts = Parts(bench.problem, mu_update, ModelAcceptance(bench.form, bench.objective))
    outcome = InteriorPoint(parts, bench.check, Watch(), bench.inertia, bench.iterate([x], z=[2])).decide(time_step)
    assert (outcome and outcome.reason) is reason
    assert reason is not Reason.MINIMUM or outcome.error.bounds == pytest.approx([-2])


def test_a_residual_that_persists_raises_a_doubt_about_the_rows():
    bench = Bench(quadratic(np.eye(2), [0, 0], [1, 1], [[1, 1]], [9], lower=0))
    iterate, watch = bench.iterate([1, 1], [0], [1, 1]), PersistentResidual(1.0, bench.form.target)
    for _ in range(13):
        assert watch.suspicion(iterate, False, False) is None
        watch.note_step(iterate, iterate)
    assert watch.suspicion(iterate, False, False).reason is Reason.ROWS_IN_DOUBT
    assert watch.suspicion(iterate, True, False) is None


def nonlinear_rows(x, y):
    bench = Bench(maratos())
    iterate = bench.iterate(x, y)
    acceptance = FilterAcceptance(bench.form, bench.objective, iterate.theta)
    return bench, iterate, Parts(bench.problem, AdaptiveMu(bench.box, iterate), acceptance)


@pytest.mark.parametrize(("x", "y", "is_minimum"), [([1, 0], [-1.5], True), ([-1, 0], [-2.5], False)])
def test_a_maximum_is_stationary_but_has_a_way_down(x, y, is_minimum):
    bench, iterate, parts = nonlinear_rows(x, y)
    decision = InteriorPoint(parts, bench.check, Watch(), bench.inertia, iterate).decide(1.0)
    assert decision.reason is Reason.MINIMUM if is_minimum else isinstance(decision, Point)


@pytest.mark.parametrize(
    ("x", "time_step", "needed"), [([2, 0], 1e-4, True), ([2, 0], 1, False), ([0, 1], 1e-4, False)]
)
def test_restoration_begins_where_steps_fail_off_the_rows(x, time_step, needed):
    bench, iterate, parts = nonlinear_rows(x, [0])
    assert Restoration(parts, bench.check, iterate).is_needed(iterate, time_step) == needed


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
    bench, start, _ = nonlinear_rows([2, 0], [0])
    watch, after = WildMultipliers(start), bench.iterate(x, [1e9])
    watch.note_step(start, after)
    watch.note_step(after, after)
    watch.note_step(after, after)
    assert (watch.suspicion(after, True, False) is not None) == gives_up
