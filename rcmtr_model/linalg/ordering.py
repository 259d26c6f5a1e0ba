"""Orders of the pivots of a symmetric pattern, from SciPy."""

from __future__ import annotations

import numpy as np

from ..kernels.csr import Csr, entry_rows, selection
from ..kernels.reductions import Vector, norm_inf

_CROWDED = 10  # times the root of the order; a row with more entries goes last, since ordering it takes quadratic time


def minimum_degree_order(pattern: Csr, degrees: Vector) -> Vector:
    """SuperLU's order. SciPy gives it only with an incomplete factorisation, which is free for the identity."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import spilu

    crowded = degrees > _CROWDED * degrees.size**0.5
    rest = (~crowded).nonzero()[0]
    kept = pattern if rest.size == degrees.size else selection(pattern, rest, rest)[0]
    values = np.zeros(kept.indices.size)
    values[kept.indptr[1:] - 1] = 1.0
    identity = csc_array((values, kept.indices, kept.indptr), kept.shape)
    settings = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    ranks = spilu(identity, 1.0, 1.0, panel_size=1, **settings).perm_c if rest.size else rest
    return np.concatenate([unpermuted(rest, ranks), crowded.nonzero()[0]])


def bandwidth(pattern: Csr) -> float:
    """In the reverse Cuthill-McKee order."""
    from scipy.sparse import csc_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = reverse_cuthill_mckee(csc_array((pattern.data, pattern.indices, pattern.indptr), pattern.shape))
    place = unpermuted(np.arange(pattern.height), order)
    return norm_inf(place[pattern.indices] - place[entry_rows(pattern)])


def unpermuted(values: Vector, order: Vector) -> Vector:
    """The vector whose entry order[k] is values[k]."""
    result = np.empty_like(values)
    result[order] = values
    return result
