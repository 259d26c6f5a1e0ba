"""Classifies Pyomo's expression nodes, and records what an extraction relied on."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as pe

from rcmtr_model import ModelError

Node = Any

NUMBER, PARAMETER, VARIABLE, NAMED = range(4)
SUM, PRODUCT, DIVISION, NEGATION, POWER, FUNCTION, BRANCH, RELATION, EXTERNAL, OTHER = range(4, 14)
DEEPEST = 100  # calls; deeper nodes are walked first, so that Python's stack holds any model

_OPERATORS = (
    (pe.SumExpression, SUM),
    (pe.ProductExpression, PRODUCT),
    (pe.DivisionExpression, DIVISION),
    (pe.NegationExpression, NEGATION),
    (pe.PowExpression, POWER),
    (pe.UnaryFunctionExpression, FUNCTION),
    (pe.Expr_ifExpression, BRANCH),
    ((pe.InequalityExpression, pe.EqualityExpression, pe.RangedExpression), RELATION),
    (pe.ExternalFunctionExpression, EXTERNAL),
)


class _Kinds(dict[type, int]):
    _operators: ClassVar[dict[type, int]] = {}

    def operator(self, node: Node) -> int:
        """Like `of`, but an expression in Params alone is what it does."""
        return self._operators.get(type(node)) or self.of(node)

    def learn(self, node: Node) -> int:
        if type(node) in native_types or isinstance(node, np.number):
            kind = NUMBER
        elif node.is_named_expression_type():
            kind = NAMED
        elif node.is_variable_type():
            kind = VARIABLE
        else:
            kind = self._operators[type(node)] = next(
                (kind for classes, kind in _OPERATORS if isinstance(node, classes)), OTHER
            )
            # For a relation, that depends on the instance.
            if kind != RELATION and not node.is_potentially_variable():
                kind = PARAMETER
        self[type(node)] = kind
        return kind

    def of(self, node: Node) -> int:
        kind = self.get(type(node))
        return self.learn(node) if kind is None else kind


kinds = _Kinds()


class TooDeep(Exception):
    """Holds the node at which a recursive walk gave up."""


def innermost_first(walk: Callable[[Node, int], Any], root: Node) -> Any:
    """For a walk that takes a node and its depth, remembers what it has done, and raises `TooDeep`."""
    pending = [root]
    while True:
        try:
            result = walk(pending[-1], 0)
        except TooDeep as deep:
            pending.append(deep.args[0])
            continue
        pending.pop()
        if not pending:
            return result


def text_of(argument: Node) -> str | None:
    """Of an external function's argument that is a string, or a Param that holds one."""
    if kinds.of(argument) == PARAMETER and not argument.is_expression_type():
        argument = pe.value(argument, exception=False)
    return argument if isinstance(argument, str) else None


class Census:
    """The variables and named expressions that the walkers have met."""

    def __init__(self) -> None:
        self.variables: list[Node] = []
        self.columns: dict[int, int] = {}
        self.fixed: dict[int, Node] = {}
        self.named: dict[int, tuple[Node, Node]] = {}
        self._constant: dict[int, Node] = {}
        self._varying: dict[int, Node] = {}  # so that rows which share a long chain do not each walk it

    def column(self, variable: Node) -> int:
        """The variable's place in x, or -1 if it is fixed."""
        column = self.columns.get(id(variable))
        if column is None:
            if variable.fixed:
                self.fixed[id(variable)], column = variable, -1
            else:
                column = len(self.variables)
                self.variables.append(variable)
            self.columns[id(variable)] = column
        return column

    def body(self, named: Node) -> Node:
        body = named.expr
        if body is None:
            raise ModelError(f"The expression {named.name} has no value.")
        self.named[id(named)] = named, body
        return body

    def is_constant(self, root: Node) -> bool:
        """Whether no free variable occurs. Unlike Pyomo's `is_fixed`, this holds whatever the values."""
        stack, seen = [root], {}
        while stack:
            node = stack.pop()
            kind = kinds.of(node)
            if self.column(node) >= 0 if kind == VARIABLE else id(node) in self._varying:
                self._varying[id(root)] = root
                return False
            if kind > VARIABLE and id(node) not in seen and id(node) not in self._constant:
                seen[id(node)] = node
                stack.extend([self.body(node)] if kind == NAMED else node.args)
        self._constant.update(seen)
        return True

    def still_holds(self) -> bool:
        return (
            not any(variable.fixed for variable in self.variables)
            and all(variable.fixed for variable in self.fixed.values())
            and all(named.expr is body for named, body in self.named.values())
        )
