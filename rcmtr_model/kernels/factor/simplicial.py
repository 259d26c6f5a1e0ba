"""LDL' of a sparse matrix, row by row and without pivoting: the fastest while fill is low."""

from __future__ import annotations

from typing import Any

import cython
import numpy as np
from cython.cimports.rcmtr_model.kernels.views import (
    LONG_KERNEL,
    Doubles,
    Flags,
    Places,
    Size,
    doubles,
    empty,
    flags,
    isfinite,
    new_flags,
    new_places,
    places,
    zeros,
)

from ..arrays.csr import Csr, transposition
from ..arrays.reductions import Matrix, Vector


class Elimination:
    """The upper triangle of a pattern in a given order of pivots, and how many entries each column of L gets."""

    order: Vector
    entries: Size  # of L; counting stops past `most`
    work: float  # operations of a factorisation
    _starts: Any
    _rows: Any
    _sources: Any
    _parents: Any
    _counts: Any

    def __init__(self, pattern: Matrix, order: Vector, most: Size) -> None:
        self.order = order.astype(np.int32)
        self._permute(pattern)
        starts, rows = places(self._starts), places(self._rows)
        size = len(starts) - 1
        self._parents, self._counts, all_marks = new_places(size), new_places(size), new_places(size)
        parent, counts, mark = places(self._parents), places(self._counts), places(all_marks)
        self.entries, self.work = 0, 0.0
        for k in range(size):
            parent[k], mark[k] = -1, k
            for p in range(starts[k], starts[k + 1]):
                # Row k of L holds what is met on the way up the elimination tree.
                i = rows[p]
                while mark[i] != k:
                    if parent[i] < 0:
                        parent[i] = k
                    self.work += 2 * counts[i] + 1
                    counts[i] += 1
                    self.entries += 1
                    mark[i], i = k, parent[i]
            if self.entries > most:
                return

    def _permute(self, pattern: Csr) -> cython.int:
        old_starts, old_rows = places(pattern.indptr), places(pattern.indices)
        size = len(old_starts) - 1
        order, all_ranks, all_ends = places(self.order, size), new_places(size), new_places(size + 2)
        self._rows, self._sources = new_places(len(old_rows)), new_places(len(old_rows))
        rank, ends, rows, sources = places(all_ranks), places(all_ends), places(self._rows), places(self._sources)
        for k in range(size):
            rank[order[k]] = k
        for j in range(size):
            for p in range(old_starts[j], old_starts[j + 1]):
                ends[max(rank[j], rank[old_rows[p]]) + 2] += 1
        for j in range(size):
            ends[j + 2] += ends[j + 1]
        for j in range(size):
            for p in range(old_starts[j], old_starts[j + 1]):
                column: Size = max(rank[j], rank[old_rows[p]])
                rows[ends[column + 1]], sources[ends[column + 1]] = min(rank[j], rank[old_rows[p]]), p
                ends[column + 1] += 1
        self._starts = all_ends[: size + 1]
        return 0

    def postorder(self) -> Vector:
        """An order with the same fill in which each subtree lies together, and so do columns that are alike."""
        parent, order = places(self._parents), places(self.order)
        all_sizes, all_ends, result = new_places(len(order)), new_places(len(order) + 1), new_places(len(order))
        sizes, ends, out, root = places(all_sizes), places(all_ends), places(result), len(order)
        for j in range(root):
            sizes[j] += 1
            if parent[j] >= 0:
                sizes[parent[j]] += sizes[j]
        ends[root] = root  # of the room that is left for a node's children
        for j in range(root - 1, -1, -1):
            above = parent[j] if parent[j] >= 0 else root
            ends[j] = ends[above] - 1
            out[ends[j]] = order[j]
            ends[above] -= sizes[j]
        return result

    def _chains(self) -> Vector:
        parent, counts, run = places(self._parents), places(self._counts), 0
        result = new_flags(len(parent))
        alike = flags(result)
        for j in range(len(parent) - 2, -1, -1):
            run = run + 1 if parent[j] == j + 1 and counts[j] == counts[j + 1] + 1 else 0
            alike[j] = run >= 3
        return result

    def _factor_pattern(self) -> Csr:
        """Of L without its diagonal, by columns."""
        starts, rows, parent = places(self._starts), places(self._rows), places(self._parents)
        size, counts = len(parent), places(self._counts)
        all_ends, all_rows, all_marks = new_places(size + 2), new_places(self.entries), new_places(size)
        ends, below, mark = places(all_ends), places(all_rows), places(all_marks)
        for j in range(size):
            ends[j + 2] = ends[j + 1] + counts[j]
        for k in range(size):
            mark[k] = k
            for p in range(starts[k], starts[k + 1]):
                i = rows[p]
                while mark[i] != k:
                    below[ends[i + 1]] = k
                    ends[i + 1] += 1
                    mark[i], i = k, parent[i]
        return Csr(empty(self.entries), all_rows, all_ends[: size + 1], (size, size))


class SimplicialLdl:
    cost: float
    _arrays: Any  # the views only borrow them
    _size: Size
    _is_long: bool
    _order: Places
    _starts: Places  # the matrix, by columns of its upper triangle
    _rows: Places
    _sources: Places
    _column_starts: Places  # L by columns
    _below: Places
    _lower: Doubles
    _row_starts: Places  # L by rows, with each entry's place in its column
    _before: Places
    _places: Places
    _alike: Flags  # whether a column and the next three have the same rows below them
    _pivots: Doubles
    _given: Doubles
    _work: Doubles

    def __init__(self, elimination: Elimination, cost: float) -> None:
        lower, order = elimination._factor_pattern(), elimination.order
        self.cost, self._size, self._is_long = cost, order.size, elimination.entries > LONG_KERNEL
        by_rows, pivots, work = transposition(lower), zeros(self._size), zeros(self._size)
        starts, rows, sources = elimination._starts, elimination._rows, elimination._sources
        alike = elimination._chains()
        self._alike = flags(alike)
        self._arrays = alike, lower, order, by_rows, pivots, work, starts, rows, sources
        self._order, self._pivots, self._work = places(order), doubles(pivots), doubles(work)
        self._starts, self._rows, self._sources = places(starts), places(rows), places(sources)
        self._column_starts, self._below, self._lower = places(lower.indptr), places(lower.indices), doubles(lower.data)
        self._row_starts, self._before, self._places = places(by_rows[0]), places(by_rows[1]), places(by_rows[2])

    def factor(self, values: Vector) -> bool:
        self._given = doubles(values, len(self._sources))
        if not self._is_long:
            return self._eliminate()
        with cython.nogil:
            succeeded = self._eliminate()
        return succeeded

    def _eliminate(self) -> bool:
        """Row k of L comes from a triangular solve with the rows before it."""
        work, lower, below, starts = self._work, self._lower, self._below, self._column_starts
        before, ends, alike, pivots = self._before, self._places, self._alike, self._pivots
        for k in range(self._size):
            work[k] = 0.0
            for p in range(self._starts[k], self._starts[k + 1]):
                work[self._rows[p]] = self._given[self._sources[p]]
            pivot, work[k] = work[k], 0.0
            applied: Size = 0  # the columns before this one have acted on the rows below them
            for q in range(self._row_starts[k], self._row_starts[k + 1]):
                j, end = before[q], ends[q]
                solved = work[j]
                if j >= applied and alike[j] and j + 3 < k:
                    self._four_columns(j, end - starts[j] - 3)
                    applied = j + 4
                elif j >= applied:
                    for p in range(starts[j], end):
                        work[below[p]] -= lower[p] * solved
                entry = solved / pivots[j]
                pivot -= entry * solved
                lower[end], work[j] = entry, 0.0
            pivots[k] = pivot
            if pivot == 0 or not isfinite(pivot):
                return False
        return True

    def _four_columns(self, j: Size, shared: Size) -> cython.int:
        """Columns with the same rows below them share one pass over the first `shared` of those."""
        work, lower, below, starts = self._work, self._lower, self._below, self._column_starts
        for t in range(3):
            for s in range(t + 1, 4):
                work[j + s] -= lower[starts[j + t] + s - t - 1] * work[j + t]
        a, b, c, d = starts[j] + 3, starts[j + 1] + 2, starts[j + 2] + 1, starts[j + 3]
        u, v, w, z = work[j], work[j + 1], work[j + 2], work[j + 3]
        for p in range(shared):
            work[below[d + p]] -= (lower[a + p] * u + lower[b + p] * v) + (lower[c + p] * w + lower[d + p] * z)
        return 0

    def solve(self, rhs: Vector) -> Vector:
        given, result = doubles(rhs, self._size), empty(self._size)
        out = doubles(result)
        for k in range(self._size):
            self._work[k] = given[self._order[k]]
        if self._is_long:
            with cython.nogil:
                self._substitute()
        else:
            self._substitute()
        for k in range(self._size):
            out[self._order[k]] = self._work[k]
        return result

    def _substitute(self) -> cython.int:
        work, lower, below, starts = self._work, self._lower, self._below, self._column_starts
        for j in range(self._size):
            solved = work[j]
            for p in range(starts[j], starts[j + 1]):
                work[below[p]] -= lower[p] * solved
        for j in range(self._size - 1, -1, -1):
            # The nearest row was solved last, so it is needed last.
            solved = work[j] / self._pivots[j]
            for p in range(starts[j + 1] - 1, starts[j] - 1, -1):
                solved -= lower[p] * work[below[p]]
            work[j] = solved
        return 0

    def order(self) -> Vector:
        """Of the pivots."""
        return self._arrays[2]

    def pivots(self) -> Vector:
        result = empty(self._size)
        out = doubles(result)
        for k in range(self._size):
            out[self._order[k]] = self._pivots[k]
        return result

    def negative_count(self) -> int:
        count: Size = 0
        for k in range(self._size):
            count += self._pivots[k] < 0
        return count
