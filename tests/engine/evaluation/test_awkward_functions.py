"""Functions that raise, have kinks or powers at a bound, or take long."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp

from rcmtr_model import Problem, Status, solve
from rcmtr_model.runtime import monitor
from support import quadratic


def fragile(limit, error):
    def objective(x):
        if x[0] > limit:
            raise error
        return np.exp(x[0]) - 2 * x[0]

    return Problem(objective, lambda x: np.exp(x) - 2, [-5.0], hessian=lambda x: np.exp(x))


def test_an_exception_at_a_trial_point_is_a_rejected_step():
    result = solve(fragile(1, RuntimeError("no convergence")))
    assert (
        result.success and result.x[0] == pytest.approx(np.log(2)) and not all(line.accepted for line in result.history)
    )


def test_the_users_text_reaches_them():
    result = solve(fragile(0, KeyError("off the table")))
    assert result.status is Status.EVALUATION_ERROR and "KeyError: 'off the table'" in result.message
    with pytest.raises(ValueError, match="2-D"):
        solve(fragile(-9, ValueError("expected a 2-D array")))
    assert "math domain error" in solve(fragile(-9, ValueError("math domain error"))).message


def test_ctrl_c_stops_at_once():
    with pytest.raises(KeyboardInterrupt):
        solve(fragile(0, KeyboardInterrupt()))


@pytest.mark.parametrize("bounds", [{}, {"lower": -9}])
def test_a_start_on_a_kink(bounds):
    sites = np.array([[0, 0], [4, 0], [0, 3], [5, 5]])

    def distances(x):
        return np.linalg.norm(x - sites, axis=1)

    result = solve(Problem(lambda x: distances(x).sum(), lambda x: (1 / distances(x)) @ (x - sites), [0, 0], **bounds))
    assert result.success and result.f == pytest.approx(5 + 5 * 2**0.5)


@pytest.mark.parametrize("power", [0.6, 0.8])
def test_powers_at_a_bound_without_a_gradient(power):
    result = solve(
        Problem(lambda x: np.arange(1, 4) @ x**power, None, np.ones(3), np.ones((1, 3)), row_lower=3, lower=0)
    )
    assert result.success and result.f == pytest.approx(3**power, abs=1e-6)


@pytest.mark.parametrize("size", [1e-8, 1e-4])
def test_small_variables_without_a_gradient(size):
    result = solve(
        Problem(lambda x: (np.exp(x / size) - 2 * x / size).sum(), None, [size, 2 * size], lower=0, upper=9 * size)
    )
    assert result.success and result.x / size == pytest.approx([np.log(2)] * 2, rel=1e-4)


@pytest.fixture
def each_reading_takes_10_ms(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(monitor, "perf_counter", lambda: next(ticks) / 100)


def test_the_time_limit_holds_inside_differences(each_reading_takes_10_ms):
    result = solve(Problem(lambda x: x @ x, None, np.ones(3000)), {"max_wall_time": 0.2})
    assert result.status is Status.TIME_LIMIT and result.counts.objective < 50


def test_the_time_limit_holds_inside_presolve(each_reading_takes_10_ms):
    """The chain gives up one variable a round."""
    A = sp.eye(40) - sp.eye(40, k=-1)
    result = solve(quadratic(np.eye(40), np.ones(40), None, A, 1, lower=0), {"max_wall_time": 0})
    assert result.status is Status.TIME_LIMIT and result.counts.row_factorisations == 0
