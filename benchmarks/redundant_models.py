"""Seeded sparse matrices with dependent rows, as models have them. Each comes with a largest independent set."""

from __future__ import annotations

from functools import reduce

import numpy as np
import scipy.sparse as sp

Rows = tuple[sp.csr_matrix, np.ndarray]  # A, and a mask of independent rows that span it


def _kron(*factors: sp.spmatrix) -> sp.csr_matrix:
    return reduce(lambda left, right: sp.kron(left, right, format="csr"), map(sp.csr_matrix, factors))


def margins(*shape: int) -> Rows:
    """The sums of a table along each axis."""
    sums = [
        _kron(*(np.ones((1, length)) if other == axis else sp.identity(length) for other, length in enumerate(shape)))
        for axis in range(len(shape))
    ]
    # A sum follows from others where it is the last along an earlier axis.
    kept = [
        (np.subtract(shape[:axis], 1) > np.indices(np.delete(shape, axis))[:axis].T).T.all(0)
        for axis in range(len(shape))
    ]
    return sp.vstack(sums, format="csr"), np.concatenate([each.ravel() for each in kept])


def curl(*cells: int) -> Rows:
    """The circulation around each face of a 3-D grid. The six faces of a cell sum to zero."""
    differences = [sp.eye(count, count + 1, 1) - sp.eye(count, count + 1) for count in cells]

    def across(along: int, edge: int) -> sp.csr_matrix:
        return _kron(*(differences[k] if k == along else sp.identity(cells[k] + (k != edge)) for k in range(3)))

    faces = [
        [-across(1, 0), across(0, 1), None],
        [across(2, 0), None, -across(0, 2)],
        [None, -across(2, 1), across(1, 2)],
    ]
    A = sp.bmat(faces, format="csr")
    # Each cell gives up the face on its top.
    tops = np.tile(np.arange(cells[2] + 1) > 0, cells[0] * cells[1])
    return A, np.append(~tops, np.ones(A.shape[0] - tops.size, dtype=bool))


def plant(units: int, seed: int = 0) -> sp.csr_matrix:
    """Units by streams: a train with bypasses and recycles, some feeds and some products."""
    random, every = np.random.default_rng(seed), np.arange(units)
    others = np.clip(every + random.choice([-5, -3, -2, 2, 3, 4], units), -1, units)
    fed, drawn = every[random.random(units) < 0.1], every[random.random(units) < 0.1]
    sources = np.concatenate([[-1], every, every, 0 * fed - 1, drawn])
    sinks = np.concatenate([[0], every + 1, others, fed, 0 * drawn + units])
    streams = np.tile(np.arange(sources.size), 2)
    entries = np.repeat([-1.0, 1.0], sources.size), (np.append(sources, sinks) + 1, streams)
    return sp.csr_matrix(entries, (units + 2, sources.size))[1:-1]


def balances(units: int, components: int, seed: int = 0) -> Rows:
    """The moles of each component around each unit, and then the total mass around each."""
    masses, network = np.random.default_rng(seed).uniform(2, 120, (1, components)), plant(units, seed)
    A = sp.vstack([_kron(network, sp.identity(components)), _kron(network, masses)], format="csr")
    return A, np.arange(A.shape[0]) < units * components


def repeated(rank: int, extra: int, seed: int = 0, nearness: float = 1.0) -> Rows:
    """Random rows, and combinations of up to four. One row in fifty lies within `nearness` of its neighbour."""
    random = np.random.default_rng(seed)
    noise = sp.random(rank, 2 * rank, 1.5 / rank, random_state=random, data_rvs=lambda k: random.uniform(-1, 1, k))
    mixing, close = sp.identity(rank, format="lil"), np.arange(1, rank, 50)
    mixing[close, close - 1], mixing[close, close] = 1.0, nearness
    B = mixing.tocsr() @ (3 * sp.eye(rank, 2 * rank) + noise)
    owners = np.repeat(np.arange(extra), random.integers(1, 5, extra))
    weights = random.uniform(0.3, 2, owners.size) * random.choice([-1, 1], owners.size)
    combinations = sp.csr_matrix((weights, (owners, random.integers(0, rank, owners.size))), (extra, rank))
    return sp.vstack([B, combinations @ B], format="csr"), np.arange(rank + extra) < rank
