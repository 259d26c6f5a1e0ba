"""Writes a called graph out in its caller, where running it in lanes would not serve."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...errors import TooLarge
from ...kernels.arrays.reductions import Vector
from ...kernels.autodiff.graph import CALL, Graph
from ...kernels.autodiff.operations import OPERATIONS, QUADRATIC
from ..derivatives import ALLOWANCE, FOR_EACH_NODE
from .calls import Calls

FEWEST_LANES = 6  # a bundle of lanes takes as long as so many single ones
MOST_NODES = 3e6  # so many take seconds and a gigabyte to sweep
IF = OPERATIONS.index("if")


def arranged(graph: Graph, constants: Vector, degrees: Vector, lanes: int = 1) -> tuple[Graph, Vector]:
    """The graph with only those stages left that pay, and its last inputs. The degrees are those of the first."""
    while graph.calls is not None and any(block.graph is not None for block in graph.calls.blocks):
        found, members = graph.node_degrees(degrees), graph.calls.by_block()
        in_branch = graph.needed(graph.seconds[graph.kinds == IF])
        chosen = [
            block.graph is not None
            and (
                not _is_stage(block, nodes.size * lanes, found[arguments], in_branch[nodes].any())
                or (lanes == 1 and _is_wide_chain(graph, block, nodes, arguments, found[arguments]))
            )
            for block, nodes, arguments in members
        ]
        if not any(chosen):
            break
        kept = [each for each, is_chosen in zip(members, chosen) if not is_chosen]
        graph, constants = _inlined(
            graph, constants, [each for each, is_chosen in zip(members, chosen) if is_chosen], kept
        )
    return graph, constants


def _entries(degrees: Vector) -> float:
    """Of a full Hessian's triangle, from the degrees of each call's arguments."""
    return np.count_nonzero(degrees.any(axis=0)) ** 2 / 2


def _is_wide_chain(graph: Graph, block: Any, nodes: Vector, arguments: Vector, degrees: Vector) -> bool:
    """Where each call feeds the next, their matrices are multiplied, and large ones cost more than the operations."""
    if _entries(degrees) <= block.work or nodes.size * block.work > MOST_NODES:
        return False
    return bool(np.count_nonzero(~graph.needed(arguments.ravel())[nodes]) < FEWEST_LANES)


def _is_stage(block: Any, rows: int, degrees: Vector, in_branch: bool) -> bool:
    # A branch that is not taken may be undefined, and only within one tape is it known what that branch reaches.
    if (in_branch and block.outputs > 1) or (block.has_branches and (degrees > QUADRATIC).any()):
        return False
    # Its Hessian is always a matrix, so a full one must be affordable.
    if rows * _entries(degrees) > ALLOWANCE + rows * FOR_EACH_NODE * block.work:
        return False
    # One that does little but pass numbers on would only hide the repeats among its own calls.
    return rows >= FEWEST_LANES and np.count_nonzero(block.graph.kinds[block.graph.inputs :] < CALL) > block.outputs


def _inlined(graph: Graph, constants: Vector, chosen: list, kept: list) -> tuple[Graph, Vector]:
    sizes = np.ones(len(graph.kinds), int)  # the new nodes in place of each old one
    for block, nodes, _ in chosen:
        sizes[nodes], sizes[_results(block, nodes)] = len(block.graph.kinds) - block.graph.inputs, 0
    if sizes.sum() > sizes.size + MOST_NODES:
        raise TooLarge(f"The model has {sizes.sum():.1e} operations, which is too many.")
    added = np.concatenate([block.constants for block, _, _ in chosen])
    places = sizes.cumsum() - sizes + added.size * (np.arange(sizes.size) >= graph.inputs)
    copied, same = np.ones(sizes.size, bool), np.arange(sizes.size)
    copies, start = [], graph.inputs
    for block, nodes, arguments in chosen:
        inner, results = block.graph, _results(block, nodes)
        copy = np.add.outer(places[nodes], np.arange(len(inner.kinds)) - inner.inputs)  # of each inner node
        copy[:, block.inputs : inner.inputs] = start + np.arange(block.constants.size)
        passed = inner.outputs < block.inputs
        places[results], same[results[:, passed]] = copy[:, inner.outputs], arguments[:, inner.outputs[passed]]
        copied[nodes], copied[results], start = False, False, start + block.constants.size
        copies.append(copy)
    while ((further := same[same]) != same).any():  # an argument that is passed on may itself have been
        same = further
    places = places[same]

    result = Graph(np.zeros((4, 0)), graph.inputs + added.size, 0)
    result.kinds, result.firsts, result.seconds = np.zeros((3, sizes.sum() + added.size), np.int32)
    result.outputs = places[graph.outputs].astype(np.int32)
    calls = _copy(graph, np.flatnonzero(copied), kept, places[None], result)
    for (block, _, arguments), copy in zip(chosen, copies):
        inner = block.graph
        copy[:, : block.inputs] = places[arguments]
        own = np.arange(inner.inputs, len(inner.kinds))
        calls += _copy(inner, own, inner.calls.by_block() if inner.calls else [], copy, result)
    if calls:
        result.calls = Calls([block for block, nodes, _ in calls for _ in range(nodes.size)])
        result.calls.nodes[:], result.calls.arguments[:] = (
            np.concatenate([each[k].ravel() for each in calls]) for k in (1, 2)
        )
        result.firsts[result.calls.nodes] = result.seconds[result.calls.nodes] = np.arange(result.calls.nodes.size)
    return result, np.append(constants, added)


def _results(block: Any, nodes: Vector) -> Vector:
    return nodes[:, None] + 1 + np.arange(block.outputs)


def _copy(source: Graph, nodes: Vector, calls: list, places: Vector, target: Graph) -> list:
    """These nodes and calls, once for each row of places. The calls are not numbered yet."""
    target.kinds[places[:, nodes]] = source.kinds[nodes]
    nodes = nodes[source.kinds[nodes] != CALL]
    target.firsts[places[:, nodes]] = places[:, source.firsts[nodes]]
    target.seconds[places[:, nodes]] = places[:, source.seconds[nodes]]
    return [(block, places[:, own], places[:, arguments]) for block, own, arguments in calls]
