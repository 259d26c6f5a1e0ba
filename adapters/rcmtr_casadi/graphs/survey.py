"""Counts what each Function of a model holds and how often it runs, and from that says how it is read."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca

from rcmtr_model.adapter_api import MOST_NODES

from .buffers import raise_if_interrupted
from .degrees import operations
from .networks import NETWORK, with_networks_called

_FEW = 3e3  # scalar operations, which are read in less time than CasADi takes to build the derivatives of an MX graph
_FOR_EACH_NODE = (
    30  # scalar operations that take as long to read as a node takes to cut out, or CasADi to differentiate
)
_SMALLEST_LAYER = 256  # entries; a smaller product takes less time than a call does
_FOR_EACH_WEIGHT = 0.1  # of an operation, since a layer's weights are only swept
_DIRECTIONS = 20  # in which they are swept for that; a full Hessian takes one for each variable

_KEPT = operations("ASSERTION MONITOR")  # reading would lose what they do
_MOVES = operations(
    """INPUT OUTPUT CONST TRANSPOSE RESHAPE PROJECT SPARSITY_CAST HORZCAT VERTCAT DIAGCAT HORZSPLIT VERTSPLIT DIAGSPLIT
    HORZREPMAT GETNONZEROS SETNONZEROS"""
)
_REDUCTIONS = operations("DOT BILIN NORM1 NORM2 NORMF NORMINF MMIN MMAX HORZREPSUM")
_DOUBTFUL = operations(  # they may have no scalar form
    "SOLVE INVERSE DETERMINANT LOGSUMEXP LOW FIND CONVEXIFY GETNONZEROS_PARAM SETNONZEROS_PARAM ADDNONZEROS_PARAM"
)


class Call(NamedTuple):
    called: Survey
    times: int  # above 1 for a map


class Survey:
    """Of one Function. `known` holds those of the whole model, each after all that it calls."""

    def __init__(self, function: ca.Function, known: dict[int, Survey]) -> None:
        self.function, self._given, self.times = function, function, 0  # its hash holds only while it lives
        self.calls: dict[int, Call] = {}  # by instruction
        self.layers: dict[int, int] = {}  # which operand is the constant matrix
        self.splines: list[int] = []
        self.scalars = self.steps = 1.0  # to read, and for CasADi to run
        self.is_long = False  # whether it is better run by CasADi than read
        self.is_readable = self.is_plain = _has_own_derivatives(function)  # plain: it can be expanded as it is
        if function.is_a("SXFunction"):
            self.scalars = self.steps = function.n_instructions()
            self.is_plain &= not function.find_functions(0)
        elif self.is_readable and function.is_a("MXFunction") and _can_inline(function):
            products = self._count(known)
            if (
                self.layers
                and function.name() != NETWORK
                and (rest := with_networks_called(function, products)) is not None
            ):
                self.function, self.calls, self.layers, self.splines = rest, {}, {}, []
                self._count(known)
        else:
            self.is_readable = self.is_plain = False
        # Whether it holds more than arithmetic and tables.
        self.is_costly: bool = any(map(_is_costly, [function, *function.find_functions(0)])) or any(
            called.is_costly for called, _ in self.calls.values()
        )
        known[hash(function)] = self

    def _count(self, known: dict[int, Survey]) -> list[int]:
        """Gives the instructions that are products."""
        function = self.function
        kinds = list(map(function.instruction_id, range(function.n_instructions())))
        self.is_readable, self.is_plain = _KEPT.isdisjoint(kinds), _DOUBTFUL.isdisjoint(kinds)
        self.scalars, self.steps = function.nnz_in() + function.nnz_out(), len(kinds)
        sizes: dict[int, int] = {}  # a register serves nodes of one size, and is quicker to ask for than they are
        for k, kind in enumerate(kinds if self.is_readable else ()):
            if kind in _MOVES:
                continue
            if kind == ca.OP_CALL:
                self.calls[k] = _call_of(function.instruction_MX(k).which_function(), known)
            elif kind == ca.OP_MTIMES:
                self._count_product(k, function.instruction_MX(k))
            elif kind == ca.OP_BSPLINE:
                self.splines.append(k)
            elif kind in _REDUCTIONS:
                self.scalars += function.instruction_MX(k).dep(0).nnz()
            else:
                (register,) = function.instruction_output(k)
                if register not in sizes:
                    sizes[register] = function.instruction_MX(k).nnz()
                self.scalars += sizes[register]
        return [k for k, kind in enumerate(kinds) if kind == ca.OP_MTIMES]

    def _count_product(self, k: int, node: ca.MX) -> None:
        operands = [node.dep(j) for j in range(3)]  # the first is added to the product of the others
        products = operands[1].nnz() * operands[2].nnz() / max(operands[2].size1(), 1)
        for j in (1, 2) if products >= _SMALLEST_LAYER and node.is_dense() and operands[0].is_zero() else ():
            matrix = operands[j]
            if matrix.is_constant() and matrix.nnz() >= max(_SMALLEST_LAYER, matrix.numel() / 2):
                self.layers[k] = j
        if k in self.layers:
            directions = min(*operands[self.layers[k]].shape, self.function.nnz_in())
            self.scalars += products * _FOR_EACH_WEIGHT * max(1, directions / _DIRECTIONS)
        else:
            self.scalars += 2 * products

    def settle(self) -> None:
        """Keep only the calls that are to stay calls. Those of all that it calls must be settled."""
        for k, (called, times) in list(self.calls.items()):
            self.steps += times * called.steps
            if called.is_plain and (called.times * called.scalars < _FEW or times * called.scalars < _FOR_EACH_NODE):
                self.scalars += times * called.scalars
                del self.calls[k]
            else:
                self.scalars += times * (called.function.nnz_in() + called.function.nnz_out()) * _FOR_EACH_WEIGHT
        # A graph that is little more than a call of long vectors is as well left to CasADi whole.
        self.scalars += _FEW * any(called.is_long for called, _ in self.calls.values())
        # CasADi is at its best on a few operations with long vectors.
        if self.function.is_a("MXFunction"):
            self.is_long = self.scalars > max(_FEW, min(MOST_NODES, _FOR_EACH_NODE * self.steps * self.times))
        self.is_readable &= not self.is_long
        self.is_plain &= self.is_readable and not (self.calls or self.layers or self.splines)


def surveyed(function: ca.Function, times: int) -> Survey:
    """Of a Function that runs so many times, and of all that it calls."""
    known: dict[int, Survey] = {}
    top = Survey(function, known)
    top.times = times
    for caller in reversed(known.values()):
        for called, count in caller.calls.values():
            called.times += caller.times * count
    for each in known.values():
        each.settle()
    return top


def _call_of(function: ca.Function, known: dict[int, Survey]) -> Call:
    if hash(function) not in known and function.is_a("Map", True) and _has_own_derivatives(function):
        called, times = _call_of(function.info()["f"], known)
        # Threads are what makes a map of integrators quick, and only CasADi has them.
        if function.class_name() == "Map" or not called.is_costly:
            return Call(called, times * function.info()["n"])
    return Call(known.get(hash(function)) or Survey(function, known), 1)


def _is_costly(function: ca.Function) -> bool:
    return not function.class_name().endswith(("SXFunction", "MXFunction", "Map", "MapSum", "Interpolant"))


def _can_inline(function: ca.Function) -> bool:
    """CasADi does not open an MX Function that was made with `never_inline`."""
    try:
        function.call(function.mx_in(), True, False)
    except RuntimeError as error:
        raise_if_interrupted(error)
        return False
    return True


def _has_own_derivatives(function: ca.Function) -> bool:
    """Whether they are those of its operations, with no `stop_diff` and no `custom_jacobian`."""
    return all(function.is_diff_in() + function.is_diff_out()) and f"jac_{function.name()}" not in function.cache()
