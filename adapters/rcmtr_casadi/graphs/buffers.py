"""Moves numbers between NumPy and CasADi without CasADi's slow conversions."""

from __future__ import annotations

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from rcmtr_model import ModelError
from rcmtr_model.adapter_api import Matrix, Vector, listing

Expression = Any  # SX or MX

_LONG = 2000  # entries; from here a Callback that fills a DM repays its construction


class Buffered:
    """A Function of one output, evaluated in place.

    A CasADi buffer keeps no reference to its arrays and reads any dtype as float64, so this object
    owns them all and copies the arguments in.
    """

    def __init__(self, function: ca.Function, failure: type[Exception] = RuntimeError) -> None:
        self.function, self.name, self._failure, self.seconds = function, function.name(), failure, 0.0
        self.inputs = [np.zeros(function.nnz_in(k)) for k in range(function.n_in())]
        self._output = np.zeros(function.nnz_out(0))
        self._buffer, self._evaluate = function.buffer()
        for k, array in enumerate(self.inputs):
            self._buffer.set_arg(k, memoryview(array))  # type: ignore[arg-type]
        self._buffer.set_res(0, memoryview(self._output))  # type: ignore[arg-type]

    def __call__(self, *arguments: Vector) -> Vector:
        """The output's nonzeros, valid until the next call. Arguments left out keep their last values."""
        for array, argument in zip(self.inputs, arguments):
            array[:] = argument
        started = perf_counter()
        try:
            self._evaluate()
        except RuntimeError as error:
            raise_if_interrupted(error)
            raise self._failure(str(error)) from None
        self.seconds += perf_counter() - started
        if self._buffer.ret():
            self._output[:] = np.nan
        return self._output


def checked_function(name: str, inputs: list[Expression], output: Expression) -> ca.Function:
    function = ca.Function(name, inputs, [output], {"allow_free": True})
    if function.has_free():
        raise ModelError(f"These symbols are in neither x nor p: {listing(function.get_free())}.")
    return function


def compiled(name: str, inputs: list[Expression], output: Expression) -> Buffered:
    return Buffered(checked_function(name, inputs, output))


@dataclass
class Compiler:
    """Makes the Functions that a solve evaluates, and keeps them for their timings."""

    options: Mapping[str, Any] = field(default_factory=dict)  # such as those for jit
    failure: type[Exception] = RuntimeError  # what an evaluation that fails raises
    made: list[Buffered] = field(default_factory=list)

    def compiled(self, name: str, inputs: list[Expression], output: Expression) -> Buffered:
        function = checked_function(name, inputs, output)
        if self.options:
            function = ca.Function(name, inputs, [output], dict(self.options))
        self.made.append(Buffered(function, self.failure))
        return self.made[-1]


def transposed_pattern(sparsity: ca.Sparsity) -> Matrix:
    """CasADi stores by column, so the same arrays are the transpose in CSR."""
    if sparsity.is_dense():
        return sp.csr_matrix(np.ones(sparsity.shape[::-1]))
    rows, starts = np.array(sparsity.row(), dtype=np.int64), np.array(sparsity.colind(), dtype=np.int64)
    return sp.csr_matrix((np.ones(rows.size), rows, starts), shape=sparsity.shape[::-1])


def sparsity_of(matrix: Matrix) -> ca.Sparsity:
    columns = sp.csc_matrix(matrix)
    columns.sort_indices()
    return ca.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist())


def to_numpy(value: ca.DM) -> Vector:
    """All entries, column by column."""
    entries = value.elements()
    return np.frombuffer(bytearray(struct.pack(f"{len(entries)}d", *entries)))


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
            return self.call([])
        except RuntimeError as error:
            raise_if_interrupted(error)
            raise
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
    """CasADi turns whatever a Callback raises into a RuntimeError, Ctrl-C included."""
    if "KeyboardInterrupt" in str(error):
        raise KeyboardInterrupt from None
