"""Takes an objective apart into terms, and groups those of the same shape.

A *cell* is a sum of terms that is computed once: the objective itself, a named Expression, a long
inner sum, or the remainder of a term that grew too large. A term refers to a cell as to a variable,
so shapes stay small and few however the model nests and shares its expressions.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from pyomo.core.expr import EqualityExpression, ExternalFunctionExpression

from rcmtr_model import ModelError

from .nodes import FUNCTION, NAMED, OTHER, PARAMETER, POWER, RELATION, SUM, VARIABLE, Census, Node, kinds

# A shape lists its nodes in prefix order: a leaf's letter, an operator's kind, or a tuple with details.
Shape = tuple[Any, ...]
X, CONSTANT, CELL = "x", "constant", "cell"

_SAME_IN_CASADI = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
INTRINSICS = {name: name for name in _SAME_IN_CASADI.split()} | {"abs": "fabs"}
_SHORT_SUM = 6
_LARGEST_SHAPE = 60


@dataclass
class Group:
    """The terms of one shape: the cell that each adds to, and their leaves one term after another."""

    owners: list[int] = field(default_factory=list)
    leaves: list[Any] = field(default_factory=list)


class Shapes:
    def __init__(self, root: Node, name: str, census: Census) -> None:
        self._name, self._census = name, census
        self.groups: dict[Shape, Group] = {}
        self._roots: list[Node] = [root]
        self._cells: dict[int, int] = {}
        self._children: list[list[int]] = []
        # The list grows as its cells refer to new ones.
        for cell, node in enumerate(self._roots):
            self._children.append([])
            if kinds.of(node) == NAMED:
                node = census.body(node)
            for term in node.args if kinds.of(node) == SUM else (node,):
                tokens: list[Any] = []
                leaves: list[Any] = []
                self._walk(term, tokens, leaves)
                shape = tuple(tokens)
                group = self.groups.get(shape) or self.groups.setdefault(shape, Group())
                group.owners.append(cell)
                group.leaves += leaves

    def levels(self) -> list[int]:
        """For each cell, one more than the highest level that it refers to."""
        levels, pending = [-1] * len(self._roots), [0]
        while pending:
            cell = pending.pop()
            if levels[cell] >= 0:
                continue
            waiting = [child for child in self._children[cell] if levels[child] < 0]
            if waiting:
                pending += [cell, *waiting]
            else:
                levels[cell] = 1 + max((levels[child] for child in self._children[cell]), default=-1)
        return levels

    def _walk(self, node: Node, tokens: list[Any], leaves: list[Any]) -> None:
        kind = kinds.get(type(node)) or kinds.of(node)
        if kind == VARIABLE:
            column = self._census.column(node)
            tokens.append(X if column >= 0 else CONSTANT)
            leaves.append(column if column >= 0 else node)
        elif kind <= PARAMETER:
            tokens.append(CONSTANT)
            leaves.append(node)
        elif kind == NAMED or len(tokens) > _LARGEST_SHAPE or (kind == SUM and node.nargs() > _SHORT_SUM):
            cell = self._cells.setdefault(id(node), len(self._roots))
            if cell == len(self._roots):
                self._roots.append(node)
            self._children[-1].append(cell)
            tokens.append(CELL)
            leaves.append(cell)
        elif kind == OTHER or (kind == FUNCTION and node.getname() not in INTRINSICS):
            self._require_constant(node)
            tokens.append(CONSTANT)
            leaves.append(node)
        else:
            arguments = node.args
            if kind == SUM:
                tokens.append((SUM, len(arguments)))
            elif kind == POWER and type(arguments[1]) in (int, float) and arguments[1] == 2:
                tokens.append((FUNCTION, "square"))
                arguments = arguments[:1]
            elif kind == FUNCTION:
                tokens.append((FUNCTION, INTRINSICS[node.getname()]))
            elif kind == RELATION:
                tokens.append((RELATION, _comparisons(node)))
            else:
                tokens.append(kind)
            for argument in arguments:
                self._walk(argument, tokens, leaves)

    def _require_constant(self, node: Node) -> None:
        if not self._census.is_constant(node):
            what = "the external function" if isinstance(node, ExternalFunctionExpression) else "the function"
            raise ModelError(f"Rcmtr cannot differentiate {what} {node.getname()} in the objective {self._name}.")


def _comparisons(relation: Node) -> tuple[str, ...]:
    if isinstance(relation, EqualityExpression):
        return ("eq",)
    strict = relation.strict
    return tuple("lt" if flag else "le" for flag in (strict if isinstance(strict, tuple) else (strict,)))
