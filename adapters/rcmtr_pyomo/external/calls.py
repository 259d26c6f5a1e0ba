"""A model's external functions, as the blocks that its graph calls."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from pyomo.core.base.external import AMPLExternalFunction

from rcmtr_model.adapter_api import Batch, Block, Calls, Csr, Vector, is_finite

from ..recorder import Call
from .callbacks import CallbackBatch, triangle
from .libraries import LibraryBatch


class ExternalCalls:
    def __init__(self, calls: Sequence[Call]) -> None:
        self._errors: dict[Any, Exception | None] = {}  # of the latest calls
        blocks: dict[Any, Block] = {}
        called = []
        for function, pattern in calls:
            same = (
                (function._library, function._function) if isinstance(function, AMPLExternalFunction) else id(function)
            )
            if (same, pattern) not in blocks:
                blocks[same, pattern] = _External(function, pattern, self._errors)
            called.append(blocks[same, pattern])
        self.calls = Calls(called)

    def around(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """The keyword arguments of a `Problem`, with each function raising what made its result undefined."""
        return {name: partial(self._call, each) if callable(each) else each for name, each in arguments.items()}

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        result = function(*arguments)
        # An error in a branch that is not taken does no harm.
        error = next(filter(None, self._errors.values()), None)
        if error is not None and not is_finite(np.atleast_1d(result.data if hasattr(result, "indptr") else result)):
            raise error
        return result


class _External(Block):
    """One function with one pattern of arguments. Its inputs are those that are numbers."""

    def __init__(self, function: Any, pattern: tuple[str | bool, ...], errors: dict[Any, Exception | None]) -> None:
        super().__init__(sum(not isinstance(each, str) for each in pattern), 1)
        self._function, self._pattern, self.errors = function, pattern, errors
        self._callers: dict[int, LibraryBatch | CallbackBatch] = {}
        self._caller(1)  # which refuses a function that the library lacks

    def _caller(self, count: int) -> LibraryBatch | CallbackBatch:
        function = self._function
        if count not in self._callers:
            self._callers[count] = (
                LibraryBatch(function._library, function._function, self._pattern, count)
                if isinstance(function, AMPLExternalFunction)
                else CallbackBatch(function, self._pattern)
            )
        return self._callers[count]

    def part(self, arguments: Vector, order: int, place: Any) -> Vector:
        """For each row of arguments its value, its gradient or its Hessian. An error is kept under that place."""
        caller = self._caller(len(arguments))
        found = caller(arguments, order)[order]
        self.errors[place] = caller.error
        return found

    def batch(self, rows: int, order: Vector, varying: int, needed: Vector) -> Batch:
        return _Rows(self, rows, order, varying)


class _Rows(Batch):
    def __init__(self, block: _External, rows: int, order: Vector, varying: int) -> None:
        super().__init__(
            rows, block.inputs, Csr(np.ones(varying), np.arange(varying), np.array([0, varying]), (1, varying))
        )
        self._block, self._places, self._varying = block, order.argsort(), order[:varying]

    def evaluate(self, first: int, end: int) -> None:
        self._block.errors[self, -1] = None  # that of the derivatives at the last point
        self.results[first:end, 0] = self._block.part(self.arguments[first:end, self._places], 0, (self, first))

    def differentiate(self) -> None:
        self.slopes[:] = self._block.part(self.arguments[:, self._places], 1, (self, -1))[:, self._varying]

    def triangle(self) -> Csr:
        size = self._varying.size
        columns = np.tril_indices(size)[1]
        return Csr(np.ones(columns.size), columns, np.arange(size + 1).cumsum(), (size, size))

    def curvatures(self, weights: Vector) -> Vector:
        entries = self._block.part(self.arguments[:, self._places], 2, (self, -1))[:, triangle(self._varying)]
        # A second derivative that is lacking says nothing about the next step.
        return np.nan_to_num(entries, posinf=0.0, neginf=0.0) * weights
