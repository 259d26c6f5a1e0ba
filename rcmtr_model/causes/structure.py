"""Dulmage and Mendelsohn's partition of the equations and the unknowns.

Match as many equations as possible, each with an unknown of its own. The equations that some such matching leaves
over are *over-determined*, with the unknowns in them. The unknowns that some matching leaves over are *undetermined*.
Both are found from any one matching, along the paths whose edges lie in it and outside it by turns.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..kernels.arrays.reductions import Vector
from .graphs import matching, reached
from .view import Snapshot, View

_NONE = np.zeros(0, dtype=int)


class Partition(NamedTuple):
    """By the indices of quantities."""

    overdetermined: Vector = _NONE  # equations
    their_unknowns: Vector = _NONE
    undetermined: Vector = _NONE  # unknowns
    their_equations: Vector = _NONE


def partition(view: View, others: tuple[Snapshot, ...] = (), without: Vector = _NONE) -> Partition:
    """A variable is in a row if it has a slope there at the start, near it, or at one of the `others`."""
    snapshots = view.start, view.nearby, *others
    equations, unknowns = view.is_row & view.equal, ~view.is_row & ~view.equal
    equations[without] = False
    rows = np.concatenate([snapshot.rows for snapshot in snapshots])
    columns = np.concatenate([snapshot.columns for snapshot in snapshots])
    unread = equations & np.all([snapshot.undefined for snapshot in snapshots], axis=0)
    unread[rows] = False
    if unread.any():
        return Partition()
    used = equations[rows] & unknowns[columns]
    return of_pattern(rows[used], columns[used], equations, unknowns)


def of_pattern(rows: Vector, columns: Vector, equations: Vector, unknowns: Vector) -> Partition:
    """From the entries, and the marks of the quantities that take part."""
    partner = matching(rows, columns, equations.size)
    over = reached(equations & (partner < 0), rows, partner[columns])
    under = reached(unknowns & (partner < 0), columns, partner[rows])
    return Partition(over, _partners(over, partner), under, _partners(under, partner))


def _partners(quantities: Vector, partner: Vector) -> Vector:
    return np.sort(partner[quantities][partner[quantities] >= 0])
