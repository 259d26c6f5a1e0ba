"""Ptctr, the paper's rival, after the description by Luo, Lv and Sun (arXiv:2005.05965). It is not their code.

It follows the projected gradient flow by implicit Euler steps, and projects each step back onto the rows:

    (I / dt + H) d = -P g,    x <- x + P d
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

ETA_A, ETA_1, ETA_2 = 1e-6, 0.25, 0.75
MOST_STEPS = 300


def ptctr(
    f: Callable, gradient: Callable, hessian: Callable, A: np.ndarray, b: np.ndarray, x: np.ndarray, tol: float
) -> tuple[np.ndarray, bool, int]:
    """The last point, whether |P g| <= tol there, and the number of steps. The rows must be independent."""
    Q, R = la.qr(A.T, mode="economic")

    def project(vector: np.ndarray) -> np.ndarray:
        return vector - Q @ (Q.T @ vector)

    x = x - Q @ la.solve_triangular(R, A @ x - b, trans="T")
    value, g, H = f(x), gradient(x), hessian(x)
    time_step = min(1e-2, 1 / (np.linalg.norm(project(g)) or 1.0))
    for step in range(MOST_STEPS):
        if np.abs(project(g)).max() <= tol:
            return x, True, step
        try:
            s = project(la.cho_solve(la.cho_factor(H + np.eye(x.size) / time_step), -project(g)))
            predicted = -(g @ s + s @ (H @ s) / 2)
            ratio = (value - f(x + s)) / predicted if predicted > 0 else -1.0
        except la.LinAlgError:
            ratio = -1.0
        if ratio > ETA_A:
            x = x + s
            value, g, H = f(x), gradient(x), hessian(x)
        time_step *= 2 if abs(1 - ratio) <= ETA_1 else 1 if abs(1 - ratio) < ETA_2 else 0.5
    return x, False, MOST_STEPS
