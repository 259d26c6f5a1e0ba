"""The update of mu, built alone."""

import pytest

from parts import Bench, vector
from rcmtr_model.interior.acceptance import ModelAcceptance
from rcmtr_model.interior.mu_update import AdaptiveMu, MehrotraMu, MuUpdate, monotone_mu
from support import linear, quadratic


@pytest.mark.parametrize(
    ("mu", "decrement", "wanted"), [(1.0, 7.0, 1.0), (1.0, 5.0, 0.2), (1e-4, 0.0, 1e-5), (1e-20, 0.0, 1e-23)]
)
def test_a_held_mu_falls_ever_faster_once_its_problem_is_solved(mu, decrement, wanted):
    assert monotone_mu(mu, 1.0, decrement, 3) == pytest.approx(wanted, abs=0)


def test_mehrotra_aims_at_the_cube_of_what_the_affine_step_leaves():
    """For x^2 / 2 + 24 x with x = 1 and z = 25, the affine step leaves 1 / 26 of x and 25 / 26 of z."""
    bench, left = Bench(quadratic(1, [24], [1], lower=0)), 25 / 26**2
    iterate = bench.iterate([1], z=[25])
    step = MehrotraMu(bench.box, iterate, True).next_step(bench.equations(iterate))
    assert step.mu == pytest.approx(25 * left**3) and step.targets == pytest.approx([25 * (left**3 - left)])


def test_the_step_to_a_weakly_active_bound_lands_on_its_mu():
    """For x^2 / 2 with x = z = 1, the affine step only halves both."""
    bench = Bench(quadratic(1, [0], [1], lower=0))
    iterate = bench.iterate([1], z=[1])
    step = MehrotraMu(bench.box, iterate, True).next_step(bench.equations(iterate))
    assert step.mu < 0.25**3 and (1 + step.v) * (1 + step.z) == pytest.approx([step.mu])


def test_negative_curvature_ends_the_free_mode():
    bench = Bench(quadratic(-9, [0], [1], lower=0, upper=3))
    iterate = bench.iterate([1], z=[1, 1])
    update = MehrotraMu(bench.box, iterate, True)
    assert update.next_step(bench.equations(iterate)).mu == pytest.approx(1.5) and not update.is_free


def test_the_adaptive_update_holds_mu_while_the_error_is_high():
    bench = Bench(linear([1], lower=0))
    update = AdaptiveMu(bench.box, start := bench.iterate([1], z=[1]))
    step = bench.equations(start).toward(1.0, 1e-9)
    for k in range(10):
        update.observe(bench.iterate([0.9**k], z=[1]), step, False)
    assert update.is_free
    update.observe(bench.iterate([2], z=[1]), step, False)
    assert not update.is_free and update.mu == pytest.approx(0.8 * 2)
    step = update.next_step(bench.equations(low := bench.iterate([0.01], z=[1])))
    update.observe(low, step, False)
    assert not update.is_free  # its barrier problem is not solved yet
    update.after_step(0.0)
    update.observe(low, step, False)
    assert update.is_free


def test_two_blocked_steps_raise_mu():
    bench = Bench(quadratic(1, [50], [1], lower=0))
    iterate = bench.iterate([1], z=[1e-3])
    update, search = (
        MuUpdate(bench.box, iterate),
        bench.direction(iterate, ModelAcceptance(bench.form, bench.objective)),
    )
    update.hold(1e-3)
    found = [update.after_jam(search.details, 0.05, iterate.z, iterate.bound_slacks)[0] for _ in range(2)]
    assert found == pytest.approx([1e-3, 0.5]) and update.mu == pytest.approx(0.5)


def test_z_is_kept_near_the_central_path_only_in_the_monotone_mode():
    bench = Bench(linear([1], lower=0))
    update = MuUpdate(bench.box, bench.iterate([1], z=[1]))
    assert update.safeguarded(vector(1e12), vector(2)) == [1e12]
    update.hold(1.0)
    assert update.safeguarded(vector(1e12), vector(2)) == [5e7]
