"""Derivatives by differences that stay inside the bounds."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..common.arrays import EPS, Matrix, Vector, is_finite, norm
from ..linalg.choice import MOST_ASSEMBLED

STEP = EPS ** (1 / 3)  # balances rounding against the truncation of a second-order formula
LEAST_SIZE = 1e-3  # given to a variable near zero; steps relative to less would drown in the other variables' terms
_NARROWEST = 1e-8  # the size given to a variable whose bounds nearly meet
_NOISY_STEP = 1e-4  # the root of the error in a gradient that is itself from differences
_ROOM_USED = 0.01  # of the way to a bound; near one, curvature changes on the scale of the gap
_ATTEMPTS, _RETREAT = 3, 1e-3  # where f is undefined at a step, shorter ones may stay in its domain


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
        step = STEP * max(abs(x[index]), min(1.0, max(below, above)), _NARROWEST)
        for _ in range(_ATTEMPTS):
            if min(below, above) >= step:
                result[index] = (shifted(index, step) - shifted(index, -step)) / (2 * step)
            else:
                centre = function(x) if centre is None else centre
                inward = min(step, max(below, above) / 2) * (1 if above > below else -1)
                result[index] = (4 * shifted(index, inward) - shifted(index, 2 * inward) - 3 * centre) / (2 * inward)
            if np.isfinite(result[index]):
                break
            step *= _RETREAT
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
    sizes = np.maximum(np.abs(x), np.clip(np.minimum(below, above), LEAST_SIZE, 1.0))
    length = (_NOISY_STEP if noisy else EPS**0.5) / norm(vector / sizes)
    blocked = length * np.abs(vector) > _ROOM_USED * np.where(vector > 0, above, below)
    blocked &= (vector > 0) == (above < below)
    product = np.zeros(x.size)
    for part, sign in ((np.where(blocked, 0.0, vector), 1.0), (np.where(blocked, vector, 0.0), -1.0)):
        moving = part != 0
        if not moving.any():
            continue
        step = sign * min(length, 0.5 * float((np.maximum(below, above)[moving] / np.abs(part[moving])).min()))
        for _ in range(_ATTEMPTS):
            change = (gradient_at(x + step * part) - gradient_here) / step
            if is_finite(change[lower < upper]):
                break
            step *= _RETREAT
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
    if size <= MOST_ASSEMBLED:
        matrix = np.zeros((size, size))
        matrix[rows, places] = values
    else:
        matrix = sp.csr_matrix((values, (rows, places)), shape=(size, size))
    return (matrix + matrix.T) / 2
