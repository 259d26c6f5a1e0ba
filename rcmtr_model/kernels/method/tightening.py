"""Limits that rows imply for something else, and which row each limit is owed to."""

from __future__ import annotations

from cython.cimports.rcmtr_model.kernels.views import doubles, indices, isfinite, larger, new_indices, smaller, zeros

from ..arrays.reductions import Vector


class Tightening:
    """Candidate k says that its target lies between two ends. The tightest are applied to the limits, in place."""

    def __init__(self, lower: Vector, upper: Vector, targets: Vector, first: Vector, second: Vector) -> None:
        low, target = doubles(lower), indices(targets)
        high, one, other = doubles(upper, len(low)), doubles(first, len(target)), doubles(second, len(target))
        # For each limit its candidate, counted from 1.
        self._targets, self._lower_owners, self._upper_owners = targets, new_indices(len(low)), new_indices(len(low))
        lower_owner, upper_owner = indices(self._lower_owners), indices(self._upper_owners)
        for k in range(len(target)):
            j, least, most = target[k], smaller(one[k], other[k]), larger(one[k], other[k])
            if isfinite(least) and least >= low[j]:
                low[j], lower_owner[j] = least, k + 1
            if isfinite(most) and most <= high[j]:
                high[j], upper_owner[j] = most, k + 1

    def take(self, multipliers: Vector) -> Vector:
        """For each candidate, the multiplier of the limit that it set. Those are cleared in `multipliers`."""
        target, lower_owner, upper_owner = (
            indices(self._targets),
            indices(self._lower_owners),
            indices(self._upper_owners),
        )
        z, result = doubles(multipliers, len(lower_owner)), zeros(len(target))
        out = doubles(result)
        for k in range(len(target)):
            j = target[k]
            if (z[j] < 0 and lower_owner[j] == k + 1) or (z[j] > 0 and upper_owner[j] == k + 1):
                out[k], z[j] = z[j], 0.0
        return result
