"""A maximum matching and a search along arcs: by SciPy, or by plain loops where its import would take longer."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..kernels.arrays.reductions import Matrix, Vector

SMALL = 1000  # arcs; the loops then take at most a tenth of that import's time
_HUB = 200  # arcs; a node with more, such as a free end time, would make all the others neighbours


def matching(rows: Vector, columns: Vector, count: int) -> Vector:
    """The partner of each of `count` nodes, or -1. No node is both a row and a column."""
    if rows.size <= SMALL:
        return _by_augmenting_paths(_neighbours(rows, columns), count)
    return _by_flow(rows, columns, count)


def _by_flow(rows: Vector, columns: Vector, count: int) -> Vector:
    """By Dinic's method, with neighbours numbered closely so that its first phase matches nearly all.

    SciPy's `maximum_bipartite_matching` takes minutes on a mesh whose nodes are in no order.
    """
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import maximum_flow, reverse_cuthill_mckee

    def graph(tails: Vector, heads: Vector) -> Matrix:
        found = csr_matrix((np.ones(tails.size, np.int32), (tails, heads)), (count + 2, count + 2))
        found.data[:] = 1
        return found

    degrees = np.bincount(np.append(rows, columns))
    thin = np.maximum(degrees[rows], degrees[columns]) <= _HUB
    order = reverse_cuthill_mckee(graph(rows[thin], columns[thin]))
    places, partner = np.argsort(order), np.full(count, -1)
    (source, sink), (left, right) = places[count:], (np.flatnonzero(np.bincount(each)) for each in (rows, columns))
    tails = np.concatenate([places[rows], np.full(left.size, source), places[right]])
    heads = np.concatenate([places[columns], places[left], np.full(right.size, sink)])
    flow = maximum_flow(graph(tails, heads), int(source), int(sink)).flow.tocoo()
    used = (flow.data > 0) & (flow.row != source) & (flow.col != sink)
    first, second = order[flow.row[used]], order[flow.col[used]]
    partner[first], partner[second] = second, first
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
