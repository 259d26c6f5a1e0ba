"""The numbers of a layout: at one point, or at many side by side."""

from __future__ import annotations

from typing import Any

import cython
from cython import address
from cython.cimports.rcmtr_model.kernels.views import (
    LANES,
    Size,
    doubles,
    empty,
    flags,
    isfinite,
    new_flags,
    places,
    zeros,
)

from ..arrays.reductions import EMPTY, Vector, is_finite
from .folding import Folding
from .graph import Graph
from .layout import Layout
from .operations import differentiate, evaluate, evaluate_lanes, ignores

_ZERO, _ONE, _MINUS_ONE, _FIXED_SLOTS = range(4)
_CALL, _RESULT = range(44, 46)
_UNKNOWN, _EVALUATED, _DIFFERENTIATED = range(3)


class Tape(Layout):
    """With one lane, `values` has a number for each slot, and the nodes of parameters run only when those change.

    More lanes are taken in bundles of LANES. A bundle's numbers lie together, and within it those of each slot.
    """

    values: Any
    width: Size  # of a bundle
    _inputs: Any
    _state: Size
    _is_patched: bool
    _folding: Folding | None
    _lefts: Any  # the arguments to evaluate with, which folding may change
    _rights: Any

    def __init__(
        self, graph: Graph, outputs: Vector, first: Size, count: Size, lanes: Size = 1, inputs: Any = None
    ) -> None:
        Layout.__init__(self, graph, outputs, first, count, lanes, inputs)
        self.width, self._inputs = 1 if lanes == 1 else LANES, zeros(graph.inputs)
        if lanes == 1:
            self.values = zeros(self.size + len(self.shared))
            self.values[self.size :] = self.shared
        else:
            self.values = zeros(self.offset(lanes + LANES - 1 - (lanes - 1) % LANES))
        self._state, self._is_patched = _UNKNOWN, True
        self._folding, self._lefts, self._rights = None, self.firsts, self.seconds
        if graph.data is not None:
            self._folding = Folding(graph.data, self.kinds, self.firsts, self.seconds)
            self._lefts, self._rights = self._folding.firsts, self._folding.seconds
        self._restore()

    def offset(self, lane: Size) -> Size:
        """The lane's number in a slot is values[offset + width * slot]."""
        return (lane - lane % LANES) * self.size + lane % LANES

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
        return self._folding.kept(self.outputs, self.arguments)[self.first : self.first + self.count]

    def known_results(self) -> Vector:
        """Right after `hold`, the outputs that the data decide, and zero for the others."""
        assert self._folding is not None
        result = self.values[self.outputs]
        result[self._folding.known[self.outputs] == 0] = 0.0
        return result

    def _restore(self) -> cython.int:
        """Write the inputs that are held."""
        v, held = doubles(self.values), doubles(self._inputs)
        for lane in range(self.lanes):
            start: Size = self.offset(lane)
            v[start + self.width * _ONE], v[start + self.width * _MINUS_ONE] = 1.0, -1.0
            for k in range(len(held)):
                v[start + self.width * (_FIXED_SLOTS + k)] = held[k]
        return 0

    def move_to(self, x: Vector) -> cython.int:
        """Evaluate the only lane, unless the variables are as before. They are the first entries of x."""
        v, given = doubles(self.values), doubles(x)
        if len(given) < self.count:
            raise ValueError(f"The tape has {self.count} variables.")
        same: bool = self._state != _UNKNOWN
        for k in range(self.count):
            same &= v[self.first + k] == given[k]
        if same:
            return 0
        self._state = _UNKNOWN  # a call may raise
        if self._is_patched:
            self._restore()
            self._evaluate(0, self.active_run, 0, 1)
        for k in range(self.count):
            v[self.first + k] = given[k]
        self._evaluate(self.active_run, len(self.runs) - 1, 0, 1)
        self._state, self._is_patched = _EVALUATED, False
        return 0

    def run_lanes(self, slots: Vector, arguments: Vector, results: Vector, lane: Size, end: Size) -> cython.int:
        """For some lanes, from a row of numbers for those slots to a row of the outputs."""
        if self._is_patched:
            self._restore()
        self._state, self._is_patched = _EVALUATED, False
        self._copy(slots, arguments, 0, 1, lane, end, True)
        self._evaluate(0, len(self.runs) - 1, lane, end)
        return self._copy(self.outputs, results, 0, 1, lane, end, False)

    def _evaluate(self, run: Size, last: Size, lane: Size, end: Size) -> cython.int:
        """The runs before `last`, and the calls among them."""
        visits = places(self.visits)
        for k in range(0, len(visits), 4):
            if run <= visits[k] < last:
                self._operate(run, visits[k], lane, end)
                run, group, call, stop = visits[k], self.groups[visits[k + 1]], visits[k + 2], visits[k + 3]
                self._copy(group.arguments, group.batch.arguments, call, stop, lane, end, False)
                if end - lane == self.lanes:
                    group.batch.evaluate(call * self.lanes, stop * self.lanes)
                else:
                    for j in range(call, stop):
                        group.batch.evaluate(j * self.lanes + lane, j * self.lanes + end)
                self._copy(group.results, group.batch.results, call, stop, lane, end, True)
        return self._operate(run, last, lane, end)

    def _operate(self, run: Size, last: Size, lane: Size, end: Size) -> cython.int:
        if self.lanes == 1:
            return evaluate(self.values, self.kinds, self._lefts, self._rights, self.runs, run, last)
        runs = places(self.runs)
        while lane < end:
            count: Size = min(end - lane, LANES - lane % LANES)
            evaluate_lanes(
                self.values, self.kinds, self.firsts, self.seconds, runs[run], runs[last], self.offset(lane), count
            )
            lane += count
        return 0

    def _copy(
        self, slots: Vector, rows: Vector, call: Size, stop: Size, lane: Size, end: Size, inward: bool
    ) -> cython.int:
        """Between a row of slots for each call, and a row of numbers for each call and lane."""
        v, slot, numbers = doubles(self.values), places(slots), doubles(rows)
        length: Size = rows.shape[1]
        for i in range(call, stop):
            for j in range(lane, end):
                start: Size = self.offset(j)
                row: Size = (i * self.lanes + j) * length
                for k in range(length):
                    if inward:
                        v[start + self.width * slot[i * length + k]] = numbers[row + k]
                    else:
                        numbers[row + k] = v[start + self.width * slot[i * length + k]]
        return 0

    def results(self, x: Vector) -> Vector:
        self.move_to(x)
        result = empty(len(self.outputs))
        v, slots, out = doubles(self.values), places(self.outputs), doubles(result)
        for k in range(len(out)):
            out[k] = v[slots[k]]
        return result

    def differentiate(self) -> cython.int:
        """Give each node its partial derivatives, where it was last evaluated."""
        if self._state != _EVALUATED:
            return 0
        for lane in range(0, self.lanes, LANES):
            count: Size = min(self.lanes - lane, LANES)
            differentiate(
                self.values,
                self.kinds,
                self._lefts,
                self._rights,
                self.curved,
                self.end,
                self.offset(lane),
                count,
                self.width,
            )
        for group in self.groups:
            if group.slopes.size:
                group.batch.differentiate()
                self._copy(group.slopes, group.batch.slopes, 0, len(group.slopes), 0, self.lanes, True)
        self._state = _DIFFERENTIATED
        if self.is_folded():
            self._clear_known_slopes()
        if self.is_folded() or (self.has_branches and (self.lanes == 1 or not is_finite(self.values))):
            for lane in range(self.lanes):
                self._clear_dead_branches(self.offset(lane))
        return 0

    def _clear_known_slopes(self) -> cython.int:
        """An argument that the data decide does not move, however steep the operation is in it."""
        assert self._folding is not None
        known, v, curved = places(self._folding.known), doubles(self.values), places(self.curved)
        a, b = places(self._lefts), places(self._rights)
        for k in range(len(curved)):
            j: Size = self.end + 5 * k
            if known[a[curved[k]]]:
                v[j] = v[j + 2] = v[j + 3] = 0.0
            if known[b[curved[k]]]:
                v[j + 1] = v[j + 3] = v[j + 4] = 0.0
        return 0

    def _clear_dead_branches(self, offset: Size) -> cython.int:
        """What is undefined in a branch that is not taken must not reach the derivatives as zero times NaN."""
        marks, values, width = new_flags(self.end), doubles(self.values), self.width
        v: cython.p_double = address(values[offset])
        live, slots, curved, arguments = flags(marks), places(self.outputs), places(self.curved), places(self.arguments)
        kinds, a, b = places(self.kinds), places(self._lefts), places(self._rights)
        edges, slopes = places(self.edges), places(self.slopes)
        for k in range(len(slots)):
            live[slots[k]] = True
        for k in range(self.end - 1, _FIXED_SLOTS - 1, -1):
            j: Size
            if live[k] and kinds[k] == _CALL:
                for j in range(a[k], b[k]):
                    live[arguments[j]] = True
            elif live[k] and k >= self.start:
                live[a[k]] = True
                live[b[k]] |= not ignores(kinds[k], v[width * a[k]])
            elif not live[k]:
                if not isfinite(v[width * k]):
                    v[width * k] = 0.0
                    self._is_patched |= k < self.active
                for j in range(edges[k], edges[k + (kinds[k] == _RESULT)]):
                    if slopes[j] < self.size:
                        v[width * slopes[j]] = 0.0
        for k in range(len(curved)):
            for j in range(0 if live[curved[k]] else 5):
                v[width * (self.end + 5 * k + j)] = 0.0
        return 0

    def _adjoints(self, x: Vector, weights: Vector) -> Vector:
        self.move_to(x)
        self.differentiate()
        result = zeros(self.end)
        bar, weight, slots = doubles(result), doubles(weights, len(self.outputs)), places(self.outputs)
        v, edges, parents, slopes = doubles(self.values), places(self.edges), places(self.parents), places(self.slopes)
        for k in range(len(slots)):
            bar[slots[k]] += weight[k]
        for k in range(self.end - 1, self.active - 1, -1):
            for j in range(edges[k], edges[k + 1]):
                bar[parents[j]] += bar[k] * v[slopes[j]]
        return result

    def gradient(self, x: Vector, weights: Vector) -> Vector:
        """Of the weighted sum of the outputs, by one reverse sweep."""
        return self._adjoints(x, weights)[self.first : self.first + self.count].copy()

    def hessian_product(
        self, x: Vector, weights: Vector, vector: Vector, pairs: Vector = EMPTY, couplings: Vector = EMPTY
    ) -> Vector:
        """The Hessian of that sum times a vector, by a forward sweep over the reverse one.

        The calls' own second derivatives are given: each coupling c of two slots adds c (e_i e_j' + e_j e_i').
        """
        arrays = self._adjoints(x, weights), zeros(self.end), zeros(self.end)
        arrays[1][self.first : self.first + self.count] = vector
        bar, move, bend = doubles(arrays[0]), doubles(arrays[1]), doubles(arrays[2])
        v, d, a, b = doubles(self.values), places(self.bends), places(self.firsts), places(self.seconds)
        edges, parents, slopes = places(self.edges), places(self.parents), places(self.slopes)
        for k in range(self.active, self.end):
            for j in range(edges[k], edges[k + 1]):
                move[k] += move[parents[j]] * v[slopes[j]]
        coupling, pair = doubles(couplings), places(pairs, 2 * len(couplings))
        for k in range(len(coupling)):
            bend[pair[2 * k]] += coupling[k] * move[pair[2 * k + 1]]
            bend[pair[2 * k + 1]] += coupling[k] * move[pair[2 * k]]
        for k in range(self.end - 1, self.active - 1, -1):
            for j in range(edges[k], edges[k + 1]):
                bend[parents[j]] += bend[k] * v[slopes[j]]
            i: Size = 3 * (k - self.active)
            # A derivative that is always zero passes nothing on, not even a NaN.
            if d[i] != _ZERO:
                bend[a[k]] += bar[k] * move[a[k]] * v[d[i]]
            if d[i + 1] != _ZERO:
                bend[a[k]] += bar[k] * move[b[k]] * v[d[i + 1]]
                bend[b[k]] += bar[k] * move[a[k]] * v[d[i + 1]]
            if d[i + 2] != _ZERO:
                bend[b[k]] += bar[k] * move[b[k]] * v[d[i + 2]]
        return arrays[2][self.first : self.first + self.count].copy()
