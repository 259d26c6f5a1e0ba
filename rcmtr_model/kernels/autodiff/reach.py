"""Estimates what a sweep would cost, in time that is linear in the tape.

A forward sweep spends on each edge as many steps as there are variables that reach its parent. A reverse sweep spends
as many as there are outputs that its node reaches. Those counts come from random ranks, after Cohen (1997): among s of
n shuffled items, the least rank is (n + 1) / (s + 1) in the mean, and it passes along an edge as a minimum.
"""

from __future__ import annotations

import cython
from cython.cimports.rcmtr_model.kernels.views import Size, doubles, flags, new_flags, new_places, places, zeros

from ..arrays.reductions import Vector
from .layout import Layout

_SHUFFLES = cython.declare(Size, 8)  # a count is then right within about 40%


def reach(layout: Layout, forward: bool) -> Vector:
    """For each slot, how many variables reach it, or else how many outputs it reaches."""
    count: Size = layout.count if forward else len(layout.outputs)
    arrays = new_places(_SHUFFLES * layout.end), new_places(count), zeros(layout.end)
    # Ranks are counted from the end, so that zero means none and the least rank is a maximum.
    ranks, order, result = places(arrays[0]), places(arrays[1]), doubles(arrays[2])
    edges, parents, outputs = places(layout.edges), places(layout.parents), places(layout.outputs)
    state: cython.ulonglong = 1
    for shuffle in range(_SHUFFLES):
        for k in range(count):
            state = state * cython.cast(cython.ulonglong, 6364136223846793005) + 1  # Knuth's generator
            other: Size = ((state >> 32) * (k + 1)) >> 32
            order[k] = order[other]
            order[other] = k + 1
        for k in range(count):
            place: Size = _SHUFFLES * (layout.first + k if forward else outputs[k]) + shuffle
            ranks[place] = max(ranks[place], order[k])
    for k in range(layout.active, layout.end):
        node: Size = k if forward else layout.end - 1 - (k - layout.active)
        for edge in range(edges[node], edges[node + 1]):
            source: Size = _SHUFFLES * (parents[edge] if forward else node)
            target: Size = _SHUFFLES * (node if forward else parents[edge])
            for j in range(_SHUFFLES):
                ranks[target + j] = max(ranks[target + j], ranks[source + j])
    for k in range(layout.end):
        total: float = 0.0
        for j in range(_SHUFFLES):
            total += ranks[_SHUFFLES * k + j]
        result[k] = total / (_SHUFFLES * (count + 1.0) - total)
    return arrays[2]


def jacobian_cost(layout: Layout, variables: Vector, outputs: Vector, most: float) -> float:
    """From both counts, if the nodes that at most so many variables reach are swept forward."""
    arriving = zeros(layout.end)  # the terms that the reverse sweep brings to each node
    below, above, terms = doubles(variables), doubles(outputs), doubles(arriving)
    edges, parents, roots = places(layout.edges), places(layout.parents), places(layout.outputs)
    for k in range(len(roots)):
        terms[roots[k]] += 1
    cost: float = 0.0
    for node in range(layout.end - 1, layout.active - 1, -1):
        if below[node] <= most:
            cost += below[node] * min(terms[node], above[node])
        for edge in range(edges[node], edges[node + 1]):
            if below[node] <= most:
                cost += below[parents[edge]]
            else:
                cost += above[node]
                terms[parents[edge]] += above[node]
    return cost


def hessian_costs(layout: Layout, variables: Vector, pairs: Vector) -> tuple:
    """The cost forward, where each second derivative is multiplied by its arguments' gradients, and which nodes then
    need a gradient. Then about the least cost in reverse, where each of those couples all its parents.

    `pairs` are the slots that the calls couple.
    """
    arrays = new_flags(layout.end), new_flags(layout.end)
    coupled, needed, below, pair = flags(arrays[0]), flags(arrays[1]), doubles(variables), places(pairs)
    edges, parents = places(layout.edges), places(layout.parents)
    d, a, b = places(layout.bends), places(layout.firsts), places(layout.seconds)
    cost: float = edges[layout.end]
    least: float = 0.0
    for k in range(len(pair)):
        coupled[pair[k]] = True
        cost += below[pair[k]] / 2
    for node in range(layout.end - 1, layout.active - 1, -1):
        j: Size = 3 * (node - layout.active)
        if d[j] or d[j + 1]:
            coupled[a[node]] = True
        if d[j + 1] or d[j + 2]:
            coupled[b[node]] = True
        if coupled[node]:
            needed[node] = True
            cost += below[node] * (below[node] + 3) / 2
        for edge in range(edges[node], edges[node + needed[node]]):
            needed[parents[edge]] = True
            cost, least = cost + below[parents[edge]], least + edge - edges[node]
    return cost, arrays[1], least
