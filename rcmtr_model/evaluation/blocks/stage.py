"""A graph that is called many times. It is laid out and swept once, and each call is a lane of its tape."""

from __future__ import annotations

import numpy as np

from ...errors import TooLarge
from ...kernels.arrays.csr import Csr
from ...kernels.arrays.reductions import EMPTY, Vector
from ...kernels.autodiff.graph import Graph
from ...kernels.autodiff.operations import AFFINE
from ...kernels.autodiff.tape import Tape
from ..derivatives import Curvature, Slopes
from .block import Batch, Block
from .inlining import IF, arranged

_MOST_VALUES = 5e7  # nodes in all lanes; with their partial derivatives they take a gigabyte


class Stage(Block):
    def __init__(self, graph: Graph, constants: Vector) -> None:
        """The constants are the graph's last inputs."""
        super().__init__(graph.inputs - constants.size, graph.outputs.size)
        self.graph, self.constants = graph, constants
        called = graph.calls.called if graph.calls else ()
        self.has_branches = bool((graph.kinds == IF).any()) or any(each.has_branches for each in called)
        self.work: int = len(graph.kinds) + sum(getattr(each, "work", 0) for each in called)  # nodes, written out

    def degrees(self, given: Vector) -> Vector:
        return self.graph.node_degrees(given)[self.graph.outputs]

    def uses(self, needed: Vector) -> Vector:
        return self.graph.needed(self.graph.outputs[needed])[: self.inputs]

    def batch(self, rows: int, order: Vector, varying: int, needed: Vector) -> Batch:
        if rows * self.work > _MOST_VALUES:
            raise TooLarge(f"The model has {rows * self.work:.1e} operations, which is too many.")
        graph, constants = arranged(self.graph, self.constants, AFFINE * (order.argsort() < varying), rows)
        tape = Tape(graph, needed, 0, varying, rows, np.append(order, np.arange(self.inputs, graph.inputs)))
        tape.hold(np.append(np.zeros(self.inputs), constants))
        return _Lanes(tape, self.inputs)


class _Lanes(Batch):
    def __init__(self, tape: Tape, inputs: int) -> None:
        pattern, self._first = Slopes(tape, True).steps()
        super().__init__(tape.lanes, inputs, pattern)
        self._tape, self._slots = tape, np.arange(tape.first, tape.first + inputs, dtype=np.int32)

    def evaluate(self, first: int, end: int) -> None:
        self._tape.run_lanes(self._slots, self.arguments, self.results, first, end)

    def differentiate(self) -> None:
        self._tape.differentiate()
        self._first.run(EMPTY, self.slopes)

    def triangle(self) -> Csr | None:
        self._curvature = Curvature(self._tape)
        if not self._curvature.is_known:
            return None
        pattern, self._second = self._curvature.triangle_steps()
        self._entries = np.zeros((self._tape.lanes, len(pattern.indices)))
        return pattern

    def curvatures(self, weights: Vector) -> Vector:
        self._second.run(self._curvature.seeds(weights), self._entries)
        return self._entries
