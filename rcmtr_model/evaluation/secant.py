"""A Hessian of the Lagrangian from the steps taken, where differences would cost a Jacobian for each variable."""

from __future__ import annotations

import numpy as np

from ..kernels.reductions import Vector, norm_inf

_DAMPING = 0.2  # Powell's: the least share of its curvature that the matrix keeps along a step


class SecantHessian:
    """Damped BFGS."""

    def __init__(self, x: Vector, gradient: Vector) -> None:
        self.matrix = np.eye(x.size) * (norm_inf(gradient) or 1.0) / max(norm_inf(x), 1.0)
        self.updates = 0

    def learn(self, step: Vector, change: Vector) -> None:
        if self.updates == 0 and step @ change > 0:
            self.matrix = np.eye(step.size) * (step @ change) / (step @ step)
        self.updates += 1
        image = self.matrix @ step
        expected, seen = float(step @ image), float(step @ change)
        if not expected > 0:
            return
        if seen < _DAMPING * expected:
            change = image + (1 - _DAMPING) * expected / (expected - seen) * (change - image)
        self.matrix = self.matrix + np.outer(change, change / (step @ change)) - np.outer(image, image / expected)
