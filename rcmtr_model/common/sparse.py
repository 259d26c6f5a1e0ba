"""CSR matrices without SciPy's checks, which on a small model cost far more than the work.

The kernels trust a matrix's indices, so each matrix from outside passes through `checked` first.
"""

from __future__ import annotations

import cython
import numpy as np
import scipy.sparse as sp
from cython.cimports.libc.string import memcmp
from cython.cimports.rcmtr_model.common.views import (
    Size,
    doubles,
    empty,
    fabs,
    height,
    indices,
    instance,
    is_places,
    is_vector,
    larger,
    new_indices,
    new_places,
    places,
    width,
    zero_matrix,
    zeros,
)

from ..errors import ModelError
from .arrays import Matrix, Vector
from .masks import span

_MOST_ENTRIES = 2**31 - 1  # what SciPy's smaller index type holds
_CSR = sp.csr_matrix
_BLANK: dict = {name: value for name, value in vars(sp.csr_matrix((0, 0))).items() if not name.startswith("_has")}


def csr(values: Vector, columns: Vector, starts: Vector, shape: tuple, kind: Matrix = sp.csr_matrix) -> Matrix:
    attributes: dict = _BLANK.copy()
    attributes["data"], attributes["indices"], attributes["indptr"], attributes["_shape"] = (
        values,
        columns,
        starts,
        shape,
    )
    return instance(kind, attributes)


def shape_of(matrix: Matrix) -> tuple[int, int]:
    """SciPy's `shape` is a property written in Python."""
    return matrix._shape


def no_entries(rows: Size, columns: Size) -> Matrix:
    return csr(zeros(0), new_places(0), new_places(rows + 1), (rows, columns))


def with_values(matrix: Matrix, values: Vector) -> Matrix:
    """A CSR matrix on the same pattern."""
    attributes: dict = matrix.__dict__.copy()
    attributes["data"] = values
    return instance(_CSR, attributes)


def from_dense(array: Vector) -> Matrix:
    count: Size = array.shape[0]
    size: Size = array.shape[1]
    entries: Size = np.count_nonzero(array)
    result = csr(empty(entries), new_places(entries), new_places(count + 1), (count, size))
    given, k = doubles(array, count * size), 0
    values, columns, starts = doubles(result.data), places(result.indices), places(result.indptr)
    for i in range(count):
        for j in range(size):
            if given[i * size + j] != 0 and k < entries:
                values[k], columns[k] = given[i * size + j], j
                k += 1
        starts[i + 1] = k
    return result


def to_dense(matrix: Matrix, entries: Vector | None = None) -> Vector:
    """With other `entries` on its pattern, if those are given."""
    entries = matrix.data if entries is None else entries
    starts, columns = places(matrix.indptr), places(matrix.indices)
    size: Size = width(matrix)
    values, result = doubles(entries, len(columns)), zero_matrix(len(starts) - 1, size)
    out = doubles(result)
    for i in range(len(starts) - 1):
        for k in range(starts[i], starts[i + 1]):
            out[i * size + columns[k]] += values[k]
    return result


def _own_pattern(given: Matrix, what: str) -> tuple[Matrix, bool]:
    """The CSR matrix with checked copies of its indices; and whether those are sorted and distinct in each row."""
    count, size = height(given), width(given)
    if max(len(given.indices), size) > _MOST_ENTRIES:
        raise ModelError(f"{what} has more than {_MOST_ENTRIES} entries or columns.")
    own_starts, own_columns, entries = _narrowed(given.indptr), _narrowed(given.indices), given.data
    starts, columns = places(own_starts), places(own_columns)
    stored: Size = len(entries) if entries.ndim == 1 else -1
    fits: bool = len(starts) == count + 1 and starts[0] == 0
    fits = fits and starts[count] <= min(len(columns), stored)
    canonical: bool = fits and starts[count] == len(columns) == stored
    for i in range(count if fits else 0):
        fits &= starts[i] <= starts[i + 1]
    for i in range(count if fits else 0):
        for k in range(starts[i], starts[i + 1]):
            fits &= 0 <= columns[k] < size
            canonical &= k == starts[i] or columns[k - 1] < columns[k]
    if not fits:
        raise ModelError(f"{what} is a damaged sparse matrix: its indices do not fit its shape and its values.")
    return csr(entries, own_columns, own_starts, (count, size)), canonical


def _narrowed(given: Vector) -> Vector:
    """A copy in SciPy's smaller index type. An index that does not fit stays out of range."""
    return (
        given.copy()
        if is_places(given)
        else np.clip(np.array(given, dtype=np.int64), -1, _MOST_ENTRIES).astype(np.int32)
    )


def checked(given: Matrix, what: str) -> Matrix:
    """A real CSR matrix of any sparse one, on its own sorted pattern. It may share the values."""
    if given.format == "csc":  # SciPy's conversions trust the indices too
        swapped = csr(given.data, given.indices, given.indptr, given.shape[::-1])
        return transposed(checked(swapped, what))
    matrix, canonical = _own_pattern(given if given.format == "csr" else sp.csr_matrix(given), what)
    if canonical and is_vector(matrix.data, -1):
        return matrix
    if matrix.data.dtype.kind == "c":
        raise ModelError(f"{what} must hold real numbers, but it is complex.")
    matrix.data = matrix.data.astype(float, copy=not canonical)
    if not canonical:
        matrix.prune()
        matrix.sum_duplicates()
    return matrix


def same_pattern(first: Matrix, second: Matrix) -> bool:
    same_shape = height(first) == height(second) and width(first) == width(second)
    return same_shape and _same(first.indptr, second.indptr) and _same(first.indices, second.indices)


@cython.cfunc
def _same(first: Vector, second: Vector) -> bool:
    if first is second:
        return True
    a, b = places(first), places(second)
    if len(a) != len(b) or len(a) == 0:
        return len(a) == len(b)
    return memcmp(cython.address(a[0]), cython.address(b[0]), len(a) * cython.sizeof(cython.int)) == 0


def fits_pattern(known: Matrix, given: Matrix) -> bool:
    """Whether a matrix from outside is a real CSR one on a pattern that was checked before."""
    if known is None or type(given) is not _CSR or not same_pattern(known, given):
        return False
    return is_vector(given.data, len(known.indices))


def column_lengths(matrix: Matrix) -> Vector:
    columns, result = places(matrix.indices), new_indices(width(matrix))
    out = indices(result)
    for k in range(len(columns)):
        out[columns[k]] += 1
    return result


def row_lengths(matrix: Matrix) -> Vector:
    starts = places(matrix.indptr)
    result = new_indices(len(starts) - 1)
    out = indices(result)
    for i in range(len(out)):
        out[i] = starts[i + 1] - starts[i]
    return result


def entry_rows(matrix: Matrix) -> Vector:
    """The row of each stored entry."""
    starts = places(matrix.indptr)
    result = new_indices(starts[len(starts) - 1])
    out = indices(result)
    for i in range(len(starts) - 1):
        for k in range(starts[i], starts[i + 1]):
            out[k] = i
    return result


def row_maxima(matrix: Matrix, values: Vector) -> Vector:
    """The largest of `values`, one for each stored entry, in each row; zero in empty rows."""
    starts = places(matrix.indptr)
    given, result = doubles(values, starts[len(starts) - 1]), zeros(len(starts) - 1)
    out = doubles(result)
    for i in range(len(out)):
        for k in range(starts[i], starts[i + 1]):
            out[i] = given[k] if k == starts[i] else larger(out[i], given[k])
    return result


def row_units(matrix: Matrix) -> Vector:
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


def selection(matrix: Matrix, rows: Vector, columns: Vector, breadth: Size = -1) -> tuple[Matrix, Vector]:
    """matrix[rows][:, columns] for ascending columns, padded to `breadth`; and which entries it took."""
    starts, old = places(matrix.indptr), places(matrix.indices)
    chosen, kept, values = indices(rows), indices(columns), doubles(matrix.data, len(old))
    numbering = new_places(width(matrix))  # from 1, so that 0 marks a column left out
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
    result = csr(empty(count), new_places(count), new_places(len(chosen) + 1), shape)
    out, new, ends, sources = doubles(result.data), places(result.indices), places(result.indptr), indices(taken)
    count = 0
    for i in range(len(chosen)):
        for k in range(starts[chosen[i]], starts[chosen[i] + 1]):
            if number[old[k]]:
                out[count], new[count], sources[count] = values[k], number[old[k]] - 1, k
                count += 1
        ends[i + 1] = count
    return result, taken


def some_rows(matrix: Matrix, rows: Vector) -> Matrix:
    """For ascending rows. All of them give the matrix itself."""
    return matrix if len(rows) == height(matrix) else selection(matrix, rows, span(0, width(matrix)))[0]


def stacked(upper: Matrix, lower: Matrix, slacks: Size) -> Matrix:
    """[[upper, 0], [lower, -I]], where only the first `slacks` rows of the lower part get a column of their own."""
    breadth: Size = max(width(upper), width(lower))
    count: Size = len(upper.indices) + len(lower.indices) + slacks
    shape = height(upper) + height(lower), breadth + slacks
    result = csr(empty(count), new_places(count), new_places(shape[0] + 1), shape)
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


def transposition(matrix: Matrix) -> tuple[Vector, Vector, Vector]:
    """By columns: where each starts, the row of each entry, and that entry's place in the CSR matrix."""
    starts, columns = places(matrix.indptr), places(matrix.indices)
    size: Size = width(matrix)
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


def transposed(matrix: Matrix) -> Matrix:
    starts, rows, sources = transposition(matrix)
    return csr(matrix.data[sources], rows, starts, matrix.shape[::-1])
