"""Redundant equalities whose right sides were rounded. As in the paper, b is fitted by least squares.

    min sum((gap_i / size_i)^2)    such that    A x = b + gap    has a solution

A row's size is its largest coefficient, or a tenth of its terms where that is more. Totals are typed to so many
decimals whatever the coefficients are, so it is at least 1, unless the terms are too small to survive that.
"""

from __future__ import annotations

import copy

import numpy as np

from ..errors import listing
from ..kernels.arrays.products import Product
from ..kernels.arrays.reductions import Vector, norm_inf
from ..options import Options
from ..problem import Problem
from ..result import Result, Status
from .reduction import Reduction
from .rows import Rows, negligible
from .standard_form import Structure

_TERMS_SHARE = 0.1  # at the default acceptable_tol, that allows for single precision
_MOST_SHARE = 1e-4  # of the terms of the rows that disagree; more is no rounding, however small they are


class Fit:
    """`reduction` has kept the rows of a single variable, since those may move too."""

    def __init__(
        self, problem: Problem, rows: Rows, reduction: Reduction, structure: Structure, options: Options
    ) -> None:
        self._given, self._options = problem, options
        equal, space, scale = problem.row_lower == problem.row_upper, structure.row_space, structure.equality_scale
        sides, live = np.where(equal, problem.row_lower, 0.0), structure.equalities
        targets = (sides - reduction.offset)[live] * scale
        matrix, shortest = Product(space.matrix), space.shortest(targets[space.independent])
        terms = reduction.fixed_size.copy()
        terms[live] += abs(matrix) @ shortest / scale
        typed = np.minimum(_MOST_SHARE / options.acceptable_tol * terms, 1.0)
        sizes = np.maximum(np.maximum(rows.largest, _TERMS_SHARE * terms), typed)
        self.gaps = np.where(equal & ~reduction.live, reduction.offset - sides, 0.0)
        if space.dependent.size:
            squares = (sizes[live] * scale) ** 2
            vanishing = space.nearest_vanishing((matrix @ shortest - targets) / squares, np.sqrt(squares))
            self.gaps[live] = squares * vanishing / scale
        self._allowed = negligible(terms, rows.largest, options.tolerance, reduction.row_floor, options.constr_viol_tol)
        shares = np.abs(self.gaps) / rows.largest
        typical = shares @ (terms / rows.largest) / (shares.sum() or 1.0) * rows.largest
        self._acceptable = np.minimum(options.acceptable_tol * sizes, _MOST_SHARE * np.maximum(terms, typical))
        self._acceptable = np.maximum(np.minimum(self._acceptable, options.acceptable_constr_viol_tol), self._allowed)

    def problem(self) -> Problem | None:
        """With the fitted right sides, if they are within the acceptable level."""
        if not (self.gaps.any() and (np.abs(self.gaps) <= self._acceptable).all()):
            return None
        fitted = copy.copy(self._given)
        fitted.row_lower, fitted.row_upper = fitted.row_lower + self.gaps, fitted.row_upper + self.gaps
        return fitted

    def restate(self, result: Result) -> None:
        """In place: judge a result of the fitted problem by the rows as they were given."""
        given, options = self._given, self._options
        off = np.fmax(np.maximum(given.row_lower - result.row_values, result.row_values - given.row_upper), 0.0)
        result.infeasibility = max(result.infeasibility, norm_inf(off))
        if not result.success:
            return
        if (np.abs(self.gaps) > self._allowed).any() and result.status is Status.CONVERGED:
            result.status = Status.ACCEPTABLE
            result.message = (
                f"Only the acceptable level is reached: the rows hold to acceptable_tol={options.acceptable_tol:g}, "
                f"and not to tol={options.tolerance:g}. The other optimality conditions hold."
            )
        result.message += (
            " The right sides of redundant rows disagree a little, as rounded data do, and were fitted by least "
            f"squares. That leaves off {self._named(off)}."
        )

    def _named(self, off: Vector) -> str:
        moved = np.flatnonzero(np.abs(self.gaps) > _MOST_SHARE * norm_inf(self.gaps))
        worst_first = moved[np.argsort(-off[moved], kind="stable")]
        return listing(worst_first, lambda row: f"{self._given.row_name(row)} by {off[row]:.2g}")
