"""A finer grid takes about as many steps. The optima are those that COPS publishes, or Ipopt's on a coarse grid."""

import casadi as ca
import numpy as np
import pytest

import rcmtr_casadi
from benchmarks import control_models
from benchmarks.optimality import Check
from rcmtr_model.kernels.arrays.csr import from_dense
from rcmtr_model.kernels.method.scaling import shared_sizes
from support import QUIET_IPOPT


def solved(nlp, inputs, most_steps):
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", nlp, {"max_iter": most_steps})
    found = solver(**inputs)
    assert solver.stats()["success"] and Check(solver.oracle()).is_optimal(inputs, found)
    return float(found["f"])


@pytest.mark.parametrize(
    ("name", "size", "most_steps", "optimum"),
    [
        ("hanging_chain", 400, 10, 5.0698),
        ("hanging_chain", 30_000, 7, 5.0685),
        ("rocket", 100_000, 26, -1.01284),
        ("particle", 60_000, 8, 0.55457),
    ],
)
def test_cops_models(name, size, most_steps, optimum):
    assert solved(*control_models.MODELS[name](size), most_steps) == pytest.approx(optimum, rel=2e-5)


@pytest.mark.parametrize(("size", "most_steps"), [(10_000, 11), (60_000, 15)])
def test_a_path_along_an_obstacle(size, most_steps):
    """The grid's points can trade places there, so the curvature is nearly zero, and saddles are shallower than tol."""
    nlp, inputs = control_models.vehicle(1000)
    coarse = float(ca.nlpsol("S", "ipopt", nlp, QUIET_IPOPT)(**inputs)["f"])
    assert solved(*control_models.vehicle(size), most_steps) == pytest.approx(coarse, rel=1e-3)


def steps_of(count, kept):
    """The rows x[k + 1] - kept x[k]."""
    return from_dense(np.eye(count - 1, count, 1) - kept * np.eye(count - 1, count))


@pytest.mark.parametrize("order", [1, -1])
def test_a_state_that_starts_from_zero_has_one_size(order):
    ramp = np.linspace(1e-3, 1, 1000)[::order].copy()
    np.testing.assert_allclose(shared_sizes(steps_of(1000, 1.0), ramp), 1)


def test_a_trace_that_is_diluted_stays_small():
    amounts = 0.5 ** np.arange(40)
    np.testing.assert_allclose(shared_sizes(steps_of(40, 0.5), amounts), amounts)


def test_a_trace_beside_a_total_stays_small():
    balance, flows = from_dense(np.array([[1.0, -1, -1]])), np.array([1.0, 1, 1e-9])
    np.testing.assert_allclose(shared_sizes(balance, flows), flows)
