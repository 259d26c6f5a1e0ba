"""Control models in Opti. Each is optimised, or with its controls given is simulated without an objective."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca

from ..control_models import runge_kutta

STEPS = 30


class Plant(NamedTuple):
    rate: Callable[[Any, Any], Any]
    first: list[float]
    last: dict[int, float]
    controls: list[float]  # the largest of each
    duration: float
    guess: list[float]


def _car(x: Any, u: Any) -> Any:
    return ca.vertcat(x[3] * ca.cos(x[2]), x[3] * ca.sin(x[2]), x[3] * ca.tan(u[0]) / 2.7, u[1] - 0.01 * x[3] ** 2)


def _oscillator(x: Any, u: Any) -> Any:
    return ca.vertcat((1 - x[1] ** 2) * x[0] - x[1] + u[0], x[0])


def _crane(x: Any, u: Any) -> Any:
    return ca.vertcat(x[1], u[0], x[3], -(9.81 * ca.sin(x[2]) + u[0] * ca.cos(x[2])) / 5)


PLANTS = {
    "car": Plant(_car, [0, 0, 0, 1], {0: 30, 1: 4, 2: 0, 3: 0}, [0.5, 2], 10, [15, 2, 0, 3]),
    "oscillator": Plant(_oscillator, [0, 1], {0: 0, 1: 0}, [1], 6, [0, 0]),
    "crane": Plant(_crane, [0, 0, 0, 0], {0: 10, 1: 0, 2: 0, 3: 0}, [1], 8, [5, 1, 0, 0]),
}


def stack(plant: Plant, given: Any = None, without: int | None = None) -> ca.Opti:
    """`without` is the place in g of a row to leave out."""
    opti, rows = ca.Opti(), iter(range(10**6))
    X = opti.variable(len(plant.first), STEPS + 1)
    U = opti.variable(len(plant.controls), STEPS)
    x, u = ca.SX.sym("x", X.size1()), ca.SX.sym("u", U.size1())
    advance = ca.Function("advance", [x, u], [runge_kutta(lambda x: plant.rate(x, u), x, plant.duration / STEPS)])

    def kept(gaps: Any) -> Any:
        return gaps[[k for k in range(gaps.numel()) if next(rows) != without]]

    opti.subject_to(kept(ca.vec(X[:, 1:] - advance.map(STEPS)(X[:, :-1], U))) == 0)
    opti.subject_to(kept(X[:, 0] - ca.DM(plant.first)) == 0)
    opti.set_initial(X, ca.repmat(ca.DM(plant.guess), 1, STEPS + 1))
    if given is not None:
        opti.subject_to(kept(ca.vec(U) - given) == 0)
        return opti
    opti.subject_to(X[list(plant.last), -1] == ca.DM(list(plant.last.values())))
    for k, most in enumerate(plant.controls):
        opti.subject_to(opti.bounded(-most, U[k, :], most))
    opti.minimize(ca.sumsqr(U))
    return opti
