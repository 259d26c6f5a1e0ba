"""The regularisation that keeps an LDL' off zero pivots, and the refinement that removes its error."""

from __future__ import annotations

from typing import Any

import cython
from cython.cimports.rcmtr_model.common.views import (
    Size,
    copied,
    doubles,
    empty,
    fabs,
    flags,
    indices,
    isfinite,
    larger,
    places,
    smaller,
    width,
)

from ..common.arrays import EPS, TINY, Matrix, Vector, dot, norm, norm_of_product
from ..common.vectors import joined
from .condensed import Condensed
from .matrix_curvature import MatrixCurvature

# Relative to the problem's curvature.
_LEAST_CURVATURE, _LEAST_PIVOTED_CURVATURE = 1e-9, 1e-14
_ROW_SHIFT, _KEPT_ROW_SHIFT, _PIVOTED_ROW_SHIFT = 1e-15, 1e-11, 1e-20
# Relative to a row of the Hessian.
_SEMIDEFINITE = 1e-14  # keeps a singular convex Hessian positive through rounding
_OWN_FLOOR, _INDEFINITE_FLOOR = 1e-6, 1e-9  # the most that is added; the least pivot
_ABSENT = 1e30  # a pivot that takes its row out of the system

_REFINEMENTS = 20  # each removes one direction that the regularisation distorts; more of them call for pivoting
# A residual is measured against the right side, or against these shares of the solution's own terms.
_TOP_SHARE, _BOTTOM_SHARE = 1e-4, 1e-2
_NEW_DIRECTION, _USEFUL_IMAGE = 1e4 * EPS, 1e-12  # squared lengths below which a refinement's direction is rounding


class RefinedFactors:
    """Solves [[H + added, A'], [A, -softness]] through one layout. A vector holds the variables, then the rows."""

    shift: Vector  # minus the rows' diagonal
    _pivoting: bool
    _size: Size
    _unit: float
    _eliminated: Any
    _starts: Any
    _columns: Any
    _entries: Any
    _added: Any
    _diagonal: Any
    _softness: Any
    _ignored: Any

    def __init__(self, rows: Matrix, layout: Condensed, ldl: Any, pivoting: bool) -> None:
        self.layout, self.ldl, self._pivoting, self._eliminated = layout, ldl, pivoting, layout.eliminated
        self._starts, self._columns, self._size = rows.indptr, rows.indices, width(rows)

    def factor(
        self,
        entries: Vector,
        hessian: MatrixCurvature | None,
        couplings: Vector | None,
        added: Vector,
        softness: Vector | None,
        ignored: Vector,
        typical: float,
        caution: float,
    ) -> bool:
        """`entries` are those of A, and `couplings` those of H on the layout's pattern. False at a zero pivot."""
        self._entries, self._hessian, self._added = entries, hessian, added
        self._softness, self._ignored = softness, ignored
        self._diagonal = added if hessian is None else self._floored_diagonal(hessian, typical)
        self.shift = self._row_diagonal(typical, caution)
        # Pivots are chosen by comparing H with A, so for that H is measured in units of the typical curvature.
        self._unit = typical if self._pivoting else 1.0
        values = self.layout.values(entries, couplings, self._diagonal, self.shift, self._unit)
        return len(values) == 0 or self.ldl.factor(values)

    def is_positive(self) -> bool:
        """On the null space of A: by the inertia, which then has one negative pivot for each row."""
        d, gone = doubles(self._diagonal, self._size), flags(self._eliminated, self._size)
        negative: Size = self.ldl.negative_count() if self.layout.order else 0
        for j in range(len(d)):
            negative += gone[j] * (d[j] < 0)
        return negative <= len(self.shift)

    def _floored_diagonal(self, hessian: MatrixCurvature, typical: float) -> Vector:
        """That of H + added, kept off zero. A variable's own curvature sets its scale, however small that is."""
        size, pivoting = self._size, self._pivoting
        extra, own, sums = doubles(self._added, size), doubles(hessian.diagonal, size), doubles(hessian.row_sums, size)
        floor = (_LEAST_PIVOTED_CURVATURE if pivoting else _LEAST_CURVATURE) * typical
        margin: float = 0.0 if hessian.is_diagonal else _SEMIDEFINITE
        least_pivot: float = 0.0 if pivoting or hessian.convex else _INDEFINITE_FLOOR
        result = empty(size)
        out = doubles(result)
        for j in range(size):
            # A row's sum mixes the units of its variables, and a floor from it could hide negative curvature.
            scale = fabs(own[j]) if pivoting and own[j] != 0 else sums[j]
            least = larger(smaller(floor, _OWN_FLOOR * scale) if scale > 0 else floor, least_pivot * scale)
            value = own[j] + extra[j] + margin * sums[j]
            out[j] = least if fabs(value) < least else value
        return result

    def _row_diagonal(self, typical: float, caution: float) -> Vector:
        """A_e D_e^-1 A_e', the softness, and a shift that `caution` multiplies."""
        starts, columns = places(self._starts), places(self._columns)
        a, d = doubles(self._entries, len(columns)), doubles(self._diagonal, self._size)
        all_weights, result, gone = empty(len(d)), empty(len(starts) - 1), flags(self._eliminated, len(d))
        weights, out, absent = doubles(all_weights), doubles(result), indices(self._ignored)
        for j in range(len(d) if len(out) else 0):
            if self._pivoting:
                weights[j] = _PIVOTED_ROW_SHIFT / larger(fabs(d[j]), typical)
            elif gone[j]:
                weights[j] = 1 / d[j] + caution * _ROW_SHIFT / fabs(d[j])
            else:
                weights[j] = caution * (_ROW_SHIFT / fabs(d[j]) + _KEPT_ROW_SHIFT / larger(fabs(d[j]), typical))
        is_soft: bool = self._softness is not None
        soft = doubles(self._softness if is_soft else result, len(out))
        for i in range(len(out)):
            total = 0.0
            for k in range(starts[i], starts[i + 1]):
                total += a[k] * a[k] * weights[columns[k]]
            total += soft[i] if is_soft else 0.0
            out[i] = total if total != 0 else 1 / (_ABSENT * typical)
        for i in range(len(absent)):
            out[absent[i]] = _ABSENT
        return result

    def roughly(self, sides: Vector) -> Vector:
        """One pass through the regularised factors."""
        return self.layout.solve(self.ldl, self._entries, self._diagonal, self._unit, sides)

    def solve(self, top: Vector, bottom: Vector, accuracy: float, noise: float) -> tuple[Vector, Vector, float]:
        """The step, the multipliers and the relative error left."""
        size = self._size
        sides = joined(top, bottom)
        solution = self.roughly(sides)
        variables, multipliers = solution[:size], solution[size:]
        own_terms: float = larger(norm_of_product(self._added, variables), norm(multipliers))
        top_size: float = larger(larger(TINY, norm(top)), _TOP_SHARE * own_terms)
        bottom_size: float = larger(larger(TINY, norm(bottom)), _BOTTOM_SHARE * norm(variables))
        bottom_size = larger(bottom_size, noise / accuracy)
        residual = self._image(solution)
        _add(residual, -1.0, sides)
        self._scale(residual, -1 / top_size, -1 / bottom_size)
        error: float = norm(residual)
        if error > accuracy and isfinite(error):
            error = self._improve(solution, residual, top_size, bottom_size, accuracy)
        return variables, multipliers, error

    def _improve(self, solution: Vector, residual: Vector, top: float, bottom: float, accuracy: float) -> float:
        """Generalised conjugate residuals. Plain refinement crawls along the directions that are distorted most."""
        searched: list = []
        earlier_square: float
        for _ in range(_REFINEMENTS):
            sides = copied(residual)
            self._scale(sides, top, bottom)
            direction = self.roughly(sides)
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

    def _image(self, vector: Vector) -> Vector:
        size, starts, columns = self._size, places(self._starts), places(self._columns)
        a, v, added = (
            doubles(self._entries, len(columns)),
            doubles(vector, size + len(starts) - 1),
            doubles(self._added),
        )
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

    def _scale(self, vector: Vector, top: float, bottom: float) -> cython.int:
        """In place. An ignored row has no residual."""
        v, absent = doubles(vector), indices(self._ignored)
        size = self._size
        for j in range(size):
            v[j] *= top
        for i in range(size, len(v)):
            v[i] *= bottom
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
