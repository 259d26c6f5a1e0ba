"""A function of the model that is evaluated in fixed buffers, with no Python between it and the engine."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from cython.cimports.cpython.time import perf_counter
from cython.cimports.rcmtr_model.kernels.views import Size, doubles

from ..arrays.reductions import EMPTY, Vector
from ..arrays.vectors import full


class InPlace:
    """`run()` reads the array `inputs` and writes the array `output`.

    A call lays its arguments end to end from the start of `inputs`; the rest keeps its last values. It returns
    `result`, which must be `output` or a matrix that holds it, or with None the first entry of `output`.
    """

    result: Any
    seconds: float
    _run: Any
    _inputs: Any
    _output: Any

    def __init__(self, run: Callable[[], Any], inputs: Vector, output: Vector) -> None:
        self._run, self._inputs, self._output, self.result = run, inputs, output, output

    def __call__(self, *arguments: Vector | float) -> Any:
        started = perf_counter()
        result = self.evaluate(arguments[0], arguments[1:]) if arguments else self.evaluate(EMPTY, ())
        self.seconds += perf_counter() - started
        return result

    def evaluate(self, first: Vector | float, more: tuple) -> Any:
        """For a caller that adds to `seconds` itself."""
        start = self._write(first, 0)
        for argument in more:
            start = self._write(argument, start)
        self._run()
        return doubles(self._output, 1)[0] if self.result is None else self.result

    def _write(self, argument: Vector | float, start: Size) -> Size:
        values = full(1, argument) if isinstance(argument, float) else argument
        inputs, given = doubles(self._inputs), doubles(values)
        if start + len(given) > len(inputs):
            raise ValueError(f"The arguments have more than {len(inputs)} entries.")
        for k in range(len(given)):
            inputs[start + k] = given[k]
        return start + len(given)
