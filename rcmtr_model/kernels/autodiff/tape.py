"""The part of a graph that some outputs need, laid out for evaluation."""

from __future__ import annotations

from typing import Any

import cython
import numpy as np
from cython.cimports.rcmtr_model.kernels.views import (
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

from ..arrays.reductions import Vector
from .folding import Folding
from .graph import Graph
from .operations import OPERATIONS, SOURCES, differentiate, evaluate, ignores

_ZERO, _ONE, _MINUS_ONE, _VALUE_OF_X, _VALUE_OF_Y, _OWN = range(6)  # as in SOURCES; the first three are slots too
_FIXED_SLOTS = cython.declare(Size, 3)
_UNKNOWN, _EVALUATED, _DIFFERENTIATED = range(3)


class Tape:
    """Of the graph's inputs, `count` from `first` on are its variables, and the others its parameters.

    The array `values` has a slot for 0, 1 and -1, for each input, for each operation, and for each partial derivative
    that is not one of those. Operations on parameters alone come first, and run only when those change. The others
    are *active*. They are sorted by depth and kind, so that a model which repeats itself gives long runs of one kind.
    """

    values: Any
    firsts: Any  # for each slot up to `end`, those of its arguments
    seconds: Any
    partials: Any  # for each active operation, the slots of its five partial derivatives
    outputs: Any  # their slots
    count: Size
    first: Size  # the slot of the first variable
    active: Size  # that of the first active operation
    end: Size  # and the one after the last
    _kinds: Any
    _passive_runs: Any
    _active_runs: Any
    _curved: Any  # the operations that have partial derivatives of their own
    _inputs: Any
    _state: Size
    _has_branches: bool
    _is_patched: bool
    _folding: Folding | None
    _lefts: Any  # the arguments to evaluate with, which folding may change
    _rights: Any

    def __init__(self, graph: Graph, outputs: Vector, first: Size, count: Size) -> None:
        if first < 0 or count < 0 or first + count > graph.inputs:
            raise IndexError("The variables are no inputs of the graph.")
        self.first, self.count, self._inputs = _FIXED_SLOTS + first, count, zeros(graph.inputs)
        roots = graph.outputs[outputs]
        order = self._ordered(graph, roots)
        start: Size = _FIXED_SLOTS + graph.inputs
        self.end = start + len(order)
        self._kinds, self.firsts, self.seconds = new_places(self.end), new_places(self.end), new_places(self.end)
        slots = new_places(len(graph.kinds))
        slot, node = places(slots), places(order)
        kinds, firsts, seconds = places(self._kinds), places(self.firsts), places(self.seconds)
        kind, a, b = places(graph.kinds), places(graph.firsts), places(graph.seconds)
        for k in range(graph.inputs):
            slot[k] = _FIXED_SLOTS + k
        for k in range(len(node)):
            i: Size = node[k]
            slot[i] = start + k
            kinds[start + k], firsts[start + k], seconds[start + k] = kind[i], slot[a[i]], slot[b[i]]
        self.outputs = slots[roots]
        self._passive_runs, self._active_runs = self._runs(start, self.active), self._runs(self.active, self.end)
        self._find_partials()
        self.values = zeros(self.end + 5 * len(self._curved))
        self.values[_ONE], self.values[_MINUS_ONE] = 1.0, -1.0
        self._state, self._is_patched = _UNKNOWN, True
        self._folding, self._lefts, self._rights = None, self.firsts, self.seconds
        if graph.data is not None:
            self._folding = Folding(graph.data, self._kinds, self.firsts, self.seconds)
            self._lefts, self._rights = self._folding.firsts, self._folding.seconds

    def _ordered(self, graph: Graph, roots: Vector) -> Vector:
        """The operations that the roots need. It sets `active`."""
        size: Size = len(graph.kinds)
        arrays = new_flags(size), new_flags(size), new_places(size), new_places(size)
        arrays[0][roots] = True
        arrays[1][self.first - _FIXED_SLOTS : self.first - _FIXED_SLOTS + self.count] = True
        needed, varies, depth, chosen = flags(arrays[0]), flags(arrays[1]), places(arrays[2]), places(arrays[3])
        a, b = places(graph.firsts), places(graph.seconds)
        for k in range(size - 1, graph.inputs - 1, -1):
            if needed[k]:
                needed[a[k]] = needed[b[k]] = True
        kept: Size = 0
        deepest: Size = 0
        self.active = _FIXED_SLOTS + graph.inputs
        for k in range(graph.inputs, size):
            if needed[k]:
                varies[k], depth[k], chosen[kept] = varies[a[k]] | varies[b[k]], max(depth[a[k]], depth[b[k]]) + 1, k
                kept, deepest = kept + 1, max(deepest, depth[k])
                self.active += not varies[k]
        for k in range(kept):
            depth[chosen[k]] += deepest * varies[chosen[k]]
        return _sorted_by(_sorted_by(arrays[3][:kept], graph.kinds, len(OPERATIONS)), arrays[2], 2 * deepest + 1)

    def _runs(self, start: Size, stop: Size) -> Vector:
        result, kinds = new_places(stop - start + 1), places(self._kinds)
        starts, count = places(result), 0
        for k in range(start, stop):
            if k == start or kinds[k] != kinds[k - 1]:
                starts[count], count = k, count + 1
        starts[count] = stop
        return result[: count + 1].copy()

    def _find_partials(self) -> cython.int:
        self.partials, curved = new_places(5 * (self.end - self.active)), new_places(self.end - self.active)
        partials, nodes, sources = places(self.partials), places(curved), places(SOURCES)
        kinds, a, b = places(self._kinds), places(self.firsts), places(self.seconds)
        count: Size = 0
        for k in range(self.active, self.end):
            in_x, in_y, has_own = self._varies(a[k]), self._varies(b[k]), False
            self._has_branches |= ignores(kinds[k], 0.0)
            for j in range(5):
                source: Size = sources[5 * kinds[k] + j]
                if not (in_x and in_y if j == 3 else in_y if j == 1 or j == 4 else in_x):
                    source = _ZERO
                elif source == _OWN:
                    source, has_own = self.end + 5 * count + j, True
                elif source >= _VALUE_OF_X:
                    source = a[k] if source == _VALUE_OF_X else b[k]
                partials[5 * (k - self.active) + j] = source
            if has_own:
                nodes[count], count = k, count + 1
        self._curved = curved[:count].copy()
        return 0

    def _varies(self, slot: Size) -> bool:
        return slot >= self.active or self.first <= slot < self.first + self.count

    def hold(self, inputs: Vector) -> cython.int:
        """Take the parameters from a value for each input."""
        held, given = doubles(self._inputs), doubles(inputs, len(self._inputs))
        for k in range(len(held)):
            held[k] = given[k]
        self._state, self._is_patched = _UNKNOWN, True
        if self._folding is not None:
            self._folding.fold(self._inputs, self.values, self.active)
        return 0

    def is_folded(self) -> bool:
        """Whether the parameters that are held switch any term off."""
        return self._folding is not None and self._folding.is_used

    def kept_variables(self) -> Vector:
        """For each, whether a term that is not switched off has it."""
        assert self._folding is not None
        return self._folding.kept(self.outputs)[self.first : self.first + self.count]

    def known_results(self) -> Vector:
        """Right after `hold`, the outputs that the data decide, and zero for the others."""
        assert self._folding is not None
        return np.where(self._folding.known[self.outputs] != 0, self.values[self.outputs], 0.0)

    def move_to(self, x: Vector) -> cython.int:
        """Evaluate, unless the variables are as before. They are the first entries of x."""
        v, given, held = doubles(self.values), doubles(x), doubles(self._inputs)
        if len(given) < self.count:
            raise ValueError(f"The tape has {self.count} variables.")
        same: bool = self._state != _UNKNOWN
        for k in range(self.count):
            same &= v[self.first + k] == given[k]
        if same:
            return 0
        if self._is_patched:
            for k in range(len(held)):
                v[_FIXED_SLOTS + k] = held[k]
            evaluate(self.values, self._kinds, self._lefts, self._rights, self._passive_runs)
        for k in range(self.count):
            v[self.first + k] = given[k]
        self._state, self._is_patched = _EVALUATED, False
        return evaluate(self.values, self._kinds, self._lefts, self._rights, self._active_runs)

    def results(self, x: Vector) -> Vector:
        self.move_to(x)
        result = empty(len(self.outputs))
        v, slots, out = doubles(self.values), places(self.outputs), doubles(result)
        for k in range(len(out)):
            out[k] = v[slots[k]]
        return result

    def differentiate(self, x: Vector) -> cython.int:
        """Evaluate, and give each operation its partial derivatives."""
        self.move_to(x)
        if self._state == _EVALUATED:
            differentiate(self.values, self._kinds, self._lefts, self._rights, self._curved, self.end)
            self._state = _DIFFERENTIATED
            if self.is_folded():
                self._clear_known_slopes()
            if self._has_branches or self.is_folded():
                self._clear_dead_branches()
        return 0

    def _clear_known_slopes(self) -> cython.int:
        """An argument that the data decide does not move, however steep the operation is in it."""
        assert self._folding is not None
        known, v, curved = places(self._folding.known), doubles(self.values), places(self._curved)
        a, b = places(self._lefts), places(self._rights)
        for k in range(len(curved)):
            j: Size = self.end + 5 * k
            if known[a[curved[k]]]:
                v[j] = v[j + 2] = v[j + 3] = 0.0
            if known[b[curved[k]]]:
                v[j + 1] = v[j + 3] = v[j + 4] = 0.0
        return 0

    def _clear_dead_branches(self) -> cython.int:
        """What is undefined in a branch that is not taken must not reach the derivatives as zero times NaN."""
        marks = new_flags(self.end)
        live, v, slots, curved = flags(marks), doubles(self.values), places(self.outputs), places(self._curved)
        kinds, a, b = places(self._kinds), places(self._lefts), places(self._rights)
        for k in range(len(slots)):
            live[slots[k]] = True
        start: Size = _FIXED_SLOTS + len(self._inputs)
        for k in range(self.end - 1, _FIXED_SLOTS - 1, -1):
            if live[k] and k >= start:
                live[a[k]] = True
                live[b[k]] |= not ignores(kinds[k], v[a[k]])
            elif not live[k] and not isfinite(v[k]):
                v[k] = 0.0
                self._is_patched |= k < self.active
        for k in range(len(curved)):
            for j in range(0 if live[curved[k]] else 5):
                v[self.end + 5 * k + j] = 0.0
        return 0

    def _adjoints(self, weights: Vector) -> Vector:
        result = zeros(self.end)
        bar, weight, slots = doubles(result), doubles(weights, len(self.outputs)), places(self.outputs)
        v, d, a, b = doubles(self.values), places(self.partials), places(self.firsts), places(self.seconds)
        for k in range(len(slots)):
            bar[slots[k]] += weight[k]
        for k in range(self.end - 1, self.active - 1, -1):
            j: Size = 5 * (k - self.active)
            bar[a[k]] += _term(bar[k], v[d[j]], d[j])
            bar[b[k]] += _term(bar[k], v[d[j + 1]], d[j + 1])
        return result

    def gradient(self, x: Vector, weights: Vector) -> Vector:
        """Of the weighted sum of the outputs, by one reverse sweep."""
        self.differentiate(x)
        return self._adjoints(weights)[self.first : self.first + self.count].copy()

    def hessian_product(self, x: Vector, weights: Vector, vector: Vector) -> Vector:
        """The Hessian of that sum times a vector, by a forward sweep over the reverse one."""
        self.differentiate(x)
        arrays = self._adjoints(weights), zeros(self.end), zeros(self.end)
        arrays[1][self.first : self.first + self.count] = vector
        bar, move, bend = doubles(arrays[0]), doubles(arrays[1]), doubles(arrays[2])
        v, d, a, b = doubles(self.values), places(self.partials), places(self.firsts), places(self.seconds)
        j: Size
        for k in range(self.active, self.end):
            j = 5 * (k - self.active)
            move[k] = _term(move[a[k]], v[d[j]], d[j]) + _term(move[b[k]], v[d[j + 1]], d[j + 1])
        for k in range(self.end - 1, self.active - 1, -1):
            j = 5 * (k - self.active)
            along_x, along_y = bar[k] * move[a[k]], bar[k] * move[b[k]]
            bend[a[k]] += _term(bend[k], v[d[j]], d[j]) + _term(along_x, v[d[j + 2]], d[j + 2])
            bend[a[k]] += _term(along_y, v[d[j + 3]], d[j + 3])
            bend[b[k]] += _term(bend[k], v[d[j + 1]], d[j + 1]) + _term(along_x, v[d[j + 3]], d[j + 3])
            bend[b[k]] += _term(along_y, v[d[j + 4]], d[j + 4])
        return arrays[2][self.first : self.first + self.count].copy()


@cython.cfunc
@cython.inline
def _term(amount: float, partial: float, slot: Size) -> float:
    """A partial derivative that is always zero passes nothing on, not even a NaN."""
    return amount * partial if slot != _ZERO else 0.0


def _sorted_by(items: Vector, keys: Vector, size: Size) -> Vector:
    """A stable sort by counting, where keys[item] is below `size`."""
    result, counts = new_places(len(items)), new_places(size + 1)
    item, key, out, starts = places(items), places(keys), places(result), places(counts)
    for k in range(len(item)):
        starts[key[item[k]] + 1] += 1
    for k in range(size):
        starts[k + 1] += starts[k]
    for k in range(len(item)):
        out[starts[key[item[k]]]] = item[k]
        starts[key[item[k]]] += 1
    return result
