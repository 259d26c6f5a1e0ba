"""Builds one vectorised CasADi expression from the grouped terms of some expressions."""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np
from pyomo.common.numeric_types import native_types

from rcmtr_casadi.graphs import Expression, sparsity_of, to_dm
from rcmtr_model.adapter_api import Vector, from_entries, transposed

from .nodes import BRANCH, DIVISION, FUNCTION, NEGATION, POWER, PRODUCT, SUM, Node
from .shapes import CELL, CONSTANT, Shape, Shapes, X

_SCALARS_PER_OPERATION = 30  # MX pays about so much for a vector operation as SX pays for these
_MATRIX_TERMS = 10_000  # fewer linear terms are not worth a matrix
_BINARY = {PRODUCT: operator.mul, DIVISION: operator.truediv, POWER: operator.pow}


@dataclass(eq=False)
class _Batch:
    """The terms of one shape whose cells are on one level. Each slot is a leaf, across those terms."""

    shape: Shape
    owners: Vector
    slots: list[Any]


class Graph:
    """`outputs`(x, p) has an entry for each root, where p holds the values of `parameters`."""

    def __init__(self, shapes: Shapes, size: int) -> None:
        self._levels = np.array(shapes.levels())
        order = np.argsort(self._levels, kind="stable")
        self._counts = np.bincount(self._levels)
        self._places = np.empty(order.size, dtype=int)
        self._places[order] = np.arange(order.size) - (np.cumsum(self._counts) - self._counts)[self._levels[order]]
        by_level = self._batches(shapes)
        matrices = [_take_linear_sums(level, int(count), size) for level, count in zip(by_level, self._counts)]
        batches = [batch for level in by_level for batch in level]

        operations = sum(len(batch.shape) for batch in batches)
        scalars = sum(len(batch.shape) * batch.owners.size for batch in batches)
        self._kind = kind = (
            ca.SX if scalars <= _SCALARS_PER_OPERATION * operations and all(m is None for m in matrices) else ca.MX
        )
        self.parameters: list[Node] = []
        varying = []
        for batch, k in _slots(batches, CONSTANT):
            items = batch.slots[k]
            if set(map(type, items)) <= native_types:
                numbers = np.array(items, dtype=float)
                batch.slots[k] = ca.DM(numbers[0]) if (numbers == numbers[0]).all() else to_dm(numbers)
            else:
                items = items[:1] if all(item is items[0] for item in items) else items
                batch.slots[k] = np.arange(len(self.parameters), len(self.parameters) + len(items))
                self.parameters += items
                varying.append((batch, k))
        self.x, self.p = kind.sym("x", size), kind.sym("p", len(self.parameters))
        _gather(self.x, _slots(batches, X))
        _gather(self.p, varying)
        self._cells: list[Expression] = []
        for level, matrix in zip(by_level, matrices):
            cells = self._level(level)
            self._cells.append(cells if matrix is None else cells + ca.mtimes(matrix, self.x))
        roots = np.arange(shapes.count)
        places = (np.cumsum(self._counts) - self._counts)[self._levels[roots]] + self._places[roots]
        self.outputs = ca.vec(ca.vertcat(*self._cells).nz[places.tolist()]) if shapes.count > 1 else self._cells[-1]

    def _batches(self, shapes: Shapes) -> list[list[_Batch]]:
        by_level: list[list[_Batch]] = [[] for _ in self._counts]
        for shape, group in shapes.groups.items():
            width = len(group.leaves) // len(group.owners)
            owners = np.array(group.owners)
            members = defaultdict(list)
            for term, level in enumerate(self._levels[owners].tolist()):
                members[level].append(term)
            for level, terms in members.items():
                if len(members) == 1:
                    slots = [group.leaves[k::width] for k in range(width)]
                else:
                    slots = [[group.leaves[term * width + k] for term in terms] for k in range(width)]
                by_level[level].append(_Batch(shape, self._places[owners[terms]], slots))
        return by_level

    def _level(self, batches: list[_Batch]) -> Expression:
        references = _slots(batches, CELL)
        if references:
            sources = np.unique(np.concatenate([self._levels[batch.slots[k]] for batch, k in references]))
            starts = np.cumsum(self._counts[sources]) - self._counts[sources]
            for batch, k in references:
                cells = batch.slots[k]
                batch.slots[k] = starts[np.searchsorted(sources, self._levels[cells])] + self._places[cells]
            _gather(ca.vertcat(*[self._cells[level] for level in sources]), references)
        count, terms = int(self._counts[len(self._cells)]), []
        for batch in batches:
            term = ca.densify(self._kind(_evaluate(iter(batch.shape), iter(batch.slots), None)))
            terms.append(term if term.numel() == batch.owners.size else ca.repmat(term, batch.owners.size, 1))
        if not terms:
            return self._kind.zeros(count)
        if count == 1:
            return ca.sum1(ca.vertcat(*terms))
        owners = np.concatenate([batch.owners for batch in batches]).tolist()
        adder = ca.Sparsity(count, len(owners), list(range(len(owners) + 1)), owners)
        return ca.densify(ca.mtimes(ca.DM(adder, 1.0), ca.vertcat(*terms)))


def _take_linear_sums(batches: list[_Batch], count: int, size: int) -> ca.DM | None:
    """Replace the many terms number * x of a regression's inner sums by a matrix, which multiplies faster."""
    batch = next((batch for batch in batches if batch.shape == (PRODUCT, CONSTANT, X)), None)
    if batch is None or count == 1 or batch.owners.size < _MATRIX_TERMS:
        return None
    numbers, columns = batch.slots
    if not set(map(type, numbers)) <= native_types:
        return None
    batches.remove(batch)
    matrix = from_entries(np.array(numbers, dtype=float), batch.owners, np.array(columns), (count, size))
    return ca.DM(sparsity_of(matrix), to_dm(transposed(matrix).data))


def _slots(batches: list[_Batch], letter: str) -> list[tuple[_Batch, int]]:
    return [
        (batch, k)
        for batch in batches
        for k, leaf in enumerate(token for token in batch.shape if isinstance(token, str))
        if leaf == letter
    ]


def _gather(source: Expression, slots: list[tuple[_Batch, int]]) -> None:
    """Replace indices by entries, all in one gather: the derivative of each is as long as its source."""
    if slots:
        indices = [batch.slots[k] for batch, k in slots]
        picked = ca.vec(source.nz[np.concatenate(indices).tolist()])
        for (batch, k), part in zip(slots, ca.vertsplit(picked, [0, *np.cumsum(list(map(len, indices))).tolist()])):
            batch.slots[k] = part


def _evaluate(tokens: Iterator[Any], leaves: Iterator[Expression], taken: Expression | None) -> Expression:
    """`taken` tells which terms reach this branch of an Expr_if."""
    token = next(tokens)
    if isinstance(token, str):
        leaf = next(leaves)
        # Masking the leaves keeps a NaN in the branch not taken out of the derivatives too.
        return leaf if taken is None or token == CONSTANT else ca.if_else(taken, leaf, 1.0)

    def argument(where: Expression | None = taken) -> Expression:
        return _evaluate(tokens, leaves, where)

    if token == NEGATION:
        return -argument()
    if token == BRANCH:
        condition = argument()
        sides = [side if taken is None else ca.logic_and(taken, side) for side in (condition, ca.logic_not(condition))]
        return ca.if_else(condition, argument(sides[0]), argument(sides[1]))
    if token in _BINARY:
        return _BINARY[token](argument(), argument())
    kind, detail = token
    if kind == SUM:
        return reduce(operator.add, [argument() for _ in range(detail)]) if detail else ca.DM(0)
    if kind == FUNCTION:
        return argument() ** 2 if detail == "square" else getattr(ca, detail)(argument())
    sides = [argument() for _ in range(len(detail) + 1)]
    return reduce(ca.logic_and, [getattr(ca, name)(*sides[k : k + 2]) for k, name in enumerate(detail)])


def joined(graphs: list[Graph]) -> tuple[Expression, Expression, list[Expression]]:
    """One x, one p with each graph's parameters in turn, and each graph's outputs in those."""
    kind = ca.SX if all(isinstance(graph.x, ca.SX) for graph in graphs) else ca.MX
    x, parts = kind.sym("x", graphs[0].x.numel()), [kind.sym("p", graph.p.numel()) for graph in graphs]
    functions = [ca.Function("part", [graph.x, graph.p], [graph.outputs]) for graph in graphs]
    outputs = [each.call([x, p], each.is_a("MXFunction"), False)[0] for each, p in zip(functions, parts)]
    return x, ca.vertcat(*parts), outputs
