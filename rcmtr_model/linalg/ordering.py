"""Orders of the pivots of a symmetric pattern."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..kernels.arrays.csr import Csr, selection, transposition
from ..kernels.arrays.reductions import Vector

_CROWDED = 10  # times the root of the order; a row with more entries goes last, since ordering it takes quadratic time
_DOMINANT = 1e6  # a diagonal; under a weaker one FERAL keeps pairs of rows together for pivoting, which adds fill


def minimum_degree_order(pattern: Csr, degrees: Vector) -> Vector:
    """Approximate minimum degree, by FERAL."""
    import feral  # a small or banded model does without it

    crowded = degrees > _CROWDED * degrees.size**0.5
    rest = (~crowded).nonzero()[0]
    kept = pattern if rest.size == degrees.size else selection(pattern, rest, rest)[0]
    order = feral.analyze(lower_triangle(kept)[0], ordering="amd").perm if rest.size else rest
    return np.concatenate([rest[order], crowded.nonzero()[0]])


def lower_triangle(pattern: Csr) -> tuple[Any, Vector]:
    """The pattern in FERAL's storage, and the order in which it takes the values."""
    import feral

    starts, rows, sources = transposition(pattern)
    values = np.ones(rows.size)
    values[starts[:-1][np.diff(starts) > 0]] = _DOMINANT  # each column starts at the diagonal
    return feral.CscMatrix(pattern.height, starts.astype(np.int64), rows.astype(np.int64), values), sources


def unpermuted(values: Vector, order: Vector) -> Vector:
    """The vector whose entry order[k] is values[k]."""
    result = np.empty_like(values)
    result[order] = values
    return result
