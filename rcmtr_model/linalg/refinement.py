"""The regularisation that keeps an LDL' off zero pivots, and the refinement that removes its error."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import cython
from cython import declare, double
from cython.cimports.rcmtr_model.common.views import (
    Size,
    doubles,
    empty,
    fabs,
    flags,
    indices,
    isfinite,
    larger,
    places,
    smaller,
)

from ..common.arrays import EPS, TINY, Matrix, Vector, dot, norm

# Relative to the problem's curvature.
_LEAST_CURVATURE = 1e-9, 1e-14  # without pivoting, and with it
_ROW_SHIFT, _KEPT_ROW_SHIFT, _PIVOTED_ROW_SHIFT = declare(double, 1e-15), declare(double, 1e-11), declare(double, 1e-20)
# Relative to a row of the Hessian.
_SEMIDEFINITE = declare(double, 1e-14)  # keeps a singular convex Hessian positive through rounding
_OWN_FLOOR, _INDEFINITE_FLOOR = declare(double, 1e-6), declare(double, 1e-9)  # the most that is added; the least pivot
_ABSENT = declare(double, 1e30)  # a pivot that takes its row out of the system

_REFINEMENTS = 8  # each removes one direction that the regularisation distorts; more of them call for pivoting
# A residual is measured against the right side, or against these shares of the solution's own terms.
_TOP_SHARE, _BOTTOM_SHARE = declare(double, 1e-4), declare(double, 1e-2)
_NEW_DIRECTION, _USEFUL_IMAGE = 1e4 * EPS, 1e-12  # squared lengths below which a refinement's direction is rounding


def floored_diagonal(hessian: Any, added: Vector, typical: float, pivoting: cython.bint) -> Vector:
    """That of H + added, kept off zero. A variable's own curvature sets its scale, however small beside the others."""
    extra = doubles(added)
    own, sums, result = doubles(hessian.diagonal, len(extra)), doubles(hessian.row_sums, len(extra)), empty(len(extra))
    floor: float = _LEAST_CURVATURE[pivoting] * typical
    margin: float = 0.0 if hessian.is_diagonal else _SEMIDEFINITE
    least_pivot: float = 0.0 if hessian.convex or pivoting else _INDEFINITE_FLOOR
    out = doubles(result)
    for j in range(len(out)):
        # A row's sum mixes the units of its variables, and a floor from it could hide negative curvature.
        scale = fabs(own[j]) if pivoting and own[j] != 0 else sums[j]
        least = larger(smaller(floor, _OWN_FLOOR * scale) if scale > 0 else floor, least_pivot * scale)
        value = own[j] + extra[j] + margin * sums[j]
        out[j] = least if fabs(value) < least else value
    return result


def negative_pivots(diagonal: Vector, eliminated: Vector) -> int:
    d = doubles(diagonal)
    count: Size = 0
    gone = flags(eliminated, len(d))
    for j in range(len(d)):
        count += gone[j] * (d[j] < 0)
    return count


def row_diagonal(
    rows: Matrix,
    diagonal: Vector,
    eliminated: Vector,
    softness: Vector | None,
    ignored: Vector,
    typical: float,
    caution: float,
    pivoting: cython.bint,
) -> Vector:
    """Minus the rows' diagonal: A_e D_e^-1 A_e', the softness, and a shift that `caution` multiplies."""
    starts, columns = places(rows.indptr), places(rows.indices)
    a, d, gone = doubles(rows.data, len(columns)), doubles(diagonal, rows.shape[1]), flags(eliminated, rows.shape[1])
    all_weights, result = empty(len(d)), empty(len(starts) - 1)
    weights, out, absent = doubles(all_weights), doubles(result), indices(ignored)
    for j in range(len(d)):
        if pivoting:
            weights[j] = _PIVOTED_ROW_SHIFT / larger(fabs(d[j]), typical)
        elif gone[j]:
            weights[j] = 1 / d[j] + caution * _ROW_SHIFT / fabs(d[j])
        else:
            weights[j] = _ROW_SHIFT / fabs(d[j]) + _KEPT_ROW_SHIFT / larger(fabs(d[j]), typical)
    is_soft: cython.bint = softness is not None
    soft = doubles(softness if is_soft else result, len(out))
    for i in range(len(out)):
        total = 0.0
        for k in range(starts[i], starts[i + 1]):
            total += a[k] * a[k] * weights[columns[k]]
        total += soft[i] if is_soft else 0.0
        out[i] = total if total != 0 else 1 / (_ABSENT * typical)
    for i in range(len(absent)):
        out[absent[i]] = _ABSENT
    return result


@cython.final
@cython.cclass
class Refinement:
    """Solves [[H + added, A'], [A, -softness]], given a rough solver. A vector holds the variables, then the rows."""

    _rows: object
    _hessian: object
    _added: object
    _softness: object
    _ignored: object
    _roughly: object
    _size: Size

    def __init__(
        self,
        rows: Matrix,
        hessian: Any,
        added: Vector,
        softness: Vector | None,
        ignored: Vector,
        roughly: Callable[[Vector], Vector],
    ) -> None:
        self._rows, self._hessian, self._added, self._softness = rows, hessian, added, softness
        self._ignored, self._roughly, self._size = ignored, roughly, rows.shape[1]

    def solve(self, top: Vector, bottom: Vector, accuracy: float, noise: float) -> tuple[Vector, Vector, float]:
        """The step, the multipliers and the relative error left."""
        size = self._size
        upper, lower, added = doubles(top, size), doubles(bottom), doubles(self._added, size)
        sides = empty(size + len(lower))
        side = doubles(sides)
        for j in range(size):
            side[j] = upper[j]
        for i in range(len(lower)):
            side[size + i] = lower[i]
        solution = self._roughly(sides)
        found = doubles(solution, len(side))
        top_size: float = TINY
        bottom_size: float = larger(noise / accuracy, top_size)
        for j in range(size):
            top_size = larger(top_size, larger(fabs(side[j]), _TOP_SHARE * fabs(added[j] * found[j])))
            bottom_size = larger(bottom_size, _BOTTOM_SHARE * fabs(found[j]))
        for i in range(size, len(side)):
            top_size = larger(top_size, _TOP_SHARE * fabs(found[i]))
            bottom_size = larger(bottom_size, fabs(side[i]))
        residual = self._image(solution)
        _add(residual, -1.0, sides)
        self._scale(residual, -1 / top_size, -1 / bottom_size)
        error: float = norm(residual)
        if error > accuracy and isfinite(error):
            error = self._improve(solution, residual, top_size, bottom_size, accuracy)
        return solution[:size], solution[size:], error

    @cython.cfunc
    def _improve(self, solution: Vector, residual: Vector, top: float, bottom: float, accuracy: float) -> float:
        """Generalised conjugate residuals. Plain refinement crawls along the directions that are distorted most."""
        searched = []
        for _ in [None] * _REFINEMENTS:
            sides = residual.copy()
            self._scale(sides, top, bottom)
            direction = self._roughly(sides)
            image = self._image(direction)
            self._scale(image, 1 / top, 1 / bottom)
            before = dot(image, image)
            for earlier, earlier_image, earlier_square in searched:
                overlap = dot(image, earlier_image) / earlier_square
                _add(direction, -overlap, earlier)
                _add(image, -overlap, earlier_image)
            square = dot(image, image)
            # On a singular system a vanishing image would buy nothing with a huge step.
            if not square > max(_NEW_DIRECTION * before, _USEFUL_IMAGE * dot(residual, residual)):
                break
            searched.append((direction, image, square))
            weight = dot(residual, image) / square
            _add(solution, weight, direction)
            _add(residual, -weight, image)
            if norm(residual) <= accuracy:
                break
        return norm(residual)

    @cython.cfunc
    def _image(self, vector: Vector) -> Vector:
        size, rows = self._size, self._rows
        starts, columns = places(rows.indptr), places(rows.indices)
        a, v, added = doubles(rows.data, len(columns)), doubles(vector, size + len(starts) - 1), doubles(self._added)
        result = empty(len(v))
        out = doubles(result)
        for j in range(size):
            out[j] = added[j] * v[j]
        if self._hessian is not None:
            bent = self._hessian.times(vector[:size])
            bends = doubles(bent, size)
            for j in range(size):
                out[j] += bends[j]
        for i in range(len(starts) - 1):
            total, multiplier = 0.0, v[size + i]
            for k in range(starts[i], starts[i + 1]):
                total += a[k] * v[columns[k]]
                out[columns[k]] += a[k] * multiplier
            out[size + i] = total
        if self._softness is not None:
            soft = doubles(self._softness, len(starts) - 1)
            for i in range(len(soft)):
                out[size + i] -= soft[i] * v[size + i]
        return result

    @cython.cfunc
    def _scale(self, vector: Vector, top: float, bottom: float) -> cython.int:
        """In place. An ignored row has no residual."""
        v, absent = doubles(vector), indices(self._ignored)
        for j in range(len(v)):
            v[j] *= top if j < self._size else bottom
        for i in range(len(absent)):
            v[self._size + absent[i]] = 0.0
        return 0


@cython.cfunc
def _add(target: Vector, factor: float, vector: Vector) -> cython.int:
    out = doubles(target)
    v = doubles(vector, len(out))
    for i in range(len(out)):
        out[i] += factor * v[i]
    return 0
