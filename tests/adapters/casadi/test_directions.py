"""Sweeps take the direction that costs less, and what is too large in both ends soon and clearly."""

import _thread
import threading

import casadi as ca
import numpy as np
import pytest

import rcmtr_casadi
from rcmtr_casadi.graphs.reading import Reader
from rcmtr_model import ModelError, Options
from rcmtr_model.adapter_api import TapedFunctions, to_scipy
from rcmtr_model.evaluation import derivatives
from rcmtr_model.kernels.autodiff.reach import reach


def path(inputs, steps):
    """A state after each step, which takes the inputs in turn."""
    state, control = ca.SX.sym("state"), ca.SX.sym("control")
    step = ca.Function("step", [state, control], [0.9 * state + 0.1 * ca.sin(state + control)])
    return step.mapaccum(steps)(0.5, inputs[[k % inputs.numel() for k in range(steps)]].T).T


def taped(x, outputs):
    graph, constants = Reader().read(ca.Function("f", [x], [outputs]))
    functions = TapedFunctions(graph, np.arange(outputs.numel()), x.numel(), False)
    functions.hold(np.append(np.zeros(x.numel()), constants))
    return functions


def few_variables(size):
    x = ca.SX.sym("x", 3)
    return x, path(x, size)


def few_rows(size):
    x = ca.SX.sym("x", size)
    return x, ca.sum1(ca.cos(x)) + ca.DM(range(5)) * x[:5] ** 2


def both(size):
    """A limit at each step has a slack, and f sums the slacks."""
    x = ca.SX.sym("x", 3 + size)
    return x, ca.vertcat(ca.sumsqr(x[3:]), path(x[:3], size) - x[3:])


def wide_network(size):
    x, weights = ca.SX.sym("x", 2), np.random.default_rng(0).normal(size=(int(size**0.5),) * 2) / 10
    return x, ca.sum1(ca.tanh(weights @ ca.tanh(weights[:, :2] @ x))) * ca.vertcat(1, x)


@pytest.mark.parametrize("model", [few_variables, few_rows, both, wide_network])
def test_the_steps_are_linear_in_the_model(model):
    x, outputs = model(1500)
    functions = taped(x, outputs)
    functions.arguments(Options())
    assert max(functions._first.length, functions._second.length) < 12 * functions.tape.end
    at, weights = np.sin(np.arange(x.numel())), np.cos(np.arange(outputs.numel()))
    wanted = [ca.jacobian(outputs[0], x), ca.jacobian(outputs[1:], x), ca.hessian(ca.dot(weights, outputs), x)[0]]
    gradient, jacobian, hessian = ca.Function("g", [x], wanted)(at)
    np.testing.assert_allclose(functions.gradient(at), gradient.full().ravel(), atol=1e-10)
    assert abs(to_scipy(functions.jacobian(at)) - jacobian.sparse()).max() < 1e-10
    assert abs(to_scipy(functions.lagrangian_hessian(at, weights[0], weights[1:])) - hessian.sparse()).max() < 1e-9


@pytest.mark.parametrize("size", [5, 80, 3000])
def test_the_counts_are_estimated_within_a_factor_of_two(size):
    x = ca.SX.sym("x", size)
    tape = taped(x, path(x, size)).tape
    assert 0.5 < reach(tape, True)[tape.outputs].mean() / ((size + 1) / 2) < 2
    assert 0.5 < reach(tape, False)[tape.first : tape.first + size].mean() / ((size + 1) / 2) < 2


def test_what_would_not_fit_is_refused_or_left_to_casadi(monkeypatch):
    x = ca.SX.sym("x", 40000)
    with pytest.raises(ModelError, match="GB to prepare, since many rows share"):
        rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x, "g": path(x, x.numel())})
    monkeypatch.setattr(derivatives, "ALLOWANCE", 0)
    monkeypatch.setattr(derivatives, "FOR_EACH_NODE", 2)
    y = ca.MX.sym("y", 60)
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", {"x": y, "f": ca.sumsqr(y - 1), "g": path(y, 60)})
    assert type(solver._session.model.evaluator).__name__ == "CasadiEvaluator"
    assert float(solver(ubg=2)["f"]) < 1e-10


def test_a_long_sweep_obeys_the_time_limit():
    x = ca.SX.sym("x", 5000)
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x, "g": path(x, x.numel())}, {"max_wall_time": 1e-3})
    solver(ubg=0.5)
    assert solver.stats()["return_status"] == "Maximum_WallTime_Exceeded"
    assert solver._session.model.evaluator._functions._first is None


def test_a_long_sweep_obeys_ctrl_c():
    x = ca.SX.sym("x", 4000)
    functions = taped(x, path(x, x.numel()))
    threading.Timer(0.01, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        functions.jacobian(np.ones(x.numel()))
    assert functions._first is None
