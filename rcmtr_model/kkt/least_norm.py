"""The shortest multipliers of rows that are dependent only as closely as they hold."""

from __future__ import annotations

import numpy as np

from ..kernels.arrays.csr import Csr
from ..kernels.arrays.reductions import Vector, norm_inf
from ..kernels.thresholds import PROBE_ACCURACY
from .augmented import AugmentedSystem

_DEPENDENT = 1e-6  # of the largest coefficient: a singular value that tol, or differences, can leave in place of zero
_PASSES = 3  # each leaves less of the independent directions in what is removed


def shortest_multipliers(A: Csr, multipliers: Vector) -> Vector:
    """Remove what A' maps to nearly zero, by the filter e (A A' + e I)^-1."""
    least = _DEPENDENT * (norm_inf(A.data) or 1.0)
    delta_c = least * least
    system, size = AugmentedSystem(A), A.shape[1]
    system.set_delta_c(np.full(multipliers.size, delta_c))
    system.stable = True
    if not system.factor(None, np.ones(size), 1.0):
        return multipliers
    for _ in range(2):  # the second round removes the first one's rounding
        vanishing = multipliers
        for _ in range(_PASSES):
            vanishing = -delta_c * system.solve(np.zeros(size), vanishing, PROBE_ACCURACY, 0.0)[1]
        multipliers = multipliers - vanishing
    return multipliers
