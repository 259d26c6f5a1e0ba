"""Derivatives by differences that stay inside the bounds."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels.arrays.csr import Csr, from_entries, summed, to_dense, transposed, without_zeros
from ..kernels.arrays.reductions import EPS, Matrix, Vector, is_finite, norm_inf
from ..kernels.thresholds import LEAST_SIZE
from ..kkt.choice import MOST_ASSEMBLED

_NARROWEST = 1e-8  # the size given to a variable whose bounds nearly meet
_LONGEST_STEP = 0.05  # of a variable's size, however noisy f is
_CLOSE = 1e-2  # of its size; a variable so near zero or a bound may bend f on the scale of that gap
_GAP_SHARE = 0.25  # the most of such a gap that a step takes
_NOISE_BOUND = 4  # standard deviations, or units in the last place
_DISAGREEMENT = 10  # times the noise, which is known only roughly
_ROOM_USED = 0.01  # of the way to a bound; near one, curvature changes on the scale of the gap
_ATTEMPTS = 3  # where f is undefined at a step, shorter ones may stay in its domain
_RETREAT = 1e-3  # the factor from one attempt to the next


def relative_step(noise: float) -> float:
    """Balances f's relative noise against the truncation of a second-order formula."""
    return min(max(noise, EPS) ** (1 / 3), _LONGEST_STEP)


class Differences:
    """Second-order differences of a scalar or vector function at x: central where there is room."""

    def __init__(self, function: Callable[[Vector], Any], x: Vector, lower: Vector, upper: Vector, step: float) -> None:
        # The search for a repair goes beyond the model's bounds, and those then hold nothing back.
        lower, upper = np.where(x < lower, -np.inf, lower), np.where(x > upper, np.inf, upper)
        self._function, self._x, self._lower, self._upper, self._step = function, x, lower, upper, step
        self.centre = function(x)
        below, above = x - lower, upper - x
        self.sizes = np.maximum(np.maximum(np.abs(x), np.minimum(1.0, np.maximum(below, above))), _NARROWEST)
        self._room, self._inward = np.minimum(below, above), np.where(above > below, above, -below)

    def _at(self, columns: Any, steps: Any) -> Any:
        moved = self._x.copy()
        moved[columns] += steps
        return self._function(np.minimum(np.maximum(moved, self._lower), self._upper))

    def changes(self, columns: Any) -> tuple[Any, Any]:
        """The first-order change of the function when these variables take their steps together, and the steps."""
        steps, inward = self._step * self.sizes[columns], self._inward[columns]
        for _ in range(_ATTEMPTS):
            if np.all(self._room[columns] >= steps):
                taken, change = steps, (self._at(columns, steps) - self._at(columns, -steps)) / 2
            else:
                taken = np.copysign(np.minimum(steps, np.abs(inward) / 2), inward)
                change = (4 * self._at(columns, taken) - self._at(columns, 2 * taken) - 3 * self.centre) / 2
            if np.all(np.isfinite(change)):
                break
            steps = steps * _RETREAT
        return change, taken

    def gradient(self, noise: float) -> tuple[Vector, Vector]:
        """The gradient of a scalar function with this noise, and a bound on its error."""
        slopes, errors = np.zeros(self._x.size), np.zeros(self._x.size)
        noise = _NOISE_BOUND * max(noise, EPS * abs(self.centre))
        gaps = np.minimum(self._room, np.abs(self._x))
        for index in np.flatnonzero(self._lower < self._upper).tolist():
            change, step = self.changes(index)
            slopes[index], errors[index] = change / step, noise / abs(step)
            gap, size = gaps[index], self.sizes[index]
            if 0 < gap < _CLOSE * size:
                # A short step is the noisier, and wins only where it disagrees by more than its noise.
                step = min(self._step * (gap**2 * size) ** (1 / 3), _GAP_SHARE * gap)
                step = (self._x[index] + step) - self._x[index]
                slope = (self._at(index, step) - self._at(index, -step)) / (2 * step)
                if abs(slope - slopes[index]) > _DISAGREEMENT * (noise + EPS * abs(change) / self._step) / step:
                    slopes[index], errors[index] = slope, noise / step
        return slopes, errors

    def jacobian(self, pattern: Matrix | None, groups: list[Vector]) -> Csr:
        """Of a vector function. The variables of a group share no row of the CSC `pattern`."""
        parts = [(np.zeros(0), np.arange(0), np.arange(0))]
        for group in groups:
            change, steps = self.changes(group)
            if pattern is None:
                rows = np.flatnonzero(change)
                members = np.zeros(rows.size, dtype=int)
            else:
                block = pattern[:, group].tocoo()
                rows, members = block.row, block.col
            parts.append((change[rows] / steps[members], rows, group[members]))
        values, rows, columns = (np.concatenate(part) for part in zip(*parts))
        return from_entries(values, rows, columns, (self.centre.size, self._x.size))


def slopes_of(
    function: Callable[[Vector], Vector], x: Vector, rough: bool = False, lower: Any = -np.inf, upper: Any = np.inf
) -> Vector:
    """The dense Jacobian of a vector function. A `rough` one comes from differences itself."""
    step, limits = (
        relative_step(EPS ** (2 / 3) if rough else EPS),
        [np.broadcast_to(each, x.size) for each in (lower, upper)],
    )
    differences = Differences(function, x, limits[0], limits[1], step)
    if differences.centre.size == 1:  # this way also copes with trace amounts
        return Differences(lambda at: function(at)[0], x, limits[0], limits[1], step).gradient(0.0)[0][None]
    return to_dense(differences.jacobian(None, column_groups(None, np.flatnonzero(limits[0] < limits[1]))))


def column_groups(pattern: Matrix | None, columns: Vector) -> list[Vector]:
    """Curtis, Powell and Reid's greedy groups of columns that share no row."""
    if pattern is None:
        return list(columns[:, None])
    taken, colours = [0] * pattern.shape[0], np.zeros(columns.size, dtype=int)  # for each row, its colours as bits
    for k, column in enumerate(columns.tolist()):
        rows, used = pattern.indices[pattern.indptr[column] : pattern.indptr[column + 1]].tolist(), 0
        for row in rows:
            used |= taken[row]
        free = ~used & (used + 1)
        colours[k] = free.bit_length() - 1
        for row in rows:
            taken[row] |= free
    return [columns[colours == colour] for colour in np.unique(colours)]


def hessian_product(
    gradient_at: Callable[[Vector], Vector],
    x: Vector,
    gradient_here: Vector,
    vector: Vector,
    lower: Vector,
    upper: Vector,
    error: float,
) -> Vector:
    """Forward differences of a gradient with this relative error.

    Entries that would approach a bound are taken backward.
    """
    if not vector.any():
        return np.zeros(x.size)
    below, above = x - lower, upper - x
    sizes = np.maximum(np.abs(x), np.clip(np.minimum(below, above), LEAST_SIZE, 1.0))
    length = error**0.5 / norm_inf(vector / sizes)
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
        return (matrix + matrix.T) / 2
    halves = from_entries(values / 2, rows, places, (size, size))
    return without_zeros(summed(halves, transposed(halves)))
