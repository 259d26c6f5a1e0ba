"""Moves numbers between NumPy and CasADi without CasADi's slow conversions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

import casadi as ca
import numpy as np

from rcmtr_model import ModelError
from rcmtr_model.adapter_api import Csr, InPlace, Vector, from_list, listing, places_from_list, transposed, with_values

Expression = Any  # SX or MX

_LONG = 2000  # entries; from here a Callback that fills a DM repays its construction


class Buffered(InPlace):
    """A Function of one output. Its result is valid until the next call.

    A CasADi buffer keeps no reference to its arrays and reads any dtype as float64, so this object owns them all.
    """

    def __init__(self, function: ca.Function, failure: type[Exception] = RuntimeError) -> None:
        self.function, self.name = function, function.name()
        ends = [0, *accumulate(map(function.nnz_in, range(function.n_in())))]
        self._storage, self.output = np.zeros(ends[-1]), np.zeros(function.nnz_out(0))
        self._buffer, run = function.buffer()
        for k, (start, end) in enumerate(pairwise(ends)):
            self._buffer.set_arg(k, memoryview(self._storage[start:end]))  # type: ignore[arg-type]
        self._buffer.set_res(0, memoryview(self.output))  # type: ignore[arg-type]
        # Asking for the return code takes longer than a small graph does, and plain arithmetic cannot fail.
        infallible = function.is_a("SXFunction") and not function.find_functions()
        super().__init__(
            run if infallible else _guarded(run, self._buffer, self.output, failure), self._storage, self.output
        )

    def hold(self, last: Vector) -> Buffered:
        """Set the last inputs, which later calls then leave out."""
        if len(last):
            self._storage[-len(last) :] = last
        return self


def _interruptible(call: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return call(*arguments)
    except RuntimeError as error:
        raise_if_interrupted(error)
        raise


def _guarded(run: Callable[[], Any], buffer: Any, output: Vector, failure: type[Exception]) -> Callable[[], None]:
    def guarded() -> None:
        try:
            run()
        except RuntimeError as error:
            raise_if_interrupted(error)
            raise failure(str(error)) from None
        if buffer.ret():
            output[:] = np.nan

    return guarded


def dense(expression: Expression) -> Expression:
    """CasADi takes forty times as long to pass an MX to a function as to answer a question about it."""
    return expression if expression.is_dense() else ca.densify(expression)


def column(expression: Expression) -> Expression:
    return expression if expression.is_column() else ca.vec(expression)


def checked_function(name: str, inputs: list[Expression], *outputs: Expression) -> ca.Function:
    function = ca.Function(name, inputs, list(outputs), {"allow_free": True})
    if function.has_free():
        raise ModelError(f"These symbols are in neither x nor p: {listing(function.get_free())}.")
    return function


def compiled(name: str, inputs: list[Expression], output: Expression) -> Buffered:
    return Buffered(checked_function(name, inputs, output))


class Compiler:
    """Makes the Functions that a solve evaluates, and keeps them for their timings."""

    def __init__(self, options: Mapping[str, Any] | None = None, failure: type[Exception] = RuntimeError) -> None:
        """The options are such as those for jit. `failure` is what an evaluation that fails raises."""
        self.options, self.failure, self.made = options, failure, list[Buffered]()

    def compiled(self, name: str, inputs: list[Expression], output: Expression) -> Buffered:
        function = checked_function(name, inputs, output)
        if self.options:
            function = ca.Function(name, inputs, [output], dict(self.options))
        self.made.append(buffered := Buffered(function, self.failure))
        return buffered

    def by_rows(self, name: str, inputs: list[Expression], transpose: Expression) -> Buffered:
        """A function that gives a CSR matrix."""
        function = self.compiled(name, inputs, transpose)
        function.result = with_values(transposed_pattern(transpose.sparsity()), function.output)
        return function


def transposed_pattern(sparsity: ca.Sparsity) -> Csr:
    """CasADi stores by column, so the same arrays are the transpose in CSR."""
    width, height = sparsity.shape
    if sparsity.is_dense():
        indices = np.tile(np.arange(width, dtype=np.int32), height), np.arange(height + 1, dtype=np.int32) * width
    else:
        indices = places_from_list(sparsity.row()), places_from_list(sparsity.colind())
    return Csr(np.ones(indices[0].size), *indices, (height, width))


def sparsity_of(matrix: Csr) -> ca.Sparsity:
    columns = transposed(matrix)
    return ca.Sparsity(*matrix.shape, columns.indptr.tolist(), columns.indices.tolist())


def to_numpy(value: ca.DM) -> Vector:
    """All entries, column by column."""
    return from_list(value.elements())


def to_dm(vector: Vector) -> ca.DM:
    if vector.size > _LONG:
        return Outlet([ca.Sparsity.dense(vector.size)]).matrices([vector])[0]
    return ca.DM(vector.tolist()) if vector.size else ca.DM(0, 1)


class Outlet(ca.Callback):
    """Makes DMs of fixed shapes by writing into a Function's outputs; `DM(array)` converts entry by entry."""

    def __init__(self, shapes: Sequence[ca.Sparsity]) -> None:
        ca.Callback.__init__(self)
        self._shapes = shapes
        self._values: Sequence[Vector | float] = ()
        self.construct("outlet", {})

    def matrices(self, values: Sequence[Vector | float]) -> list[ca.DM]:
        """One DM for each shape, from its nonzeros."""
        self._values = values
        try:
            return _interruptible(self.call, [])
        finally:
            self._values = ()

    def get_n_in(self) -> int:
        return 0

    def get_n_out(self) -> int:
        return len(self._shapes)

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self._shapes[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[memoryview], results: Sequence[memoryview | None]) -> int:
        for result, value in zip(results, self._values):
            if result:
                np.frombuffer(result)[:] = value
        return 0


def raise_if_interrupted(error: RuntimeError) -> None:
    """CasADi turns Ctrl-C into a RuntimeError, like whatever else a Callback raises."""
    if "KeyboardInterrupt" in str(error):
        raise KeyboardInterrupt from None
