"""Reads A and c from rows g(x, p) = A(p) x + c(p)."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rcmtr_model.adapter_api import Csr, Product, Vector, copy_of, same_values, to_scipy, transposed

from .buffers import Buffered, Expression, checked_function, compiled, transposed_pattern
from .sweeps import SweptMatrix

_LARGE = 500  # entries; sweeping a smaller matrix is as quick as taking it out of the graph
_MOST_PRODUCTS = 16  # each is joined to the rest by sparse products
_GUARDS = {ca.OP_CALL, ca.OP_ASSERTION, ca.OP_MONITOR}
_PUSH = 0.01  # of a variable's size or range: how far inside its bounds the start is taken, as by Ipopt


class AffineRows:
    """A constant matrix that the graph holds is read as it is. Sweeps read the graph around it.

    The rows are read at x = 0, unless the graph `is_guarded`: it holds an assertion, or a call that computes other
    outputs too. Those may fail or print outside the bounds, so such a graph is read at the start.
    """

    def __init__(self, x: Expression, p: Expression, g: Expression, function: ca.Function | None = None) -> None:
        """`function` maps x and p to g, where the caller has one."""
        function = checked_function("g", [x, p], g) if function is None else function
        self._values, self._origin = Buffered(function), np.zeros(x.numel())
        self._offsets = self._values
        if isinstance(x, ca.SX) and p.numel():  # each new p needs c, and little of the graph is left at x = 0
            self._offsets = compiled("c", [x, p], function(0, p))
        operations = (
            [] if isinstance(x, ca.SX) else list(map(function.instruction_id, range(function.n_instructions())))
        )
        self.is_guarded = not _GUARDS.isdisjoint(operations)
        nodes = [] if self.is_guarded else _constant_products(function, operations)
        self._constants = [_numbers(node.dep(1)) for node in nodes]
        self._last: tuple[Vector, Csr] | None = None
        self._around: SweptMatrix | None = None
        if len(nodes) != 1 or not _is_all_of(nodes[0], g, x):
            if nodes:
                x, g = _cut(x, g, nodes)
                function = checked_function("g", [x, p], g)
            self._around = SweptMatrix(x, p, g, function)
        self.is_constant = self._around is None or self._around.is_constant

    def matrix(self, p: Vector, x: Vector | None = None) -> Csr:
        if self._last is None or not (self.is_constant or same_values(self._last[0], p)):
            found = self._constants[0] if self._around is None else self._joined(self._around.at(p, x))
            self._last = p.copy(), found
        return self._last[1]

    def at(self, p: Vector, start: Vector, lower: Vector, upper: Vector) -> tuple[Csr, Vector]:
        """A and c."""
        if not self.is_guarded:
            return self.matrix(p), copy_of(self._offsets(self._origin, p))
        x = np.clip(start, lower, upper)
        margin = _PUSH * np.minimum(np.maximum(np.abs(x), 1.0), upper - lower)
        x = np.clip(x, lower + margin, upper - margin)
        A = self.matrix(p, x)
        return A, Product(A).added_to(self._values(x, p), x, -1.0)

    def values(self, x: Vector, p: Vector) -> Vector:
        """By the user's own graph."""
        return copy_of(self._values(x, p))

    def _joined(self, swept: Csr) -> Csr:
        """Its rows are each product's addend and factor, then g. Its columns are x, then the products."""
        if not self._constants:
            return swept
        import scipy.sparse as sp

        around, known, row = to_scipy(swept), sp.eye_array(self._origin.size, format="csr"), 0
        for constant in map(to_scipy, self._constants):
            middle, end = row + constant.shape[0], row + sum(constant.shape)
            addend, factor = around[row:middle, : known.shape[0]] @ known, around[middle:end, : known.shape[0]] @ known
            known, row = sp.vstack([known, addend + constant @ factor], format="csr"), end
        joined = (around[row:] @ known).tocsr().sorted_indices()
        return Csr(joined.data, joined.indices, joined.indptr, joined.shape)


def _constant_products(function: ca.Function, operations: list[int]) -> list[ca.MX]:
    """The nodes addend + constant @ vector, in the order of their evaluation."""
    products = [k for k, operation in enumerate(operations) if operation == ca.OP_MTIMES]
    if len(products) > _MOST_PRODUCTS:
        return []
    nodes = map(function.instruction_MX, products)
    return [node for node in nodes if node.is_column() and node.dep(1).nnz() >= _LARGE and node.dep(1).is_constant()]


def _numbers(constant: ca.MX) -> Csr:
    matrix = transposed_pattern(constant.sparsity())
    matrix.data = compiled("constant", [ca.MX.sym("none", 0)], constant)()
    return transposed(matrix)


def _is_all_of(node: ca.MX, g: ca.MX, x: ca.MX) -> bool:
    return hash(node) == hash(g) and hash(node.dep(2)) == hash(x) and bool(node.dep(0).is_zero())


def _cut(x: ca.MX, g: ca.MX, nodes: list[ca.MX]) -> tuple[ca.MX, ca.MX]:
    """The graph with a symbol in place of each product, and with the operands of those among its outputs."""
    cuts = [ca.MX.sym("cut", node.numel()) for node in nodes]
    operands = [ca.densify(node.dep(k)) for node in nodes for k in (0, 2)]
    stand_ins = [ca.project(cut, node.sparsity()) for cut, node in zip(cuts, nodes)]
    outputs = ca.graph_substitute([*operands, g], nodes, stand_ins)
    return ca.vertcat(*map(ca.vec, x.primitives()), *cuts), ca.vertcat(*outputs)
