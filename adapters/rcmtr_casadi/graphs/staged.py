"""A Hessian-vector product in stages, with its large matrix products taken out of CasADi.

CasADi transposes a matrix anew in each call, multiplies without BLAS, and reads all of it for a
unit vector. For x'Px or a regression, that is nearly all the time of a solve.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from rcmtr_model.adapter_api import Matrix, Vector, same_values, to_scipy

from .buffers import compiled, transposed_pattern

_MOST_PRODUCTS = 16


@dataclass(eq=False)
class _Product:
    """A node `addend + matrix @ factor`, where the factor is a vector and the matrix depends on p alone."""

    node: ca.MX
    matrix: ca.MX
    operands: ca.MX  # the addend above the factor
    uses_vector: bool


class StagedProduct:
    """Each stage gives the operands of one matrix product from the results of those before it."""

    def __init__(self, x: ca.MX, p: ca.MX, vector: ca.MX, image: ca.MX, products: list[_Product]) -> None:
        products = sorted(products, key=lambda product: product.uses_vector)
        nodes = [product.node for product in products]
        cuts = [ca.MX.sym("cut", *node.shape) for node in nodes]
        outputs = [ca.project(cut, node.sparsity()) for cut, node in zip(cuts, nodes)]
        stages = ca.graph_substitute([*(product.operands for product in products), image], nodes, outputs)
        self._stages = [compiled("stage", [x, p, vector, *cuts[:k]], stage) for k, stage in enumerate(stages)]
        self._entries = [compiled("matrix", [p], product.matrix) for product in products]
        self._without_vector = sum(not product.uses_vector for product in products)
        self._matrices: list[Matrix] = []
        self._results: list[Vector] = []
        self._x = self._p = np.zeros(0)

    @classmethod
    def of(cls, x: ca.MX, p: ca.MX, vector: ca.MX, image: ca.MX) -> StagedProduct | None:
        """None where there is nothing to gain."""
        function, parameters = ca.Function("image", [x, p, vector], [image]), _symbols(p)
        products = []
        for k in range(function.n_instructions()):
            if function.instruction_id(k) != ca.OP_MTIMES:
                continue
            node = function.instruction_MX(k)
            for matrix, factor in ((node.dep(1), node.dep(2)), (node.dep(2).T, node.dep(1).T)):
                # The stages repeat some work on vectors, and the matrix must outweigh that.
                large = matrix.nnz() >= max(10_000, 5 * max(*matrix.shape, x.numel()))
                if large and factor.is_column() and _symbols(matrix) <= parameters:
                    operands = ca.veccat(ca.densify(node.dep(0)), ca.densify(factor))
                    products.append(_Product(node, matrix, operands, hash(vector) in _symbols(node)))
                    break
        return cls(x, p, vector, image, products) if 0 < len(products) <= _MOST_PRODUCTS else None

    def __call__(self, x: Vector, p: Vector, vector: Vector) -> Vector:
        if not (self._matrices and same_values(self._p, p)):
            self._matrices, self._results, self._p = [], [], p.copy()
            self._matrices = [_matrix(entries.function.sparsity_out(0), entries(p)) for entries in self._entries]
        if not same_values(self._x, x):
            self._results, self._x = [], x.copy()
        results = self._results
        del results[self._without_vector :]
        for k in range(len(results), len(self._matrices)):
            matrix, operands = self._matrices[k], self._stages[k](x, p, vector, *results)
            addend, factor = operands[: matrix.shape[0]], operands[matrix.shape[0] :]
            used = np.flatnonzero(factor)
            few = 20 * used.size < factor.size
            results.append(addend + (matrix[:, used] @ factor[used] if few else matrix @ factor))
        return self._stages[-1](x, p, vector, *results)


def _symbols(expression: ca.MX) -> set[int]:
    """Unlike `depends_on`, this also sees a path whose derivative is structurally zero."""
    return set(map(hash, ca.symvar(expression)))


def _matrix(sparsity: ca.Sparsity, values: Vector) -> Matrix:
    if sparsity.is_dense():
        return values.reshape(sparsity.shape, order="F")
    matrix = to_scipy(transposed_pattern(sparsity)).T
    matrix.data = values
    return matrix
