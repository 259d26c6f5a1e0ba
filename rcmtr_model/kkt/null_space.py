# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Newton steps in the null space that the dense QR gives."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..blas import loaded
from ..kernels.arrays.csr import Csr
from ..kernels.arrays.reductions import EMPTY, Vector, least_entry, least_positive, norm_inf
from ..kernels.arrays.vectors import axpy, product
from ..kernels.factor.dense import Cholesky
from ..kernels.method.matrix_hessian import MatrixHessian, shifted_diagonal
from ..kernels.thresholds import SEMIDEFINITE, SUM_ROUNDING
from .augmented import AugmentedSystem
from .dense_rows import DenseRowSpace, WeightedRows
from .system import KKTSystem

_CHEAP_ORDER = 200  # where forming and factorising the reduced Hessian costs about one solve
_MOST_AUGMENTED = 500  # variables; up to here the whole system is affordable in place of the basis
_WIDEST_SPAN = 1e8  # a QR of weighted rows loses the root of this span


class NullSpaceSystem(KKTSystem):
    """Cholesky of the reduced Hessian Z'(H + D)Z, where a basis Z is both needed and safe."""

    _hessian: MatrixHessian

    def __init__(self, A: Csr, space: DenseRowSpace) -> None:
        self._A, self._space = A, space
        self._augmented: AugmentedSystem | None = None
        self._weighted = WeightedRows(A, space.factors)
        self._work: Vector | None = None
        self._substitute: KKTSystem | None = None
        self.holds = None
        self.cost = 1.0 + (A.width / _CHEAP_ORDER) ** 2

    def factor(self, given: Any, added: Vector, typical: float) -> bool:
        hessian: MatrixHessian = given
        self._hessian, self._added, self.holds, self._substitute = hessian, added, None, None
        with_margin, diagonal = shifted_diagonal(hessian, added, SEMIDEFINITE, typical)
        if (
            least_positive(hessian.row_sums) < SUM_ROUNDING * norm_inf(hessian.row_sums)
            and len(added) <= _MOST_AUGMENTED
        ):
            self._augmented = self._augmented or AugmentedSystem(self._A, dense=True)
            self._substitute = self._augmented
            return self._augmented.factor(hessian, added, typical)
        if self._work is None and hessian.is_diagonal and _WIDEST_SPAN * least_entry(diagonal) > norm_inf(diagonal):
            self._substitute = self._weighted
            return self._weighted.factor(None, diagonal, typical)
        if self._space.factors.rank == len(added):
            return True
        self._cholesky = Cholesky(self._reduced(hessian, with_margin, diagonal))
        return self._cholesky.succeeded

    def _reduced(self, hessian: MatrixHessian, with_margin: Vector, diagonal: Vector) -> Vector:
        if self._space.factors.rank == 0:
            return hessian.with_diagonal(diagonal)
        basis = self._space.basis
        if self._work is None:
            self._work = np.empty_like(basis)
        if hessian.is_diagonal and basis.shape[0] > _CHEAP_ORDER:
            return _reduced_diagonal(diagonal, basis, self._work).T
        image = hessian.times_block(basis)
        image += np.multiply(with_margin[:, None], basis, self._work)
        return basis.T @ image

    def solve(self, top: Vector, bottom: Vector, accuracy: float, noise: float) -> tuple[Vector, Vector]:
        if self._substitute is not None:
            return self._substitute.solve(top, bottom, accuracy, noise)
        if self._space.factors.rank == 0:
            return self._cholesky.solve(top) if len(top) else top, EMPTY
        basis, left = self._space.basis, top
        step = self._space.shortest(bottom) if norm_inf(bottom) > noise else None
        if step is not None:
            left = self._left(top, step)
        along = basis @ self._cholesky.solve(left @ basis) if basis.size else np.zeros(top.size)
        step = along if step is None else axpy(step, 1.0, along)
        return step, self._space.factors.solve(self._left(top, step), None)[1]

    def _left(self, top: Vector, step: Vector) -> Vector:
        return axpy(axpy(top, -1.0, self._hessian.times(step)), -1.0, product(self._added, step))


def _reduced_diagonal(diagonal: Vector, basis: Vector, work: Vector) -> Vector:
    """The upper triangle of Z'DZ, by two symmetric products at half the cost of a general one."""
    order = np.argsort(diagonal < 0, kind="stable")
    positive = np.count_nonzero(diagonal >= 0)
    np.take(basis, order, axis=0, out=work, mode="clip")
    work *= np.sqrt(np.abs(diagonal[order]))[:, None]
    reduced = np.zeros((basis.shape[1],) * 2, order="F")
    for sign, part in ((1.0, work[:positive]), (-1.0, work[positive:])):
        if part.size:
            reduced = loaded("scipy.linalg").blas.dsyrk(sign, part.T, 1.0, reduced, lower=False, overwrite_c=True)
    return reduced
