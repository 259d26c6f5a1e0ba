"""Carries the user's Hessian into the loop's variables, remembering the index work."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..common.arrays import Matrix, Vector, entry_rows, is_finite, norm, probe, same_pattern, same_values, with_values
from ..errors import ModelError
from ..linalg.curvature import MatrixCurvature
from ..presolve.standard_form import Structure

_SMALL = 100  # variables; up to here a dense array is the faster whatever it holds
_SPARSE_SHARE = 0.05  # of the entries; a dense array with fewer nonzeros is treated as sparse
_ASYMMETRY = 1e-3  # a user's own differences stay below this, and a single triangle does not


class HessianRestriction:
    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._given: Matrix | None = None
        self._constant: tuple[Vector, MatrixCurvature] | None = None
        self._checked = False

    def curvature(self, hessian: Matrix, constant: bool) -> MatrixCurvature:
        """An unchanged constant Hessian gives the same object again, so its factors can be kept."""
        if isinstance(hessian, np.ndarray) and self._structure.size > _SMALL:
            mostly_zero = np.count_nonzero(hessian) < _SPARSE_SHARE * self._structure.size**2
            hessian = sp.csr_matrix(hessian) if mostly_zero or self._structure.slacks else hessian
        if not isinstance(hessian, np.ndarray):
            if type(hessian) is not sp.csr_matrix or hessian.dtype != float or not hessian.has_canonical_format:
                hessian = sp.csr_matrix(hessian, dtype=float, copy=True)
                hessian.sum_duplicates()
            if self._given is None or not same_pattern(self._given, hessian):
                self._map(hessian)
        values = hessian if isinstance(hessian, np.ndarray) else hessian.data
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

    def _dense(self, hessian: Vector) -> MatrixCurvature:
        structure = self._structure
        if structure.is_plain:
            return MatrixCurvature(hessian)
        free, scale = structure.free, structure.column_scale
        result = np.zeros((structure.size, structure.size))
        result[: free.size, : free.size] = hessian[np.ix_(free, free)] * scale * scale[:, None]
        return MatrixCurvature(result)

    def _map(self, hessian: Matrix) -> None:
        structure = self._structure
        self._given, self._constant = hessian.copy(), None
        self._given.data = np.broadcast_to(0.0, hessian.nnz)  # only the pattern is compared
        if structure.is_plain:
            self._pattern = self._given
            return
        place = np.full(hessian.shape[0], -1)
        place[structure.free] = np.arange(structure.free.size)
        rows, columns = place[entry_rows(hessian)], place[hessian.indices]
        self._entries = np.flatnonzero((rows >= 0) & (columns >= 0))
        rows, columns = rows[self._entries], columns[self._entries]
        self._scale = structure.column_scale[rows] * structure.column_scale[columns]
        starts = np.append(0, np.cumsum(np.bincount(rows, minlength=structure.size)))
        self._pattern = sp.csr_matrix((self._scale, columns, starts), shape=(structure.size, structure.size))

    def _sparse(self, values: Vector) -> MatrixCurvature:
        values = values.copy() if self._structure.is_plain else values[self._entries] * self._scale
        return MatrixCurvature(with_values(self._pattern, values))


def _require_symmetry(hessian: MatrixCurvature) -> None:
    if hessian.is_diagonal:
        return
    vector = probe(hessian.diagonal.size)
    if norm(hessian.times(vector) - hessian.matrix.T @ vector) > _ASYMMETRY * norm(hessian.row_sums):
        raise ModelError("The Hessian is not symmetric: return the whole matrix, not one triangle.")
