"""Expands an MX Function into scalar operations, where that pays.

CasADi spends as long on each node of an MX graph as a tape does on dozens of scalars. So expanding pays for graphs of
small operations, as Python loops make them. It does not for large vectors and matrices, which CasADi handles whole.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from .buffers import raise_if_interrupted

_FEW = 3e3  # scalar operations, which are read in less time than CasADi takes to build the derivatives of an MX graph
_MOST = 3e6  # so many take seconds and a gigabyte to expand
_FOR_EACH_NODE = 30  # scalar operations that cost as much as one node
_SAMPLES = 12  # nodes of each kind to look at, since CasADi takes as long to show one as to expand twenty
_PORTS = ca.OP_INPUT, ca.OP_OUTPUT  # CasADi shows no node for these
_KEPT = ca.OP_ASSERTION, ca.OP_MONITOR  # expanding would lose what they do


def expanded(function: ca.Function) -> ca.Function | None:
    """None where it is impossible, as through an integrator or a Callback, or would not pay."""
    scalars, nodes = _Sizes().of(function)
    if not scalars <= max(_FEW, min(_MOST, _FOR_EACH_NODE * nodes)):
        return None
    try:
        return function.expand()
    except RuntimeError as error:  # a node such as solve() has no scalar form
        raise_if_interrupted(error)
        return None


class _Sizes:
    """Estimates how many scalar operations a Function makes, and in how many nodes. Infinite if it cannot expand."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[ca.Function, np.ndarray]] = {}

    def of(self, function: ca.Function) -> np.ndarray:
        if hash(function) not in self._known:
            self._known[hash(function)] = function, self._measured(function)
        return self._known[hash(function)][1]

    def _measured(self, function: ca.Function) -> np.ndarray:
        never = np.array([np.inf, 0.0])
        if not (all(function.is_diff_in()) and all(function.is_diff_out())):
            return never
        if f"jac_{function.name()}" in function.cache():  # a custom_jacobian, which expanding would lose
            return never
        if function.is_a("SXFunction"):
            return never if function.find_functions() else np.full(2, float(function.n_instructions()))
        if function.is_a("Map", True):
            inner = function.get_function(function.get_function()[0])
            return self.of(inner) * max(function.numel_out() / max(inner.numel_out(), 1), 1)
        if not function.is_a("MXFunction"):
            return never
        kinds = np.fromiter(map(function.instruction_id, range(function.n_instructions())), int)
        if any((kinds == kind).any() for kind in _KEPT):
            return never
        calls, products, ports = kinds == ca.OP_CALL, kinds == ca.OP_MTIMES, np.isin(kinds, _PORTS)
        if calls.any() and not all(map(_may_expand, function.find_functions())):
            return never
        total = np.array([0.0, kinds.size])
        for group in map(np.flatnonzero, (calls, products, ~(calls | products | ports))):
            # A stride could fall in step with the model's own period.
            chosen = (
                group[(np.arange(_SAMPLES) * 0.618 % 1 * group.size).astype(int)] if group.size > _SAMPLES else group
            )
            for k in chosen.tolist():
                total += self._of_node(function.instruction_MX(k), kinds[k]) * (group.size / chosen.size)
        return total

    def _of_node(self, node: ca.MX, kind: int) -> np.ndarray:
        if kind == ca.OP_CALL:
            return self.of(node.which_function())
        if kind == ca.OP_MTIMES:
            return np.array([2 * node.dep(1).nnz() * node.dep(2).nnz() / max(node.dep(2).size1(), 1), 0.0])
        return np.array([0.0 if node.has_output() else node.nnz(), 0.0])


def _may_expand(function: ca.Function) -> bool:
    return function.is_a("SXFunction") or function.is_a("MXFunction") or function.is_a("Map", True)
