"""A model as a graph of scalar operations, which an adapter reads once."""

from __future__ import annotations

from typing import Any

import numpy as np
from cython.cimports.rcmtr_model.kernels.views import Size, flags, new_flags, new_places, places

from ..arrays.reductions import Vector
from .operations import AFFINE, OPERATIONS, degree

_LOAD, _STORE = range(-2, 0)
_CALL, _RESULT = range(44, 46)  # as in operations.py
LOAD, STORE = _LOAD, _STORE  # the two kinds of line that are no operation
CALL, RESULT = _CALL, _RESULT


class Graph:
    """Its first nodes are the inputs. Each later one is an operation on earlier ones, a call, or a call's result.

    A call has its number among the `calls` in place of arguments. Its results follow it, and have it as theirs.
    """

    inputs: Size
    kinds: Any  # for each node, its place in OPERATIONS, or CALL or RESULT
    firsts: Any  # and the nodes that are its arguments
    seconds: Any
    outputs: Any
    calls: Any  # see evaluation/blocks/calls.py; None where there are none
    data: Any  # for each input, whether it is data, which may switch terms off; None where no term is dropped

    def __init__(self, lines: Vector, inputs: Size, outputs: Size, calls: Any = None) -> None:
        """From a program with registers. The rows of `lines` hold each line's kind, target, first and second.

        LOAD sets its target to input `second`. STORE sets output `first` to the register `second`. Beyond the outputs
        lie the calls' arguments, and beyond the inputs their results. A call is made when a result is first loaded.
        """
        given = np.ascontiguousarray(lines, np.int32).reshape(4, -1)
        self.data, self.calls = None, calls
        rows, registers = tuple(given), int(given[1:].max(initial=0)) + 1
        callers, arguments = (new_places(0), new_places(0)) if calls is None else (calls.callers, calls.arguments)
        self.inputs, size, known = inputs, inputs + np.count_nonzero(given[0] >= 0) + 2 * len(callers), len(OPERATIONS)
        self.kinds, self.firsts, self.seconds = new_places(size), new_places(size), new_places(size)
        self.outputs, holders = np.full(outputs, -1, np.int32), np.full(registers, -1, np.int32)
        caller, argument = places(callers), places(arguments)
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
            elif kind[k] == _LOAD and second[k] - inputs < len(caller):
                call: Size = caller[second[k] - inputs]
                node = self._make(call, node)
                held[target[k]] = places(calls.nodes)[call] + 1 + second[k] - inputs - places(calls.result_starts)[call]
            elif kind[k] == _STORE and first[k] - outputs < len(argument):
                argument[first[k] - outputs] = held[second[k]]
            elif kind[k] >= 0 and min(held[first[k]], held[second[k]]) >= 0:
                kinds[node], firsts[node], seconds[node] = kind[k], held[first[k]], held[second[k]]
                held[target[k]] = node
                node += 1
            else:
                break
        else:
            self.kinds, self.firsts, self.seconds = self.kinds[:node], self.firsts[:node], self.seconds[:node]
            if self.outputs.min(initial=0) >= 0:
                return
        raise IndexError("A line of the graph is out of range.")

    def _make(self, call: Size, node: Size) -> Size:
        """Put the call and its results at that node, unless it has one. Gives the next free node."""
        nodes, arguments = places(self.calls.nodes), places(self.calls.arguments)
        if nodes[call] >= 0:
            return node
        starts, results = places(self.calls.argument_starts), places(self.calls.result_starts)
        for k in range(starts[call], starts[call + 1]):
            if arguments[k] < 0:
                raise IndexError("A line of the graph is out of range.")
        kinds, firsts, seconds = places(self.kinds), places(self.firsts), places(self.seconds)
        nodes[call], kinds[node], firsts[node], seconds[node] = node, _CALL, call, call
        end: Size = node + 1 + results[call + 1] - results[call]
        for k in range(node + 1, end):
            kinds[k], firsts[k], seconds[k] = _RESULT, node, node
        return end

    def degrees(self, variables: Size) -> Vector:
        """Of each output, in the first inputs."""
        return self.node_degrees(np.full(variables, AFFINE))[self.outputs]

    def node_degrees(self, given: Vector) -> Vector:
        """From those of the first inputs. The others are constant."""
        result = new_places(len(self.kinds))
        result[: len(given)] = given
        found, kinds, a, b = places(result), places(self.kinds), places(self.firsts), places(self.seconds)
        for k in range(self.inputs, len(kinds)):
            if kinds[k] < _CALL:
                found[k] = degree(kinds[k], found[a[k]], found[b[k]])
            elif kinds[k] == _CALL:
                self.calls.pass_degrees(a[k], result)
        return result

    def needed(self, roots: Vector) -> Vector:
        """For each node, whether those are computed from it."""
        result = new_flags(len(self.kinds))
        result[roots] = True
        needed, kinds, a, b = flags(result), places(self.kinds), places(self.firsts), places(self.seconds)
        for k in range(len(kinds) - 1, self.inputs - 1, -1):
            if needed[k] and kinds[k] == _CALL:
                self.calls.pass_need(a[k], result)
            elif needed[k]:
                needed[a[k]] = needed[b[k]] = True
        return result
