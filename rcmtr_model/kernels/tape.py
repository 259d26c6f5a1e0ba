"""A straight-line program, reordered so that operations of one kind run side by side.

An interpreter spends most of its time finding out what the next operation is. A model repeats itself from stage to
stage, so in this order that is asked once for dozens of operations. The results are the same to the last bit.
"""

from __future__ import annotations

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import atan, atan2, cos, exp, log, pow, sin, sqrt, tan, tanh
from cython.cimports.rcmtr_model.kernels.views import LONG_KERNEL, Doubles, Places, Size, doubles, new_places, places

from .reductions import Vector

OPERATIONS = "load store * + - / negative inverse sin cos tan exp log sqrt pow tanh atan atan2".split()
_LOAD, _STORE, _TIMES, _PLUS, _MINUS, _OVER, _NEGATIVE, _INVERSE = range(8)
_SIN, _COS, _TAN, _EXP, _LOG, _SQRT, _POW, _TANH, _ATAN = range(8, 17)


class Tape:
    """A call reads the array `inputs` and writes the array `output`."""

    runs: Size  # of operations of one kind, none of which needs another
    _arrays: Any  # the views only borrow them
    _inputs: Doubles
    _output: Doubles
    _values: Doubles  # the inputs, the constants, and then the result of each operation
    _firsts: Places  # the arguments' places in `_values`
    _seconds: Places
    _sources: Places  # of the output
    _starts: Places  # of the runs
    _kinds: Places

    def __init__(self, lines: Vector, constants: Vector, inputs: Vector, output: Vector) -> None:
        """The four rows of `lines` hold each line's place in OPERATIONS, and its registers: target, first and second.

        An operation with one argument takes the second. A load reads entry `second` of the inputs and the constants,
        laid end to end. A store writes entry `first` of the output.
        """
        known = inputs.size + constants.size
        kinds, firsts, seconds, levels, sources = _without_registers(lines, known, output.size)
        keys = levels.astype(np.int64) * len(OPERATIONS) + kinds
        order = np.argsort(keys, kind="stable")
        place, values = np.empty(order.size, np.int32), np.zeros(order.size)
        place[order], values[inputs.size : known] = np.arange(order.size), constants
        starts = np.flatnonzero(np.diff(keys[order], append=-1)).astype(np.int32) + 1
        firsts, seconds, sources, kinds = place[firsts[order]], place[seconds[order]], place[sources], kinds[order]
        self._arrays = inputs, output, values, firsts, seconds, sources, starts, kinds
        self._inputs, self._output, self._values = doubles(inputs), doubles(output), doubles(values)
        self._firsts, self._seconds, self._sources = places(firsts), places(seconds), places(sources)
        self._starts, self._kinds, self.runs = places(starts), places(kinds), starts.size - 1

    def __call__(self) -> None:
        if len(self._values) < LONG_KERNEL:
            self._play()
        else:
            with cython.nogil:
                self._play()

    def _play(self) -> cython.int:
        v, a, b = self._values, self._firsts, self._seconds
        for k in range(len(self._inputs)):
            v[k] = self._inputs[k]
        for run in range(self.runs):
            start: Size = self._starts[run]
            end: Size = self._starts[run + 1]
            kind: Size = self._kinds[start]
            if kind == _TIMES:
                for k in range(start, end):
                    v[k] = v[a[k]] * v[b[k]]
            elif kind == _PLUS:
                for k in range(start, end):
                    v[k] = v[a[k]] + v[b[k]]
            elif kind == _MINUS:
                for k in range(start, end):
                    v[k] = v[a[k]] - v[b[k]]
            else:
                for k in range(start, end):
                    v[k] = self._rarer(kind, v[a[k]], v[b[k]])
        for k in range(len(self._output)):
            self._output[k] = v[self._sources[k]]
        return 0

    def _rarer(self, kind: Size, x: float, y: float) -> float:
        if kind <= _INVERSE:
            return x / y if kind == _OVER else -y if kind == _NEGATIVE else 1 / y
        if kind <= _TAN:
            return sin(y) if kind == _SIN else cos(y) if kind == _COS else tan(y)
        if kind <= _POW:
            return exp(y) if kind == _EXP else log(y) if kind == _LOG else sqrt(y) if kind == _SQRT else pow(x, y)
        return tanh(y) if kind == _TANH else atan(y) if kind == _ATAN else atan2(x, y)


def _without_registers(lines: Vector, known: Size, outputs: Size) -> tuple[Vector, ...]:
    """Give each result a place of its own, after those of the `known` numbers.

    For each place: its operation, the places of its arguments, and its level, which is above theirs. And the place of
    each entry of the output.
    """
    given = np.ascontiguousarray(lines, np.int32).reshape(4, -1)
    registers, size = int(given[1:].max(initial=0)) + 1, known + np.count_nonzero(given[0] > _STORE)
    wrong = (given[0] == _LOAD) & (given[3] >= known) | (given[0] == _STORE) & (given[2] >= outputs)
    if known < 1 or given.min(initial=0) < 0 or given[0].max(initial=0) >= len(OPERATIONS) or wrong.any():
        raise IndexError("A line of the tape is out of range.")
    rows, holders, result = tuple(given), new_places(registers), [new_places(n) for n in [size] * 4 + [outputs]]
    operation, target, first, second = places(rows[0]), places(rows[1]), places(rows[2]), places(rows[3])
    kinds, firsts, seconds, levels = places(result[0]), places(result[1]), places(result[2]), places(result[3])
    held, sources, place = places(holders), places(result[4]), known
    for k in range(len(operation)):
        if operation[k] == _LOAD:
            held[target[k]] = second[k]
        elif operation[k] == _STORE:
            sources[first[k]] = held[second[k]]
        else:
            kinds[place], firsts[place], seconds[place] = operation[k], held[first[k]], held[second[k]]
            levels[place] = max(levels[firsts[place]], levels[seconds[place]]) + 1
            held[target[k]] = place
            place += 1
    return tuple(result)
