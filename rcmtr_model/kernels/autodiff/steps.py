"""What a sweep leaves: steps s[k] = s[i] + s[j] * factor, which run over all lanes of a tape."""

from __future__ import annotations

from typing import Any

import cython
from cython import address
from cython.cimports.rcmtr_model.kernels.views import LANES, LONG_KERNEL, Size, doubles, new_places, places, zeros

from ..arrays.reductions import Vector
from .tape import Tape

_ZERO, _ONE, _SEEDS = range(3)  # the first sums
_ADDEND, _SUM, _FACTOR, _TARGET, _STEP_SIZE = range(5)


class Steps:
    """A factor is a slot of the tape, or where it is negative, the sum of its complement."""

    length: Size
    _tape: Tape
    _steps: Any
    _sources: Any  # the sums that are results
    _sums: Any
    _seeds: Size

    def __init__(self, tape: Tape, steps: Vector, seeds: Size, sources: Vector) -> None:
        """As recorded, each step makes a new sum. Here the steps that no result needs are dropped, and a sum gives
        up its place after its last use, so that the sums stay in the cache."""
        self._tape, self._seeds, self._sources = tape, seeds, sources
        fixed: Size = _SEEDS + seeds
        count: Size = len(steps) // _STEP_SIZE
        arrays = new_places(fixed + count), new_places(count + 1)
        place, free, step, source = places(arrays[0]), places(arrays[1]), places(steps), places(sources)
        for k in range(fixed):
            place[k] = k
        used: Size = fixed
        for k in range(len(source)):
            if source[k] != _ZERO and place[source[k]] == 0:
                place[source[k]], used = used, used + 1
            source[k] = place[source[k]]
        freed: Size = 0
        kept: Size = len(step)
        for k in range(count - 1, -1, -1):
            if place[fixed + k] == 0:
                continue
            free[freed], freed, kept = place[fixed + k], freed + 1, kept - _STEP_SIZE
            for j in range(_TARGET):
                operand: Size = step[_STEP_SIZE * k + j]
                if j != _FACTOR or operand < 0:
                    total: Size = ~operand if j == _FACTOR else operand
                    if total != _ZERO and place[total] == 0 and freed:
                        place[total], freed = free[freed - 1], freed - 1
                    elif total != _ZERO and place[total] == 0:
                        place[total], used = used, used + 1
                    operand = ~place[total] if j == _FACTOR else place[total]
                step[kept + j] = operand
            step[kept + _TARGET] = place[fixed + k]
        self._steps, self._sums = steps[kept:], zeros(used * tape.width)
        self._sums[_ONE * tape.width : _SEEDS * tape.width] = 1.0
        self.length = len(self._steps) // _STEP_SIZE

    def run(self, seeds: Vector, results: Vector) -> cython.int:
        """From a row of seeds for each lane to a row of results. The tape must have its partial derivatives."""
        tape: Tape = self._tape
        s, v, steps, source = doubles(self._sums), doubles(tape.values), places(self._steps), places(self._sources)
        given, out = doubles(seeds, tape.lanes * self._seeds), doubles(results, tape.lanes * len(source))
        shared, width = doubles(tape.shared), tape.width
        for first in range(0, tape.lanes, LANES):
            lanes: Size = min(tape.lanes - first, LANES)
            for lane in range(lanes):
                for k in range(self._seeds):
                    s[width * (_SEEDS + k) + lane] = given[(first + lane) * self._seeds + k]
            if self.length and width > 1:
                start: cython.p_double = address(v[tape.offset(first)])
                constants: cython.p_double = address(shared[0]) if len(shared) else start
                _play_lanes(address(s[0]), start, constants, tape.size, address(steps[0]), self.length)
            elif self.length >= LONG_KERNEL:
                with cython.nogil:
                    _play(address(s[0]), address(v[0]), address(steps[0]), self.length)
            elif self.length:
                _play(address(s[0]), address(v[0]), address(steps[0]), self.length)
            for lane in range(lanes):
                for k in range(len(source)):
                    out[(first + lane) * len(source) + k] = s[width * source[k] + lane]
        return 0


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _play(s: cython.p_double, v: cython.p_double, step: cython.p_int, length: Size) -> cython.int:
    for _ in range(length):
        s[step[3]] = s[step[0]] + s[step[1]] * (v[step[2]] if step[2] >= 0 else s[~step[2]])
        step += 4
    return 0


@cython.cfunc
@cython.exceptval(check=False)
def _play_lanes(
    s: cython.p_double, v: cython.p_double, shared: cython.p_double, size: Size, step: cython.p_int, length: Size
) -> cython.int:
    """The target may be an operand, so the compiler vectorises only if the results are first kept apart."""
    found = cython.declare(cython.double[LANES])
    for _ in range(length):
        addend, total, target = s + LANES * step[0], s + LANES * step[1], s + LANES * step[3]
        if step[2] >= size:
            constant: float = shared[step[2] - size]
            for j in range(LANES):
                found[j] = addend[j] + total[j] * constant
        else:
            factor = v + LANES * step[2] if step[2] >= 0 else s + LANES * ~step[2]
            for j in range(LANES):
                found[j] = addend[j] + total[j] * factor[j]
        for j in range(LANES):
            target[j] = found[j]
        step += 4
    return 0
