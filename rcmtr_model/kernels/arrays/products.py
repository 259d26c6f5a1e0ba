"""A sparse matrix times vectors."""

from __future__ import annotations

from typing import Any

import cython
import numpy as np
from cython.cimports.rcmtr_model.kernels.views import LONG_KERNEL, Doubles, Places, Size, doubles, fabs, places, zeros

from .csr import Csr
from .reductions import Vector

_LONG_ROW = cython.declare(Size, 64)  # entries; in a shorter row the processor overlaps the sum with the next one


class Product:
    """A CSR matrix, its transpose or its absolute values, for multiplying vectors: it offers `@`, `.T` and `abs`.

    With `abs`, the vector's entries count by their sizes too.
    """

    _pattern: Csr
    _entries: Any
    _indices: Any  # the views only borrow them
    _starts: Places
    _columns: Places
    _values: Doubles
    _vector: Doubles
    _result: Doubles
    _count: Size
    _size: Size
    _transposed: bool
    _absolute: bool

    def __init__(
        self,
        given: Any,
        transposed: bool = False,
        absolute: bool = False,
        values: Vector | None = None,
    ) -> None:
        """`given` is a `Csr`, or anything else with its arrays and a shape, as SciPy's CSR matrices have."""
        matrix: Csr = given if isinstance(given, Csr) else Csr(given.data, given.indices, given.indptr, given.shape)
        self._pattern, self._transposed, self._absolute = matrix, transposed, absolute
        self._count, self._size = matrix.height, matrix.width
        self._indices = starts, columns = matrix.indptr, matrix.indices
        self._starts = places(starts, self._count + 1)
        self._columns = places(columns, self._starts[self._count])
        self.refill(matrix.data if values is None else values)

    def refill(self, values: Vector) -> None:
        """New values on the same pattern."""
        self._values, self._entries = doubles(values, len(self._columns)), values

    def magnitude(self, vector: Vector) -> Vector:
        """abs(self) @ vector."""
        return self._times(vector, True)

    def __abs__(self) -> Product:
        return Product(self._pattern, self._transposed, True, self._entries)

    @property
    def T(self) -> Product:
        return Product(self._pattern, not self._transposed, self._absolute, self._entries)

    def __matmul__(self, vector: Vector) -> Vector:
        return self.times(vector)

    def times_block(self, block: Vector) -> Vector:
        """The matrix itself times each column of a dense one."""
        breadth: Size = block.shape[1]
        given, result = doubles(block, self._size * breadth), np.zeros((self._count, breadth))
        out = doubles(result)
        for i in range(self._count):
            for k in range(self._starts[i], self._starts[i + 1]):
                value, first = self._values[k], self._columns[k] * breadth
                for j in range(breadth):
                    out[i * breadth + j] += value * given[first + j]
        return result

    def added_to(self, start: Vector, vector: Vector, factor: float = 1.0) -> Vector:
        """start + factor * (self @ vector). The product comes first, lest terms that cancel drown the start."""
        result = self.times(vector)
        out = doubles(result)
        first = doubles(start, len(out))
        for i in range(len(out)):
            out[i] = first[i] + factor * out[i]
        return result

    def times(self, vector: Vector) -> Vector:
        return self._times(vector, self._absolute)

    def _times(self, vector: Vector, absolute: bool) -> Vector:
        result = zeros(self._size if self._transposed else self._count)
        self._vector = doubles(vector, self._count if self._transposed else self._size)
        self._result = doubles(result)
        if len(self._values) < LONG_KERNEL:
            self._multiply(absolute)
        else:
            with cython.nogil:
                self._multiply(absolute)
        return result

    def _multiply(self, absolute: bool) -> cython.int:
        v, out, values, columns = self._vector, self._result, self._values, self._columns
        for i in range(self._count):
            total = 0.0
            if self._transposed:
                weight = v[i]
                for k in range(self._starts[i], self._starts[i + 1]):
                    term = values[k] * weight
                    out[columns[k]] += fabs(term) if absolute else term
            else:
                first: Size = self._starts[i]
                if self._starts[i + 1] - first >= _LONG_ROW:
                    first = self._starts[i + 1] - (self._starts[i + 1] - first) % 4
                    total = self._four_at_a_time(self._starts[i], first, absolute)
                for k in range(first, self._starts[i + 1]):
                    term = values[k] * v[columns[k]]
                    total += fabs(term) if absolute else term
                out[i] = total
        return 0

    def _four_at_a_time(self, start: Size, stop: Size, absolute: bool) -> float:
        """In four sums, since in one each addition would wait for the last."""
        v, values, columns = self._vector, self._values, self._columns
        a = b = c = d = 0.0
        for k in range(start, stop, 4):
            p, q = values[k] * v[columns[k]], values[k + 1] * v[columns[k + 1]]
            r, s = values[k + 2] * v[columns[k + 2]], values[k + 3] * v[columns[k + 3]]
            a, b = a + (fabs(p) if absolute else p), b + (fabs(q) if absolute else q)
            c, d = c + (fabs(r) if absolute else r), d + (fabs(s) if absolute else s)
        return (a + b) + (c + d)
