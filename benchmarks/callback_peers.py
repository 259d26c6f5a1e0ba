"""POUNCE and Uno behind nlpsol's interface. They take callbacks, which run CasADi's derivatives in fixed buffers."""

from __future__ import annotations

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

UNO_PRESETS = {"uno-sqp": "filtersqp", "uno-barrier": "ipopt"}
PEERS = ["pounce", *UNO_PRESETS]
TOLERANCE = 1e-8  # the default of Rcmtr and of Ipopt


def _in_buffers(function: ca.Function) -> Callable[..., np.ndarray]:
    """It adds about a microsecond to a call. The result is valid until the next."""
    buffer, run = function.buffer()
    inputs, output = [np.zeros(function.nnz_in(k)) for k in range(function.n_in())], np.zeros(function.nnz_out(0))
    for k, array in enumerate(inputs):
        buffer.set_arg(k, memoryview(array))
    buffer.set_res(0, memoryview(output))

    def call(x: np.ndarray, *weights: Any, _alive: Any = (function, buffer)) -> np.ndarray:
        inputs[0][:] = x
        if weights:
            inputs[2][:], inputs[3][:] = weights
        run()
        return output

    return call


class CallbackPeer:
    """For a Function from x and an empty p to f and g. Its set-up builds the derivatives, as Ipopt's does."""

    def __init__(self, name: str, nlp: ca.Function, limit: float) -> None:
        self._name, self._limit, self._stats = name, float(limit), {}
        weighted = ["x", "p", "lam:f", "lam:g"]
        jacobian = nlp.factory("jacobian", ["x", "p"], ["jac:g:x"])
        hessian = nlp.factory("hessian", weighted, ["triu:hess:gamma:x:x"], {"gamma": ["f", "g"]})
        self._f, self._g, self._gradient = (
            _in_buffers(nlp.factory("part", ["x", "p"], [part])) for part in ("f", "g", "densify:grad:f:x")
        )
        self._jacobian, self._hessian = _in_buffers(jacobian), _in_buffers(hessian)
        self._jacobian_places = jacobian.sparsity_out(0).get_triplet()
        self._lower_triangle = hessian.sparsity_out(0).get_triplet()[::-1]

    def __call__(self, **inputs: np.ndarray) -> dict[str, np.ndarray]:
        x, lam_x, lam_g = (self._by_pounce if self._name == "pounce" else self._by_uno)(**inputs)
        return {"x": x, "f": self._f(x)[0], "lam_x": lam_x, "lam_g": lam_g}

    def stats(self) -> dict[str, Any]:
        return self._stats

    def _by_pounce(self, x0: Any, lbx: Any, ubx: Any, lbg: Any, ubg: Any) -> tuple[Any, Any, Any]:
        import pounce

        callbacks = SimpleNamespace(
            objective=lambda x: self._f(x)[0],
            gradient=self._gradient,
            constraints=self._g,
            jacobian=self._jacobian,
            jacobianstructure=lambda: tuple(np.array(each, dtype=int) for each in self._jacobian_places),
            hessian=lambda x, y, weight: self._hessian(x, weight, y),
            hessianstructure=lambda: tuple(np.array(each, dtype=int) for each in self._lower_triangle),
        )
        problem = pounce.Problem(n=x0.size, m=lbg.size, problem_obj=callbacks, lb=lbx, ub=ubx, cl=lbg, cu=ubg)
        for option in {"print_level": 0, "tol": TOLERANCE, "max_wall_time": self._limit}.items():
            problem.add_option(*option)
        x, info = problem.solve(x0=x0)
        self._stats = {
            "success": info["status"] in (0, 1),
            "return_status": info["status_msg"],
            "iter_count": info["iter_count"],
        }
        return x, info["mult_x_U"] - info["mult_x_L"], info["mult_g"]

    def _by_uno(self, x0: Any, lbx: Any, ubx: Any, lbg: Any, ubg: Any) -> tuple[Any, Any, Any]:
        import unopy

        def into(function: Callable[..., np.ndarray]) -> Callable[..., None]:
            return lambda *arguments: np.copyto(arguments[-1], function(*arguments[:-1]))

        model = unopy.Model(unopy.PROBLEM_NONLINEAR, x0.size, lbx.tolist(), ubx.tolist(), unopy.ZERO_BASED_INDEXING)
        model.set_objective(unopy.MINIMIZE, lambda x: self._f(x)[0], into(self._gradient))
        rows, columns = self._jacobian_places
        model.set_constraints(
            lbg.size, into(self._g), lbg.tolist(), ubg.tolist(), len(rows), rows, columns, into(self._jacobian)
        )
        rows, columns = self._lower_triangle
        model.set_lagrangian_hessian(len(rows), unopy.LOWER_TRIANGLE, rows, columns, into(self._hessian))
        model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
        model.set_initial_primal_iterate(x0.tolist())
        solver = unopy.UnoSolver()
        solver.set_preset(UNO_PRESETS[self._name])
        tolerances = dict.fromkeys(("primal_tolerance", "dual_tolerance"), TOLERANCE)
        for option in {"logger": "SILENT", "time_limit": self._limit, **tolerances}.items():
            solver.set_option(*option)
        result = solver.optimize(model)
        self._stats = {
            "success": result.solution_status == unopy.SolutionStatus.FEASIBLE_KKT_POINT,
            "return_status": result.solution_status.name,
            "iter_count": result.number_iterations,
        }
        bounds = np.add(result.lower_bound_dual_solution, result.upper_bound_dual_solution)
        return (
            np.array(result.primal_solution)[: x0.size],
            bounds[: x0.size],
            np.array(result.constraint_dual_solution),
        )
