"""Engineering models of any size, for the benchmarks and the tests."""

from __future__ import annotations

from functools import reduce
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp

Case = tuple[dict[str, Any], np.ndarray]  # the nlpsol problem, and b


def _case(x: ca.MX, f: ca.MX, A: Any, b: np.ndarray) -> Case:
    return {"x": x, "f": f, "g": ca.mtimes(ca.DM(sp.csc_matrix(A)), x)}, b


def chain(size: int) -> Case:
    """A first-order plant, s[k] = 0.95 s[k-1] + 0.1 u[k], that tracks a wave at a quartic cost of control."""
    steps = size // 2
    x = ca.MX.sym("x", 2 * steps)
    states, controls = x[:steps], x[steps:]
    error = states - 2 * np.sin(np.arange(steps) / 40)
    f = ca.sum1(ca.sqrt(1 + error**2) + 0.1 * controls**2 + 0.05 * controls**4)
    A = sp.hstack([sp.identity(steps) - 0.95 * sp.eye(steps, k=-1), -0.1 * sp.identity(steps)])
    return _case(x, f, A, np.eye(1, steps).ravel())


def incidence(shape: tuple[int, ...]) -> sp.csr_matrix:
    """Nodes by edges of a grid. The rows sum to zero."""
    blocks = []
    for axis, length in enumerate(shape):
        factors = [sp.identity(other) for other in shape]
        factors[axis] = sp.eye(length, length - 1) - sp.eye(length, length - 1, -1)
        blocks.append(reduce(lambda left, right: sp.kron(left, right, format="csr"), factors))
    return sp.hstack(blocks, format="csr")


def grid_flow(shape: tuple[int, ...], redundant: bool = True) -> Case:
    """Least dissipation on a grid, with a balance at every node or at all but one."""
    A, random = incidence(shape), np.random.default_rng(0)
    demand = random.standard_normal(A.shape[0])
    demand -= demand.mean()
    x = ca.MX.sym("x", A.shape[1])
    f = ca.dot(random.uniform(0.5, 2, A.shape[1]), (0.1 + x**2) ** 1.5)
    return _case(x, f, A, demand) if redundant else _case(x, f, A[1:], demand[1:])


def log_sum_exp(size: int) -> Case:
    """A soft maximum plus a separable cost, under ten dense rows. The Hessian is full."""
    random = np.random.default_rng(0)
    x = ca.MX.sym("x", size)
    offsets = x - random.standard_normal(size)
    f = size * ca.log(ca.sum1(ca.exp(x))) + ca.dot(random.uniform(0.1, 10, size), offsets**2) / 2
    return _case(x, f, random.standard_normal((10, size)), random.standard_normal(10))


def mpc(horizon: int = 50) -> tuple[dict[str, Any], np.ndarray, np.ndarray]:
    """Two masses on springs: four states and two inputs a step, in that order. p is the present state."""
    springs = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-2, 1, -0.1, 0], [1, -2, 0, -0.1]])
    dynamics, inputs = (
        np.eye(4) + 0.1 * springs + 0.005 * springs @ springs,
        0.1 * np.eye(4, 2, -2) + 0.005 * np.eye(4, 2),
    )
    x, p = ca.SX.sym("x", 6, horizon), ca.SX.sym("p", 4)
    controls, states = x[:2, :], x[2:, :]
    g = states - dynamics @ ca.horzcat(p, states[:, :-1]) - inputs @ controls
    f = ca.sumsqr(states) + 0.1 * ca.sumsqr(controls)
    return {"x": ca.vec(x), "p": p, "f": f, "g": ca.vec(g)}, dynamics, inputs


def pyomo_rosenbrock(size: int) -> pyo.ConcreteModel:
    """Chained Rosenbrock, with each pair's sum set by a mutable Param."""
    model = pyo.ConcreteModel()
    model.total = pyo.Param(initialize=2.2, mutable=True)
    model.x = x = pyo.Var(range(size), initialize=1.0)
    model.cost = pyo.Objective(expr=sum(100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(size - 1)))
    model.pair = pyo.Constraint(range(size // 2), rule=lambda m, k: x[2 * k] + x[2 * k + 1] == m.total)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def decay_data(count: int) -> tuple[np.ndarray, np.ndarray]:
    times = np.linspace(0, 1, count)
    return times, 2 * np.exp(-3 * times) + 0.01 * np.random.default_rng(0).standard_normal(count)


def pyomo_decay_fit(count: int) -> pyo.ConcreteModel:
    """Three parameters, and a nonlinear term in f for each measurement."""
    model, pairs = pyo.ConcreteModel(), np.transpose(decay_data(count)).tolist()
    model.x = x = pyo.Var(range(3), initialize=1.0)
    model.cost = pyo.Objective(expr=sum((x[0] * pyo.exp(-x[1] * t) + x[2] - y) ** 2 for t, y in pairs))
    return model
