# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The regularisation that keeps an LDL' off zero pivots, and the iterative refinement that removes its error."""

from __future__ import annotations

from math import inf
from typing import Any

from ..kernels.arrays.csr import Csr, with_values
from ..kernels.arrays.masks import below, marked
from ..kernels.arrays.reductions import EPS, TINY, Vector, dot, maximum, norm_inf, norm_of_product
from ..kernels.arrays.vectors import add_to, copy_of, full, joined, magnitudes
from ..kernels.factor.augmented import (
    augmented_product,
    floored_diagonal,
    negative_entries,
    row_diagonal,
    scale_blocks,
    take_out_rows,
)
from ..kernels.factor.condensed import Condensed
from ..kernels.factor.extended import ExtendedLdl
from ..kernels.method.matrix_hessian import MatrixHessian
from ..linalg.ldl import has_low_fill

# A residual is measured against the right side, or against these shares of the solution's own terms.
_TOP_SHARE = 1e-4
_BOTTOM_SHARE = 1e-2
# A refinement's direction is rounding when its squared image is below these shares.
_NEW_DIRECTION = 1e4 * EPS  # of what it was before the earlier directions were taken out
_USEFUL_IMAGE = 1e-12  # of the squared residual


class RefinedFactors:
    """Solves [[H + added, A'], [A, -delta_c]] through one layout. A vector holds the variables, then the rows."""

    row_diagonal: Vector  # negated
    _A: Csr
    _unit: float

    def __init__(self, layout: Condensed, ldl: Any, stable: bool) -> None:
        self.layout, self.ldl, self._stable = layout, ldl, stable
        self.has_low_fill: bool = not stable and has_low_fill(ldl)

    def factor(
        self,
        A: Csr,
        hessian: MatrixHessian | None,
        couplings: Vector | None,
        added: Vector,
        delta_c: Vector | None,
        ignored: Vector,
        typical: float,
        caution: float,
    ) -> bool:
        """`couplings` are the entries of H on the layout's pattern. False at a zero pivot."""
        self._A, self._hessian, self._added = with_values(A, A.data), hessian, added
        self._delta_c, self._ignored, stable = delta_c, ignored, self._stable
        self._diagonal = added if hessian is None else floored_diagonal(hessian, added, typical, stable)
        if stable:  # pivoting needs no room for rounding
            caution = 1.0 if isinstance(self.ldl, ExtendedLdl) else 0.0
        self.row_diagonal = row_diagonal(A, self._diagonal, self.layout.eliminated, delta_c, typical, caution, stable)
        take_out_rows(self.row_diagonal, ignored)
        # Pivots are chosen by comparing H with A, so for that H is measured in units of the typical curvature.
        self._unit = typical if self._stable else 1.0
        values = self.layout.values(A.data, couplings, self._diagonal, self.row_diagonal, self._unit)
        return len(values) == 0 or self.ldl.factor(values)

    def is_positive(self) -> bool:
        """On the null space of A: by the inertia, which then has one negative pivot for each row."""
        negative = self.ldl.negative_count() if self.layout.order else 0
        return negative + negative_entries(self._diagonal, self.layout.eliminated) <= len(self.row_diagonal)

    def count_flatter_than(self, curvature: float) -> int:
        """Of the variables."""
        return marked(below(magnitudes(self._diagonal), full(len(self._diagonal), curvature)))

    def roughly(self, sides: Vector) -> Vector:
        """One pass through the regularised factors."""
        return self.layout.solve(self.ldl, self._A.data, self._diagonal, self._unit, sides)

    def solve(self, top: Vector, bottom: Vector, accuracy: float, noise: float, most: int) -> tuple:
        """The step, the multipliers and the relative error left after at most so many refinements."""
        size = self._A.width
        sides = joined(top, bottom)
        solution = self.roughly(sides)
        variables, multipliers = solution[:size], solution[size:]
        own_terms: float = maximum(norm_of_product(self._added, variables), norm_inf(multipliers))
        top_size: float = maximum(maximum(TINY, norm_inf(top)), _TOP_SHARE * own_terms)
        bottom_size: float = maximum(maximum(TINY, norm_inf(bottom)), _BOTTOM_SHARE * norm_inf(variables))
        bottom_size = maximum(bottom_size, noise / accuracy)
        residual = self._image(solution)
        add_to(residual, -1.0, sides)
        self._scale(residual, -1 / top_size, -1 / bottom_size)
        error: float = norm_inf(residual)
        if accuracy < error < inf:
            error = self._improve(solution, residual, top_size, bottom_size, accuracy, most)
        return variables, multipliers, error

    def _improve(
        self, solution: Vector, residual: Vector, top: float, bottom: float, accuracy: float, most: int
    ) -> float:
        """Generalised conjugate residuals. Plain refinement crawls along the directions that are distorted most."""
        searched: list = []
        earlier_square: float
        for _ in range(most):
            sides = copy_of(residual)
            self._scale(sides, top, bottom)
            direction = self.roughly(sides)
            image = self._image(direction)
            self._scale(image, 1 / top, 1 / bottom)
            before = dot(image, image)
            for earlier, earlier_image, earlier_square in searched:
                overlap = dot(image, earlier_image) / earlier_square
                add_to(direction, -overlap, earlier)
                add_to(image, -overlap, earlier_image)
            square = dot(image, image)
            # On a singular system a vanishing image would buy nothing with a huge step.
            if not square > max(_NEW_DIRECTION * before, _USEFUL_IMAGE * dot(residual, residual)):
                break
            searched.append((direction, image, square))
            weight = dot(residual, image) / square
            add_to(solution, weight, direction)
            add_to(residual, -weight, image)
            if norm_inf(residual) <= accuracy:
                break
        return norm_inf(residual)

    def _image(self, vector: Vector) -> Vector:
        return augmented_product(self._A, self._hessian, self._added, self._delta_c, vector)

    def _scale(self, vector: Vector, top: float, bottom: float) -> None:
        scale_blocks(vector, self._A.width, top, bottom, self._ignored)
