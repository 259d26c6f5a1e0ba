"""Evaluates Pyomo's own expressions at a point, without touching the model."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as pe
from pyomo.core.base.external import AMPLExternalFunction

from rcmtr_model import ModelError
from rcmtr_model.adapter_api import Vector

from .nodes import (
    BRANCH,
    DEEPEST,
    DIVISION,
    EXTERNAL,
    FUNCTION,
    NAMED,
    NUMBER,
    PARAMETER,
    POWER,
    PRODUCT,
    SUM,
    VARIABLE,
    Node,
    TooDeep,
    innermost_first,
    kinds,
)

_LONGEST = 60  # nodes; a larger term is named by its outermost operation alone
_NUMBERS = float, int
_KINKS = {"sqrt": (0,), "asin": (-1, 1), "acos": (-1, 1), "acosh": (1,)}  # where a value has no slope


class Evaluator:
    """Undefined values are NaN. A zero factor cancels them, and the branch of Expr_if not taken is skipped."""

    def __init__(self, free: Mapping[int, float] | None = None) -> None:
        """`free` has the values of variables, by id, that replace the model's."""
        self._free = free or {}
        self._known: dict[int, tuple[Node, float]] = {}
        self._reports: dict[int, str] = {}  # what external functions said
        self.fault: tuple[Node, str] | None = None  # the first term without a value, or else without a slope

    def __call__(self, root: Node) -> float:
        return innermost_first(self._value, root)

    def _value(self, node: Node, depth: int) -> float:
        number = self._free.get(id(node))
        if number is not None:
            return number
        kind = kinds.get(type(node)) or kinds.of(node)
        if kind == NUMBER:
            return node
        if kind <= VARIABLE and not node.is_expression_type():
            number = pe.value(node, exception=False)
            if number is None:
                raise ModelError(f"{node.name} has no value.")
            return number
        known = self._known.get(id(node))
        if known is None:
            if depth > DEEPEST:
                raise TooDeep(node)
            kind = kinds.operator(node) if kind == PARAMETER else kind
            known = self._known[id(node)] = node, self._operation(node, kind, depth + 1)
        return known[1]

    def _operation(self, node: Node, kind: int, depth: int) -> float:
        if kind == NAMED:
            return self._value(node.expr, depth)
        if kind == BRANCH:
            return self._value(node.args[1 if self._value(node.args[0], depth) else 2], depth)
        fault = self.fault
        free = self._free
        values: list[Any] = []
        for argument in node.args:  # most are variables or numbers, for which a call would take the longest
            number = argument if type(argument) in _NUMBERS else free.get(id(argument))
            values.append(self._value(argument, depth) if number is None else number)
        if kind == SUM:
            return sum(values)
        if kind == PRODUCT and 0 < abs(product := values[0] * values[1]) < math.inf:
            return product
        if (kind == PRODUCT and 0 in values) or (kind == DIVISION and values[0] == 0 and not _varies(node.args[0])):
            if all(map(math.isfinite, values)) and kind == PRODUCT:
                return 0.0
            if any(number == 0 and not _varies(argument) for number, argument in zip(values, node.args)):
                self.fault = fault
                return 0.0
        try:
            number = _external(node, values) if kind == EXTERNAL else float(node._apply_operation(values))
        except ModelError:
            raise
        except (ArithmeticError, TypeError, ValueError) as error:
            number = math.nan
            if kind == EXTERNAL:
                self._reports[id(node)] = f" ({error})"
        if not math.isfinite(number):
            if self.fault is None or self.fault[1] != "is undefined":
                self.fault = node, "is undefined"
        elif self.fault is None and _is_kink(node, kind, values) and _varies(node.args[0]):
            self.fault = node, "has no derivative"
        return number

    def describe(self) -> str | None:
        if self.fault is None:
            return None
        node, lack = self.fault
        return f"{node if _is_small(node) else f'{node.getname()}(...)'} {lack}{self._reports.get(id(node), '')}"


def _external(node: Node, values: list[float]) -> float:
    if not isinstance(node._fcn, AMPLExternalFunction):
        return float(node._apply_operation(values))
    from .external.libraries import value_of

    return value_of(node._fcn, values)


def _is_kink(node: Node, kind: int, values: list[float]) -> bool:
    if kind == POWER:
        return values[0] == 0 and 0 < values[1] < 1
    return kind == FUNCTION and values[0] in _KINKS.get(node.getname(), ())


def _varies(node: Node) -> bool:
    """Whether it may; a free variable times an exact zero does not."""
    if kinds.of(node) == NUMBER or not node.is_potentially_variable():
        return False
    return not _is_small(node) or not node.is_fixed()


def _is_small(root: Node) -> bool:
    pending = [root]
    for _ in range(_LONGEST):
        if not pending:
            return True
        node = pending.pop()
        pending.extend(node.args if kinds.of(node) != NUMBER and node.is_expression_type() else ())
    return False


class Values:
    """A vector of numbers and of expressions in Params and fixed Vars, which each solve evaluates again."""

    def __init__(self, items: Sequence[Node]) -> None:
        self.fault: str | None = None
        plain = set(map(type, items)) <= native_types
        places = [] if plain else [k for k, item in enumerate(items) if type(item) not in native_types]
        self._places = np.array(places, dtype=int)
        # One Param often stands in many places.
        positions: dict[int, int] = {}
        self._sources = np.array([positions.setdefault(id(items[k]), len(positions)) for k in self._places], dtype=int)
        self._expressions = list({id(items[k]): items[k] for k in self._places}.values())
        self._numbers = np.array(
            items if plain else [item if type(item) in native_types else 0.0 for item in items], dtype=float
        )

    def now(self) -> Vector:
        result, evaluate = self._numbers.copy(), Evaluator()
        if self._expressions:
            result[self._places] = np.array(list(map(evaluate, self._expressions)), dtype=float)[self._sources]
        self.fault = evaluate.describe()
        return result
