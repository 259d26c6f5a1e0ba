"""Makes a Function of each network that a graph has written out, so that its copies run as one stage.

A network is a chain of operations, each on the one before and on constants, from one matrix product to another.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import casadi as ca

from .buffers import to_numpy

NETWORK = "rcmtr_network"  # the name of such a Function
_MATRIX_OPERATIONS = ca.OP_MTIMES, ca.OP_TRANSPOSE, ca.OP_RESHAPE


def with_networks_called(function: ca.Function, products: Sequence[int]) -> ca.Function | None:
    """From the instructions that are products. None where there is no network."""
    networks: dict[Hashable, ca.Function] = {}
    inside, found = set[int](), []
    for end in map(function.instruction_MX, reversed(products)):
        chain = _chain(end, inside)
        if len(chain) > 1:
            inside.update(hash(node) for node, _ in chain)
            start, key = chain[-1][1], tuple(_form(node) for node, _ in chain)
            if key not in networks:
                symbol = ca.MX.sym("x", *start.shape)
                networks[key] = ca.Function(NETWORK, [symbol], ca.graph_substitute([end], [start], [symbol]))
            found.append((networks[key], start, end))
    if not found:
        return None
    called, starts, ends = zip(*reversed(found))
    inputs, symbols = function.mx_in(), [ca.MX.sym("y", *end.shape) for end in ends]
    # One network may feed another, so the calls are put in by turns.
    cut = ca.graph_substitute([*starts, *function.call(inputs)], ends, symbols)
    calls = [network.call([start], False, True)[0] for network, start in zip(called, cut)]
    return ca.Function("rest", inputs, ca.substitute_inplace(symbols, calls, cut[len(calls) :], False)[1])


def _chain(node: ca.MX, taken: set[int]) -> list[tuple[ca.MX, ca.MX]]:
    """Backwards, each node that is not taken, and its operand that is no constant.

    It ends with the earliest product, or with an earlier node that widens a scalar, as a layer of one input does.
    """
    chain, length = [], 0
    while hash(node) not in taken and (node.op() in _MATRIX_OPERATIONS or node.is_unary() or node.is_binary()):
        operands = [each for each in map(node.dep, range(node.n_dep())) if not each.is_constant()]
        if len(operands) != 1 or not (node.is_dense() and operands[0].is_dense()):
            break
        chain.append((node, operands[0]))
        if node.op() == ca.OP_MTIMES or node.numel() > operands[0].numel():
            length = len(chain)
        node = operands[0]
    return chain[:length]


def _form(node: ca.MX) -> Hashable:
    """What it does to that operand."""
    operands = map(node.dep, range(node.n_dep()))
    return (
        node.op(),
        node.shape,
        *((each.shape, each.is_constant() and to_numpy(each.to_DM()).tobytes()) for each in operands),
    )
