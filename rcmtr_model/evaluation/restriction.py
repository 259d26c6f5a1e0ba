"""Carries the user's Hessian into the loop's variables, remembering the index work."""

from __future__ import annotations

import numpy as np

from ..common.arrays import EMPTY, Matrix, Vector, gathered, is_finite, norm, probe, same_values
from ..common.sparse import (
    Product,
    checked,
    csr,
    entry_rows,
    fits_pattern,
    from_dense,
    same_pattern,
    selection,
    with_values,
)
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
            hessian = from_dense(hessian) if mostly_zero or self._structure.slacks else hessian
        if not isinstance(hessian, np.ndarray) and not fits_pattern(self._given, hessian):
            hessian = checked(hessian, "The Hessian")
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
        self._given, self._constant = with_values(hessian, EMPTY), None  # only the pattern is compared
        self._pattern = self._given
        if not structure.is_plain:
            part, self._entries = selection(hessian, structure.free, structure.free)
            self._scale = structure.column_scale[entry_rows(part)] * structure.column_scale[part.indices]
            starts = np.concatenate([part.indptr, part.indptr[-1:].repeat(structure.slacks)])
            self._pattern = csr(EMPTY, part.indices, starts, (structure.size, structure.size))

    def _sparse(self, values: Vector) -> MatrixCurvature:
        plain = self._structure.is_plain
        values = values.copy() if plain else gathered(values, self._entries, self._scale, self._scale.size)
        return MatrixCurvature(with_values(self._pattern, values))


def _require_symmetry(hessian: MatrixCurvature) -> None:
    if hessian.is_diagonal:
        return
    vector, matrix = probe(hessian.diagonal.size), hessian.matrix
    transpose = matrix.T if isinstance(matrix, np.ndarray) else Product(matrix).T
    if norm(hessian.times(vector) - transpose @ vector) > _ASYMMETRY * norm(hessian.row_sums):
        raise ModelError("The Hessian is not symmetric: return the whole matrix, not one triangle.")
