"""The pattern and values of the augmented matrix after its simplest variables are eliminated."""

from __future__ import annotations

from typing import Any

from cython.cimports.rcmtr_model.kernels.views import Size, doubles, empty, flags, new_flags, new_places, places, zeros

from ..arrays.csr import Csr, transposition
from ..arrays.reductions import Vector
from ..thresholds import MOST_INDEX


class Condensed:
    """The upper triangle of [[H_kk, A_k'], [A_k, -A_e D_e^-1 A_e']] for kept variables k and eliminated ones e.

    A variable is eliminated when the Hessian couples it to no other and its column is short. That
    fixes a stable pivot order for it, and leaves dense columns to the fill-reducing ordering.
    """

    kept: Size  # how many variables are
    order: Size
    eliminated: Vector
    pattern: Csr
    _count: Size
    _nonzeros: Size
    _starts: Any  # A by columns: each entry's row, and its place in A
    _owners: Any
    _entries: Any
    _numbers: Any  # of the kept variables
    _couplings: tuple
    _slots: Any

    def __init__(self, A: Csr, hessian: Csr | None, longest_column: Size) -> None:
        self._starts, self._owners, self._entries = transposition(A)
        self._count, self._couplings = A.height, _above_the_diagonal(hessian)
        starts, left, right = places(self._starts), places(self._couplings[0]), places(self._couplings[1])
        self.eliminated, self._numbers = new_flags(len(starts) - 1), new_places(len(starts) - 1)
        eliminated, number = flags(self.eliminated), places(self._numbers)
        for j in range(len(number)):
            eliminated[j] = starts[j + 1] - starts[j] <= longest_column
        for k in range(len(left)):
            eliminated[left[k]] = eliminated[right[k]] = False
        kept: Size = 0
        terms: Size = self._count + len(left)
        for j in range(len(number)):
            length: Size = starts[j + 1] - starts[j]
            number[j] = kept
            kept += not eliminated[j]
            terms += length * (length - 1) // 2 if eliminated[j] else length + 1
        if terms > MOST_INDEX:
            raise MemoryError("The Newton matrix has too many entries.")
        self.kept, self.order = kept, kept + self._count
        self._slots, self.pattern = _gathered(*self._positions(terms), self.order)
        self._nonzeros = self.pattern.indices.size

    def _positions(self, terms: Size) -> tuple[Vector, Vector]:
        """The row and the column of each term, in the order in which `values` adds them."""
        starts, owners, number = places(self._starts), places(self._owners), places(self._numbers)
        left, right, eliminated = places(self._couplings[0]), places(self._couplings[1]), flags(self.eliminated)
        kept, order = self.kept, self.order
        result = new_places(terms), new_places(terms)
        row, column = places(result[0]), places(result[1])
        for t in range(order):
            row[t] = column[t] = t
        t = order
        for k in range(len(left)):
            row[t], column[t] = number[left[k]], number[right[k]]
            t += 1
        for j in range(len(number)):
            for first in range(starts[j], starts[j + 1]):
                if not eliminated[j]:
                    row[t], column[t] = number[j], kept + owners[first]
                    t += 1
                    continue
                for second in range(first + 1, starts[j + 1]):
                    row[t], column[t] = kept + owners[first], kept + owners[second]
                    t += 1
        return result

    def values(self, A: Vector, hessian: Vector | None, diagonal: Vector, delta_c: Vector, unit: float) -> Vector:
        """From the entries of A and H. The rows' diagonal is -delta_c, and H is measured in this unit."""
        starts, entries, number = places(self._starts), places(self._entries), places(self._numbers)
        slots, eliminated, couplings = places(self._slots), flags(self.eliminated), places(self._couplings[2])
        a, d, delta = doubles(A, len(entries)), doubles(diagonal, len(number)), doubles(delta_c, self._count)
        kept = self.kept
        result = zeros(self._nonzeros)
        out = doubles(result)
        for i in range(len(delta)):
            out[slots[kept + i]] = -delta[i] * unit
        t: Size = kept + len(delta)
        if hessian is not None:
            h = doubles(hessian, self._couplings[3])
            for k in range(len(couplings)):
                out[slots[t + k]] = h[couplings[k]] / unit
        t += len(couplings)
        for j in range(len(number)):
            if not eliminated[j]:
                out[slots[number[j]]] = d[j] / unit
            for first in range(starts[j], starts[j + 1]):
                if not eliminated[j]:
                    out[slots[t]] = a[entries[first]]
                    t += 1
                    continue
                weight = -a[entries[first]] * unit / d[j]
                for second in range(first + 1, starts[j + 1]):
                    out[slots[t]] += weight * a[entries[second]]
                    t += 1
        return result

    def solve(self, ldl: Any, A: Vector, diagonal: Vector, unit: float, sides: Vector) -> Vector:
        """One pass through the factors of `values`. Both `sides` and the result hold the variables, then the rows."""
        starts, owners, entries = places(self._starts), places(self._owners), places(self._entries)
        eliminated, number = flags(self.eliminated), places(self._numbers)
        size, kept, count = len(number), self.kept, self._count
        a, d, side = doubles(A, len(entries)), doubles(diagonal, size), doubles(sides, size + count)
        reduced = empty(kept + count)
        right = doubles(reduced)
        for i in range(count):
            right[kept + i] = side[size + i]
        for j in range(size):
            if eliminated[j]:
                share = side[j] / d[j]
                for k in range(starts[j], starts[j + 1]):
                    right[kept + owners[k]] -= a[entries[k]] * share
            else:
                right[number[j]] = side[j] / unit
        solved, result = ldl.solve(reduced) if len(right) else reduced, empty(size + count)
        found, out = doubles(solved, kept + count), doubles(result)
        for i in range(count):
            out[size + i] = found[kept + i] * unit
        for j in range(size):
            if eliminated[j]:
                pull = 0.0
                for k in range(starts[j], starts[j + 1]):
                    pull += a[entries[k]] * out[size + owners[k]]
                out[j] = (side[j] - pull) / d[j]
            else:
                out[j] = found[number[j]]
        return result


def _above_the_diagonal(hessian: Csr | None) -> tuple[Vector, Vector, Vector, int]:
    """The row, the column and the place of each such entry; and the number of all entries."""
    if hessian is None:
        return new_places(0), new_places(0), new_places(0), 0
    starts, columns = places(hessian.indptr), places(hessian.indices)
    count: Size = 0
    for i in range(len(starts) - 1):
        for k in range(starts[i], starts[i + 1]):
            count += i < columns[k]
    result = new_places(count), new_places(count), new_places(count), len(columns)
    left, right, source = places(result[0]), places(result[1]), places(result[2])
    count = 0
    for i in range(len(starts) - 1):
        for k in range(starts[i], starts[i + 1]):
            if i < columns[k]:
                left[count], right[count], source[count] = i, columns[k], k
                count += 1
    return result


def _gathered(term_rows: Vector, term_columns: Vector, order: Size) -> tuple[Vector, Csr]:
    """Each term's slot in the sorted CSC pattern that holds them all, by two counting sorts."""
    by_row = _sorted_by(term_rows, None, order)
    by_column = _sorted_by(term_columns, by_row, order)
    row, column, terms = places(term_rows), places(term_columns), places(by_column)
    all_slots, all_starts = new_places(len(terms)), new_places(order + 1)
    slots, starts, distinct, count = places(all_slots), places(all_starts), places(by_row), 0
    for k in range(len(terms)):
        t = terms[k]
        if k == 0 or row[t] != row[terms[k - 1]] or column[t] != column[terms[k - 1]]:
            distinct[count] = row[t]
            count += 1
        slots[t], starts[column[t] + 1] = count - 1, count
    return all_slots, Csr(zeros(count), by_row[:count].copy(), all_starts, (order, order))


def _sorted_by(all_keys: Vector, earlier: Vector | None, limit: Size) -> Vector:
    """A stable sort of the terms, from their `earlier` order, by keys below the limit."""
    keys, all_ends = places(all_keys), new_places(limit + 1)
    ends, result = places(all_ends), new_places(len(keys))
    out, given = places(result), places(all_keys if earlier is None else earlier)
    in_order: bool = earlier is None
    for t in range(len(keys)):
        ends[keys[t] + 1] += 1
    for key in range(limit):
        ends[key + 1] += ends[key]
    for k in range(len(keys)):
        t = k if in_order else given[k]
        out[ends[keys[t]]] = t
        ends[keys[t]] += 1
    return result
