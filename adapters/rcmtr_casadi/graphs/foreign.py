"""A Function that only CasADi can evaluate, as a block of a graph: a table, an integrator, a Callback and the like."""

from __future__ import annotations

from itertools import accumulate, pairwise

import casadi as ca
import numpy as np

from rcmtr_model.adapter_api import Batch, Block, Csr, Vector

from .buffers import Buffered, raise_if_interrupted, transposed_pattern
from .degrees import AFFINE, Degrees
from .hessian import WIDEST, symmetric_jacobian


class Unreadable(Exception):
    """The model is better left to CasADi as a whole."""


class Foreign(Block):
    def __init__(self, function: ca.Function, failure: type[Exception], widest: int = WIDEST) -> None:
        """`failure` is what an evaluation that fails raises. With over `widest` varying arguments it is unreadable."""
        super().__init__(function.nnz_in(), function.nnz_out())
        self._function, self._failure, self._widest = function, failure, widest
        self._inputs = list(pairwise([0, *accumulate(map(function.nnz_in, range(function.n_in())))]))
        self._outputs = list(pairwise([0, *accumulate(map(function.nnz_out, range(function.n_out())))]))

    def degrees(self, given: Vector) -> Vector:
        if np.count_nonzero(given) > self._widest:
            raise Unreadable
        # Affine rows are read at x = 0, where such a Function may fail. CasADi's way reads them at the start.
        by_input = [int(given[start:end].max(initial=0)) for start, end in self._inputs]
        if AFFINE in Degrees.of_call(self._function, by_input):
            raise Unreadable
        return super().degrees(given)

    def batch(self, rows: int, order: Vector, varying: int, needed: Vector) -> Batch:
        # An input without variables must not seem to have any, or CasADi would seed it.
        x, rest, places = ca.MX.sym("x", varying), ca.MX.sym("rest", self.inputs - varying), order.argsort()
        arguments, given = ca.vertcat(x, rest), []
        for k, (start, end) in enumerate(self._inputs):
            own = places[start:end]
            source, own = (
                (rest, own - varying) if (own >= varying).all() else (x if (own < varying).all() else arguments, own)
            )
            shape = self._function.sparsity_in(k)
            given.append(ca.MX(shape, source.nz[own.tolist()]) if own.size else ca.MX(shape))
        results = [
            ca.vec(output.nz[own.tolist()])
            for output, (start, end) in zip(_called(self._function, given), self._outputs)
            if (own := needed[(start <= needed) & (needed < end)] - start).size
        ]
        return _Mapped(rows, arguments, x, ca.vertcat(*results), self._failure)


def _called(function: ca.Function, arguments: list[ca.MX]) -> list[ca.MX]:
    """A B-spline table only passes its argument on to a Function of one node, and that takes half of its time."""
    if function.class_name() == "BSplineInterpolant" and function.n_in() == 1:
        for inner in function.find_functions(0):
            if inner.n_in() == 1 and (inner.size_in(0), inner.size_out(0)) == (
                function.size_in(0),
                function.size_out(0),
            ):
                return list(inner.call(arguments, True, False))
    return list(function.call(arguments))


class _Mapped(Batch):
    def __init__(self, rows: int, arguments: ca.MX, x: ca.MX, results: ca.MX, failure: type[Exception]) -> None:
        self._symbols, self._x, self._outputs, self._failure = arguments, x, results, failure
        try:
            transposed = ca.jacobian(results, x).T if x.numel() else ca.MX(0, results.numel())
        except RuntimeError as error:  # the engine then takes differences of the whole model
            raise_if_interrupted(error)
            raise Unreadable from None
        super().__init__(rows, arguments.numel(), transposed_pattern(transposed.sparsity()))
        self._value, self._values = ca.Function("value", [arguments], [results]), dict[int, Buffered]()
        self._first = self._for(rows, ca.Function("slopes", [arguments], [transposed]))

    def _for(self, rows: int, function: ca.Function) -> Buffered:
        return Buffered(function.map(rows), self._failure)

    def evaluate(self, first: int, end: int) -> None:
        if end - first not in self._values:
            self._values[end - first] = self._for(end - first, self._value)
        self.results[first:end] = self._values[end - first](self.arguments[first:end]).reshape(end - first, -1)

    def differentiate(self) -> None:
        self.slopes = self._first(self.arguments).reshape(self.slopes.shape)

    def triangle(self) -> Csr | None:
        weights = ca.MX.sym("weights", self._outputs.numel())
        try:
            upper = ca.triu(symmetric_jacobian(ca.gradient(ca.dot(weights, self._outputs), self._x), self._x))
        except RuntimeError as error:
            raise_if_interrupted(error)
            return None
        self._second = self._for(len(self.results), ca.Function("curvatures", [self._symbols, weights], [upper]))
        return transposed_pattern(upper.sparsity())

    def curvatures(self, weights: Vector) -> Vector:
        return self._second(self.arguments, weights).reshape(len(weights), -1)
