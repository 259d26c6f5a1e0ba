"""Gaussian elimination on sparse rows, which finds the dependent ones without forming A A'."""

from __future__ import annotations

from typing import Any

import cython
import numpy as np
from cython.cimports.rcmtr_model.kernels.views import (
    Doubles,
    Places,
    Size,
    copied,
    doubles,
    empty,
    fabs,
    new_places,
    places,
    zeros,
)

from ..arrays.csr import Csr
from ..arrays.reductions import Vector
from ..thresholds import SOLVE_NOISE

_THRESHOLD = 0.5  # of its row's largest entry: the least pivot, so that entries hardly grow
_FILL = 12  # times A's entries: the room for rows, for their columns' lists, and for the operations


class RowElimination:
    """The shortest row is the next pivot, at its entry with the fewest others in the column.

    A row that cancels to nothing is `dependent`. Only the row operations are kept: L^-1 A = U, with zero rows there.
    """

    is_full: bool  # whether the fill has ended it
    dependent: Vector  # once no row is left
    rows_left: Size
    _arrays: Any  # the views only borrow them
    _operations: Any
    _count: Size
    _starts: Places  # of each row in the pool
    _lengths: Places  # -1 once a row is done
    _columns: Places
    _values: Doubles
    _used: Size
    _holders: Places  # how many live rows hold each column
    _first: Places  # a list for each column, of the rows that have held it; its nodes count from 1
    _next: Places
    _owners: Places
    _nodes: Size
    _after: Places  # a ring of rows for each length
    _before: Places
    _shortest: Size
    _pivot_row: Doubles  # spread over the columns
    _met: Places  # for each column, the last operation whose target held it

    def __init__(self, A: Csr) -> None:
        m: Size = A.height
        n: Size = A.width
        room: Size = _FILL * len(A.data) + 2 * n
        rows, columns = [new_places(m + n + 1) for _ in range(4)], [new_places(n) for _ in range(3)]
        pools, numbers = [new_places(room) for _ in range(3)], (empty(room), zeros(n))
        self._starts, self._lengths, self._after, self._before = (
            places(rows[0]),
            places(rows[1]),
            places(rows[2]),
            places(rows[3]),
        )
        self._holders, self._first, self._met = places(columns[0]), places(columns[1]), places(columns[2])
        self._columns, self._next, self._owners = places(pools[0]), places(pools[1]), places(pools[2])
        self._values, self._pivot_row = doubles(numbers[0]), doubles(numbers[1])
        self._operations, self._count = (new_places(room), new_places(room), empty(room)), 0
        self._arrays, self.rows_left, self.is_full = (rows, columns, pools, numbers, m), m, False
        self._load(A)

    def advance(self, work: Size) -> cython.int:
        """By about so many operations on entries."""
        rows, m = self._arrays[0], self._arrays[4]
        self.is_full = not self._eliminate(m, work)
        if self.rows_left == 0:
            self.dependent, self._arrays = (rows[1][:m] == 0).nonzero()[0], None
            self._operations = [np.array(each[: self._count]) for each in self._operations]
        return 0

    def _load(self, A: Csr) -> cython.int:
        starts, columns, a = places(A.indptr), places(A.indices), doubles(A.data)
        for ring in range(A.height, len(self._after)):
            self._after[ring] = self._before[ring] = ring
        self._used, self._nodes, self._shortest = len(a), 0, 0
        for i in range(A.height):
            self._starts[i], self._lengths[i] = starts[i], starts[i + 1] - starts[i]
            self._enter(i, A.height)
            for k in range(starts[i], starts[i + 1]):
                self._columns[k], self._values[k] = columns[k], a[k]
                self._hold(i, columns[k])
        return 0

    def _hold(self, row: Size, column: Size) -> cython.int:
        self._nodes += 1
        self._owners[self._nodes], self._next[self._nodes] = row, self._first[column]
        self._first[column] = self._nodes
        self._holders[column] += 1
        return 0

    def _list_afresh(self, m: Size, pivot_row: Size) -> cython.int:
        """Drop the nodes of rows that are done, or have lost the entry."""
        self._nodes = 0
        for j in range(len(self._first)):
            self._first[j] = self._holders[j] = 0
        for i in range(m):
            for k in range(self._starts[i], self._starts[i] + (self._lengths[i] if i != pivot_row else 0)):
                self._hold(i, self._columns[k])
        return 0

    def _enter(self, row: Size, m: Size) -> cython.int:
        """At the end of its length's ring, whose head is node m + length."""
        head: Size = m + self._lengths[row]
        self._before[row], self._after[row] = self._before[head], head
        self._after[self._before[head]] = row
        self._before[head] = row
        self._shortest = min(self._shortest, head - m)
        return 0

    def _leave(self, row: Size) -> cython.int:
        self._after[self._before[row]] = self._after[row]
        self._before[self._after[row]] = self._before[row]
        return 0

    def _eliminate(self, m: Size, work: Size) -> bool:
        columns, lengths, spread = self._columns, self._lengths, self._pivot_row
        while self.rows_left and work > 0:
            self.rows_left -= 1
            while self._after[m + self._shortest] >= m:
                self._shortest += 1
            row: Size = self._after[m + self._shortest]
            self._leave(row)
            if lengths[row] == 0:
                continue
            pivot: Size = self._take_as_pivot(row)
            if self._nodes + self._holders[pivot] * cython.cast(Size, lengths[row]) >= len(self._next):
                self._list_afresh(m, row)
                if 2 * (self._nodes + self._holders[pivot] * cython.cast(Size, lengths[row])) >= len(self._next):
                    return False
            node: Size = self._first[pivot]
            while node:
                target: Size = self._owners[node]
                node = self._next[node]
                if target != row and lengths[target] > 0:
                    work -= lengths[row] + lengths[target]
                    if not self._make_room(m, lengths[row] + lengths[target]):
                        return False
                    self._subtract(target, row, pivot, m)
            for k in range(self._starts[row], self._starts[row] + lengths[row]):
                spread[columns[k]] = 0.0
            lengths[row] = -1
        return True

    def _take_as_pivot(self, row: Size) -> Size:
        """Spread the row out, and give the pivot's column."""
        columns, values, holders, largest = self._columns, self._values, self._holders, 0.0
        start: Size = self._starts[row]
        pivot: Size = -1
        for k in range(start, start + self._lengths[row]):
            self._pivot_row[columns[k]], largest = values[k], max(largest, fabs(values[k]))
            holders[columns[k]] -= 1
        for k in range(start, start + self._lengths[row]):
            if fabs(values[k]) >= _THRESHOLD * largest and (pivot < 0 or holders[columns[k]] < holders[pivot]):
                pivot = columns[k]
        return pivot

    def _make_room(self, m: Size, needed: Size) -> bool:
        """At the end of the pool, by closing its gaps. False where the rows themselves nearly fill it."""
        room: Size = len(self._values)
        if self._count + 1 >= room:
            return False
        if self._used + needed <= room:
            return True
        all_starts = new_places(m)
        starts = places(all_starts)
        for i in range(m):
            starts[i] = self._starts[i]
        ranking = all_starts.argsort().astype(np.int32)
        order, self._used = places(ranking), 0
        for position in range(m):
            row: Size = order[position]
            self._starts[row] = self._used
            for k in range(starts[row], starts[row] + self._lengths[row]):
                self._columns[self._used], self._values[self._used] = self._columns[k], self._values[k]
                self._used += 1
        return 2 * (self._used + needed) <= room

    def _subtract(self, target: Size, row: Size, pivot: Size, m: Size) -> cython.int:
        """Clear the pivot's column in the target, which is written anew at the end of the pool."""
        columns, values, spread, met, factor = self._columns, self._values, self._pivot_row, self._met, 0.0
        start: Size = self._starts[target]
        end: Size = self._used
        for k in range(start, start + self._lengths[target]):
            factor = values[k] / spread[pivot] if columns[k] == pivot else factor
        if factor == 0:  # it has lost that entry since it was listed
            return 0
        targets, sources, factors = (
            places(self._operations[0]),
            places(self._operations[1]),
            doubles(self._operations[2]),
        )
        targets[self._count], sources[self._count], factors[self._count] = target, row, factor
        self._count += 1
        for k in range(start, start + self._lengths[target]):
            columns[end], values[end], met[columns[k]] = (
                columns[k],
                values[k] - factor * spread[columns[k]],
                self._count,
            )
            if fabs(values[end]) > SOLVE_NOISE and columns[k] != pivot:
                end += 1
            else:
                self._holders[columns[k]] -= 1
        for k in range(self._starts[row], self._starts[row] + self._lengths[row]):
            if met[columns[k]] != self._count:
                columns[end], values[end] = columns[k], -factor * values[k]
                self._hold(target, columns[k])
                end += 1
        self._leave(target)
        self._starts[target], self._lengths[target], self._used = self._used, end - self._used, end
        self._enter(target, m)
        return 0

    def applied(self, vector: Vector) -> Vector:
        """L^-1 vector. In the dependent rows, that is how far a right side contradicts itself."""
        targets, sources, factors = (
            places(self._operations[0]),
            places(self._operations[1]),
            doubles(self._operations[2]),
        )
        result = copied(vector)
        out = doubles(result)
        for k in range(len(factors)):
            out[targets[k]] -= factors[k] * out[sources[k]]
        return result

    def applied_transposed(self, vector: Vector) -> Vector:
        """L^-T vector. For weights on the dependent rows alone, that is their vanishing combination."""
        targets, sources, factors = (
            places(self._operations[0]),
            places(self._operations[1]),
            doubles(self._operations[2]),
        )
        result = copied(vector)
        out = doubles(result)
        for k in range(len(factors) - 1, -1, -1):
            out[sources[k]] -= factors[k] * out[targets[k]]
        return result
