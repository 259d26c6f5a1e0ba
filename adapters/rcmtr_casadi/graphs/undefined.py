"""Names the operation at which an SX graph, or its slope, is first undefined."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rcmtr_model.adapter_api import Vector

from .buffers import Expression, to_numpy

_LONGEST = 30  # nodes; a longer term is shown by its outermost operation alone


def undefined_term(x: Expression, p: Expression, outputs: Expression, at: Vector, parameters: Vector) -> str | None:
    if not isinstance(x, ca.SX):
        return None
    graph = ca.Function("graph", [x, p], [outputs])
    ports = ca.OP_INPUT, ca.OP_OUTPUT  # their places hold NaN
    nodes = graph.instructions_sx()[[k for k in range(graph.n_instructions()) if graph.instruction_id(k) not in ports]]
    values = ca.Function("nodes", [x, p], [nodes, ca.densify(ca.jtimes(nodes, x, ca.DM.ones(x.numel())))])
    for found, lack in zip(values(at, ca.DM(p.sparsity(), parameters)), ("is undefined", "has no derivative")):
        for index in np.flatnonzero(~np.isfinite(to_numpy(found)))[:1].tolist():
            return f"The term {_brief(nodes[index])} {lack}"
    return None


def _brief(node: ca.SX) -> str:
    if ca.n_nodes(node) <= _LONGEST or not 0 < node.n_dep() <= 2:
        return str(node)
    dots = [ca.SX.sym("...") for _ in range(node.n_dep())]
    return str(ca.SX.unary(node.op(), *dots) if len(dots) == 1 else ca.SX.binary(node.op(), *dots))
