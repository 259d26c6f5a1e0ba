"""Seeded control problems as scripts pose them. A family gives one solve, or several that build on Ipopt's answers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import casadi as ca
import numpy as np

from .control_models import runge_kutta
from .cutest import quiet_solver
from .cutest_problems import Traced, traced


def _answer(model: Traced) -> np.ndarray:
    return quiet_solver(model.function, "ipopt", 5.0)(**model.inputs)["x"].full().ravel()


def _trajectory(
    rate: Callable[[ca.SX, ca.SX], ca.SX],
    first: Any,
    last: Any,
    steps: int,
    duration: float,
    limit: list[float],
    start: Any,
    implicit: bool = False,
    goal: Any = None,
) -> Traced:
    """Least effort from `first` to `last`; or with a `goal`, tracking of it. States come first among the variables."""
    X, U, step = ca.SX.sym("X", len(first), steps + 1), ca.SX.sym("U", len(limit), steps), duration / steps
    rows = [X[:, 0] - ca.DM(first)] + ([] if last is None else [X[:, -1] - ca.DM(last)])
    for k in range(steps):
        if implicit:
            rows.append(X[:, k + 1] - X[:, k] - step * rate(X[:, k + 1], U[:, k]))
        else:
            rows.append(X[:, k + 1] - runge_kutta(lambda state, k=k: rate(state, U[:, k]), X[:, k], step))
    cost = (
        step * ca.sumsqr(U)
        if goal is None
        else 0.01 * ca.sumsqr(U) + 10 * ca.sumsqr(X - ca.repmat(ca.DM(goal), 1, steps + 1))
    )
    most = np.append(np.full(X.numel(), np.inf), np.tile(limit, steps))
    if start is None:
        start = np.append(np.linspace(first, last, steps + 1), np.zeros(U.numel()))
    inputs = {"x0": start, "lbx": -most, "ubx": most, "lbg": 0, "ubg": 0}
    return traced("", {"x": ca.veccat(X, U), "f": cost, "g": ca.vertcat(*rows)}, inputs)


def _pendulum(state: ca.SX, torque: ca.SX) -> ca.SX:
    return ca.vertcat(state[1], torque - 9.81 * ca.sin(state[0]) - 0.1 * state[1])


def _cart(state: ca.SX, force: ca.SX) -> ca.SX:
    sine, cosine = ca.sin(state[1]), ca.cos(state[1])
    push = (force + 0.3 * sine * (0.5 * state[3] ** 2 + 9.81 * cosine)) / (1 + 0.3 * sine**2)
    return ca.vertcat(state[2], state[3], push, -(push * cosine + 9.81 * sine) / 0.5)


def _unicycle(state: ca.SX, command: ca.SX) -> ca.SX:
    return ca.vertcat(command[0] * ca.cos(state[2]), command[0] * ca.sin(state[2]), command[1])


def angles_of_pi(random: np.random.Generator) -> Iterator[Traced]:
    """Whose sines and cosines leave slopes of 1e-16."""
    steps, implicit, angle = int(random.integers(15, 50)), random.random() < 0.5, np.pi / random.integers(1, 3)
    yield _trajectory(
        _pendulum, [0, 0], [angle, 0], steps, random.uniform(2, 4), [random.uniform(10, 15)], None, implicit
    )
    yield _trajectory(_cart, [0] * 4, [1, np.pi, 0, 0], steps, random.uniform(2, 3), [20], None, implicit)
    ends = [0, 0, np.pi / 2], [*random.uniform(1, 4, 2), angle]
    yield _trajectory(_unicycle, *ends, steps, random.uniform(5, 8), [2, 2], None, implicit)


def settled_loops(random: np.random.Generator) -> Iterator[Traced]:
    """The last solution has decayed to almost nothing when the set point changes."""
    steps = int(random.integers(8, 25))
    for rate, size in ((_pendulum, 2), (_cart, 4)):
        rest = 10 ** random.uniform(-40, -8) * random.normal(size=size * (steps + 1) + steps)
        goal = np.eye(size)[0] * random.uniform(0.2, 1)
        yield _trajectory(rate, rest[:size], None, steps, 0.1 * steps, [10], rest, goal=goal)


def homotopies(random: np.random.Generator) -> Iterator[Traced]:
    """A mass is lifted off the floor. The contact's complementarity is relaxed less and less, each from the last x."""
    steps, goal = int(random.integers(10, 25)), random.uniform(0.2, 1)
    height, speed, contact, push = (ca.SX.sym(name, steps) for name in ("height", "speed", "contact", "push"))
    h, start = 2 / steps, np.repeat([0.5, 0, 0.5, 0], steps)
    motion = [ca.diff(ca.vertcat(0.5, height)) - h * speed, ca.diff(ca.vertcat(0, speed)) - h * (push + contact - 9.81)]
    rows, cost = ca.vertcat(*motion, height[-1] - goal, height * contact), h * ca.sumsqr(push) + ca.sumsqr(speed)
    for relaxation in 10.0 ** -np.arange(0, 9, 2):
        limits = {
            "lbg": np.repeat([0, -np.inf], [2 * steps + 1, steps]),
            "ubg": np.repeat([0, relaxation], [2 * steps + 1, steps]),
        }
        inputs = {"x0": start, "lbx": np.repeat([0, -np.inf, 0, -30], steps), **limits}
        yield (model := traced("", {"x": ca.vertcat(height, speed, contact, push), "f": cost, "g": rows}, inputs))
        start = _answer(model)


FAMILIES = [angles_of_pi, settled_loops, homotopies]
