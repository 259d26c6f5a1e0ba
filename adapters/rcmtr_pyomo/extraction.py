"""A Pyomo model's structure, read once; its numbers, read for each solve."""

from __future__ import annotations

import operator
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Objective, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.dae import DerivativeVar

from rcmtr_casadi.graphs import CompiledObjective
from rcmtr_model import ModelError, Options, Problem
from rcmtr_model.adapter_api import Vector, listing

from .graph import Graph
from .nodes import Census, Node, Values
from .rows import LinearRows
from .shapes import Shapes

_name = operator.attrgetter("name")
_expression = operator.attrgetter("expr")


class Outline:
    """The active constraints and the objective, with the expressions that they hold now."""

    def __init__(self, model: Any) -> None:
        if not isinstance(model, BlockData):
            kind = type(model)
            raise ModelError(f"Rcmtr solves a pyomo.environ model or block, not a {kind.__module__}.{kind.__name__}.")
        if not model.is_constructed():
            raise ModelError(f"The model {model.name} is abstract: solve what create_instance() returns.")
        _refuse_other_components(model)
        self.constraints = list(model.component_data_objects(Constraint, active=True))
        objectives = list(model.component_data_objects(Objective, active=True))
        if len(objectives) > 1:
            raise ModelError(f"Rcmtr needs one active objective, and there are several: {listing(objectives, _name)}.")
        self.objective = objectives[0] if objectives else None
        self.sense = int(objectives[0].sense) if objectives else 1
        self._parts = [*self.constraints, *objectives, *map(_expression, self.constraints + objectives)]

    def matches(self, other: Outline) -> bool:
        same_size = self.sense == other.sense and len(self._parts) == len(other._parts)
        return same_size and all(map(operator.is_, self._parts, other._parts))


def _refuse_other_components(model: Any) -> None:
    """An SOS set, a disjunction or an unexpanded arc constrains the model too, and must not be skipped."""
    for kind in model.collect_ctypes(active=True) - {Block, Constraint, Objective, Suffix}:
        if kind is DerivativeVar:
            for component in model.component_objects(kind, active=True):
                raise ModelError(f"{component.name} is a derivative: apply a pyomo.dae discretisation first.")
        elif issubclass(kind, ActiveComponent):
            for component in model.component_data_objects(kind, active=True):
                raise ModelError(f"Rcmtr does not support the {kind.__name__} {component.name}.")


class Extraction:
    def __init__(self, outline: Outline) -> None:
        self.outline, self._census = outline, Census()
        self.rows = LinearRows(outline.constraints, self._census)
        objective = outline.objective
        self._shapes = Shapes(0.0 if objective is None else objective, getattr(objective, "name", ""), self._census)
        self.variables, self.constraints = self._census.variables, outline.constraints

    def fits(self, outline: Outline) -> bool:
        return not self.rows.depends_on_values and self.outline.matches(outline) and self._census.still_holds()

    @cached_property
    def _objective(self) -> tuple[CompiledObjective, Values]:
        graph = Graph(self._shapes, len(self.variables))
        del self._shapes
        return CompiledObjective(graph.x, graph.p, self.outline.sense * graph.f), Values(graph.parameters)

    def constraint_arguments(self) -> dict[str, Any]:
        """The keyword arguments of a `Problem` apart from the objective's."""
        variables, constraints = self.variables, self.constraints
        for variable in self._census.fixed.values():
            _check_fixed(variable)
        lower, upper = _bounds(variables)
        A, row_lower, row_upper = self.rows.now(len(variables))
        return {
            "x0": [variable.value or 0.0 for variable in variables],
            "A": A,
            "row_lower": row_lower,
            "row_upper": row_upper,
            "lower": lower,
            "upper": upper,
            "variable_names": lambda index: variables[index].name,
            "row_names": lambda index: constraints[index].name,
        }

    def problem(self, options: Options) -> Problem:
        if self.rows.nonlinear:
            names = listing(self.rows.nonlinear, lambda row: self.constraints[row].name)
            raise ModelError(f"Rcmtr needs linear constraints, and these are not linear: {names}.")
        one_per_domain = {id(variable.domain): variable for variable in self.variables}
        if not all(variable.is_continuous() for variable in one_per_domain.values()):
            names = listing([variable for variable in self.variables if not variable.is_continuous()], _name)
            raise ModelError(f"Rcmtr solves continuous problems. Fix or relax these integer variables: {names}.")
        arguments = self.constraint_arguments()
        objective, parameters = self._objective
        return Problem(**objective.functions(parameters.now(), options), **arguments)


def _bounds(variables: list[Node]) -> tuple[Vector, Vector]:
    """Like `Var.bounds`, but asking each domain once: that property would be a fifth of a re-solve."""
    try:
        own = [list(map(operator.attrgetter(side), variables)) for side in ("_lb", "_ub")]
        domains = list(map(operator.attrgetter("_domain"), variables))
    except AttributeError:
        own, domains = [[variable.lb for variable in variables], [variable.ub for variable in variables]], []
    lower, upper = (
        Values([end if bound is None else bound for bound in side]).now() for side, end in zip(own, (-np.inf, np.inf))
    )
    keys = list(map(id, domains))
    limits = {key: domain.bounds() for key, domain in dict(zip(keys, domains)).items()}
    if set(limits.values()) - {(None, None)}:
        low, high = np.array([limits[key] for key in keys], dtype=float).T
        lower, upper = np.fmax(lower, low), np.fmin(upper, high)
    return lower, upper


def _check_fixed(variable: Node) -> None:
    value, (lower, upper) = variable.value, variable.bounds
    if value is None:
        raise ModelError(f"{variable.name} is fixed, but has no value.")
    slack = 1e-8 * max(1.0, abs(value))
    if (lower is not None and value < lower - slack) or (upper is not None and value > upper + slack):
        raise ModelError(f"{variable.name} is fixed at {value:g}, outside its bounds ({lower}, {upper}).")
