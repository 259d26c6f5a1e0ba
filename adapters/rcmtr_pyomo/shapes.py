"""Takes expressions apart into terms, and groups those of the same shape.

A *cell* is a sum of terms that is computed once: the objective or a row, a named Expression, a long
inner sum, or the remainder of a term that grew too large. A term refers to a cell as to a variable,
so shapes stay small and few however the model nests and shares its expressions.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from pyomo.core.expr import EqualityExpression, ExternalFunctionExpression

from rcmtr_model import ModelError

from .nodes import (
    BRANCH,
    DIVISION,
    FUNCTION,
    NAMED,
    OTHER,
    PARAMETER,
    POWER,
    PRODUCT,
    RELATION,
    SUM,
    VARIABLE,
    Census,
    Node,
    kinds,
)

# A shape lists its nodes in prefix order: a leaf's letter, an operator's kind, or a tuple with details.
Shape = tuple[Any, ...]
X, CONSTANT, CELL = "x", "constant", "cell"

_SAME_IN_CASADI = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
INTRINSICS = {name: name for name in _SAME_IN_CASADI.split()} | {"abs": "fabs"}
_SHORT_SUM = 6  # terms; longer sums vary too much in length to share a shape
_LARGEST_SHAPE = 60  # nodes; it bounds the recursion, and the number of shapes in a model without repeats


@dataclass
class Group:
    """The terms of one shape: the cell that each adds to, and their leaves one term after another."""

    owners: list[int] = field(default_factory=list)
    leaves: list[Any] = field(default_factory=list)


class Shapes:
    """The first cells are the roots. `factors` are the constants that would fold a term if they were zero."""

    def __init__(self, roots: Sequence[Node], name: Callable[[int], str], census: Census) -> None:
        self._name, self._census, self.count = name, census, len(roots)
        self.groups: dict[Shape, Group] = {}
        self.factors: list[Node] = []
        self.factor_ends: list[int] = []  # how many of them each cell and those before it hold
        self.has_constant_branch = False
        self.longest_sum = 0
        self._roots: list[Node] = list(roots)
        self._origins = list(range(self.count))  # the root under which each cell was first met
        self._cells: dict[int, int] = {}
        self._children: list[list[int]] = []
        # The list grows as its cells refer to new ones.
        for cell, node in enumerate(self._roots):
            self._children.append([])
            if kinds.of(node) == NAMED:
                node = census.body(node)
            terms = node.args if kinds.of(node) == SUM else (node,)
            self.longest_sum = max(self.longest_sum, len(terms))
            for term in terms:
                tokens: list[Any] = []
                leaves: list[Any] = []
                self._walk(term, tokens, leaves)
                shape = tuple(tokens)
                if cell < self.count and shape == (PRODUCT, CONSTANT, X):
                    self.factors.pop()  # a price of zero needs no folding, and should not cost a new extraction
                group = self.groups.get(shape) or self.groups.setdefault(shape, Group())
                group.owners.append(cell)
                group.leaves += leaves
            self.factor_ends.append(len(self.factors))

    def levels(self) -> list[int]:
        """For each cell, one more than the highest level that it refers to."""
        levels, pending = [-1] * len(self._roots), list(range(self.count))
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

    def _walk(self, node: Node, tokens: list[Any], leaves: list[Any]) -> bool:
        """Whether the node is constant. It is then one leaf, however much it holds."""
        kind = kinds.get(type(node)) or kinds.of(node)
        if kind == VARIABLE:
            column = self._census.column(node)
            if column >= 0:
                tokens.append(X)
                leaves.append(column)
                return False
        elif kind <= PARAMETER:
            pass
        elif kind == NAMED or len(tokens) > _LARGEST_SHAPE or (kind == SUM and node.nargs() > _SHORT_SUM):
            if id(node) in self._cells or not self._census.is_constant(node):
                tokens.append(CELL)
                leaves.append(self._cell(node))
                return False
        elif kind == OTHER or (kind == FUNCTION and node.getname() not in INTRINSICS):
            self._require_constant(node)
        elif not self._walk_operation(node, kind, tokens, leaves):
            return False
        tokens.append(CONSTANT)
        leaves.append(node)
        return True

    def _walk_operation(self, node: Node, kind: int, tokens: list[Any], leaves: list[Any]) -> bool:
        arguments, marks = node.args, (len(tokens), len(leaves), len(self.factors))
        if kind == SUM:
            tokens.append((SUM, len(arguments)))
        elif kind == POWER and type(arguments[1]) in (int, float) and arguments[1] == 2:
            tokens.append((FUNCTION, "square"))
            arguments, kind = arguments[:1], FUNCTION
        elif kind == FUNCTION:
            tokens.append((FUNCTION, INTRINSICS[node.getname()]))
        elif kind == RELATION:
            tokens.append((RELATION, _comparisons(node)))
        else:
            tokens.append(kind)
        constant = []
        for argument in arguments:
            constant.append(self._walk(argument, tokens, leaves))
        if all(constant):
            del tokens[marks[0] :], leaves[marks[1] :], self.factors[marks[2] :]
            return True
        if constant[0] and kind in (PRODUCT, DIVISION, POWER, BRANCH):
            self.factors.append(arguments[0])
            self.has_constant_branch |= kind == BRANCH
        elif kind in (PRODUCT, POWER) and constant[1]:
            self.factors.append(arguments[1])
        return False

    def _cell(self, node: Node) -> int:
        cell = self._cells.setdefault(id(node), len(self._roots))
        if cell == len(self._roots):
            self._roots.append(node)
            self._origins.append(self._origins[len(self._children) - 1])
        self._children[-1].append(cell)
        return cell

    def _require_constant(self, node: Node) -> None:
        if not self._census.is_constant(node):
            what = "the external function" if isinstance(node, ExternalFunctionExpression) else "the function"
            owner = self._name(self._origins[len(self._children) - 1])
            raise ModelError(f"Rcmtr cannot differentiate {what} {node.getname()} in {owner}.")


def _comparisons(relation: Node) -> tuple[str, ...]:
    if isinstance(relation, EqualityExpression):
        return ("eq",)
    strict = relation.strict
    return tuple("lt" if flag else "le" for flag in (strict if isinstance(strict, tuple) else (strict,)))
