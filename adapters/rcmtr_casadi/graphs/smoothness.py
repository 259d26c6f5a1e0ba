"""Finds where x passes through an operation whose derivative hides it.

CasADi calls sign(x), floor(x) and x > 0 affine, since their derivatives are zero. Its verdict is
right only for outputs that x reaches through smooth operations alone.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from rcmtr_model.adapter_api import Vector

from .buffers import Expression

_SMOOTH_NAMES = """
    INPUT OUTPUT CONST PARAMETER ASSIGN ADD SUB MUL DIV NEG TWICE SQ INV SQRT POW CONSTPOW EXP EXPM1 LOG LOG1P
    SIN COS TAN ASIN ACOS ATAN ATAN2 SINH COSH TANH ASINH ACOSH ATANH ERF ERFINV HYPOT LOGSUMEXP
    MTIMES DOT BILIN RANK1 EINSTEIN KRON SOLVE INVERSE DETERMINANT NORM2 NORMF TRANSPOSE RESHAPE PROJECT
    SPARSITY_CAST HORZCAT VERTCAT DIAGCAT HORZSPLIT VERTSPLIT DIAGSPLIT HORZREPMAT HORZREPSUM
    GETNONZEROS SETNONZEROS ADDNONZEROS SUBREF SUBASSIGN ASSERTION MONITOR
"""
_SMOOTH = {getattr(ca, f"OP_{name}", None) for name in _SMOOTH_NAMES.split()}
_CONSTANT, AFFINE, SMOOTH, ROUGH = range(4)


def degrees(function: ca.Function) -> Vector:
    """How the first input reaches each nonzero of the output: at most AFFINE, SMOOTH or ROUGH.

    SMOOTH leaves open whether it is affine. CasADi's own test is right there, and much faster.
    """
    if _is_smooth(function):
        return np.full(function.nnz_out(0), SMOOTH)
    if function.is_a("SXFunction"):
        return _propagate(function)
    try:
        return np.where(_behind_stop_diff(function), ROUGH, _propagate(function.expand()))
    except RuntimeError:
        return np.where(_cut_at_rough_nodes(function), ROUGH, SMOOTH)


def _is_smooth(function: ca.Function) -> bool:
    if not (function.is_a("SXFunction") or function.is_a("MXFunction")):
        inner = function.get_function() if function.is_a("Map", True) else []
        return bool(inner) and all(_is_smooth(function.get_function(name)) for name in inner)
    if _stops_derivatives(function):
        return False
    operations = list(map(function.instruction_id, range(function.n_instructions())))
    unsure = set(operations) - _SMOOTH
    if unsure == {ca.OP_CALL} and function.is_a("MXFunction"):
        called = (function.instruction_MX(k).which_function() for k, op in enumerate(operations) if op == ca.OP_CALL)
        return all(map(_is_smooth, {hash(inner): inner for inner in called}.values()))
    return not unsure


def _stops_derivatives(function: ca.Function) -> bool:
    return not (all(function.is_diff_in()) and all(function.is_diff_out()))


def _behind_stop_diff(function: ca.Function) -> Vector:
    """Expanding drops stop_diff, and with it the outputs' blindness to x: compare the two patterns."""
    seen, true = function.jac_sparsity(0, 0), function.expand().jac_sparsity(0, 0)
    size = function.nnz_out(0)
    return np.bincount(true.row(), minlength=size) > np.bincount(seen.row(), minlength=size)


def _propagate(function: ca.Function) -> Vector:
    state = [_CONSTANT] * function.sz_w()
    result = np.zeros(function.nnz_out(0), dtype=int)
    for k in range(function.n_instructions()):
        operation, inputs, outputs = (
            function.instruction_id(k),
            function.instruction_input(k),
            function.instruction_output(k),
        )
        if operation == ca.OP_OUTPUT:
            result[outputs[1]] = state[inputs[0]]
            continue
        if operation == ca.OP_INPUT:
            degree = AFFINE if inputs[0] == 0 else _CONSTANT
        else:
            degree = _degree(operation, [state[slot] for slot in inputs])
        for slot in outputs:
            if slot >= 0:
                state[slot] = degree
    return result


def _degree(operation: int, arguments: list[int]) -> int:
    highest = max(arguments, default=_CONSTANT)
    if highest == _CONSTANT or operation in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE, ca.OP_ASSIGN):
        return highest
    scalings = {ca.OP_MUL: min(arguments), ca.OP_DIV: arguments[-1], ca.OP_IF_ELSE_ZERO: arguments[0]}
    if scalings.get(operation) == _CONSTANT:
        return highest
    return max(highest, SMOOTH) if operation in _SMOOTH else ROUGH


def _cut_at_rough_nodes(function: ca.Function) -> Vector:
    """For graphs that cannot be expanded: put a new symbol for each suspect node, and see who needs one."""
    x = function.mx_in(0)
    nodes: list[Expression] = []
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        node = function.instruction_MX(k)
        if operation == ca.OP_OUTPUT:
            output = node.dep(0)
        if operation in _SMOOTH or (operation == ca.OP_CALL and _is_smooth(node.which_function())):
            continue
        checked = 1 if operation == ca.OP_IF_ELSE_ZERO else node.n_dep()
        if any(ca.depends_on(node.dep(j), x) for j in range(checked)):
            nodes += [node.get_output(j) for j in range(node.n_out())] if operation == ca.OP_CALL else [node]
    if not nodes:
        return np.zeros(function.nnz_out(0), dtype=bool)
    symbols = [ca.MX.sym("cut", node.sparsity()) for node in nodes]
    return np.array(ca.which_depends(ca.graph_substitute(output, nodes, symbols), ca.veccat(*symbols), 1, True))
