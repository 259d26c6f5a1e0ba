"""A model as a graph of scalar operations, which an adapter reads once."""

from __future__ import annotations

from typing import Any

import numpy as np
from cython.cimports.rcmtr_model.kernels.views import Size, new_places, places

from ..arrays.reductions import Vector
from .operations import AFFINE, OPERATIONS, degree

_LOAD, _STORE = range(-2, 0)
LOAD, STORE = _LOAD, _STORE  # the two kinds of line that are no operation


class Graph:
    """Its first nodes are the inputs. Each later one is an operation on earlier ones."""

    inputs: Size
    kinds: Any  # for each node, its place in OPERATIONS
    firsts: Any  # and the nodes that are its arguments
    seconds: Any
    outputs: Any
    data: Any  # for each input, whether it is data, which may switch terms off; None where no term is dropped

    def __init__(self, lines: Vector, inputs: Size, outputs: Size) -> None:
        """From a program with registers. The rows of `lines` hold each line's kind, target, first and second.

        LOAD sets its target to input `second`. STORE sets output `first` to the register `second`.
        """
        given = np.ascontiguousarray(lines, np.int32).reshape(4, -1)
        self.data = None
        rows, registers = tuple(given), int(given[1:].max(initial=0)) + 1
        self.inputs, size, known = inputs, inputs + np.count_nonzero(given[0] >= 0), len(OPERATIONS)
        self.kinds, self.firsts, self.seconds = new_places(size), new_places(size), new_places(size)
        self.outputs, holders = np.full(outputs, -1, np.int32), np.full(registers, -1, np.int32)
        kind, target, first, second = places(rows[0]), places(rows[1]), places(rows[2]), places(rows[3])
        kinds, firsts, seconds = places(self.kinds), places(self.firsts), places(self.seconds)
        held, sources = places(holders), places(self.outputs)
        node: Size = inputs
        most: Size = known
        for k in range(len(kind)):
            if min(target[k], first[k], second[k], kind[k] - _LOAD, most - 1 - kind[k]) < 0:
                break
            if kind[k] == _LOAD and second[k] < inputs:
                held[target[k]] = second[k]
            elif kind[k] == _STORE and first[k] < outputs:
                sources[first[k]] = held[second[k]]
            elif kind[k] >= 0 and min(held[first[k]], held[second[k]]) >= 0:
                kinds[node], firsts[node], seconds[node] = kind[k], held[first[k]], held[second[k]]
                held[target[k]] = node
                node += 1
            else:
                break
        else:
            if self.outputs.min(initial=0) >= 0:
                return
        raise IndexError("A line of the graph is out of range.")

    def degrees(self, variables: Size) -> Vector:
        """Of each output, in the first inputs."""
        result = new_places(len(self.kinds))
        result[:variables] = AFFINE
        found, kinds, a, b = places(result), places(self.kinds), places(self.firsts), places(self.seconds)
        for k in range(self.inputs, len(kinds)):
            found[k] = degree(kinds[k], found[a[k]], found[b[k]])
        return result[self.outputs]
