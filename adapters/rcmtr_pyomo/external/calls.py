"""Fills the Taylor polynomials that stand for a model's external calls, anew at each point."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from pyomo.core.base.external import AMPLExternalFunction

from rcmtr_model.adapter_api import Graph, GraphTape, TapedFunctions, Vector, is_finite, same_values

from ..recorder import Call
from .callbacks import CallbackBatch, triangle
from .libraries import LibraryBatch

_ORDERS = {"objective": 0, "constraints": 0, "gradient": 1, "jacobian": 1}  # the others take second derivatives


class _Group:
    """The calls on one level that have one function and one pattern of arguments."""

    def __init__(self, calls: list[Call], outputs: list[int], size: int) -> None:
        function, pattern = calls[0].node._fcn, calls[0].pattern
        self.batch: LibraryBatch | CallbackBatch = (
            LibraryBatch(function._library, function._function, pattern, len(calls))
            if isinstance(function, AMPLExternalFunction)
            else CallbackBatch(function, pattern)
        )
        self.outputs = np.add.outer(outputs, np.arange(len(calls[0].arguments)))
        self._varying = np.flatnonzero([each for each in pattern if not isinstance(each, str)])
        count, self._triangle = self._varying.size, triangle(self._varying)
        self._shares = np.where(np.equal(*np.tril_indices(count)), 0.5, 1.0)
        self._places = size + np.add.outer([call.start for call in calls], np.arange(1 + 2 * count + self._shares.size))

    def fill(self, inputs: Vector, arguments: Vector, order: int) -> None:
        values, gradients, hessians = self.batch(arguments, order)
        # A second derivative that is lacking says nothing about the next step, and must not spoil the first ones.
        curvatures = np.nan_to_num(hessians[:, self._triangle] * self._shares, posinf=0.0, neginf=0.0)
        parts = values[:, None], arguments[:, self._varying], gradients[:, self._varying], curvatures
        inputs[self._places] = np.hstack(parts)


class ExternalCalls:
    def __init__(self, calls: Sequence[Call], graph: Graph, first: int, size: int, functions: TapedFunctions) -> None:
        """From `first` on, the graph's outputs are the arguments of each call in turn."""
        members: dict[int, dict[Any, tuple[list[Call], list[int]]]] = defaultdict(dict)
        for call in calls:
            function = call.node._fcn
            same = (
                (function._library, function._function) if isinstance(function, AMPLExternalFunction) else id(function)
            )
            group = members[call.level].setdefault((same, call.pattern), ([], []))
            group[0].append(call)
            group[1].append(first)
            first += len(call.arguments)
        self._levels = []
        for level in sorted(members):
            groups = [_Group(*group, size) for group in members[level].values()]
            outputs = np.concatenate([group.outputs.ravel() for group in groups])
            self._levels.append((GraphTape(graph, outputs, 0, size), groups))
        self._functions, self._inputs, self._x, self._order = functions, np.zeros(0), np.zeros(0), -1

    def around(self, arguments: dict[str, Any], inputs: Vector) -> dict[str, Any]:
        """The keyword arguments of a `Problem`, with each function making the calls first."""
        self._inputs, self._order = inputs, -1
        return {
            name: partial(self._call, each, _ORDERS.get(name, 2)) if callable(each) else each
            for name, each in arguments.items()
        }

    def _call(self, function: Callable[..., Any], order: int, x: Vector, *more: Any) -> Any:
        if order > self._order or not same_values(self._x, x):
            self._order = -1
            for tape, groups in self._levels:
                tape.hold(self._inputs)
                arguments, start = tape.results(x), 0
                for group in groups:
                    end = start + group.outputs.size
                    group.fill(self._inputs, arguments[start:end].reshape(group.outputs.shape), order)
                    start = end
            self._functions.hold(self._inputs)
            self._x, self._order = x.copy(), order
        result = function(x, *more)
        # An error in a branch that is not taken does no harm.
        for error in (group.batch.error for _, groups in self._levels for group in groups):
            if error is not None and not is_finite(np.atleast_1d(result.data if hasattr(result, "indptr") else result)):
                raise error
        return result
