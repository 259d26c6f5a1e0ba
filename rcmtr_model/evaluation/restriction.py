# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Carries the user's Hessian into the loop's variables, remembering the index work."""

from __future__ import annotations

import numpy as np

from ..errors import ModelError
from ..inputs import checked, fits_pattern
from ..kernels.arrays.csr import Csr, entry_rows, from_dense, same_pattern, selection, with_values
from ..kernels.arrays.reductions import EMPTY, Matrix, Vector, is_finite, norm_inf, same_values
from ..kernels.arrays.vectors import copy_of, gathered, probe, product, taken
from ..kernels.method.matrix_hessian import MatrixHessian
from ..presolve.standard_form import Structure

_SMALL = 100  # variables; up to here a dense array is the faster whatever it holds
_SPARSE_SHARE = 0.05  # of the entries; a dense array with fewer nonzeros is treated as sparse
_ASYMMETRY = 1e-3  # a user's own differences stay below this, and a single triangle does not


class HessianRestriction:
    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._given: Csr | None = None
        self._constant: tuple[Vector, MatrixHessian] | None = None
        self._known: Matrix | None = None
        self._checked, self._columns = False, EMPTY

    def knows(self, hessian: Matrix) -> bool:
        """Whether it is a CSR matrix on the pattern that was checked before."""
        self._known = hessian if fits_pattern(self._given, hessian) else None
        return self._known is not None

    def hessian(self, hessian: Matrix, constant: bool) -> MatrixHessian:
        """An unchanged constant Hessian gives the same object again, so its factors can be kept."""
        if hessian is not self._known and not self.knows(hessian):
            hessian = self._admitted(hessian)
        self._known = None
        values = hessian if type(hessian) is np.ndarray else hessian.data
        if constant and self._constant is not None and same_values(self._constant[0], values):
            return self._constant[1]
        # An infinite entry (x**1.5 at 0) says nothing about the next step; the regularisation takes over.
        usable = values if is_finite(values) else np.where(np.isfinite(values), values, 0.0)
        result = self._dense(usable) if values is hessian else self._sparse(usable)
        if not self._checked and usable is values:
            _require_symmetry(result)
            self._checked = True
        self._constant = (values.copy(), result) if constant else None
        return result

    def _admitted(self, hessian: Matrix) -> Matrix:
        if isinstance(hessian, np.ndarray):
            size, slacks = self._structure.size, self._structure.slacks
            if size <= _SMALL or not (slacks or np.count_nonzero(hessian) < _SPARSE_SHARE * size**2):
                return hessian
        hessian = from_dense(hessian) if isinstance(hessian, np.ndarray) else checked(hessian, "The Hessian")
        if self._given is None or not same_pattern(self._given, hessian):
            self._map(hessian)
        return hessian

    def _dense(self, hessian: Vector) -> MatrixHessian:
        structure = self._structure
        if structure.is_plain:
            return MatrixHessian(hessian)
        free, scale = structure.free, structure.column_scale
        result = np.zeros((structure.size, structure.size))
        result[: free.size, : free.size] = hessian[np.ix_(free, free)] * scale * scale[:, None]
        return MatrixHessian(result)

    def _map(self, hessian: Csr) -> None:
        self._given, self._constant = with_values(hessian, EMPTY), None  # only the pattern is compared
        self._pattern: Csr | None = None

    def _restrict(self, given: Csr) -> None:
        structure = self._structure
        if self._pattern is None:
            kept, self._entries = selection(given, structure.free, structure.free)
            starts = np.concatenate([kept.indptr, kept.indptr[-1:].repeat(structure.slacks)])
            self._pattern = Csr(EMPTY, kept.indices, starts, (structure.size, structure.size))
        columns = self._columns = structure.column_scale
        self._scale = product(taken(columns, entry_rows(self._pattern)), taken(columns, self._pattern.indices))

    def _sparse(self, values: Vector) -> MatrixHessian:
        given = self._given
        assert given is not None
        if self._structure.is_plain:
            return MatrixHessian(copy_of(values), given)
        if self._pattern is None or self._columns is not self._structure.column_scale:
            self._restrict(with_values(given, values))
        return MatrixHessian(gathered(values, self._entries, self._scale, len(self._scale)), self._pattern)


def _require_symmetry(hessian: MatrixHessian) -> None:
    if hessian.is_diagonal:
        return
    if norm_inf(hessian.asymmetry(probe(len(hessian.diagonal)))) > _ASYMMETRY * norm_inf(hessian.row_sums):
        raise ModelError("The Hessian is not symmetric: return the whole matrix, not one triangle.")
