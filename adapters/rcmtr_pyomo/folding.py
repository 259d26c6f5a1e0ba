"""Folds away what a zero in the data switches off, as Pyomo's NL writer does: 0*e, 0/e, 0**e, e**0, and dead branches.

Left in, such a term has a value but often no derivative, as a * t**b has none in b at t = 0.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from pyomo.core import expr as pe

from rcmtr_model.adapter_api import Vector, same_values

from .evaluator import Evaluator, Values
from .nodes import BRANCH, DIVISION, NAMED, POWER, PRODUCT, SUM, VARIABLE, Census, Node, kinds
from .shapes import Shapes


class Folding:
    """Shapes expressions, and remembers which constants were zero then."""

    def __init__(self, census: Census) -> None:
        self._census, self._evaluate = census, Evaluator()
        self._watched: list[tuple[Values, Vector]] = []
        self._folded: dict[int, tuple[Node, Node, bool]] = {}  # each node, what replaces it, and whether it is constant
        self._asked: list[Node] = []

    def still_holds(self) -> bool:
        return all(same_values(values.now() == 0, zeros) for values, zeros in self._watched)

    def _watch(self, constants: list[Node]) -> Vector:
        """Which are zero now."""
        values = Values(constants)
        self._watched.append((values, values.now() == 0))
        return np.flatnonzero(self._watched[-1][1])

    def shapes(self, roots: Sequence[Node], name: Callable[[int], str]) -> Shapes:
        """Most models hold nothing to fold, and they are walked only once."""
        shapes = Shapes(roots, name, self._census)
        cells = np.searchsorted(shapes.factor_ends, self._watch(shapes.factors), side="right")
        if not (cells.size or shapes.has_constant_branch):
            return shapes
        # Any root may refer to a shared cell.
        every = shapes.has_constant_branch or cells.max() >= len(roots)
        chosen = range(len(roots)) if every else set(cells.tolist())
        self._asked = []
        folded = [self._fold(root) if k in chosen else root for k, root in enumerate(roots)]
        self._watch(self._asked)
        return Shapes(folded, name, self._census)

    def _fold(self, root: Node) -> Node:
        pending, done = [root], self._folded
        while pending:
            node = pending[-1]
            kind = kinds.of(node)
            arguments = () if kind <= VARIABLE else (self._census.body(node),) if kind == NAMED else node.args
            if id(node) not in done and (waiting := [each for each in arguments if id(each) not in done]):
                pending += waiting
                continue
            pending.pop()
            if kind <= VARIABLE:
                done[id(node)] = node, node, kind < VARIABLE or self._census.column(node) < 0
            elif id(node) not in done:
                done[id(node)] = node, *self._replaced(node, kind, [done[id(each)] for each in arguments])
        return done[id(root)][1]

    def _replaced(self, node: Node, kind: int, parts: list[tuple[Node, Node, bool]]) -> tuple[Node, bool]:
        old, new, constant = zip(*parts) if parts else ((), (), ())

        def is_zero(k: int) -> bool:
            self._asked += [new[k]] * constant[k]
            return constant[k] and self._evaluate(new[k]) == 0

        if not all(constant):
            if kind == BRANCH and constant[0]:
                return parts[2 if is_zero(0) else 1][1:]
            if kind == POWER and is_zero(1):
                return 1, True
            if (kind in (PRODUCT, DIVISION, POWER) and is_zero(0)) or (kind == PRODUCT and is_zero(1)):
                return 0, True
        if all(before is after for before, after in zip(old, new)):
            return node, all(constant)
        if kind == NAMED:
            return new[0], constant[0]
        if kind in (SUM, PRODUCT):  # their linear subclasses would insist on variables
            return (pe.SumExpression(list(new)) if kind == SUM else pe.ProductExpression(new)), all(constant)
        return node.create_node_with_local_data(new), all(constant)
