"""The name 'ipopt_sens', under which Pyomo's sensitivity toolbox runs sIpopt."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
from pyomo.opt import SolverResults

from rcmtr_model import ModelError
from rcmtr_model.adapter_api import Product, Vector, rows_of

from ..loader import Loader, suffixes_of
from ..sensitivity import Solution
from .shell import ShellIpopt

logger = logging.getLogger("pyomo.solvers")


class SIpopt(ShellIpopt):
    """With run_sens=yes, the suffixes sens_sol_state_k get a first-order estimate of the solution for each state k."""

    def __init__(self, name: str = "ipopt_sens", **rest: Any) -> None:
        super().__init__(name=name, **rest)
        self._states = 0

    def _as_sent(self, options: dict[str, Any]) -> dict[str, Any]:
        sent = super()._as_sent(options)
        self._states = int(sent.pop("n_sens_steps", 1)) * (str(sent.pop("run_sens", "no")).strip().lower() == "yes")
        return sent

    def solve(self, model: Any, **keywords: Any) -> SolverResults:
        with self._session.lock:
            return self._solve(model, keywords)

    def _solve(self, model: Any, keywords: dict[str, Any]) -> SolverResults:
        results, loader = super().solve(model, **keywords), self._session.loader
        if self._states and loader is not None and loader.result.success:
            solution = Solution(loader)
            try:
                solution.require_derivatives(False)
            except ModelError as error:  # sIpopt gives its estimate regardless
                logger.warning("%s The estimate may hold for one direction alone.", error)
            for state in range(1, self._states + 1):
                _estimate(model, loader, solution, state)
        return results


def _estimate(model: Any, loader: Loader, solution: Solution, state: int) -> None:
    """Each parameter is a variable that a row of its own holds at its value. That row is moved."""
    given, result, size = suffixes_of(model, "export"), loader.result, solution.x.size
    names = "sens_init_constr", f"sens_state_{state}", f"sens_state_value_{state}"
    for name in names:
        if name not in given:
            raise ModelError(f"run_sens=yes needs the export suffix {name}.")
    holding, parameters, targets = (given[name] for name in names)
    change = np.zeros(size)
    for variable in parameters:
        change[solution.column(variable)] = targets[variable] - solution.x[solution.column(variable)]
    held = [solution.rows[id(row)] for row, number in holding.items() if number and id(row) in solution.rows]
    if len(held) != len(parameters) or max(held, default=-1) >= loader.problem.m:
        raise ModelError(f"Each variable in {names[1]} needs one active linear constraint in sens_init_constr.")
    moves = np.zeros(solution.multipliers.size)
    moves[held] = (Product(rows_of(loader.problem)) @ change)[held]
    step, rows, bounds = solution.solve(np.zeros(size), moves, np.zeros(size))
    variables, constraints = (
        loader.extraction.variables,
        [loader.extraction.constraints[row] for row in loader.extraction.order],
    )
    pushes: Vector = result.bound_multipliers + bounds
    estimates = {
        "": [*zip(variables, solution.x + step), *zip(constraints, solution.multipliers + rows)],
        "_z_L": list(zip(variables, np.where(result.bound_multipliers < 0, -pushes, 0.0))),
        "_z_U": list(zip(variables, np.where(result.bound_multipliers > 0, pushes, 0.0))),
    }
    wanted = suffixes_of(model, "import")
    for ending, pairs in estimates.items():
        if (suffix := wanted.get(f"sens_sol_state_{state}{ending}")) is not None:
            suffix.clear()
            suffix.update((component, float(number)) for component, number in pairs)
