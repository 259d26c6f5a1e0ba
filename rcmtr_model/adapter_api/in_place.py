"""A function of the model that is evaluated in fixed buffers, with no Python between it and the engine."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import cython
from cython.cimports.cpython.time import perf_counter
from cython.cimports.rcmtr_model.common.views import Size, doubles

from ..common.arrays import Vector, full


@cython.cclass
class InPlace:
    """`run()` reads the array `inputs` and writes the array `output`.

    A call lays its arguments end to end from the start of `inputs`; the rest keeps its last values. It returns
    `result`, which must be `output` or a matrix that holds it, or with None the first entry of `output`.
    """

    result = cython.declare(object, visibility="public")
    seconds = cython.declare(cython.double, visibility="public")
    _run: Any
    _inputs: Any
    _output: Any

    def __init__(self, run: Callable[[], Any], inputs: Vector, output: Vector) -> None:
        self._run, self._inputs, self._output, self.result = run, inputs, output, output

    def __call__(self, *arguments: Vector | float) -> Any:
        inputs = doubles(self._inputs)
        start: Size = 0
        for argument in arguments:
            values = full(1, argument) if isinstance(argument, float) else argument
            given = doubles(values)
            if start + len(given) > len(inputs):
                raise ValueError(f"The arguments have more than {len(inputs)} entries.")
            for k in range(len(given)):
                inputs[start + k] = given[k]
            start += len(given)
        started = perf_counter()
        self._run()
        self.seconds += perf_counter() - started
        return self._output.item(0) if self.result is None else self.result
