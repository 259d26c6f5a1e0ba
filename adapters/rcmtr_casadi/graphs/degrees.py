"""Proves how x reaches each output of a graph: not at all, affinely, smoothly, or through a rough operation.

CasADi calls sign(x), floor(x) and x > 0 affine, since their derivatives are zero. Its own test is
right only for graphs without such operations.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import casadi as ca
import numpy as np

from rcmtr_model.adapter_api import Vector

CONSTANT, AFFINE, SMOOTH, ROUGH = range(4)


def operations(names: str) -> set[int]:
    return {getattr(ca, f"OP_{name}") for name in names.split() if hasattr(ca, f"OP_{name}")}


_LINEAR = operations(
    """ASSIGN ADD SUB NEG TWICE TRANSPOSE RESHAPE PROJECT SPARSITY_CAST HORZCAT VERTCAT DIAGCAT HORZSPLIT VERTSPLIT
    DIAGSPLIT HORZREPMAT HORZREPSUM GETNONZEROS SETNONZEROS ADDNONZEROS SUBREF SUBASSIGN MONITOR"""
)
_PRODUCTS, _ADDED_PRODUCTS = operations("MUL DOT BILIN KRON"), operations("MTIMES RANK1 EINSTEIN")
_QUOTIENTS = operations("DIV SOLVE")
_SMOOTH = _LINEAR | _PRODUCTS | _ADDED_PRODUCTS | _QUOTIENTS
_SMOOTH |= operations(
    """INPUT OUTPUT CONST PARAMETER SQ INV SQRT POW CONSTPOW EXP EXPM1 LOG LOG1P SIN COS TAN ASIN ACOS ATAN ATAN2 SINH
    COSH TANH ASINH ACOSH ATANH ERF ERFINV HYPOT LOGSUMEXP INVERSE DETERMINANT NORM2 NORMF"""
)


def is_smooth(function: ca.Function) -> bool:
    """Of an SX Function: whether it has no rough operation at all, which is far quicker to see."""
    return set(map(function.instruction_id, range(function.n_instructions()))) <= _SMOOTH


class Degrees:
    """An upper bound for each value in a Function of (x, p). In MX a whole matrix is one value."""

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self.opaque = False  # whether the graph calls something whose inside cannot be seen
        self._calls: dict[tuple[int, tuple[int, ...]], tuple[ca.Function, list[int]]] = {}
        self.outputs = list(self._written(function, [AFFINE, CONSTANT]))  # the instruction, and its degree

    @classmethod
    def of_call(cls, function: ca.Function, given: list[int]) -> list[int]:
        """Of each output of any Function, from those of its inputs."""
        return cls(ca.Function("nothing", [], []))._called(function, given, function.n_out())

    def by_entry(self) -> Vector:
        """Of an SX Function."""
        result = np.zeros(self.function.nnz_out(0), dtype=int)
        for k, degree in self.outputs:
            result[self.function.instruction_output(k)[1]] = degree
        return result

    def _written(self, function: ca.Function, given: Sequence[int]) -> Iterator[tuple[int, int]]:
        state: dict[int, int] = {}
        for k, operation in enumerate(map(function.instruction_id, range(function.n_instructions()))):
            inputs = function.instruction_input(k)
            if operation == ca.OP_OUTPUT:
                yield k, state[inputs[0]]
                continue
            outputs = function.instruction_output(k)
            if operation == ca.OP_INPUT:
                state[outputs[0]] = given[inputs[0]]
                continue
            arguments = [state.get(slot, CONSTANT) for slot in inputs]
            if operation == ca.OP_CALL:
                called = function.instruction_MX(k).which_function() if function.is_a("MXFunction") else None
                state.update(zip(outputs, self._called(called, arguments, len(outputs))))
            else:
                state.update(dict.fromkeys(outputs, _degree(operation, arguments)))

    def _called(self, function: ca.Function | None, arguments: list[int], count: int) -> list[int]:
        if function is not None and all(function.is_diff_in()) and all(function.is_diff_out()):
            if function.is_a("Map", True):
                return self._called(function.get_function(function.get_function()[0]), arguments, count)
            if function.is_a("SXFunction") or function.is_a("MXFunction"):
                key = hash(function), tuple(arguments)
                if key not in self._calls:
                    found = [CONSTANT] * count
                    for k, degree in self._written(function, arguments):
                        index = function.instruction_output(k)[0]
                        found[index] = max(found[index], degree)
                    self._calls[key] = function, found
                return self._calls[key][1]
        self.opaque = True
        return [ROUGH if any(arguments) else CONSTANT] * count


def _degree(operation: int, arguments: list[int]) -> int:
    highest = max(arguments, default=CONSTANT)
    if highest == CONSTANT or operation in _LINEAR:
        return highest
    if operation in _PRODUCTS or operation in _ADDED_PRODUCTS:
        factors = arguments[operation in _ADDED_PRODUCTS :]
        return highest if sum(map(bool, factors)) <= 1 else max(highest, SMOOTH)
    if (operation in _QUOTIENTS and not arguments[1]) or (operation == ca.OP_IF_ELSE_ZERO and not arguments[0]):
        return highest
    return max(highest, SMOOTH) if operation in _SMOOTH else ROUGH


def is_rough(function: ca.Function) -> bool:
    if function.is_a("SXFunction") and is_smooth(function):
        return False
    return any(degree == ROUGH for _, degree in Degrees(function).outputs)
