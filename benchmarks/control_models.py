"""Control and design models with nonlinear rows, of any size.

The rocket, the particle and the chain take their data from the COPS collection of Dolan, Moré and Munson.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo import dae

Case = tuple[dict[str, Any], dict[str, Any]]  # the nlpsol problem, and its inputs
INF = np.inf


class Builder:
    def __init__(self) -> None:
        self._parts: dict[str, list[Any]] = {key: [] for key in ("x", "x0", "lbx", "ubx", "g", "lbg", "ubg")}

    def _add(self, count: int, **values: Any) -> None:
        for key, value in values.items():
            self._parts[key].append(np.broadcast_to(np.array(value, dtype=float), count).copy())

    def variable(self, count: int, start: Any = 0, lower: Any = -INF, upper: Any = INF, **fixed: float) -> ca.SX:
        """`first` and `last` fix the ends."""
        self._parts["x"].append(ca.SX.sym("x", count))
        self._add(count, x0=start, lbx=lower, ubx=upper)
        for end, value in fixed.items():
            for key in ("x0", "lbx", "ubx"):
                self._parts[key][-1][0 if end == "first" else -1] = value
        return self._parts["x"][-1]

    def require(self, rows: ca.SX, lower: Any = 0, upper: Any = 0) -> None:
        self._parts["g"].append(ca.vec(rows))
        self._add(rows.numel(), lbg=lower, ubg=upper)

    def trapezoid(self, state: ca.SX, rate: ca.SX, step: Any) -> None:
        self.require(state[1:] - state[:-1] - step / 2 * (rate[1:] + rate[:-1]))

    def minimise(self, f: ca.SX) -> Case:
        parts = dict(self._parts)
        nlp = {"x": ca.vertcat(*parts.pop("x")), "f": f, "g": ca.vertcat(*parts.pop("g"))}
        return nlp, {key: np.concatenate(values) for key, values in parts.items()}


def runge_kutta(rate: Callable[[ca.SX], ca.SX], state: ca.SX, step: Any) -> ca.SX:
    first = rate(state)
    second = rate(state + step / 2 * first)
    third = rate(state + step / 2 * second)
    return state + step / 6 * (first + 2 * second + 2 * third + rate(state + step * third))


def oscillator(size: int) -> Case:
    """Van der Pol's, brought to rest by multiple shooting under a path limit."""
    model, steps = Builder(), size // 3
    states = ca.horzcat(model.variable(steps + 1, lower=-0.25, first=0), model.variable(steps + 1, first=1))
    push = model.variable(steps, lower=-1, upper=1)

    def rate(s: ca.SX) -> ca.SX:
        return ca.horzcat((1 - s[:, 1] ** 2) * s[:, 0] - s[:, 1] + push, s[:, 0])

    model.require(states[1:, :] - runge_kutta(rate, states[:-1, :], 10 / steps))
    return model.minimise(10 / steps * (ca.sumsqr(states) + ca.sumsqr(push)))


def reactor(size: int) -> Case:
    """An exothermic tank, taken to a set point by Radau collocation under a limit on the heat release."""
    model, steps = Builder(), size // 7
    slopes = ca.collocation_coeff(ca.collocation_points(3, "radau"))[0]
    amount = model.variable(3 * steps + 1, 0.14, 0, 1, first=0.1367)
    heat = model.variable(3 * steps + 1, 0.73, 0.5, 1, first=0.7293)
    cooling = model.variable(steps, 3.9, 0, 5)
    reaction = 300 * amount[1:] * ca.exp(-5 / heat[1:])
    removed = 0.0195 * ca.vec(ca.repmat(cooling.T, 3, 1)) * (heat[1:] - 0.3816)
    for state, rate in (
        (amount, (1 - amount[1:]) / 20 - reaction),
        (heat, (0.3947 - heat[1:]) / 20 + reaction - removed),
    ):
        nodes = ca.vertcat(state[0 : 3 * steps : 3].T, ca.reshape(state[1:], 3, steps))
        model.require(ca.vec(slopes.T @ nodes) - 10 / steps * rate)
    model.require(reaction, -INF, 0.055)
    tracking = 1e3 * ca.sumsqr(amount - 0.0944) + 1e3 * ca.sumsqr(heat - 0.7766) + 0.3 * ca.sumsqr(cooling - 3.4)
    return model.minimise(tracking / steps)


def rocket(size: int) -> Case:
    """Goddard's: the greatest height, with a free end time and a singular arc."""
    model, points = Builder(), size // 4
    share = np.linspace(0, 1, points)
    height, speed = model.variable(points, 1, 1, first=1), model.variable(points, share * (1 - share), 0, first=0)
    mass, thrust = (
        model.variable(points, 1 - 0.4 * share, 0.6, 1, first=1, last=0.6),
        model.variable(points, 1.75, 0, 3.5),
    )
    step = model.variable(1, 1, 0) / (points - 1)
    drag = 310 * speed**2 * ca.exp(-500 * (height - 1))
    for state, rate in ((height, speed), (speed, (thrust - drag) / mass - 1 / height**2), (mass, -2 * thrust)):
        model.trapezoid(state, rate, step)
    return model.minimise(-height[-1])


def particle(size: int) -> Case:
    """Steered to a given height and speed in the least time."""
    model, points = Builder(), size // 5
    share = np.linspace(0, 1, points)
    across, up = model.variable(points, first=0), model.variable(points, 5 * share, first=0, last=5)
    forward, climb = model.variable(points, 45 * share, first=0, last=45), model.variable(points, first=0, last=0)
    angle, duration = model.variable(points, 0, -np.pi / 2, np.pi / 2), model.variable(1, 1, 0)
    for state, rate in ((across, forward), (up, climb), (forward, 100 * ca.cos(angle)), (climb, 100 * ca.sin(angle))):
        model.trapezoid(state, rate, duration / (points - 1))
    return model.minimise(duration)


def hanging_chain(size: int) -> Case:
    """The shape of least energy for a given length."""
    model, points = Builder(), size // 4
    share = np.linspace(0, 1, points)
    guess = 1 + 8 * share * (share / 2 - 0.25)
    height, slope = model.variable(points, guess, first=1, last=3), model.variable(points, 8 * (share - 0.25))
    energy, length = (
        model.variable(points, 4 * share * guess, first=0),
        model.variable(points, 4 * share, first=0, last=4),
    )
    stretch = ca.sqrt(1 + slope**2)
    for state, rate in ((height, slope), (energy, height * stretch), (length, stretch)):
        model.trapezoid(state, rate, 1 / (points - 1))
    return model.minimise(energy[-1])


def vehicle(size: int) -> Case:
    """Driven past a round obstacle with the least effort, by shooting."""
    model, steps = Builder(), size // 5
    share = np.linspace(0, 1, steps + 1)
    east, north = model.variable(steps + 1, 10 * share, first=0, last=10), model.variable(steps + 1, 1, first=0, last=0)
    states = ca.horzcat(east, north, model.variable(steps + 1, first=0, last=0))
    speed, turn = model.variable(steps, 1, 0, 1.2), model.variable(steps, 0, -0.6, 0.6)

    def rate(s: ca.SX) -> ca.SX:
        return ca.horzcat(speed * ca.cos(s[:, 2]), speed * ca.sin(s[:, 2]), turn)

    model.require(states[1:, :] - runge_kutta(rate, states[:-1, :], 10 / steps))
    model.require((east - 5) ** 2 + (north + 0.3) ** 2, 1.5**2, INF)
    return model.minimise(10 / steps * (ca.sumsqr(speed) + ca.sumsqr(turn)))


MODELS = {model.__name__: model for model in (oscillator, reactor, rocket, particle, hanging_chain, vehicle)}


def pendulum_mpc(horizon: int = 30) -> tuple[dict[str, Any], dict[str, Any], ca.Function]:
    """A pendulum on a cart. Each stage holds four states and then the force; p is the present state."""
    state, force = ca.SX.sym("state", 4), ca.SX.sym("force")

    def rate(s: ca.SX) -> ca.SX:
        sine, cosine = ca.sin(s[1]), ca.cos(s[1])
        cart = (force + 0.1 * sine * (9.81 * cosine - 0.8 * s[3] ** 2)) / (1 + 0.1 * sine**2)
        return ca.vertcat(s[2], s[3], cart, (9.81 * sine + cart * cosine) / 0.8)

    advance = ca.Function("advance", [state, force], [runge_kutta(rate, state, 0.05)])
    stages, last, p = ca.SX.sym("stage", 5, horizon), ca.SX.sym("last", 4), ca.SX.sym("p", 4)
    states = ca.horzcat(stages[:4, :], last)
    gaps = states[:, 1:] - advance.map(horizon)(stages[:4, :], stages[4, :])
    f = ca.sumsqr(ca.diag([3, 3, 0.3, 0.3]) @ states) + 0.05 * ca.sumsqr(stages[4, :]) + 20 * ca.sumsqr(last)
    # Fatrop wants each stage's gap before its other rows.
    g = ca.vertcat(gaps[:, 0], states[:, 0] - p, ca.vec(gaps[:, 1:]))
    limits = np.append(np.tile([INF] * 4 + [6], horizon), [INF] * 4)
    nlp = {"x": ca.vertcat(ca.vec(stages), last), "p": p, "f": f, "g": g}
    return nlp, {"lbx": -limits, "ubx": limits, "lbg": 0, "ubg": 0}, advance


def pyomo_batch(rows: int) -> pyo.ConcreteModel:
    """A -> B -> C in a batch, with the temperature chosen for the most B. Two nonlinear rows at each time."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(initialize=np.linspace(0, 1, rows // 2 + 1).tolist())  # Pyomo adds points in quadratic time
    m.a, m.b = pyo.Var(m.t, initialize=0.5), pyo.Var(m.t, initialize=0.5)
    m.heat = pyo.Var(m.t, bounds=(298, 398), initialize=340)
    m.da, m.db = dae.DerivativeVar(m.a), dae.DerivativeVar(m.b)
    m.first = pyo.Expression(m.t, rule=lambda m, t: 4000 * pyo.exp(-2500 / m.heat[t]) * m.a[t] ** 2)
    m.use = pyo.Constraint(m.t, rule=lambda m, t: m.da[t] == -m.first[t])
    m.make = pyo.Constraint(m.t, rule=lambda m, t: m.db[t] == m.first[t] - 6.2e5 * pyo.exp(-5000 / m.heat[t]) * m.b[t])
    m.a[0].fix(1), m.b[0].fix(0)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=rows // 2)
    m.cost = pyo.Objective(expr=-m.b[1])
    return m
