"""Carries a `Result` back into the model, with Ipopt's signs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core import Suffix, TraversalStrategy
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import ISuffix
from pyomo.core.staleflag import StaleFlagManager

from rcmtr_model import Options, Problem, Result, Status
from rcmtr_model.adapter_api import Vector, ipopt_exit

from .extraction import Extraction
from .nodes import Node

try:
    from pyomo.contrib.solver.common.solution_loader import SolutionLoader
except ImportError:  # its name before Pyomo 6.11
    from pyomo.contrib.solver.common.solution_loader import SolutionLoaderBase as SolutionLoader

VARIABLE_SUFFIXES = ("rc", "ipopt_zL_out", "ipopt_zU_out")


def suffixes_of(model: Any, direction: str) -> dict[str, Any]:
    """By name; of several, the outermost."""
    kernel = isinstance(model, IBlock)
    order = TraversalStrategy.BreadthFirstSearch
    found: dict[str, Any] = {}
    for suffix in (
        model.components(ISuffix) if kernel else model.component_objects(Suffix, active=True, descent_order=order)
    ):
        if suffix.direction & getattr(suffix, direction.upper()):
            found.setdefault(suffix.local_name, suffix)
    return found


def read_multipliers(model: Any, extraction: Extraction, problem: Problem) -> None:
    """A warm start from the export suffixes that Ipopt reads."""
    suffixes, sense = suffixes_of(model, "export"), extraction.outline.sense

    def values(name: str, components: Sequence[Node]) -> Vector:
        suffix = suffixes.get(name)
        if not suffix:
            return np.zeros(len(components))
        return -sense * np.nan_to_num(np.array([suffix.get(each) or 0.0 for each in components], dtype=float))

    duals = np.append(values("dual", extraction.constraints)[extraction.order], np.zeros(len(extraction.box_rows)))
    problem.row_multipliers, problem.constraint_multipliers = np.split(duals, [problem.m])
    problem.bound_multipliers = values("ipopt_zL_in", extraction.variables) + values(
        "ipopt_zU_in", extraction.variables
    )


class Loader(SolutionLoader):
    def __init__(
        self, model: Any, extraction: Extraction, problem: Problem, result: Result, options: Options, as_ipopt: bool
    ) -> None:
        self.sense, self.ipopt_message = options.sense, f"Rcmtr: {ipopt_exit(result.status, options)} {result.message}"
        self._pyomo_model, self.extraction, self.problem, self.result = model, extraction, problem, result
        # A variable that the data leave out keeps its value, and gets no multipliers.
        self.columns, self.variables = np.arange(problem.n), extraction.variables
        if extraction.left_out.size:
            self.columns = np.delete(self.columns, extraction.left_out)
            self.variables = [extraction.variables[k] for k in self.columns]
        sides = {"ipopt_zL_out": problem.lower, "ipopt_zU_out": problem.upper}
        self.bounded = {name: np.isfinite(side)[self.columns] for name, side in sides.items()}
        # The interfaces differ in what they make of Ipopt's multipliers.
        self.factors: dict[str, Any] = dict.fromkeys(("dual", *VARIABLE_SUFFIXES), 1.0)
        self._has_lower = np.isfinite(np.append(problem.row_lower, problem.constraint_lower)[: extraction.order.size])
        self.has_point = result.status is not Status.INFEASIBLE and bool(np.isfinite(result.f))
        # Ipopt has a last point however it ends, and scripts read it.
        self.has_point |= as_ipopt
        self.objective = extraction.outline.sense * result.f if self.has_point else None

    def suffix(self, name: str) -> list[tuple[Node, float]]:
        """Each is the objective's derivative with respect to a limit, in both senses."""
        result, sense = self.result, self.extraction.outline.sense
        if name == "dual":
            duals = np.empty(self.extraction.order.size)
            found = np.append(result.row_multipliers, result.constraint_multipliers)[: duals.size]
            # GDPopt turns its cuts by the dual's sign, so an inactive row's zero has the sign of Ipopt's small value.
            duals[self.extraction.order] = np.where(found != 0, found, np.where(self._has_lower, -0.0, 0.0))
            return list(zip(self.extraction.constraints, (-sense * self.factors[name] * duals).tolist()))
        # Under obj_scaling_factor < 0 the signs tell the other bound.
        pushes, sense = self.sense * result.bound_multipliers[self.columns], self.sense * sense
        if name != "rc":
            pushes = np.minimum(pushes, 0.0) if name == "ipopt_zL_out" else np.maximum(pushes, 0.0)
        pairs = list(zip(self.variables, (0.0 - sense * self.factors[name] * pushes).tolist()))
        return pairs if name == "rc" else [pairs[index] for index in np.flatnonzero(self.bounded[name])]

    def import_suffixes(self) -> dict[str, Suffix]:
        suffixes = suffixes_of(self._pyomo_model, "import")
        return {name: suffixes[name] for name in self.factors if name in suffixes}

    def get_number_of_solutions(self) -> int:
        return int(self.has_point)

    def load_vars(self, vars_to_load: Sequence[Node] | None = None) -> None:
        if vars_to_load is not None or not self.has_point:
            super().load_vars(vars_to_load)
            return
        for variable, number in zip(self.variables, self.result.x[self.columns].tolist()):
            variable.set_value(number, True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def load_import_suffixes(self) -> None:
        if not self.has_point:
            raise NoSolutionError()
        for name, suffix in self.import_suffixes().items():
            suffix.clear()
            suffix.update(self.suffix(name))
            if name == "dual" and (rows := self.extraction.box_rows):
                # As under PyNumero, a grey box gets a dict by the names of its rows.
                duals = -self.extraction.outline.sense * self.result.constraint_multipliers[-len(rows) :]
                for (block, row), dual in zip(rows, duals.tolist()):
                    suffix.setdefault(block, {})[row] = dual

    def get_vars(self, vars_to_load: Sequence[Node] | None = None) -> Mapping[Node, float]:
        if not self.has_point:
            raise NoSolutionError()
        values = ComponentMap(zip(self.variables, self.result.x[self.columns].tolist()))
        if vars_to_load is None:
            return values
        return ComponentMap((variable, values.get(variable, variable.value)) for variable in vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Node] | None = None) -> dict[Node, float]:
        if not self.has_point:
            raise NoDualsError()
        duals = dict(self.suffix("dual"))
        return duals if cons_to_load is None else {constraint: duals[constraint] for constraint in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Node] | None = None) -> Mapping[Node, float]:
        if not self.has_point:
            raise NoReducedCostsError()
        costs = ComponentMap(self.suffix("rc"))
        return costs if vars_to_load is None else ComponentMap((each, costs.get(each, 0.0)) for each in vars_to_load)
