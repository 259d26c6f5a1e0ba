"""Walks over the graph of a sparse pattern."""

from __future__ import annotations

from cython.cimports.rcmtr_model.kernels.views import Size, new_places, places

from .csr import Csr, transposition
from .reductions import Vector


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
