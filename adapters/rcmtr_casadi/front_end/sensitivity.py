"""Forward and reverse derivatives of a solution with respect to p and the bounds."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import casadi as ca
import numpy as np

from rcmtr_model import Options
from rcmtr_model.adapter_api import Linearisation, Vector

from ..graphs.buffers import to_dm, to_numpy
from .session import Session

Vectors = Mapping[str, Vector]


class Sensitivity:
    """The implicit function theorem on (grad_x L, grad_p L, f, g), with the active set held."""

    def __init__(self, session: Session) -> None:
        self._session = session

    @cached_property
    def _conditions(self) -> ca.Function:
        model = self._session.model
        multipliers, lagrangian = model.lagrangian
        outputs = [
            ca.densify(ca.gradient(lagrangian, model.parts.x)),
            ca.project(ca.gradient(lagrangian, model.parts.p), model.p_sparsity),
            model.parts.f,
            model.parts.g,
        ]
        return ca.Function("conditions", [model.parts.x, model.parts.p, multipliers], outputs)

    def derivatives(self, inputs: Vectors, outputs: Vectors, seeds: list[Vectors], reverse: bool) -> list[Vectors]:
        session = self._session
        with session.lock:
            sense, split = session.settings.options.sense, session.model.evaluator
            problem = session.model.problem(inputs, Options())[0]
            self._order = np.concatenate([split.linear, split.nonlinear])
            self._linear = Linearisation(problem, outputs["x"], outputs["lam_g"][self._order], outputs["lam_x"], sense)
            self._point = [outputs["x"], inputs["p"], outputs["lam_g"]]
            # The share of a constraint's movement that its upper limit decides.
            self._upper = {name: (1 + sense * np.sign(outputs[f"lam_{name}"])) / 2 for name in "xg"}
            return [self._reverse(seed) if reverse else self._forward(seed) for seed in seeds]

    def _solve(self, force: Vector, rows: Vector, bounds: Vector) -> tuple[Vector, Vector, Vector]:
        """The engine has the linear rows first."""
        step, multipliers, pushes = self._linear.solve(force, rows[self._order], bounds)
        return step, multipliers[np.argsort(self._order)], pushes

    def _sweep(self, function: ca.Function, seeds: list[Vector | float]) -> list[Vector]:
        values = [*self._point, *[0.0] * self._conditions.n_out(), *seeds]
        arguments = [
            ca.DM(function.sparsity_in(k), to_dm(value)) if isinstance(value, np.ndarray) else value
            for k, value in enumerate(values)
        ]
        templates = self._conditions.sparsity_in if len(seeds) == 4 else self._conditions.sparsity_out
        return [to_numpy(result)[templates(k).find()] for k, result in enumerate(function.call(arguments))]

    def _forward(self, seed: Vectors) -> Vectors:
        forward, upper = self._conditions.forward(1), self._upper
        slope, _, _, rows = self._sweep(forward, [0.0, seed["p"], 0.0])
        limits = {name: upper[name] * seed[f"ub{name}"] + (1 - upper[name]) * seed[f"lb{name}"] for name in "xg"}
        x, lam_g, lam_x = self._solve(-slope, limits["g"] - rows, limits["x"])
        _, parameter_slope, f, g = self._sweep(forward, [x, seed["p"], lam_g])
        return {"x": x, "f": f, "g": g, "lam_x": lam_x, "lam_g": lam_g, "lam_p": -parameter_slope}

    def _reverse(self, seed: Vectors) -> Vectors:
        reverse, upper = self._conditions.reverse(1), self._upper
        x, direct, lam_g = self._sweep(reverse, [0.0, -seed["lam_p"], seed["f"], seed["g"]])
        slope, rows, bounds = self._solve(x + seed["x"], lam_g + seed["lam_g"], seed["lam_x"])
        indirect = self._sweep(reverse, [-slope, 0.0, 0.0, -rows])[1]
        return {
            "x0": 0 * x,
            "p": direct + indirect,
            "lbx": (1 - upper["x"]) * bounds,
            "ubx": upper["x"] * bounds,
            "lbg": (1 - upper["g"]) * rows,
            "ubg": upper["g"] * rows,
            "lam_x0": 0 * x,
            "lam_g0": np.zeros(rows.size),
        }
