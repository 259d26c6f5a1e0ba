"""Sparse Jacobians and Hessians of a tape, each by one sweep. No colouring is needed, and no graph is built.

A reverse sweep carries sums from each node to its parents: for the Jacobian one for each output that needs it, and for
the Hessian one for each node that it is coupled with (edge pushing, after Gower and Mello). The first nodes may be
swept forward instead. Each of those gets its gradient, and passes its sums straight to the variables.

Which sums arise does not depend on the numbers. So the sweep is made once, and leaves a list of steps.
"""

from __future__ import annotations

from typing import Any

import cython
from cython.cimports.rcmtr_model.kernels.views import LONG_KERNEL, Flags, Places, Size, flags, new_places, places, zeros

from ..arrays.csr import Csr, transposition
from ..arrays.reductions import Vector
from .steps import Steps
from .tape import Tape

_ZERO, _ONE, _SEEDS = range(3)  # the first two are both slots of a tape and sums of a sweep
_KEY, _SUM, _SLOT, _NEXT, _TERM_SIZE = range(5)
_STEP_SIZE = cython.declare(Size, 4)
_ADJOINT = cython.declare(Size, 0)  # the key of a node's own adjoint; no variable and no operation has that slot


class Sweep:
    """Each node has a list of terms s[sum] * factor, under keys. Those of one key are added up at its turn."""

    _tape: Tape
    _pause: Any
    _arrays: dict  # the views only borrow them
    _is_forward: Flags
    _starts: Places  # of each node's gradient
    _variables: Places  # for each entry of a gradient
    _factors: Places
    _heads: Places  # of each node's list
    _terms: Places
    _steps: Places
    _keys: Places  # those of the node in turn
    _totals: Places  # and by key, their sums
    _free: Size  # the first term that can be used again
    _used: Size
    _seeded: Size
    _length: Size
    _work: Size
    _paused: Size  # the work at the last pause

    def __init__(self, tape: Tape, seeds: Size, forward: Vector, room: Size, pause: Any) -> None:
        """`forward` marks the slots to sweep so, with all their parents. `pause` is called often, and may raise.

        There is `room` for so many steps before they must be copied. What is not used of it takes no memory.
        """
        self._tape, self._seeded, self._used, self._pause = tape, _SEEDS + seeds, _TERM_SIZE, pause
        self._arrays, self._is_forward = {"forward": forward}, flags(forward, tape.end)
        keys: Size = max(tape.end, len(tape.outputs))
        self._heads, self._keys = places(self._new("heads", tape.end)), places(self._new("keys", keys))
        self._totals, self._starts = places(self._new("totals", keys)), places(self._new("starts", tape.end + 1))
        self._terms = places(self._new("terms", 2 * _TERM_SIZE * (tape.end + 1)))
        self._steps = places(self._new("steps", _STEP_SIZE * max(room, 2 * tape.end)))
        self._variables, self._factors = places(self._new("variables", 1)), places(self._new("factors", 1))
        self._sweep_forward()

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
        """The sum s[addend] + s[total] * factor."""
        if addend == _ZERO and (slot == _ONE or (total == _ONE and slot < 0)):
            return total if slot == _ONE else ~slot
        k: Size = _STEP_SIZE * self._length
        if k == len(self._steps):
            self._steps = places(self._new("steps", 2 * k))
        self._steps[k], self._steps[k + 1], self._steps[k + 2] = addend, total, slot
        self._length += 1
        return self._seeded + self._length - 1

    def _collect(self, node: Size) -> Size:
        """Add up the node's terms, and give the number of their keys. The caller clears `_totals`."""
        if self._work > self._paused + LONG_KERNEL:
            self._paused = self._work
            self._pause()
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

    def _sweep_forward(self) -> cython.int:
        """The keys are the variables."""
        tape: Tape = self._tape
        edges, parents, slopes = places(tape.edges), places(tape.parents), places(tape.slopes)
        used: Size = 0
        for node in range(tape.active, tape.end):
            if self._is_forward[node]:
                for edge in range(edges[node + 1] - 1, edges[node] - 1, -1):
                    parent: Size = parents[edge]
                    if parent < tape.active:
                        self._add(node, parent, _ONE, slopes[edge])
                    for k in range(self._starts[parent], self._starts[parent + 1]):
                        total: Size = _ONE if self._factors[k] == _ONE else ~self._factors[k]
                        self._add(node, self._variables[k], total, slopes[edge])
                count: Size = self._collect(node)
                if used + count > len(self._variables):
                    self._variables = places(self._new("variables", 2 * (used + count)))
                    self._factors = places(self._new("factors", 2 * (used + count)))
                for k in range(count):
                    total = self._take(self._keys[k])
                    self._variables[used + k], self._factors[used + k] = (
                        self._keys[k],
                        _ONE if total == _ONE else ~total,
                    )
                self._heads[node], used = 0, used + count
            self._starts[node + 1] = used
        return 0

    def jacobian(self) -> tuple:
        """The pattern, and the steps that give its entries. The keys are the outputs."""
        tape: Tape = self._tape
        outputs, edges, parents, slopes = (
            places(tape.outputs),
            places(tape.edges),
            places(tape.parents),
            places(tape.slopes),
        )
        for row in range(len(outputs)):
            self._add(outputs[row], row, _ONE, _ONE)
        for node in range(tape.end - 1, tape.active - 1, -1):
            for k in range(self._collect(node)):
                total: Size = self._take(self._keys[k])
                for edge in range(self._starts[node], self._starts[node + 1]):
                    self._add(self._variables[edge], self._keys[k], total, self._factors[edge])
                for edge in range(edges[node], edges[node + (not self._is_forward[node])]):
                    self._add(parents[edge], self._keys[k], total, slopes[edge])
        return self._finish(False, False)

    def adjoints(self, slots: Vector) -> Steps:
        """The steps from the outputs' weights to the weights of these active nodes."""
        tape: Tape = self._tape
        outputs, edges, parents, slopes = (
            places(tape.outputs),
            places(tape.edges),
            places(tape.parents),
            places(tape.slopes),
        )
        found = new_places(tape.end)
        totals = places(found)
        for row in range(len(outputs)):
            self._add(outputs[row], _ADJOINT, _SEEDS + row, _ONE)
        for node in range(tape.end - 1, tape.active - 1, -1):
            if self._collect(node):
                totals[node] = self._take(_ADJOINT)
                for edge in range(edges[node], edges[node + 1]):
                    self._add(parents[edge], _ADJOINT, totals[node], slopes[edge])
        return self._as_steps(found[slots])

    def hessian(self, pairs: Vector, whole: bool, most: float, allowance: float, for_each_node: float) -> Any:
        """The same for the Hessian or its upper triangle. None if that takes more work than `most`, or than the
        allowance at any time. The seeds are the outputs' weights, and then the calls' couplings of pairs of slots.

        The keys are nodes, and a coupling is kept at the later of its two.
        """
        tape: Tape = self._tape
        outputs, edges, parents, slopes = (
            places(tape.outputs),
            places(tape.edges),
            places(tape.parents),
            places(tape.slopes),
        )
        d, a, b, pair = places(tape.bends), places(tape.firsts), places(tape.seconds), places(pairs)
        for row in range(len(outputs)):
            self._add(outputs[row], _ADJOINT, _SEEDS + row, _ONE)
        for k in range(len(pair) // 2):
            self._couple(pair[2 * k], pair[2 * k + 1], _SEEDS + len(outputs) + k, _ONE)
        allowance += len(pair)
        for node in range(tape.end - 1, tape.active - 1, -1):
            allowance += for_each_node * max(1.0, (edges[node + 1] - edges[node]) / 2.0)
            if self._work > min(most, allowance):
                return None
            j: Size = 3 * (node - tape.active)
            forward: bool = self._is_forward[node]
            ends, factors = self._variables if forward else parents, self._factors if forward else slopes
            begin: Size = self._starts[node] if forward else edges[node]
            end: Size = self._starts[node + 1] if forward else edges[node + 1]
            for k in range(self._collect(node)):
                key: Size = self._keys[k]
                total: Size = self._take(key)
                if key == _ADJOINT:
                    for edge in range(edges[node], edges[node + 1]):
                        self._add(parents[edge], _ADJOINT, total, slopes[edge])
                    self._add(a[node], a[node], total, d[j])
                    self._couple(a[node], b[node], total, d[j + 1])
                    self._add(b[node], b[node], total, d[j + 2])
                elif key != node:
                    for edge in range(begin, end):
                        self._couple(ends[edge], key, total, factors[edge])
                else:
                    for edge in range(begin, end):
                        along: Size = self._step(_ZERO, total, factors[edge])
                        self._add(ends[edge], ends[edge], along, factors[edge])
                        for other in range(edge + 1, end):
                            self._couple(ends[edge], ends[other], along, factors[other])
        return self._finish(True, whole)

    def _couple(self, first: Size, second: Size, total: Size, slot: Size) -> cython.int:
        """A term and its mirror image, which on the diagonal fall together."""
        if first == second:
            self._add(first, second, total, slot)
        return self._add(max(first, second), min(first, second), total, slot)

    def _finish(self, symmetric: bool, whole: bool) -> tuple:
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
        if whole:
            indptr, indices, sources = _mirrored(indptr, indices, sources)
        return Csr(zeros(len(indices)), indices, indptr, (height, tape.count)), self._as_steps(sources)

    def _as_steps(self, sources: Vector) -> Steps:
        """The sweep is then used up."""
        steps, self._arrays = self._arrays["steps"][: _STEP_SIZE * self._length], {}
        return Steps(self._tape, steps, self._seeded - _SEEDS, sources)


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
