"""A Pyomo model's structure, read once; its numbers, read for each solve."""

from __future__ import annotations

import itertools
import operator
import sys
from functools import partial
from typing import Any

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core import Block, Constraint, Objective, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import NegationExpression
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.sos import ISOS
from pyomo.dae import DerivativeVar

from rcmtr_model import ModelError, Options, Problem
from rcmtr_model.adapter_api import Product, Vector, listing, without_constants

from .evaluator import Evaluator, Values
from .nodes import Census, Node
from .recorder import Recorder
from .recording import Recording
from .rows import LinearRows, is_free, is_met_at_infinity

_FIXED_SLACK = 1e-8  # Pyomo's own tolerance for a fixed value against its bounds
_name = operator.attrgetter("name")
_expression = operator.attrgetter("expr")


class FixedOutside(ModelError, InfeasibleConstraintException):
    """Pyomo's writer raises the second of these, and scripts catch it."""


class Outline:
    """The active constraints and the objective, with the expressions that they hold now."""

    def __init__(self, model: Any, chosen: tuple[list[Node], list[Node]] | None = None) -> None:
        if not isinstance(model, BlockData | IBlock):
            kind = type(model)
            raise ModelError(f"Rcmtr solves a Pyomo model or block, not a {kind.__module__}.{kind.__name__}.")
        if isinstance(model, BlockData) and not model.is_constructed():
            raise ModelError(f"The model {model.name} is abstract: solve what create_instance() returns.")
        if not model.active:
            raise ModelError(f"The block {model.name} is deactivated, so it holds nothing to solve.")
        _refuse_other_components(model)
        self.model, self.chosen = model, chosen
        self.boxes = [box for kind in _box_kinds(model) for box in model.component_data_objects(kind, active=True)]
        self.constraints, objectives = chosen or active_parts(model)
        if len(objectives) > 1:
            raise ModelError(f"Rcmtr needs one active objective, and there are several: {listing(objectives, _name)}.")
        self.is_kernel = isinstance(model, IBlock)
        self.objective: Node = objectives[0] if objectives else None
        self.sense = int(objectives[0].sense) if objectives else 1
        self._parts = [*self.constraints, *objectives, *map(_expression, self.constraints + objectives)]
        self._parts += [*self.boxes, *(box.get_external_model() for box in self.boxes)]

    def matches(self, other: Outline) -> bool:
        # A kernel constraint builds its expression anew each time, and its limits are plain numbers.
        same_size = not self.is_kernel and self.sense == other.sense and len(self._parts) == len(other._parts)
        return same_size and all(map(operator.is_, self._parts, other._parts))


def active_parts(model: Any) -> tuple[list[Node], list[Node]]:
    """The constraints and the objectives."""
    kinds = _box_kinds(model)
    within = (Block, *kinds) if kinds else True
    constraints, objectives = (
        list(model.component_data_objects(kind, active=True, descend_into=within)) for kind in (Constraint, Objective)
    )
    return constraints, objectives


def _box_kinds(model: Any) -> list[type]:
    """The class of grey boxes, if the script has imported it. Importing it here would import SciPy."""
    module = sys.modules.get("pyomo.contrib.pynumero.interfaces.external_grey_box")
    return (
        [module.ExternalGreyBoxBlock]
        if hasattr(module, "ExternalGreyBoxBlock") and module and not isinstance(model, IBlock)
        else []
    )


def _refuse_other_components(model: Any) -> None:
    """An SOS set, a disjunction or an unexpanded arc constrains the model too, and must not be skipped."""
    if isinstance(model, IBlock):
        for component in model.components(ISOS):
            raise ModelError(f"Rcmtr does not support the SOS set {component.name}.")
        return
    for kind in model.collect_ctypes(active=True) - {Block, Constraint, Objective, Suffix, *_box_kinds(model)}:
        if kind is DerivativeVar:
            for component in model.component_objects(kind, active=True):
                raise ModelError(f"{component.name} is a derivative: apply a pyomo.dae discretisation first.")
        elif issubclass(kind, ActiveComponent):
            for component in model.component_data_objects(kind, active=True):
                raise ModelError(f"Rcmtr does not support the {kind.__name__} {component.name}.")


class Extraction:
    def __init__(self, outline: Outline, with_objective: bool = True, census: Census | None = None) -> None:
        self.outline, self.census, self._with_objective = outline, census or Census(), with_objective
        self.variables, self.constraints = self.census.variables, outline.constraints
        self.rows = rows = LinearRows(outline.constraints, self.census)
        self.goal = 0.0 if outline.objective is None else outline.objective.expr
        self.goal = self.goal if outline.sense > 0 else NegationExpression((self.goal,))  # what is minimised
        self.boxes: list[Any] = []
        if outline.boxes:
            from .external.grey_boxes import GreyBox

            self.boxes = [GreyBox(block, self.census) for block in outline.boxes]
        self.box_rows = [(box.block, name) for box in self.boxes for name in box.names]
        roots = [self.goal, *(rows.bodies[row] for row in rows.nonlinear)]
        if not with_objective:
            Recorder(self.census).record(self.goal, partial(self._root_name, 0))  # for its variables
            roots[0] = 0.0
        self.recording = Recording(
            roots, self._root_name, self.census, dense=not self.boxes, gated=range(1, len(roots))
        )
        self.left_out = np.zeros(0, dtype=int)  # the variables that the last data switched off
        self.order = np.array(rows.linear + rows.nonlinear, dtype=int)  # of the constraints, as the engine has them

    def fits(self, outline: Outline) -> bool:
        return self.outline.matches(outline) and self.census.still_holds()

    def is_current(self) -> bool:
        return self.outline.is_kernel or self.fits(Outline(self.outline.model, self.outline.chosen))

    def _root_name(self, root: int) -> str:
        return self._row_name(root - 1) if root else f"the objective {self.outline.objective.name}"

    def _row_name(self, index: int) -> str:
        """Of a nonlinear row. Those of the grey boxes come last."""
        own = self.rows.nonlinear
        return str(self.constraints[own[index]].name if index < len(own) else self.box_rows[index - len(own)][1])

    def _constraint_arguments(self) -> dict[str, Any]:
        """The keyword arguments of a `Problem` apart from the compiled functions."""
        variables, constraints, order = self.variables, self.constraints, self.order
        for variable in self.census.fixed.values():
            _check_fixed(variable)
        x0, (lower, upper) = np.array([each.value or 0.0 for each in variables], dtype=float), _bounds(variables)
        A, constants, low, high = self.rows.now(len(variables))
        linear, nonlinear = order[: constants.size], order[constants.size :]
        self.left_out = idle = self._switch_off(nonlinear, low, high)
        # The engine keeps their columns, so that other data need no new extraction.
        if idle.size:
            x0[idle] = lower[idle] = upper[idle] = np.where(np.isfinite(x0[idle]), x0[idle], 0.0)

        def row_function(x: Vector) -> Vector:
            evaluate, bodies = self._evaluator(x), self.rows.bodies
            values = np.array([evaluate(bodies[row]) for row in order.tolist()], dtype=float)
            values[: constants.size] = without_constants(values[: constants.size], constants, Product(A) @ x)
            values[is_free(low, high)[order]] = 0.0
            return np.concatenate([values, *(box.rows(x) for box in self.boxes)]) if self.boxes else values

        arguments = {
            "x0": x0,
            "A": A,
            "row_lower": low[linear] - constants,
            "row_upper": high[linear] - constants,
            "lower": lower,
            "upper": upper,
            "variable_names": lambda index: variables[index].name,
            "row_names": lambda index: constraints[linear[index]].name,
            "row_function": row_function,
            "explain": self._undefined_term,
        }
        if nonlinear.size or self.box_rows:
            lowest, highest = (np.append(side[nonlinear], np.zeros(len(self.box_rows))) for side in (low, high))
            arguments.update(constraint_lower=lowest, constraint_upper=highest, constraint_names=self._row_name)
        return arguments

    def _switch_off(self, nonlinear: Vector, low: Vector, high: Vector) -> Vector:
        """Give the recording its data, without the rows that limit nothing. It returns the unused variables."""
        recording, size = self.recording, len(self.variables)
        recording.hold()
        if self.rows.is_whole and not recording.is_folded:
            return self.left_out[:0]
        if (free := is_free(low, high)[nonlinear]).any():
            recording.hold(np.flatnonzero(free) + 1)
        kept = self.rows.kept_variables(size) | recording.kept_variables()
        for box in self.boxes:
            kept[box.columns[box.columns >= 0]] = True
        if recording.is_folded:
            is_met = is_met_at_infinity(recording.constants()[1:], low[nonlinear], high[nonlinear])
            if is_met.any():
                low[nonlinear[is_met]], high[nonlinear[is_met]] = -np.inf, np.inf
                recording.hold(np.flatnonzero(free | is_met) + 1)
        return np.flatnonzero(~kept) if self._with_objective else self.left_out

    def _evaluator(self, x: Vector) -> Evaluator:
        return Evaluator(dict(zip(map(id, self.variables), x.tolist())))

    def _undefined_term(self, x: Vector) -> str | None:
        evaluate, found = self._evaluator(x), None
        rows = ((self.constraints[row], self.rows.bodies[row]) for row in self.rows.nonlinear)
        for owner, expression in itertools.chain([(self.outline.objective, self.goal)], rows):
            before, number = evaluate.fault, evaluate(expression)
            if evaluate.fault is not before:
                found = f"In {owner.name}, the term {evaluate.describe()}"
            if not np.isfinite(number):
                break
        return found

    def integers(self) -> str:
        """The names of the free variables that are not continuous."""
        one_per_domain = {id(getattr(variable, "domain", variable)): variable for variable in self.variables}
        if all(variable.is_continuous() for variable in one_per_domain.values()):
            return ""
        return listing([variable for variable in self.variables if not variable.is_continuous()], _name)

    def problem(self, options: Options, relaxed: bool = False) -> Problem:
        """With `relaxed`, integer variables count as continuous."""
        if not relaxed and (names := self.integers()):
            raise ModelError(f"Rcmtr solves continuous problems. Fix or relax these integer variables: {names}.")
        arguments = self._constraint_arguments()
        functions = self.recording.arguments(options)
        if self.boxes:
            from .external.grey_boxes import with_boxes

            functions = with_boxes(functions, len(self.rows.nonlinear), len(self.variables), self.boxes)
        return Problem(**functions, **arguments)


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
    slack = _FIXED_SLACK * max(1.0, abs(value))
    if (lower is not None and value < lower - slack) or (upper is not None and value > upper + slack):
        raise FixedOutside(f"{variable.name} is fixed at {value:g}, outside its bounds ({lower}, {upper}).")
