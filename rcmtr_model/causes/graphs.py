"""A maximum matching and a search along arcs: by SciPy, or by plain loops where its import would take longer."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..kernels.reductions import Vector

SMALL = 1000  # arcs; the loops then take at most a tenth of that import's time


def matching(rows: Vector, columns: Vector, size: int, count: int) -> Vector:
    """The partner of each of `count` nodes, or -1. The columns are among the first `size`, and the rows are not."""
    if rows.size <= SMALL:
        return _by_augmenting_paths(_neighbours(rows, columns), count)
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import maximum_bipartite_matching

    pattern = csr_matrix((np.ones(rows.size, dtype=bool), (rows, columns)), (count, size))
    partner = maximum_bipartite_matching(pattern, perm_type="column").astype(int)
    matched = np.flatnonzero(partner >= 0)
    partner[partner[matched]] = matched
    return partner


def reached(sources: Vector, tails: Vector, heads: Vector) -> Vector:
    """All that the arcs lead to from the sources, which are marked. An arc to -1 is none."""
    root, first = sources.size, np.flatnonzero(sources)
    if first.size == 0:
        return first
    tails, heads = np.append(tails[heads >= 0], np.full(first.size, root)), np.append(heads[heads >= 0], first)
    if tails.size <= SMALL:
        return np.sort([node for _, node in _breadth_first(_neighbours(tails, heads), root)])
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import breadth_first_order

    graph = csr_matrix((np.ones(tails.size), (tails, heads)), (root + 1, root + 1))
    return np.sort(breadth_first_order(graph, root, return_predecessors=False)[1:]).astype(int)


def _neighbours(tails: Vector, heads: Vector) -> dict[int, list[int]]:
    found: dict[int, list[int]] = {}
    for tail, head in zip(tails.tolist(), heads.tolist()):
        found.setdefault(tail, []).append(head)
    return found


def _breadth_first(arcs: dict[int, list[int]], root: int) -> Iterator[tuple[int, int]]:
    """Each further node, after the one that it was reached from."""
    queue, seen = [root], {root}
    for tail in queue:
        for head in arcs.get(tail, ()):
            if head not in seen:
                seen.add(head)
                queue.append(head)
                yield tail, head


def _by_augmenting_paths(arcs: dict[int, list[int]], count: int) -> Vector:
    partner = [-1] * count
    for root in list(arcs):
        origins = {}
        for tail, head in _breadth_first(arcs, root):
            origins[head] = tail
            if head not in arcs:  # a column that is free, since a matched one has an arc to its row
                while head >= 0:
                    row = origins[head]
                    arcs[head], partner[head], partner[row], head = [row], row, head, partner[row]
                break
    return np.array(partner, dtype=int)
