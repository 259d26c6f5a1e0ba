"""The pattern and values of the augmented matrix after its simplest variables are eliminated."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..arrays import EMPTY, Matrix, Vector, entry_rows


class Condensed:
    """[[H_kk, A_k'], [A_k, -(A_e D_e^-1 A_e' + delta)]] for kept variables k and eliminated ones e.

    A variable is eliminated when the Hessian couples it to no other and its column is short. That
    fixes a stable pivot order for it, and leaves dense columns to the fill-reducing ordering.
    """

    def __init__(self, rows: Matrix, hessian: Matrix | None, longest_column: int) -> None:
        count, size = rows.shape
        columns = rows.tocsc()
        lengths = np.diff(columns.indptr)
        self.eliminated = lengths <= longest_column
        self._couplings = left = right = np.arange(0)
        if hessian is not None:
            above = entry_rows(hessian)
            self._couplings = np.flatnonzero(above < hessian.indices)
            left, right = above[self._couplings], hessian.indices[self._couplings]
            self.eliminated[left] = self.eliminated[right] = False
        self.kept = np.flatnonzero(~self.eliminated)
        offset = self.kept.size
        place = np.cumsum(~self.eliminated) - 1

        owner = entry_rows(columns.T)
        node = columns.indices.astype(np.int64) + offset
        explicit = ~self.eliminated[owner]
        self._coefficients = columns.data[explicit]
        # Each eliminated entry pairs with itself and with those after it in its column.
        entries = np.flatnonzero(~explicit)
        partners = columns.indptr[owner[entries] + 1] - entries
        first = np.repeat(entries, partners)
        second = first + np.arange(first.size) - np.repeat(np.cumsum(partners) - partners, partners)
        self._pair_owner = owner[first]
        self._pair_products = -columns.data[first] * columns.data[second]

        order = offset + count
        diagonal = np.arange(order)
        upper = np.concatenate([diagonal, place[left], place[owner[explicit]], node[first]])
        lower = np.concatenate([diagonal, place[right], node[explicit], node[second]])
        keys, self._slots = _distinct(lower * order + upper)
        starts = np.searchsorted(keys, np.arange(order + 1) * order)
        self.pattern = sp.csc_matrix((np.ones(keys.size), keys % max(order, 1), starts), shape=(order, order))
        self._size = size

    def values(self, hessian: Vector | None, diagonal: Vector, delta: Vector) -> Vector:
        couplings = EMPTY if hessian is None else hessian[self._couplings]
        pairs = self._pair_products / diagonal[self._pair_owner]
        return np.bincount(
            self._slots, np.concatenate([diagonal[self.kept], -delta, couplings, self._coefficients, pairs])
        )


def _distinct(keys: Vector) -> tuple[Vector, Vector]:
    """np.unique with its inverse, by a merge sort: the keys come in long sorted runs."""
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    new = np.ones(keys.size, dtype=bool)
    new[1:] = ordered[1:] != ordered[:-1]
    slots = np.empty(keys.size, dtype=np.intp)
    slots[order] = np.cumsum(new) - 1
    return ordered[new], slots
