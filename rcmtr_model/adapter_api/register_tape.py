"""`Tape` and `OPERATIONS` as they were released, on top of a graph."""

from __future__ import annotations

import numpy as np

from ..kernels.arrays.reductions import Vector
from ..kernels.autodiff import operations, tape
from ..kernels.autodiff.graph import LOAD, STORE, Graph

OPERATIONS = "load store * + - / negative inverse sin cos tan exp log sqrt pow tanh atan atan2".split()
_KINDS = np.array([LOAD, STORE, *map(operations.OPERATIONS.index, OPERATIONS[2:])])
_BINARY = [OPERATIONS.index(name) for name in "store * + - / pow atan2".split()]


class Tape:
    """A call reads the array `inputs` and writes the array `output`."""

    def __init__(self, lines: Vector, constants: Vector, inputs: Vector, output: Vector) -> None:
        """The four rows of `lines` hold each line's place in OPERATIONS, and its registers: target, first and second.

        An operation with one argument takes the second. A load reads entry `second` of the inputs and the constants,
        laid end to end. A store writes entry `first` of the output.
        """
        kinds, targets, firsts, seconds = np.asarray(lines, np.int32).reshape(4, -1)
        if (kinds < 0).any():
            raise IndexError("A line of the tape is out of range.")
        rows = np.array([_KINDS[kinds], targets, np.where(np.isin(kinds, _BINARY), firsts, seconds), seconds])
        graph = Graph(rows, inputs.size + constants.size, output.size)
        self._tape = tape.Tape(graph, np.arange(output.size), 0, inputs.size)
        self._tape.hold(np.append(np.zeros(inputs.size), constants))
        self._inputs, self._output = inputs, output

    def __call__(self) -> None:
        self._output[:] = self._tape.results(self._inputs)
