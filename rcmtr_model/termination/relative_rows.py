# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Whether each row holds relative to its own terms, however small they are beside the sizes in use.

    violation_i <= tol * (sum_j |J_ij| |x_j| + |limit_i|)

No point near x y = 0 passes that, since the terms vanish with the violation. Such a row is judged at the point where
the variables that are nearly zero, or nearly on a bound, are exactly so, provided that this breaks no other row.
"""

from __future__ import annotations

from math import inf

import numpy as np

from ..evaluation.lagrangian import Lagrangian
from ..evaluation.point import Point
from ..kernels.arrays.csr import entry_rows, row_lengths
from ..kernels.arrays.masks import below
from ..kernels.arrays.products import Product
from ..kernels.arrays.reductions import TINY, Vector, norm_inf, norm_of_quotient, some
from ..kernels.arrays.vectors import full, joined, magnitudes, probe, scaled
from ..kernels.method.box import strictly_inside
from ..kernels.method.optimality import LEAST_TRACE, Tolerances, sizes_within_bounds
from ..kernels.thresholds import DUST, ROW_ROUNDING
from ..presolve.nonlinear_form import NonlinearForm, NonlinearStructure

_MOST_SNAPS = 5  # evaluations to find the variables that can be moved; a longer chain of rows holds real traces
_PROBE = 1e-6  # of each variable: a move that shows a row's real slopes, far above rounding


class RelativeRowTest:
    _point: Point | None
    _errors: tuple

    def __init__(self, objective: Lagrangian, limits: Tolerances) -> None:
        self._objective, self._limits = objective, limits
        self._form: NonlinearForm = objective.form
        self._point, self._errors = None, (0.0, 0.0)

    def errors(self, point: Point, primal_residual: Vector) -> tuple:
        """The strict error, and the one that decides once progress has ended, as multiples of what is allowed."""
        if point is not self._point:
            self._point, self._errors = point, self._measured(point, self._form.gaps(point.v, primal_residual)[1])
        return self._errors

    def _measured(self, point: Point, violations: Vector) -> tuple:
        form, limits = self._form, self._limits
        structure: NonlinearStructure = form.structure
        if norm_of_quotient(violations, structure.row_scale) > limits.violation and not self._is_rounding(
            point, violations
        ):
            return inf, inf
        values = sizes_within_bounds(point.v, form.lower, form.upper, DUST * limits.unit)
        allowed = scaled(limits.relative, structure.absolute.added_to(magnitudes(form.target), values))
        if not some(below(allowed, violations)):
            return 0.0, 0.0
        allowed = allowed + limits.relative * self._fixed_terms(point)
        # Nothing can mend a row without a free variable, and its terms are not known.
        slack_entries = (np.arange(len(allowed)) - structure.rank) % len(allowed) < structure.slacks
        allowed[row_lengths(structure.csr) == slack_entries] = inf
        failing = violations > allowed
        if some(failing):
            failing &= ~self._hold_when_snapped(point, allowed, failing)
        if not some(failing):
            return 0.0, 0.0
        slopes = limits.relative * structure.absolute.times(self._largest_sizes()) + TINY
        worst = norm_inf((violations / slopes)[failing])
        return worst / LEAST_TRACE, worst / DUST

    def _largest_sizes(self) -> Vector:
        """That each variable has had in this attempt, and zero for the slacks."""
        structure: NonlinearStructure = self._form.structure
        return joined(self._limits.unit * structure.largest_sizes / structure.column_scale, full(structure.slacks, 0.0))

    def _fixed_terms(self, point: Point) -> Vector:
        structure: NonlinearStructure = self._form.structure
        self._objective.differentiate(point)
        reduction = self._form.reduction
        slopes = np.nan_to_num(point.jacobian.data, posinf=0.0, neginf=0.0)
        nonlinear = Product(point.jacobian, False, True, slopes).times(reduction.fixed_values)
        return structure.row_scale * np.append(reduction.fixed_size[structure.rows], nonlinear[structure.nonlinear])

    def _violations(self, v: Vector) -> Vector:
        form = self._form
        v = strictly_inside(v, form.lower, form.upper)
        return form.gaps(v, form.primal_residual(v, self._objective.rows_at(v)))[1]

    def _hold_when_snapped(self, point: Point, allowed: Vector, failing: Vector) -> Vector:
        form, v, structure = self._form, point.v, self._form.structure
        ends = np.array([np.clip(0.0, form.lower, form.upper), form.lower, form.upper]) - v
        moves = np.take_along_axis(ends, np.abs(ends).argmin(axis=0)[None], 0)[0]
        moves[np.abs(moves) > self._limits.relative**0.5 * self._largest_sizes()] = 0.0
        rows, columns = entry_rows(structure.csr), structure.csr.indices
        for _ in range(_MOST_SNAPS):
            if not some(structure.absolute.times(moves)[failing]):
                break
            holding = self._violations(v + moves) <= allowed
            broken = ~holding & ~failing
            if not some(broken):
                return holding
            changes = np.abs(structure.csr.data * moves[columns]) * row_lengths(structure.csr)[rows]
            moves[columns[broken[rows] & (changes > allowed[rows] / 2)]] = 0.0
        return np.zeros(len(failing), dtype=bool)

    def _is_rounding(self, point: Point, violations: Vector) -> bool:
        """Whether the rows' values bear out slopes so large that rounding explains the violations.

        Near a removable singularity, as in a log-mean, a Jacobian is huge noise.
        """
        form, structure = self._form, self._form.structure
        terms = np.abs(form.target) + self._fixed_terms(point)
        for seed in range(2):
            move = _PROBE * point.v * probe(len(point.v), seed)
            near, far = [strictly_inside(point.v + k * move, form.lower, form.upper) for k in (1, 2)]
            change = form.primal_residual(far, self._objective.rows_at(far))
            change -= form.primal_residual(near, self._objective.rows_at(near))
            terms = np.fmax(terms, np.abs(change) / _PROBE)
        limit = np.maximum(ROW_ROUNDING * terms, self._limits.violation * structure.row_scale)
        return not some((violations > limit)[structure.linear_rows :])
