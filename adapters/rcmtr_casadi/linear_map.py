"""Evaluates a linear MX expression with its large matrix products taken out of CasADi.

CasADi transposes a matrix anew in each call, multiplies without BLAS, and reads all of it for a
unit vector. Assembling the Hessian of x'Px that way takes many times longer than it needs to.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from rcmtr_model.arrays import Matrix, Vector, same_values

from .buffers import compiled, transposed_pattern

_LARGE = 10_000  # entries
_MOST_PRODUCTS = 16


class _Product:
    """A node `addend + matrix @ factor`, where the factor is a vector and the matrix depends on p alone."""

    def __init__(self, node: ca.MX, matrix: ca.MX, factor: ca.MX) -> None:
        self.node, self.matrix = node, matrix
        self.operands = ca.veccat(ca.densify(node.dep(0)), ca.densify(factor))


class LinearMap:
    """vector -> image, for an image that is linear in the vector and depends on nothing else but p."""

    def __init__(self, p: ca.MX, vector: ca.MX, image: ca.MX, products: list[_Product]) -> None:
        nodes = [product.node for product in products]
        cuts = [ca.MX.sym("cut", *node.shape) for node in nodes]
        outputs = [ca.project(cut, node.sparsity()) for cut, node in zip(cuts, nodes)]
        stages = ca.graph_substitute([*(product.operands for product in products), image], nodes, outputs)
        self._stages = [compiled("stage", [p, vector, *cuts[:k]], stage) for k, stage in enumerate(stages)]
        self._entries = [compiled("matrix", [p], product.matrix) for product in products]
        self._last: tuple[Vector, list[Matrix]] | None = None

    @classmethod
    def of(cls, p: ca.MX, vector: ca.MX, image: ca.MX) -> LinearMap | None:
        """None where there is nothing to gain."""
        function = ca.Function("image", [p, vector], [image], {"allow_free": True})
        if function.has_free():
            return None
        products = []
        for k in range(function.n_instructions()):
            if function.instruction_id(k) != ca.OP_MTIMES:
                continue
            node = function.instruction_MX(k)
            left, right = node.dep(1), node.dep(2)
            if max(left.nnz(), right.nnz()) < _LARGE:
                continue
            for matrix, factor in ((left, right), (right.T, left.T)):
                if factor.is_column() and ca.depends_on(factor, vector) and not ca.depends_on(matrix, vector):
                    products.append(_Product(node, matrix, factor))
                    break
        return cls(p, vector, image, products) if 0 < len(products) <= _MOST_PRODUCTS else None

    def __call__(self, p: Vector, vector: Vector) -> Vector:
        known = [vector]
        for stage, matrix in zip(self._stages, self._matrices(p)):
            addend, factor = np.split(stage(p, *known), [matrix.shape[0]])
            used = np.flatnonzero(factor)
            known.append(addend + (matrix[:, used] @ factor[used] if 20 * used.size < factor.size else matrix @ factor))
        return self._stages[-1](p, *known)

    def _matrices(self, p: Vector) -> list[Matrix]:
        if self._last is None or not same_values(self._last[0], p):
            self._last = p.copy(), [_matrix(entries.function.sparsity_out(0), entries(p)) for entries in self._entries]
        return self._last[1]


def _matrix(sparsity: ca.Sparsity, values: Vector) -> Matrix:
    if sparsity.is_dense():
        return values.reshape(sparsity.shape, order="F")
    matrix = transposed_pattern(sparsity).T
    matrix.data = values
    return matrix
