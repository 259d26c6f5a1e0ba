"""The calls of a graph, and their grouping into batches for a tape."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...errors import TooLarge
from ...kernels.arrays.reductions import Vector
from .block import Batch, Block

_MOST_EDGES = 1e7  # each takes some steps in each sweep, and together a gigabyte


class Group(NamedTuple):
    """Calls that differ only in their slots, of which each has a row. Their batch has a row for each call and lane."""

    batch: Batch
    arguments: Vector
    results: Vector
    slopes: Vector


class Calls:
    """The arguments of all calls lie end to end, and so do their results. The graph fills in the nodes."""

    def __init__(self, called: Sequence[Block]) -> None:
        numbers: dict[Block, int] = {}
        self.called, self._which = called, np.array([numbers.setdefault(each, len(numbers)) for each in called], int)
        self.blocks = list(numbers)
        inputs, outputs = np.array([(each.inputs, each.outputs) for each in self.blocks])[self._which].T
        self.argument_starts, self.result_starts = (
            np.append(0, each).cumsum(dtype=np.int32) for each in (inputs, outputs)
        )
        self.callers = np.arange(len(called), dtype=np.int32).repeat(outputs)  # of each result
        self.arguments = np.full(self.argument_starts[-1], -1, np.int32)
        self.nodes = np.full(len(called), -1, np.int32)  # -1 for a call whose results are not used
        self._degrees: dict[tuple[Block, bytes], Vector] = {}
        self._uses: dict[tuple[Block, bytes], Vector] = {}

    def by_block(self) -> list[tuple[Block, Vector, Vector]]:
        """Each block that is used, with the nodes of its calls, and a row of argument nodes for each."""
        used = np.flatnonzero(self.nodes >= 0)
        used = used[self._which[used].argsort(kind="stable")]
        found = []
        for members in np.split(used, np.flatnonzero(np.diff(self._which[used])) + 1) if used.size else ():
            block = self.called[members[0]]
            arguments = self.arguments[self.argument_starts[members, None] + np.arange(block.inputs)]
            found.append((block, self.nodes[members], arguments))
        return found

    def _ports(self, call: int) -> tuple[Block, Vector, slice]:
        block, start, first = self.called[call], self.argument_starts.item(call), self.nodes.item(call) + 1
        return block, self.arguments[start : start + block.inputs], slice(first, first + block.outputs)

    def pass_degrees(self, call: int, degrees: Vector) -> None:
        """In place, from its arguments to its results."""
        block, arguments, results = self._ports(call)
        key = block, (given := degrees.take(arguments)).tobytes()
        if key not in self._degrees:
            self._degrees[key] = block.degrees(given)
        degrees[results] = self._degrees[key]

    def pass_need(self, call: int, needed: Vector) -> None:
        """In place, from its results to its arguments."""
        block, arguments, results = self._ports(call)
        needed.put(arguments.compress(self._used_by(block, needed[results])), True)

    def _used_by(self, block: Block, needed: Vector) -> Vector:
        key = block, needed.tobytes()
        if key not in self._uses:
            self._uses[key] = block.uses(needed)
        return self._uses[key]

    def plan(self, layout: Any, slots: Vector) -> tuple[Vector, ...]:
        """Give the layout its groups, visits and slots for their slopes. `slots` is zero for a node that it lacks.

        For each slot of a result this gives the start and the end of its edges, and then their parents and slopes.
        """
        visits = []
        for block, nodes, arguments in self.by_block():
            kept = np.flatnonzero(slots[nodes])
            kept = kept[slots[nodes[kept]].argsort()]
            nodes, arguments = nodes[kept], slots[arguments[kept]]
            results = slots[nodes[:, None] + 1 + np.arange(block.outputs)]
            varies = (arguments >= layout.active) | (
                (arguments >= layout.first) & (arguments < layout.first + layout.count)
            )
            alike = defaultdict(list)
            for k, masks in enumerate(np.hstack([varies, results > 0])):
                alike[masks.tobytes()].append(k)
            for members in map(np.array, alike.values()):
                needed = results[members[0]] > 0
                varying = varies[members[0]] & self._used_by(block, needed)
                order = np.argsort(~varying, kind="stable")
                batch = block.batch(len(members) * layout.lanes, order, int(varying.sum()), np.flatnonzero(needed))
                runs, starts = np.unique(
                    layout.runs.searchsorted(slots[nodes[members]], "right") - 1, return_index=True
                )
                visits.append(
                    [runs, np.full(runs.size, len(layout.groups)), starts, np.append(starts[1:], len(members))]
                )
                shape = len(members), batch.slopes.shape[1]
                slopes = layout.size + np.arange(shape[0] * shape[1], dtype=np.int32).reshape(shape)
                layout.size += slopes.size
                layout.groups.append(
                    Group(batch, arguments[np.ix_(members, order)], results[np.ix_(members, needed)], slopes)
                )
        if visits:
            table = np.hstack(visits).T
            layout.visits = table[table[:, 0].argsort(kind="stable")].astype(np.int32).ravel()
        return _edges(layout)


def _edges(layout: Any) -> tuple[Vector, ...]:
    count = sum(len(group.results) * len(group.batch.pattern.indices) for group in layout.groups)
    if count > _MOST_EDGES:
        raise TooLarge(f"The functions that the model calls have {count:.1e} slopes, which is too many.")
    begin, end, parents, slopes = (np.zeros(size, np.int32) for size in (layout.end, layout.end, count, count))
    start = 0
    for batch, arguments, results, own in layout.groups:
        pattern, entries = batch.pattern, len(batch.pattern.indices)
        if batch.is_linear:
            own = np.tile(layout.size + len(layout.shared) + np.arange(entries, dtype=np.int32), len(results))
            layout.shared = np.append(layout.shared, pattern.data)
        starts = start + entries * np.arange(len(results))[:, None] + pattern.indptr
        begin[results], end[results] = starts[:, :-1], starts[:, 1:]
        parents[start : start + own.size] = arguments[:, pattern.indices].ravel()
        slopes[start : start + own.size] = own.ravel()
        start += own.size
    return begin, end, parents, slopes
