"""The engine's sparse matrix, and the loops over its pattern."""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.libc.string import memcmp
from cython.cimports.rcmtr_model.kernels.views import (
    Size,
    doubles,
    empty,
    fabs,
    indices,
    larger,
    new_indices,
    new_places,
    places,
    zero_matrix,
    zeros,
)

from .masks import span
from .reductions import Vector


class Csr:
    """Compressed rows: row i holds data[k] in column indices[k], for k from indptr[i] up to indptr[i + 1].

    The kernels trust the indices, so each matrix from outside passes through `inputs.checked` first.
    """

    data: Vector
    indices: Vector
    indptr: Vector
    height: Size
    width: Size

    def __init__(self, data: Vector, indices: Vector, indptr: Vector, shape: tuple) -> None:
        self.data, self.indices, self.indptr = data, indices, indptr
        self.height, self.width = shape

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    def __neg__(self) -> Csr:
        return with_values(self, -self.data)

    def __reduce__(self) -> tuple:
        return Csr, (self.data, self.indices, self.indptr, self.shape)


def no_entries(height: Size, width: Size) -> Csr:
    return Csr(zeros(0), new_places(0), new_places(height + 1), (height, width))


def with_values(matrix: Csr, values: Vector) -> Csr:
    """Other values on the same pattern."""
    result: Csr = Csr.__new__(Csr)
    result.data, result.indices, result.indptr = values, matrix.indices, matrix.indptr
    result.height, result.width = matrix.height, matrix.width
    return result


def from_dense(array: Vector) -> Csr:
    count: Size = array.shape[0]
    size: Size = array.shape[1]
    entries: Size = np.count_nonzero(array)
    result = Csr(empty(entries), new_places(entries), new_places(count + 1), (count, size))
    given, k = doubles(array, count * size), 0
    values, columns, starts = doubles(result.data), places(result.indices), places(result.indptr)
    for i in range(count):
        for j in range(size):
            if given[i * size + j] != 0 and k < entries:
                values[k], columns[k] = given[i * size + j], j
                k += 1
        starts[i + 1] = k
    return result


def to_dense(matrix: Csr, entries: Vector | None = None) -> Vector:
    """With other `entries` on its pattern, if those are given."""
    entries = matrix.data if entries is None else entries
    starts, columns = places(matrix.indptr), places(matrix.indices)
    size: Size = matrix.width
    values, result = doubles(entries, len(columns)), zero_matrix(len(starts) - 1, size)
    out = doubles(result)
    for i in range(len(starts) - 1):
        for k in range(starts[i], starts[i + 1]):
            out[i * size + columns[k]] += values[k]
    return result


def is_well_formed(matrix: Csr) -> bool:
    """Whether the indices fit the shape and the values."""
    starts, columns, count = places(matrix.indptr), places(matrix.indices), matrix.height
    stored: Size = len(matrix.data) if matrix.data.ndim == 1 else -1
    if len(starts) != count + 1 or starts[0] != 0 or starts[count] > min(len(columns), stored):
        return False
    fits: bool = True
    for i in range(count):
        fits &= starts[i] <= starts[i + 1]
    for k in range(starts[count] if fits else 0):
        fits &= 0 <= columns[k] < matrix.width
    return fits


def is_canonical(matrix: Csr) -> bool:
    """Of a well-formed matrix: whether each row's columns ascend, and no stored entry is spare."""
    starts, columns = places(matrix.indptr), places(matrix.indices)
    canonical: bool = starts[matrix.height] == len(columns) == len(matrix.data)
    for i in range(matrix.height):
        for k in range(starts[i] + 1, starts[i + 1]):
            canonical &= columns[k - 1] < columns[k]
    return canonical


def without_zeros(matrix: Csr) -> Csr:
    kept = matrix.data != 0
    starts = np.append(0, np.cumsum(kept))[matrix.indptr].astype(np.int32)
    return Csr(matrix.data[kept], matrix.indices[kept], starts, matrix.shape)


def from_entries(values: Vector, rows: Vector, columns: Vector, shape: tuple) -> Csr:
    """Entries in one place are summed."""
    width = max(shape[1], 1)
    keys, slots = np.unique(np.asarray(rows, np.int64) * width + columns, return_inverse=True)
    starts = np.searchsorted(keys, np.arange(shape[0] + 1, dtype=np.int64) * width).astype(np.int32)
    return Csr(np.bincount(slots, values, len(keys)).astype(float), (keys % width).astype(np.int32), starts, shape)


def summed(first: Csr, second: Csr) -> Csr:
    """first + second, on the union of their patterns."""
    values, columns = np.append(first.data, second.data), np.append(first.indices, second.indices)
    return from_entries(values, np.append(entry_rows(first), entry_rows(second)), columns, first.shape)


def same_pattern(first: Csr, second: Csr) -> bool:
    same_shape = first.height == second.height and first.width == second.width
    return same_shape and _same(first.indptr, second.indptr) and _same(first.indices, second.indices)


@cython.cfunc
def _same(first: Vector, second: Vector) -> bool:
    if first is second:
        return True
    a, b = places(first), places(second)
    if len(a) != len(b) or len(a) == 0:
        return len(a) == len(b)
    return memcmp(cython.address(a[0]), cython.address(b[0]), len(a) * cython.sizeof(cython.int)) == 0


def column_lengths(matrix: Csr) -> Vector:
    columns, result = places(matrix.indices), new_indices(matrix.width)
    out = indices(result)
    for k in range(len(columns)):
        out[columns[k]] += 1
    return result


def row_lengths(matrix: Csr) -> Vector:
    starts = places(matrix.indptr)
    result = new_indices(len(starts) - 1)
    out = indices(result)
    for i in range(len(out)):
        out[i] = starts[i + 1] - starts[i]
    return result


def entry_rows(matrix: Csr) -> Vector:
    """The row of each stored entry."""
    starts = places(matrix.indptr)
    result = new_indices(starts[len(starts) - 1])
    out = indices(result)
    for i in range(len(starts) - 1):
        for k in range(starts[i], starts[i + 1]):
            out[k] = i
    return result


def row_maxima(matrix: Csr, values: Vector) -> Vector:
    """The largest of `values`, one for each stored entry, in each row; zero in empty rows."""
    starts = places(matrix.indptr)
    given, result = doubles(values, starts[len(starts) - 1]), zeros(len(starts) - 1)
    out = doubles(result)
    for i in range(len(out)):
        for k in range(starts[i], starts[i + 1]):
            out[i] = given[k] if k == starts[i] else larger(out[i], given[k])
    return result


def row_units(matrix: Csr) -> Vector:
    """The largest magnitude in each row; 1 in a row of zeros."""
    starts = places(matrix.indptr)
    values, result = doubles(matrix.data, starts[len(starts) - 1]), empty(len(starts) - 1)
    out = doubles(result)
    for i in range(len(out)):
        largest = 0.0
        for k in range(starts[i], starts[i + 1]):
            largest = larger(largest, fabs(values[k]))
        out[i] = largest if largest > 0 else 1.0
    return result


def selection(matrix: Csr, rows: Vector, columns: Vector, breadth: Size = -1) -> tuple[Csr, Vector]:
    """matrix[rows][:, columns] for ascending columns, padded to `breadth`; and which entries it took."""
    starts, old = places(matrix.indptr), places(matrix.indices)
    chosen, kept, values = indices(rows), indices(columns), doubles(matrix.data, len(old))
    numbering = new_places(matrix.width)  # from 1, so that 0 marks a column left out
    number = places(numbering)
    for j in range(len(kept)):
        if not 0 <= kept[j] < len(number):
            raise IndexError("A column is out of range.")
        number[kept[j]] = j + 1
    count: Size = 0
    for i in range(len(chosen)):
        if not 0 <= chosen[i] < len(starts) - 1:
            raise IndexError("A row is out of range.")
        for k in range(starts[chosen[i]], starts[chosen[i] + 1]):
            count += number[old[k]] > 0
    shape, taken = (len(chosen), max(len(kept), breadth)), new_indices(count)
    result = Csr(empty(count), new_places(count), new_places(len(chosen) + 1), shape)
    out, new, ends, sources = doubles(result.data), places(result.indices), places(result.indptr), indices(taken)
    count = 0
    for i in range(len(chosen)):
        for k in range(starts[chosen[i]], starts[chosen[i] + 1]):
            if number[old[k]]:
                out[count], new[count], sources[count] = values[k], number[old[k]] - 1, k
                count += 1
        ends[i + 1] = count
    return result, taken


def some_rows(matrix: Csr, rows: Vector) -> Csr:
    """For ascending rows. All of them give the matrix itself."""
    return matrix if len(rows) == matrix.height else selection(matrix, rows, span(0, matrix.width))[0]


def stacked(upper: Csr, lower: Csr, slacks: Size) -> Csr:
    """[[upper, 0], [lower, -I]], where only the first `slacks` rows of the lower part get a column of their own."""
    breadth: Size = max(upper.width, lower.width)
    count: Size = len(upper.indices) + len(lower.indices) + slacks
    shape = upper.height + lower.height, breadth + slacks
    result = Csr(empty(count), new_places(count), new_places(shape[0] + 1), shape)
    out, new, ends = doubles(result.data), places(result.indices), places(result.indptr)
    row: Size = 0
    count = 0
    for block, extra in ((upper, 0), (lower, slacks)):
        starts, old = places(block.indptr), places(block.indices)
        values, with_slack = doubles(block.data, len(old)), cython.cast(Size, extra)
        for i in range(len(starts) - 1):
            for k in range(starts[i], starts[i + 1]):
                out[count], new[count] = values[k], old[k]
                count += 1
            if i < with_slack:
                out[count], new[count] = -1.0, breadth + i
                count += 1
            row += 1
            ends[row] = count
    return result


def transposition(matrix: Csr) -> tuple[Vector, Vector, Vector]:
    """By columns: where each starts, the row of each entry, and that entry's place in the CSR matrix."""
    starts, columns = places(matrix.indptr), places(matrix.indices)
    size: Size = matrix.width
    result = new_places(size + 2), new_places(len(columns)), new_places(len(columns))
    ends, rows, sources = places(result[0]), places(result[1]), places(result[2])
    for k in range(len(columns)):
        ends[columns[k] + 2] += 1
    for j in range(size):
        ends[j + 2] += ends[j + 1]
    for i in range(len(starts) - 1):
        for k in range(starts[i], starts[i + 1]):
            place = ends[columns[k] + 1]
            rows[place], sources[place], ends[columns[k] + 1] = i, k, place + 1
    return result[0][: size + 1], result[1], result[2]


def transposed(matrix: Csr) -> Csr:
    starts, rows, sources = transposition(matrix)
    return Csr(matrix.data[sources], rows, starts, matrix.shape[::-1])
