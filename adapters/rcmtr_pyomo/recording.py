"""The objective and the nonlinear rows of a model, as the functions that a `Problem` takes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from rcmtr_model import Options
from rcmtr_model.adapter_api import QUADRATIC, TapedFunctions, Vector

from .evaluator import Values
from .linear_sums import through
from .nodes import Census, Node
from .recorder import Recorder


class Recording:
    def __init__(
        self,
        roots: Sequence[Node],
        name: Callable[[int], str],
        census: Census,
        varied: Sequence[Node] = (),
        dense: bool = False,
        gated: Sequence[int] = (),
    ) -> None:
        """The first root is minimised. The census must by now know the variables of all else.

        With `dense`, derivatives may be arrays. The roots that are `gated` can be switched off.
        """
        recorder = Recorder(census, varied)
        outputs = [recorder.record(root, partial(name, k)) for k, root in enumerate(roots)]
        self._gates: dict[int, int] = {}
        for root in gated:
            outputs[root], self._gates[root] = recorder.gated(outputs[root])
        self.calls_out, self._census = bool(recorder.calls), census
        self._size, self._parameters = len(census.variables) + len(varied), Values(recorder.parameters)
        self._matrix = recorder.sums.matrix(self._size, len(roots)) if dense and not recorder.calls else None
        self._coefficients = np.array(recorder.sums.numbers if self._matrix is None else [], dtype=float)
        self._size += 0 if self._matrix is None else len(self._matrix)
        self._external: Any = None
        if recorder.calls:
            from .external.calls import ExternalCalls

            self._external = ExternalCalls(recorder.calls)
        graph = recorder.graph(outputs, self._matrix is not None, self._external and self._external.calls)
        quadratic = not recorder.calls and graph.degrees(self._size)[0] <= QUADRATIC
        self._functions = TapedFunctions(graph, np.arange(len(outputs)), self._size, quadratic)
        self.numbers = np.zeros(0)  # the parameters, as last read

    def hold(self, off: Iterable[Any] = ()) -> None:
        """Read the present values of the Params and the fixed Vars. The roots that are `off` become zero."""
        self.numbers = self._parameters.now()
        inputs = np.concatenate([np.zeros(self._size), self.numbers, self._coefficients])
        for root in off:
            inputs[self._size + self._gates[root]] = 0.0
        self._functions.hold(inputs)

    @property
    def is_folded(self) -> bool:
        """Whether the data may switch a term off. In a matrix of long sums, any column may be zero."""
        return self._matrix is not None or bool(self._functions.tape.is_folded())

    def constants(self) -> Vector:
        """Of the roots that the data decide; zero for the others."""
        return self._functions.tape.known_results()

    def kept_variables(self) -> Vector:
        kept, size = self._functions.tape.kept_variables(), len(self._census.variables)
        return kept if self._matrix is None else kept[:size] | self._matrix[kept[size:]].any(axis=0)

    def arguments(self, options: Options) -> dict[str, Any]:
        """For the values that are held. They are valid until the next call."""
        arguments = self._functions.arguments(options)
        if self._matrix is not None:
            return through(self._matrix, arguments)
        return arguments if self._external is None else self._external.around(arguments)
