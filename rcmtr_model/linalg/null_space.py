"""Newton steps in the null space that the dense QR gives."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from ..common.arrays import Matrix, Vector, norm
from .augmented import AugmentedSystem
from .curvature import MatrixCurvature
from .dense import DenseRowSpace, WeightedRows

_CHEAP_ORDER = 200  # where forming and factorising the reduced Hessian costs about one solve
_DROWNED = 1e-13  # the basis mixes the variables, and curvatures below this share of the largest would drown
_MOST_AUGMENTED = 500  # variables; up to here the whole system is affordable in place of the basis
_SEMIDEFINITE = 1e-14  # keeps a semidefinite matrix positive through the rounding in forming it
_WIDEST_WEIGHTS = 1e8  # a QR of weighted rows loses the root of this span


class NullSpaceSystem:
    """Cholesky of the reduced Hessian Z'(H + D)Z, where a basis Z is both needed and safe."""

    def __init__(self, rows: Matrix, space: DenseRowSpace) -> None:
        self._rows, self._space = rows, space
        self._weighted = WeightedRows(rows, space.factors)
        self._work: Vector | None = None
        self._substitute: WeightedRows | AugmentedSystem | None = None
        self.holds = None
        self.cost = 1.0 + (rows.shape[1] / _CHEAP_ORDER) ** 2

    @cached_property
    def _augmented(self) -> AugmentedSystem:
        return AugmentedSystem(self._rows, dense=True)

    def factor(self, hessian: MatrixCurvature, added: Vector, typical: float) -> bool:
        self._hessian, self._added, self.holds, self._substitute = hessian, added, None, None
        sizes = hessian.row_sums
        if sizes.min(initial=np.inf, where=sizes > 0) < _DROWNED * norm(sizes) and sizes.size <= _MOST_AUGMENTED:
            self._substitute = self._augmented
            return self._augmented.factor(hessian, added, typical)
        added = added + _SEMIDEFINITE * np.where(sizes > 0, sizes, typical)
        diagonal = hessian.diagonal + added
        if self._work is None and hessian.is_diagonal and _WIDEST_WEIGHTS * diagonal.min() > diagonal.max() > 0:
            self._substitute = self._weighted
            return self._weighted.factor(None, diagonal, typical)
        basis = self._space.basis
        if basis.size == 0:
            return True
        if self._work is None:
            self._work = np.empty_like(basis)
        if hessian.is_diagonal:
            reduced = _reduced_diagonal(diagonal, basis, self._work)
        else:
            image = hessian.matrix @ basis
            image += np.multiply(added[:, None], basis, out=self._work)
            reduced = blas.dgemm(1.0, basis.T, image.T, trans_b=True)
        self._cholesky, failure = lapack.dpotrf(reduced, lower=True, overwrite_a=True, clean=False)
        return bool(failure == 0)

    def solve(self, top: Vector, bottom: Vector, accuracy: float, noise: float) -> tuple[Vector, Vector]:
        if self._substitute is not None:
            return self._substitute.solve(top, bottom, accuracy, noise)
        basis = self._space.basis
        step = self._space.shortest(bottom) if norm(bottom) > noise else np.zeros(top.size)
        if basis.size:
            step = step + basis @ lapack.dpotrs(self._cholesky, self._left(top, step) @ basis, lower=True)[0]
        return step, -self._space.split(self._left(top, step))[1]

    def _left(self, top: Vector, step: Vector) -> Vector:
        return top - self._hessian.times(step) - self._added * step


def _reduced_diagonal(diagonal: Vector, basis: Vector, work: Vector) -> Vector:
    """The lower triangle of Z'DZ, by two symmetric products at half the cost of a general one."""
    order = np.argsort(diagonal < 0, kind="stable")
    positive = np.count_nonzero(diagonal >= 0)
    np.take(basis, order, axis=0, out=work, mode="clip")
    work *= np.sqrt(np.abs(diagonal[order]))[:, None]
    reduced = np.zeros((basis.shape[1],) * 2, order="F")
    for sign, part in ((1.0, work[:positive]), (-1.0, work[positive:])):
        if part.size:
            reduced = blas.dsyrk(sign, part.T, 1.0, reduced, lower=True, overwrite_c=True)
    return reduced
