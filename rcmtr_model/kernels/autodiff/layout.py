"""The part of a graph that some outputs need, in the order of its evaluation, with a slot for each number."""

from __future__ import annotations

from typing import Any

import cython
from cython.cimports.rcmtr_model.kernels.views import Size, flags, new_flags, new_places, places

from ..arrays.reductions import EMPTY, Vector
from .graph import Graph
from .operations import SOURCES, ignores

_ZERO, _ONE, _MINUS_ONE, _VALUE_OF_X, _VALUE_OF_Y, _OWN = range(6)  # as in SOURCES; the first three are slots too
_CALL, _RESULT, _KINDS = range(44, 47)
_FIXED_SLOTS = cython.declare(Size, 3)


class Layout:
    """Of the graph's inputs, `count` from `first` on are its variables, and the others its parameters.

    There is a slot for 0, 1 and -1, for each input, for each later node, and for each partial derivative that is not
    one of those. Nodes of parameters alone come first. The others are *active*. They are sorted by depth and kind, so
    that a model which repeats itself gives long runs of one kind, and its calls are made together.

    An *edge* leads from an active node to an argument in which it has a slope, its *parent*.
    """

    kinds: Any  # for each slot up to `end`
    firsts: Any  # the slots of its arguments; for a call, their range in `arguments`
    seconds: Any
    arguments: Any
    outputs: Any  # their slots
    edges: Any  # for each slot, where its edges start
    parents: Any  # for each edge
    slopes: Any  # and the slot of its partial derivative
    bends: Any  # for each active node, the slots of its second derivatives in xx, xy and yy
    curved: Any  # the operations that have five slots for partial derivatives of their own, from `end` on
    runs: Any  # where each starts
    active_run: Size  # the first
    groups: list  # of calls
    visits: Any  # in turn: a run, a group, and the range of its calls that are made there
    shared: Any  # the slopes that are the same in all lanes. Their slots follow `size`
    has_branches: bool
    count: Size
    first: Size  # the slot of the first variable
    start: Size  # that of the first node that is no input
    active: Size  # of the first active one
    end: Size  # and the one after the last
    size: Size
    lanes: Size  # how many points are evaluated side by side

    def __init__(self, graph: Graph, outputs: Vector, first: Size, count: Size, lanes: Size, inputs: Any) -> None:
        """`inputs` is None, or gives the graph's inputs in another order."""
        if first < 0 or count < 0 or first + count > graph.inputs:
            raise IndexError("The variables are no inputs of the graph.")
        self.first, self.count, self.start = _FIXED_SLOTS + first, count, _FIXED_SLOTS + graph.inputs
        self.lanes = lanes
        roots, slots = graph.outputs[outputs], new_places(len(graph.kinds))
        slot, given = places(slots), places(slots if inputs is None else inputs)
        for k in range(graph.inputs):
            slot[k if inputs is None else given[k]] = _FIXED_SLOTS + k
        calls = graph.calls
        ranges, arguments = (
            (new_places(0), new_places(0)) if calls is None else (calls.argument_starts, calls.arguments)
        )
        order = self._ordered(graph, roots, slots, ranges, arguments)
        self.end = self.start + len(order)
        self.kinds, self.firsts, self.seconds = new_places(self.end), new_places(self.end), new_places(self.end)
        kinds, firsts, seconds = places(self.kinds), places(self.firsts), places(self.seconds)
        kind, a, b = places(graph.kinds), places(graph.firsts), places(graph.seconds)
        node, starts = places(order), places(ranges)
        for k in range(self.start, self.end):
            i: Size = node[k - self.start]
            slot[i], kinds[k] = k, kind[i]
            if kind[i] == _CALL:
                firsts[k], seconds[k] = starts[a[i]], starts[a[i] + 1]
            else:
                firsts[k], seconds[k] = slot[a[i]], slot[b[i]]
        self.outputs, self.arguments = slots[roots], slots[arguments]
        self._find_runs()
        partials = self._find_partials()
        self.groups, self.visits, self.shared = [], new_places(0), EMPTY
        self._find_edges(partials, (self.visits,) * 4 if calls is None else calls.plan(self, slots))

    def _ordered(self, graph: Graph, roots: Vector, slots: Vector, ranges: Vector, arguments: Vector) -> Vector:
        """The nodes that the roots need, by the number of calls before them and then by depth. It sets `active`."""
        size: Size = len(graph.kinds)
        arrays = graph.needed(roots), new_flags(size), new_places(size), new_places(size), new_places(size)
        needed, varies, depth, level = flags(arrays[0]), flags(arrays[1]), places(arrays[2]), places(arrays[3])
        kind, a, b, chosen = places(graph.kinds), places(graph.firsts), places(graph.seconds), places(arrays[4])
        slot, starts, argument = places(slots), places(ranges), places(arguments)
        for k in range(graph.inputs):
            varies[k] = self.first <= slot[k] < self.first + self.count
        kept: Size = 0
        deepest: Size = 0
        levels: Size = 1
        self.active = self.start
        for k in range(graph.inputs, size):
            if not needed[k]:
                continue
            if kind[k] == _CALL:
                level[k] = 1
                for j in range(starts[a[k]], starts[a[k] + 1]):
                    varies[k], level[k] = varies[k] | varies[argument[j]], max(level[k], level[argument[j]] + 1)
            else:
                varies[k], depth[k] = varies[a[k]] | varies[b[k]], max(depth[a[k]], depth[b[k]]) + 1
                level[k] = max(level[a[k]], level[b[k]])
            chosen[kept], kept, deepest, levels = k, kept + 1, max(deepest, depth[k]), max(levels, level[k] + 1)
            self.active += not varies[k]
        for k in range(kept):
            level[chosen[k]] += levels * varies[chosen[k]]
        by_depth = _sorted_by(_sorted_by(arrays[4][:kept], graph.kinds, _KINDS), arrays[2], deepest + 1)
        return _sorted_by(by_depth, arrays[3], 2 * levels)

    def _find_runs(self) -> cython.int:
        result, kinds = new_places(self.end - self.start + 1), places(self.kinds)
        starts = places(result)
        count: Size = 0
        for k in range(self.start, self.end):
            if k in (self.start, self.active) or kinds[k] != kinds[k - 1]:
                starts[count], count = k, count + 1
                self.active_run += k < self.active
        starts[count] = self.end
        self.runs = result[: count + 1].copy()
        return 0

    def _find_partials(self) -> Vector:
        """For each active node, the slots of its slopes in x and y."""
        nodes: Size = self.end - self.active
        result, self.bends, curved = new_places(2 * nodes), new_places(3 * nodes), new_places(nodes)
        slopes, bends, node, sources = places(result), places(self.bends), places(curved), places(SOURCES)
        kinds, a, b = places(self.kinds), places(self.firsts), places(self.seconds)
        count: Size = 0
        for k in range(self.active, self.end):
            if kinds[k] >= _CALL:
                continue
            in_x, in_y, has_own = self._varies(a[k]), self._varies(b[k]), False
            self.has_branches |= ignores(kinds[k], 0.0)
            for j in range(5):
                source: Size = sources[5 * kinds[k] + j]
                if not (in_x and in_y if j == 3 else in_y if j == 1 or j == 4 else in_x):
                    source = _ZERO
                elif source == _OWN:
                    source, has_own = self.end + 5 * count + j, True
                elif source >= _VALUE_OF_X:
                    source = a[k] if source == _VALUE_OF_X else b[k]
                if j < 2:
                    slopes[2 * (k - self.active) + j] = source
                else:
                    bends[3 * (k - self.active) + j - 2] = source
            if has_own:
                node[count], count = k, count + 1
        self.curved, self.size = curved[:count].copy(), self.end + 5 * count
        return result

    def _varies(self, slot: Size) -> bool:
        return slot >= self.active or self.first <= slot < self.first + self.count

    def _find_edges(self, partials: Vector, of_results: tuple) -> cython.int:
        """`of_results` has for each slot the start and the end of its edges, and then their parents and slopes."""
        begin, end = places(of_results[0]), places(of_results[1])
        their_parents, their_slopes, partial = places(of_results[2]), places(of_results[3]), places(partials)
        most: Size = len(partial) + len(their_parents)
        self.edges, self.parents, self.slopes = new_places(self.end + 1), new_places(most), new_places(most)
        edges, parents, slopes = places(self.edges), places(self.parents), places(self.slopes)
        kinds, a, b = places(self.kinds), places(self.firsts), places(self.seconds)
        count: Size = 0
        for k in range(self.active, self.end):
            for j in range(2):
                if partial[2 * (k - self.active) + j] != _ZERO:
                    parents[count], slopes[count] = b[k] if j else a[k], partial[2 * (k - self.active) + j]
                    count += 1
            if kinds[k] == _RESULT:
                for j in range(begin[k], end[k]):
                    parents[count], slopes[count], count = their_parents[j], their_slopes[j], count + 1
            edges[k + 1] = count
        return 0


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
