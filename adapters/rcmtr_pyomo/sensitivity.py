"""Derivatives of a solver's last solution, by the implicit function theorem with the active set held."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from rcmtr_model import ModelError, Options
from rcmtr_model.adapter_api import Linearisation, Product, Vector, rows_of, same_values

from .loader import Loader
from .nodes import Node
from .recording import Recording


def sensitivities(solver: Any, of: Any, with_respect_to: Any) -> Vector:
    """At the solver's last solution, a row for each of `of` and a column for each of `with_respect_to`.

    Args:
        of: Vars, for their values, and Constraints, for their duals. An indexed one stands for its members in turn.
        with_respect_to: Mutable Params and fixed Vars.

    Raises:
        ModelError: Where there are no such derivatives. It names the cause.
    """
    solution, wanted, varied = Solution.of(solver), _members(of), _members(with_respect_to)
    for each in varied:
        if not (each.fixed if each.is_variable_type() else each.is_parameter_type() and not each.is_constant()):
            raise ModelError(f"{each.name} is neither a mutable Param nor a fixed Var.")
    solution.require_derivatives(any(not each.is_variable_type() for each in wanted))
    distinct = list({id(each): each for each in varied}.values())
    columns = {id(each): column for each, column in zip(distinct, solution.changes(distinct))}
    table = [[solution.entry(row, *columns[id(each)], row is each) for each in varied] for row in wanted]
    return np.array(table, dtype=float).reshape(len(wanted), len(varied))


def inverse_reduced_hessian(solver: Any, variables: Any) -> Vector:
    """At the solver's last solution, the block for these Vars of Z (Z'HZ)^-1 Z'.

    H is the Hessian of the Lagrangian that is minimised, and Z spans the moves that keep the active constraints. For a
    negative log-likelihood this is the covariance; for a sum of squared errors of variance s^2, 2 s^2 times it is.

    Raises:
        ModelError: Where it does not exist. It names the cause.
    """
    solution = Solution.of(solver)
    columns = [solution.column(each) for each in _members(variables)]
    solution.require_derivatives(False)
    size, count = solution.x.size, solution.multipliers.size
    steps = [solution.solve(np.eye(1, size, column)[0], np.zeros(count), np.zeros(size))[0] for column in columns]
    block = np.array([step[columns] for step in steps]).reshape(len(columns), len(columns))
    return (block + block.T) / 2


def _members(given: Any) -> list[Node]:
    if hasattr(given, "is_indexed"):
        return list(given.values()) if given.is_indexed() else [given]
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise ModelError(f"A Var, a Constraint or a mutable Param is needed, not {given!r}.")
    return [member for each in given for member in _members(each)]


class Solution:
    """The optimality conditions, linearised at a solution. Rows are in the engine's order."""

    def __init__(self, loader: Loader) -> None:
        self._loader, self._extraction, result = loader, loader.extraction, loader.result
        if not result.success:
            raise ModelError(f"The last solve found no solution to differentiate. {result.message}")
        if self._extraction.boxes:
            raise ModelError(f"Sensitivities do not reach through the grey box {self._extraction.boxes[0].block.name}.")
        numbers = self._extraction.recording.numbers
        self._problem = problem = self._extraction.problem(Options(), relaxed=True)
        pairs = [(getattr(problem, name), getattr(loader.problem, name)) for name in _DATA]
        pairs += [(numbers, self._extraction.recording.numbers), (rows_of(problem).data, rows_of(loader.problem).data)]
        if not self._extraction.is_current() or not all(same_values(*map(np.nan_to_num, pair)) for pair in pairs):
            self._extraction.recording.numbers = numbers
            raise ModelError("The model has changed since it was solved. Solve it again first.")
        self.x, self.multipliers = result.x, np.append(result.row_multipliers, result.constraint_multipliers)
        self._linear = Linearisation(problem, self.x, self.multipliers, result.bound_multipliers, loader.sense)
        self._columns = {id(self._extraction.variables[k]): k for k in loader.columns.tolist()}
        self.rows = {id(self._extraction.constraints[row]): k for k, row in enumerate(self._extraction.order)}

    @classmethod
    def of(cls, solver: Any) -> Solution:
        loader = getattr(getattr(solver, "_session", None), "loader", None)
        if loader is None:
            raise ModelError("Give the Rcmtr solver object that has solved the model.")
        return cls(loader)

    def column(self, variable: Node) -> int:
        if id(variable) not in self._columns:
            raise ModelError(f"{variable.name} is no free variable of the model that was solved.")
        return self._columns[id(variable)]

    def require_derivatives(self, of_duals: bool) -> None:
        if (obstacle := self._linear.obstacle(self._loader.result, of_duals)) is not None:
            raise ModelError(f"The solution has no derivatives: {obstacle}.")

    def solve(self, force: Vector, rows: Vector, bounds: Vector) -> tuple[Vector, Vector, Vector]:
        found = self._linear.solve(force, rows, bounds)
        if (obstacle := self._linear.unmet(found[0], rows, bounds)) is not None:
            raise ModelError(f"The solution has no derivatives: {obstacle}.")
        return found

    def changes(self, varied: list[Node]) -> list[tuple[Vector, Vector]]:
        """For each, the derivatives of x and of the rows' multipliers."""
        extraction, size, count = self._extraction, self.x.size, self.multipliers.size
        sense, pushes = self._loader.sense, self._loader.result.bound_multipliers
        rows = [extraction.constraints[row].to_bounded_expression() for row in extraction.order]
        limits = [_held(low, high, sense * y) for (low, _, high), y in zip(rows, self.multipliers)]
        limits += [_held(each.lower, each.upper, sense * z) for each, z in zip(extraction.variables, pushes)]
        roots = [extraction.goal, *(body for _, body, _ in rows), *limits]
        recording = Recording(roots, lambda _: "the model", extraction.census, varied)
        recording.hold()
        functions = recording.arguments(Options(linear_algebra="matrix-free"))
        point = np.append(self.x, [each.value for each in varied])
        weights, found = np.append(self.multipliers, np.zeros(count + size)), []
        for k in range(len(varied)):
            direction = np.eye(1, point.size, size + k)[0]
            force = -functions["lagrangian_hessian_product"](point, 1.0, weights, direction)[:size]
            bodies, ends, bounds = np.split(Product(functions["jacobian"](point)) @ direction, [count, 2 * count])
            if not np.isfinite(np.concatenate([force, bodies, ends, bounds])).all():
                raise ModelError(f"The model has no derivative in {varied[k].name} at its present value.")
            for idle in extraction.left_out[force[extraction.left_out] != 0][:1]:
                switched = extraction.variables[idle].name
                raise ModelError(f"The solution has no derivative in {varied[k].name}, which switches {switched} on.")
            found.append(self.solve(force, ends - bodies, bounds)[:2])
        return found

    def entry(self, component: Node, step: Vector, multipliers: Vector, is_varied: bool) -> float:
        if id(component) in self.rows:
            return float(-self._extraction.outline.sense * multipliers[self.rows[id(component)]])
        if not component.is_variable_type():
            raise ModelError(f"{component.name} is no variable and no active constraint of the model that was solved.")
        return float(is_varied) if component.fixed else float(step[self.column(component)])


_DATA = "lower upper row_lower row_upper constraint_lower constraint_upper".split()


def _held(lower: Node, upper: Node, multiplier: float) -> Node:
    """The limit that a constraint rests on, if it does."""
    limit = upper if multiplier > 0 or lower is None else lower
    return 0.0 if limit is None else limit
