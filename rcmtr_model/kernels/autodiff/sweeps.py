"""Sparse Jacobians and Hessians of a tape, each by one reverse sweep. No colouring is needed, and no graph is built.

A sweep carries sums from each operation to its arguments: for the Jacobian one for each output that needs it, and for
the Hessian one for each node that it is coupled with (edge pushing, after Gower and Mello). Which sums arise does not
depend on the numbers. So the sweep is made once, and leaves a list of steps s[k] = s[i] + s[j] * values[slot].
"""

from __future__ import annotations

from typing import Any

import cython
import numpy as np
from cython.cimports.rcmtr_model.kernels.views import (
    LONG_KERNEL,
    Doubles,
    Places,
    Size,
    doubles,
    new_places,
    places,
    zeros,
)

from ..arrays.csr import Csr, transposition
from ..arrays.reductions import EMPTY, Vector
from .tape import Tape

_ZERO, _ONE, _SEEDS = range(3)  # the first two are both slots of a tape and sums of a sweep
_KEY, _SUM, _SLOT, _NEXT, _TERM_SIZE = range(5)
_ADJOINT = cython.declare(Size, 0)  # the key of a node's own adjoint; no variable and no operation has that slot


class Sweep:
    """Each node has a list of terms s[sum] * values[slot], under keys. Those of one key are added up at its turn."""

    matrix: Any  # its data hold the results of the last `run`
    _tape: Tape
    _arrays: dict  # the views only borrow them
    _heads: Places  # of each node's list
    _terms: Places
    _steps: Places
    _keys: Places  # those of the node in turn
    _totals: Places  # and by key, their sums
    _sources: Places  # of the matrix's entries
    _sums: Doubles
    _values: Doubles
    _free: Size  # the first term that can be used again
    _used: Size
    _seeded: Size
    _length: Size
    _work: Size

    def __init__(self, tape: Tape, seeds: Size) -> None:
        self._tape, self._seeded, self._used, self._arrays = tape, _SEEDS + seeds, _TERM_SIZE, {}
        keys: Size = max(tape.end, len(tape.outputs))
        self._heads, self._keys = places(self._new("heads", tape.end)), places(self._new("keys", keys))
        self._totals = places(self._new("totals", keys))
        self._terms = places(self._new("terms", 2 * _TERM_SIZE * (tape.end + 1)))
        self._steps = places(self._new("steps", 6 * tape.end))

    def _new(self, name: str, size: Size) -> Vector:
        """An array that starts with the last one of that name."""
        if size >= 2**31:
            raise MemoryError("The derivatives of this model are too large.")
        array, old = new_places(size), self._arrays.get(name, ())
        array[: len(old)] = old[:size]
        self._arrays[name] = array
        return array

    def _add(self, node: Size, key: Size, total: Size, slot: Size) -> cython.int:
        if slot == _ZERO:
            return 0
        term: Size = self._free
        if term:
            self._free = self._terms[term + _NEXT]
        else:
            term, self._used = self._used, self._used + _TERM_SIZE
            if self._used > len(self._terms):
                self._terms = places(self._new("terms", 2 * len(self._terms)))
        self._terms[term + _KEY], self._terms[term + _SUM], self._terms[term + _SLOT] = key, total, slot
        self._terms[term + _NEXT], self._heads[node] = self._heads[node], term
        self._work += 1
        return 0

    def _step(self, addend: Size, total: Size, slot: Size) -> Size:
        """The sum s[addend] + s[total] * values[slot]."""
        if addend == _ZERO and slot == _ONE:
            return total
        k: Size = 3 * self._length
        if k == len(self._steps):
            self._steps = places(self._new("steps", 2 * k))
        self._steps[k], self._steps[k + 1], self._steps[k + 2] = addend, total, slot
        self._length += 1
        return self._seeded + self._length - 1

    def _collect(self, node: Size) -> Size:
        """Add up the node's terms, and give the number of their keys. The caller clears `_totals`."""
        count: Size = 0
        term: Size = self._heads[node]
        while term:
            key: Size = self._terms[term + _KEY]
            if self._totals[key] == _ZERO:
                self._keys[count], count = key, count + 1
            self._totals[key] = self._step(self._totals[key], self._terms[term + _SUM], self._terms[term + _SLOT])
            following: Size = self._terms[term + _NEXT]
            self._terms[term + _NEXT], self._free, term = self._free, term, following
        return count

    def _take(self, key: Size) -> Size:
        total: Size = self._totals[key]
        self._totals[key] = _ZERO
        return total

    def jacobian(self) -> cython.int:
        """The keys are the outputs."""
        tape: Tape = self._tape
        outputs, d, a, b = places(tape.outputs), places(tape.partials), places(tape.firsts), places(tape.seconds)
        for row in range(len(outputs)):
            self._add(outputs[row], row, _ONE, _ONE)
        for node in range(tape.end - 1, tape.active - 1, -1):
            j: Size = 5 * (node - tape.active)
            for k in range(self._collect(node)):
                total: Size = self._take(self._keys[k])
                self._add(a[node], self._keys[k], total, d[j])
                self._add(b[node], self._keys[k], total, d[j + 1])
        return self._finish(False)

    def hessian(self, allowance: float, for_each_node: float) -> bool:
        """The keys are nodes, and a coupling is kept at the later of its two. False if it takes more work than that."""
        tape: Tape = self._tape
        outputs, d, a, b = places(tape.outputs), places(tape.partials), places(tape.firsts), places(tape.seconds)
        for row in range(len(outputs)):
            self._add(outputs[row], _ADJOINT, _SEEDS + row, _ONE)
        for node in range(tape.end - 1, tape.active - 1, -1):
            if self._work > allowance + for_each_node * (tape.end - node):
                return False
            j: Size = 5 * (node - tape.active)
            x, y, dx, dy = a[node], b[node], d[j], d[j + 1]
            for k in range(self._collect(node)):
                key: Size = self._keys[k]
                total: Size = self._take(key)
                if key == _ADJOINT:
                    self._add(x, _ADJOINT, total, dx)
                    self._add(y, _ADJOINT, total, dy)
                    self._add(x, x, total, d[j + 2])
                    self._couple(x, y, total, d[j + 3])
                    self._add(y, y, total, d[j + 4])
                elif key != node:
                    self._couple(x, key, total, dx)
                    self._couple(y, key, total, dy)
                else:
                    if dx != _ZERO:
                        along: Size = self._step(_ZERO, total, dx)
                        self._add(x, x, along, dx)
                        self._couple(x, y, along, dy)
                    if dy != _ZERO:
                        self._add(y, y, self._step(_ZERO, total, dy), dy)
        self._finish(True)
        return True

    def _couple(self, first: Size, second: Size, total: Size, slot: Size) -> cython.int:
        """A term and its mirror image, which on the diagonal fall together."""
        if first == second:
            self._add(first, second, total, slot)
        return self._add(max(first, second), min(first, second), total, slot)

    def _finish(self, symmetric: bool) -> cython.int:
        """What has reached the variables is the matrix, by columns."""
        tape: Tape = self._tape
        arrays = new_places(tape.count + 1), new_places(self._used // _TERM_SIZE), new_places(self._used // _TERM_SIZE)
        starts, rows, sums = places(arrays[0]), places(arrays[1]), places(arrays[2])
        count: Size = 0
        for column in range(tape.count):
            for k in range(self._collect(tape.first + column)):
                key: Size = self._keys[k]
                rows[count], sums[count] = key - tape.first * symmetric, self._take(key)
                count += not symmetric or key != _ADJOINT
            starts[column + 1] = count
        height: Size = tape.count if symmetric else len(tape.outputs)
        indptr, indices, order = transposition(Csr(zeros(count), arrays[1][:count], arrays[0], (tape.count, height)))
        sources = arrays[2][order]
        if symmetric:
            indptr, indices, sources = _mirrored(indptr, indices, sources)
        self.matrix = Csr(np.zeros(len(indices)), indices, indptr, (height, tape.count))
        steps, numbers = self._new("steps", 3 * self._length), np.zeros(self._seeded + self._length)
        self._arrays, numbers[_ONE] = {"steps": steps, "sums": numbers, "sources": sources}, 1.0
        self._steps, self._sums, self._sources = places(steps), doubles(numbers), places(sources)
        self._values = doubles(tape.values)
        return 0

    def run(self, x: Vector, weights: Vector = EMPTY) -> Any:
        """The matrix at x, valid until the next call. A Hessian is that of the outputs' weighted sum."""
        self._tape.differentiate(x)
        given, entries = doubles(weights, self._seeded - _SEEDS), doubles(self.matrix.data, len(self._sources))
        for k in range(len(given)):
            self._sums[_SEEDS + k] = given[k]
        if self._length < LONG_KERNEL:
            self._play()
        else:
            with cython.nogil:
                self._play()
        for k in range(len(entries)):
            entries[k] = self._sums[self._sources[k]]
        return self.matrix

    def _play(self) -> cython.int:
        s, v, steps, start = self._sums, self._values, self._steps, self._seeded
        for k in range(self._length):
            s[start + k] = s[steps[3 * k]] + s[steps[3 * k + 1]] * v[steps[3 * k + 2]]
        return 0


def _mirrored(indptr: Vector, indices: Vector, sources: Vector) -> tuple:
    """The whole pattern from its upper triangle by rows, with the columns in order."""
    size: Size = len(indptr) - 1
    starts, columns, given = places(indptr), places(indices), places(sources)
    whole = new_places(size + 1)
    ends = places(whole)
    for i in range(size):
        for k in range(starts[i], starts[i + 1]):
            ends[i + 1] += 1
            ends[columns[k] + 1] += columns[k] != i
    for i in range(size):
        ends[i + 1] += ends[i]
    arrays = whole.copy(), new_places(ends[size]), new_places(ends[size])
    following, found, origins = places(arrays[0]), places(arrays[1]), places(arrays[2])
    for i in range(size):
        for k in range(starts[i], starts[i + 1]):
            j: Size = columns[k]
            found[following[i]], origins[following[i]] = j, given[k]
            following[i] += 1
            if j != i:
                found[following[j]], origins[following[j]] = i, given[k]
                following[j] += 1
    return whole, arrays[1], arrays[2]
