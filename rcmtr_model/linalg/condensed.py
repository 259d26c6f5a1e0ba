"""The pattern and values of the augmented matrix after its simplest variables are eliminated."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..common.arrays import EMPTY, Matrix, Vector, entry_rows, with_values


class Condensed:
    """The upper triangle of [[H_kk, A_k'], [A_k, -A_e D_e^-1 A_e']] for kept variables k and eliminated ones e.

    A variable is eliminated when the Hessian couples it to no other and its column is short. That
    fixes a stable pivot order for it, and leaves dense columns to the fill-reducing ordering.
    """

    def __init__(self, rows: Matrix, hessian: Matrix | None, longest_column: int) -> None:
        columns = with_values(rows, np.arange(rows.nnz, dtype=float)).tocsc()  # each entry holds its own place
        lengths = np.diff(columns.indptr)
        self.eliminated = lengths <= longest_column
        self._couplings = left = right = none = np.arange(0)
        if hessian is not None:
            above = entry_rows(hessian)
            self._couplings = np.flatnonzero(above < hessian.indices)
            left, right = above[self._couplings], hessian.indices[self._couplings]
            self.eliminated[left] = self.eliminated[right] = False
        self.kept = np.flatnonzero(~self.eliminated)
        offset, order = self.kept.size, self.kept.size + rows.shape[0]

        # An entry's key is column * order + row.
        keys = [np.arange(order) * (order + 1)]
        self._explicit = none
        if offset:
            place, explicit = np.cumsum(~self.eliminated) - 1, columns[:, self.kept]
            self._explicit = explicit.data.astype(np.intp)
            keys.append(place[right] * order + place[left])
            keys.append((explicit.indices.astype(np.int64) + offset) * order + entry_rows(explicit.T))
        owners, firsts, seconds = [none], [EMPTY], [EMPTY]
        for length in np.flatnonzero(np.bincount(lengths[self.eliminated])[2:]) + 2:
            chosen = np.flatnonzero(self.eliminated & (lengths == length))
            first, second = (columns.indptr[chosen][:, None] + part for part in np.triu_indices(int(length), 1))
            owners.append(np.repeat(chosen, first.shape[1]))
            firsts.append(columns.data[first].ravel())
            seconds.append(columns.data[second].ravel())
            corner = offset * (order + 1)
            keys.append((columns.indices[second].astype(np.int64) * order + columns.indices[first] + corner).ravel())
        self._pair_owners = np.concatenate(owners)
        self._firsts, self._seconds = (np.concatenate(part).astype(np.intp) for part in (firsts, seconds))
        self.refill(rows.data)
        distinct, self._slots = _distinct(np.concatenate(keys))
        starts = np.append(0, self._slots[:order] + 1)
        self.pattern = sp.csc_matrix((np.ones(distinct.size), distinct % max(order, 1), starts), shape=(order, order))

    def refill(self, entries: Vector) -> None:
        self._coefficients, self._pair_products = (
            entries[self._explicit],
            -entries[self._firsts] * entries[self._seconds],
        )

    def values(self, hessian: Vector | None, diagonal: Vector, row_diagonal: Vector) -> Vector:
        couplings = EMPTY if hessian is None else hessian[self._couplings]
        pairs = self._pair_products / diagonal[self._pair_owners]
        parts = [diagonal[self.kept], row_diagonal, couplings, self._coefficients, pairs]
        return np.bincount(self._slots, np.concatenate(parts))


def _distinct(keys: Vector) -> tuple[Vector, Vector]:
    """np.unique with its inverse, by a merge sort: the keys come in long sorted runs."""
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    new = np.ones(keys.size, dtype=bool)
    new[1:] = ordered[1:] != ordered[:-1]
    slots = np.empty(keys.size, dtype=np.intp)
    slots[order] = np.cumsum(new) - 1
    return ordered[new], slots
