"""The first-order conditions of an nlpsol answer, recomputed from the model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np


class Check:
    def __init__(self, nlp: ca.Function) -> None:
        self._derivatives = nlp.factory("check", ["x", "p"], ["f", "g", "grad:f:x", "jac:g:x"])

    def is_optimal(
        self, inputs: Mapping[str, Any], found: Mapping[str, ca.DM], rows: float = 1e-6, slopes: float = 1e-5
    ) -> bool:
        """Rows within `rows` (1 + |J||x|). Stationarity and gaps within `slopes` of the largest term or 1."""
        f, g, gradient, jacobian = self._derivatives(found["x"], inputs.get("p", 0))
        x, y, z, g, gradient = (
            value.full().ravel() for value in (found["x"], found["lam_g"], found["lam_x"], g, gradient)
        )
        lbx, ubx, lbg, ubg = (
            np.broadcast_to(np.array(inputs.get(key, end), dtype=float).ravel(), like.shape)
            for key, end, like in (("lbx", -np.inf, x), ("ubx", np.inf, x), ("lbg", -np.inf, g), ("ubg", np.inf, g))
        )
        free = lbx < ubx
        J = jacobian.sparse()[:, free]
        values, lower, upper, pushes = (np.concatenate(pair) for pair in ((x, g), (lbx, lbg), (ubx, ubg), (z, y)))
        sizes = 1 + np.concatenate([abs(x), abs(J) @ abs(x[free])])
        if not (np.maximum(lower - values, values - upper) <= rows * sizes).all():
            return False
        largest = max(1.0, *(abs(term).max(initial=0) for term in (gradient[free], abs(J).T @ abs(y), z[free])))
        stationarity = abs(gradient[free] + J.T @ y + z[free]).max(initial=0)
        # A multiplier that points to no limit counts with its own size.
        gaps = np.minimum(abs(np.where(pushes > 0, upper, lower) - values), 1.0)
        complementarity = (abs(pushes) * gaps)[lower < upper].max(initial=0)
        return bool(np.isfinite(float(f)) and stationarity <= slopes * largest and complementarity <= slopes * largest)
