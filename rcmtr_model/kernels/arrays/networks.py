"""Walks over the graph of a sparse pattern."""

from __future__ import annotations

from cython.cimports.rcmtr_model.kernels.views import Size, doubles, fabs, flags, new_flags, new_places, places

from .csr import Csr, transposition
from .reductions import Vector

_SOLE_ENTRY = 1e-3  # in a normalised row; a smaller one could be all that keeps it from the span of the others


def entangled_rows(matrix: Csr) -> Vector:
    """The rows that may take part in a dependency.

    A row that alone holds some variable takes part in none. Without it, others may be alone in turn, as along a chain
    of states. That proves their independence exactly, however ill-conditioned the chain is.
    """
    starts, columns, a = places(matrix.indptr), places(matrix.indices), doubles(matrix.data)
    by_columns, arrays = transposition(matrix), (new_places(matrix.width), new_places(matrix.width))
    column_starts, owners, entries = places(by_columns[0]), places(by_columns[1]), places(by_columns[2])
    holders, queue, cleared = places(arrays[0]), places(arrays[1]), new_flags(matrix.height)
    is_cleared = flags(cleared)
    waiting: Size = 0
    for j in range(matrix.width):
        holders[j] = column_starts[j + 1] - column_starts[j]
        if holders[j] == 1:
            queue[waiting], waiting = j, waiting + 1
    while waiting:
        waiting -= 1
        column: Size = queue[waiting]
        for p in range(column_starts[column], column_starts[column + 1]):
            row: Size = owners[p]
            if not is_cleared[row] and fabs(a[entries[p]]) >= _SOLE_ENTRY:
                is_cleared[row] = True
                for k in range(starts[row], starts[row + 1]):
                    holders[columns[k]] -= 1
                    if holders[columns[k]] == 1:
                        queue[waiting], waiting = columns[k], waiting + 1
    return (~cleared).nonzero()[0]


def breadth_first(pattern: Csr) -> tuple:
    """Of a square pattern and its transpose: each node's connected part, and the most nodes on one level."""
    size: Size = pattern.height
    mirror, arrays = transposition(pattern), (new_places(size), new_places(size))
    starts, neighbours = places(pattern.indptr), places(pattern.indices)
    more_starts, more = places(mirror[0]), places(mirror[1])
    part, queue = places(arrays[0]), places(arrays[1])
    count: Size = 0
    widest: Size = 0
    end: Size = 0
    for root in range(size):
        if part[root]:
            continue
        count += 1
        start: Size = end
        part[root], queue[end], end = count, root, end + 1
        while start < end:
            stop: Size = end
            widest = max(widest, stop - start)
            for place in range(start, stop):
                node: Size = queue[place]
                own: Size = starts[node + 1] - starts[node]
                for k in range(own + more_starts[node + 1] - more_starts[node]):
                    other: Size = neighbours[starts[node] + k] if k < own else more[more_starts[node] + k - own]
                    if not part[other]:
                        part[other], queue[end], end = count, other, end + 1
            start = stop
    parts: Vector = arrays[0].astype(int) - 1
    return parts, widest
