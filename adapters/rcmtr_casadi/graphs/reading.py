"""Reads a Function into the engine's `Graph`. Each Function that it calls is read once, and becomes a block.

The calls and the large products are cut out of an MX graph. What is left is expanded, and read from its listing.
"""

from __future__ import annotations

from functools import cache
from itertools import accumulate

import casadi as ca
import numpy as np

from rcmtr_model.adapter_api import Block, Graph, Layer, Stage, Vector

from .buffers import raise_if_interrupted, to_numpy
from .foreign import Foreign
from .hessian import WIDEST
from .listing import Links, read_listing
from .survey import Survey, surveyed

_SWEEPS_WORTH_A_TAPE = 2  # times as many as CasADi's; the tape takes fewer evaluations and makes the rest quicker


class Reader:
    def __init__(self, failure: type[Exception] = RuntimeError, sweeps: int = WIDEST) -> None:
        """`failure` is what an evaluation by CasADi raises if it fails.

        CasADi would differentiate the whole model in at most so many `sweeps`. A call takes one for each argument that
        varies, so one with many more, such as an integrator of many states, must not be differentiated on its own.
        """
        self._widest = min(WIDEST, _SWEEPS_WORTH_A_TAPE * sweeps)
        self._failure, self.calls_out = failure, False  # to what may be the script's own code
        self._blocks: dict[object, Block] = {}
        self._kept: list[ca.Function] = []  # a hash names a Function only while that lives

    def read(self, function: ca.Function) -> tuple[Graph, Vector] | None:
        """The graph, with inputs and outputs end to end, and the constants that are its last inputs.

        None where the Function is to stay with CasADi.
        """
        return self._read(surveyed(function, 1))

    def _read(self, survey: Survey) -> tuple[Graph, Vector] | None:
        if not survey.is_readable:
            return None
        function, links = survey.function, Links()
        if function.is_a("MXFunction"):
            if survey.calls or survey.layers or survey.splines:
                function = self._cut(survey, links)
            try:
                function = function.expand()
            except RuntimeError as error:  # a node such as solve() has no scalar form
                raise_if_interrupted(error)
                return None
        return read_listing(function, links, lambda called, times: self._block(surveyed(called, times * survey.times)))

    def _block(self, survey: Survey) -> Block:
        function = survey.function
        if hash(function) not in self._blocks:
            found = self._read(survey)
            self._kept.append(function)
            self._blocks[hash(function)] = self._foreign(survey) if found is None else Stage(*found)
        return self._blocks[hash(function)]

    def _foreign(self, survey: Survey) -> Block:
        function = survey.function
        if survey.is_costly or function.is_a("MXFunction"):
            self.calls_out = True
            return Foreign(function, self._failure, self._widest)
        block, is_table = Foreign(function, self._failure), function.class_name().endswith("Interpolant")
        # Scripts make a table anew for each stage, so equal ones are one block. The first of a name is not compared,
        # since it may be the only one, and large.
        if is_table and self._blocks.setdefault(function.name(), block) is not block:
            return self._blocks.setdefault(function.serialize(), block)
        return block

    def _cut(self, survey: Survey, links: Links) -> ca.Function:
        """The Function with one more output, first, for the blocks' arguments, and a last input for their results."""
        function, arguments, results = survey.function, list[ca.MX](), list[ca.MX]()
        ports = cache(_ports)
        for k in sorted([*survey.calls, *survey.layers, *survey.splines]):
            node = function.instruction_MX(k)
            if k in survey.calls:
                (called, times), used = (
                    survey.calls[k],
                    [j for j, each in enumerate(function.instruction_output(k)) if each >= 0],
                )
                arguments += map(node.dep, range(node.n_dep()))
                results += map(node.get_output, used)
                links.add(self._block(called), times, *ports(called, times, tuple(used)))
            elif k in survey.layers:
                arguments.append(ca.densify(node.dep(3 - survey.layers[k])))
                results.append(node)
                self._link_layer(node, survey.layers[k], links)
            else:
                arguments += map(node.dep, range(node.n_dep()))
                results.append(node)
                block = self._spline(node)
                links.add(block, 1, np.arange(block.inputs), np.arange(block.outputs))
        inputs, symbols = function.mx_in(), [ca.MX.sym("cut", each.sparsity()) for each in results]
        outputs = ca.graph_substitute([ca.veccat(*arguments), *function.call(inputs, True, False)], results, symbols)
        return ca.Function("rest", [*inputs, ca.veccat(*symbols)], outputs)

    def _link_layer(self, node: ca.MX, side: int, links: Links) -> None:
        """W X is a call for each column of X, and X W one for each row."""
        matrix = node.dep(side).to_DM()
        weights = to_numpy(matrix).reshape(matrix.shape, order="F")
        weights, times = (weights, node.size2()) if side == 1 else (weights.T, node.size1())
        block = self._blocks.setdefault((weights.shape, weights.tobytes()), Layer(weights))
        ports = (np.arange(times * size).reshape(times, size) for size in (block.inputs, block.outputs))
        links.add(block, times, *(each.ravel("C" if side == 1 else "F") for each in ports))

    def _spline(self, node: ca.MX) -> Block:
        """Equal splines are one block, although each is a node of its own."""
        operands = list(map(node.dep, range(node.n_dep())))
        symbols = [ca.MX.sym("operand", each.sparsity()) for each in operands]
        function = ca.Function("spline", symbols, ca.graph_substitute([node], operands, symbols))
        return self._blocks.setdefault(function.serialize(), Foreign(function, self._failure))


def _ports(called: Survey, times: int, used: tuple[int, ...]) -> tuple[Vector, Vector]:
    """A map has each input and output for all its calls together, and a graph each call's arguments and results."""
    function, found = called.function, []
    for sizes, chosen in (
        (map(function.nnz_in, range(function.n_in())), range(function.n_in())),
        (map(function.nnz_out, range(function.n_out())), used),
    ):
        starts = [0, *accumulate(sizes)]
        places = np.arange(times * starts[-1]).reshape(times, starts[-1])
        found.append(
            np.concatenate([places[:, :0].ravel(), *(places[:, starts[j] : starts[j + 1]].ravel() for j in chosen)])
        )
    return found[0], found[1]
