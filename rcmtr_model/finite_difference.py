"""Derivatives by differences that stay inside the bounds."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .arrays import EPS, Matrix, Vector, is_finite, norm

STEP = EPS ** (1 / 3)


def gradient(function: Callable[[Vector], float], x: Vector, lower: Vector, upper: Vector) -> Vector:
    """Second-order differences: central where there is room, one-sided at a bound."""
    result = np.zeros(x.size)
    centre: float | None = None

    def shifted(index: int, step: float) -> float:
        moved = x.copy()
        moved[index] = min(max(x[index] + step, lower[index]), upper[index])
        return function(moved)

    for index in np.flatnonzero(lower < upper).tolist():
        below, above = x[index] - lower[index], upper[index] - x[index]
        step = STEP * max(abs(x[index]), min(1.0, max(below, above)), 1e-8)
        for _ in range(3):
            if min(below, above) >= step:
                result[index] = (shifted(index, step) - shifted(index, -step)) / (2 * step)
            else:
                centre = function(x) if centre is None else centre
                inward = min(step, max(below, above) / 2) * (1 if above > below else -1)
                result[index] = (4 * shifted(index, inward) - shifted(index, 2 * inward) - 3 * centre) / (2 * inward)
            if np.isfinite(result[index]):
                break
            step *= 1e-3
    return result


def hessian_product(
    gradient_at: Callable[[Vector], Vector],
    x: Vector,
    gradient_here: Vector,
    vector: Vector,
    lower: Vector,
    upper: Vector,
    noisy: bool,
) -> Vector:
    """Forward differences of the gradient. Entries that would approach a bound are taken backward."""
    if not vector.any():
        return np.zeros(x.size)
    below, above = x - lower, upper - x
    sizes = np.maximum(np.abs(x), np.clip(np.minimum(below, above), 1e-3, 1.0))
    length = (1e-4 if noisy else EPS**0.5) / norm(vector / sizes)
    blocked = length * np.abs(vector) > 0.01 * np.where(vector > 0, above, below)
    blocked &= (vector > 0) == (above < below)
    product = np.zeros(x.size)
    for part, sign in ((np.where(blocked, 0.0, vector), 1.0), (np.where(blocked, vector, 0.0), -1.0)):
        moving = part != 0
        if not moving.any():
            continue
        step = sign * min(length, 0.5 * float((np.maximum(below, above)[moving] / np.abs(part[moving])).min()))
        for _ in range(3):
            change = (gradient_at(x + step * part) - gradient_here) / step
            if is_finite(change[lower < upper]):
                break
            step *= 1e-3
        product += change
    return product


def assembled(times: Callable[[Vector], Vector], size: int, columns: Vector) -> Matrix:
    """The given columns of a symmetric matrix, from one product each; sparse if it is large."""
    kept = [(np.zeros(0), np.arange(0), np.arange(0))]
    for column in columns:
        unit = np.zeros(size)
        unit[column] = 1.0
        product = times(unit)
        rows = np.flatnonzero(product)
        kept.append((product[rows], rows, np.full(rows.size, column)))
    values, rows, places = (np.concatenate(part) for part in zip(*kept))
    if size <= 300:
        matrix = np.zeros((size, size))
        matrix[rows, places] = values
    else:
        matrix = sp.csr_matrix((values, (rows, places)), shape=(size, size))
    return (matrix + matrix.T) / 2
