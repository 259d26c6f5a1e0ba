"""Control problems that repeat one stage, with a table, a network or an integrator inside."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from .control_models import runge_kutta

Posed = tuple[dict[str, Any], dict[str, Any]]  # the problem, and the arguments of the call
Drag = Callable[[Any, Any], Any]  # of the height and the speed


def formula(height: Any, speed: Any) -> Any:
    return 0.05 * speed**2 * (1 + 0.5 * ca.tanh(speed - 3)) * ca.exp(-height / 20)


def spline(variables: int) -> Drag:
    heights, speeds = np.linspace(-10, 40, 21), np.linspace(-5, 15, 41)
    if variables == 1:
        line = ca.interpolant("drag", "bspline", [speeds], formula(0, speeds).elements())
        return lambda height, speed: line(speed) * ca.exp(-height / 20)
    table = ca.interpolant(
        "drag", "bspline", [heights, speeds], formula(*np.meshgrid(heights, speeds, indexing="ij")).elements()
    )
    return lambda height, speed: table(ca.vertcat(height, speed))


def network(width: int = 32) -> Drag:
    """Two hidden layers. The last one is fitted to the formula."""
    random = np.random.default_rng(0)
    first, second = random.normal(size=(width, 2)) * [0.05, 0.2], random.normal(size=(width, width)) / width**0.5
    shifts, points = random.normal(size=(2, width, 1)), random.uniform([-10, -2], [40, 10], (2000, 2)).T
    hidden = np.tanh(second @ np.tanh(first @ points + shifts[0]) + shifts[1])
    last = np.linalg.solve(hidden @ hidden.T + 1e-2 * np.eye(width), hidden @ formula(*points).full()).T
    return lambda height, speed: (
        last @ ca.tanh(second @ ca.tanh(first @ ca.vertcat(height, speed) + shifts[0]) + shifts[1])
    )


def flight(drag: Drag, intervals: int = 100) -> Posed:
    """A craft climbs to a point with the least effort. A Function of one interval is called in a Python loop."""
    state, thrust, step = ca.MX.sym("state", 4), ca.MX.sym("thrust", 2), 10 / intervals
    _, height, speed, angle = ca.vertsplit(state)
    along, across = thrust[0] - drag(height, speed) - ca.sin(angle), (thrust[1] - ca.cos(angle)) / speed
    rate = ca.Function(
        "rate", [state, thrust], [ca.vertcat(speed * ca.cos(angle), speed * ca.sin(angle), along, across)]
    )
    advance = ca.Function("advance", [state, thrust], [runge_kutta(lambda now: rate(now, thrust), state, step)])
    X, U, first, last = ca.MX.sym("X", 4, intervals + 1), ca.MX.sym("U", 2, intervals), [0, 0, 2, 0], [35, 15, 3, 0]
    rows = [X[:, k + 1] - advance(X[:, k], U[:, k]) for k in range(intervals)]
    nlp = {"x": ca.veccat(X, U), "f": step * ca.sumsqr(U), "g": ca.vertcat(*rows, X[:, 0] - first, X[:, -1] - last)}
    lower = np.append(np.tile([-np.inf, -1, 1, -1], intervals + 1), np.tile([0, -2], intervals))
    upper = np.append(np.tile([np.inf, 30, 9, 1], intervals + 1), np.tile([2, 2], intervals))
    start = np.append(np.linspace(first, last, intervals + 1), np.ones(2 * intervals))
    return nlp, {"x0": start, "lbx": lower, "ubx": upper, "lbg": 0, "ubg": 0}


def oscillator(intervals: int = 20) -> Posed:
    """Van der Pol's, brought to rest by multiple shooting through CVODES."""
    x, u = ca.MX.sym("x", 2), ca.MX.sym("u")
    dae = {"x": x, "p": u, "ode": ca.vertcat((1 - x[1] ** 2) * x[0] - x[1] + u, x[0]), "quad": ca.sumsqr(x) + u**2}
    step, X, U = (
        ca.integrator("step", "cvodes", dae, 0, 10 / intervals),
        ca.MX.sym("X", 2, intervals),
        ca.MX.sym("U", intervals),
    )
    ends = [step(x0=X[:, k - 1] if k else ca.DM([0, 1]), p=U[k]) for k in range(intervals)]
    gaps = X - ca.horzcat(*(end["xf"] for end in ends))
    nlp = {"x": ca.veccat(X, U), "f": sum(end["qf"] for end in ends), "g": ca.vec(gaps)}
    lower, upper = [-0.25, -np.inf] * intervals + [-1] * intervals, [np.inf] * X.numel() + [1] * intervals
    return nlp, {"lbx": lower, "ubx": upper, "lbg": 0, "ubg": 0}


def _mapped(rate: Callable[[ca.SX, ca.SX], ca.SX], first: Any, goal: Any, rest: Any, most: float, stages: int) -> Posed:
    """Tracking of a goal over six seconds, with controls within `most` of those at rest."""
    state, control, step = ca.SX.sym("state", len(first)), ca.SX.sym("control", len(rest)), 6 / stages
    advance = ca.Function("advance", [state, control], [runge_kutta(lambda now: rate(now, control), state, step)])
    X, U = ca.MX.sym("X", len(first), stages + 1), ca.MX.sym("U", len(rest), stages)
    rows = ca.veccat(X[:, 0] - first, X[:, 1:] - advance.map(stages)(X[:, :-1], U))
    cost = step * (ca.sumsqr(X - ca.DM(goal)) + 0.1 * ca.sumsqr(U - ca.DM(rest)))
    start = np.append(np.tile(first, stages + 1), np.tile(rest, stages))
    room = np.append(np.full(X.numel(), np.inf), np.full(U.numel(), most))
    return {"x": ca.veccat(X, U), "f": cost, "g": rows}, {
        "x0": start,
        "lbx": start - room,
        "ubx": start + room,
        "lbg": 0,
        "ubg": 0,
    }


def quadrotor(stages: int = 600) -> Posed:
    """Thirteen states: position, velocity, a quaternion and the body's rates."""

    def rate(state: ca.SX, rotors: ca.SX) -> ca.SX:
        velocity, real, vector, spin, inertia = state[3:6], state[6], state[7:10], state[10:], ca.DM([0.02, 0.02, 0.04])
        thrust = ca.vertcat(0, 0, ca.sum1(rotors))
        turned = thrust + 2 * ca.cross(vector, ca.cross(vector, thrust) + real * thrust)
        torque = ca.DM([[0, 0.2, 0, -0.2], [-0.2, 0, 0.2, 0], [0.05, -0.05, 0.05, -0.05]]) @ rotors
        return ca.vertcat(
            velocity,
            turned - ca.DM([0, 0, 9.81]) - 0.1 * velocity * ca.sqrt(1 + ca.sumsqr(velocity)),
            -ca.dot(vector, spin) / 2,
            (real * spin + ca.cross(vector, spin)) / 2,
            (torque - ca.cross(spin, inertia * spin)) / inertia,
        )

    level = np.eye(13)[6]
    return _mapped(rate, level, level + np.append([3, 2, 1], np.zeros(10)), np.full(4, 9.81 / 4), 1.5, stages)


def springs(stages: int = 600, masses: int = 6) -> Posed:
    """A chain of stiffening springs, pushed at both ends."""

    def rate(state: ca.SX, push: ca.SX) -> ca.SX:
        stretch = ca.diff(ca.vertcat(0, state[:masses], 0))
        force = ca.diff(stretch + stretch**3) - 0.1 * state[masses:]
        return ca.vertcat(state[masses:], force + ca.vertcat(push[0], ca.SX(masses - 2, 1), push[1]))

    return _mapped(
        rate, np.append(np.sin(np.arange(masses)), np.zeros(masses)), np.zeros(2 * masses), [0, 0], 1, stages
    )


def tuning(steps: int = 5000) -> Posed:
    """Single shooting: three gains of a controller, and a limit on the overshoot at each step."""
    state, gains, step = ca.SX.sym("state", 4), ca.SX.sym("gains", 3), 20 / steps
    angle, speed, area, cost = ca.vertsplit(state)
    area += step * (1 - angle)
    torque = gains[0] * (1 - angle) + gains[1] * area - gains[2] * speed
    cost += step * ((1 - angle) ** 2 + 0.01 * torque**2)
    after = ca.vertcat(angle + step * speed, speed + step * (torque - speed - ca.sin(angle)), area, cost)
    x = ca.MX.sym("x", 3)
    path = ca.Function("step", [state, gains], [after]).mapaccum(steps)(ca.DM.zeros(4), x)
    return {"x": x, "f": path[3, -1], "g": path[0, :].T}, {"x0": 1, "lbx": 0, "ubx": 20, "ubg": 1.02}
