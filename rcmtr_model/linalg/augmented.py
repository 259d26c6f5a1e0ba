"""Newton steps from a regularised LDL' of the augmented system, made exact by refinement."""

from __future__ import annotations

import numpy as np

from ..common.arrays import EPS, TINY, Matrix, Vector, for_products, norm, probe, same_pattern, with_values
from .condensed import Condensed
from .curvature import MatrixCurvature
from .iterative import IterativeFirst
from .ldl import HEAVY, LIGHT, DenseLdl, FrontalLdl, Ldl, unpivoted_ldl

SHORT_COLUMN = 6  # entries; eliminating a longer column would fill more than it saves
_LONG_LINE = 2500  # entries; pivots delayed along a longer row or column pile up in one front, which can take hours
_MOST_DENSE_PIVOTED = 150  # the order up to which LAPACK beats the multifrontal method
_REFINEMENTS = 8  # each removes one direction that the regularisation distorts; more of them call for pivoting
_TOO_ROUGH, _NEARLY = (
    1e-5,
    10,
)  # an error left above the one, and the other times the accuracy asked, calls for pivoting

# Regularisation, relative to the problem's curvature. It keeps pivots off zero, and refinement removes it.
_LEAST_CURVATURE = 1e-9, 1e-14  # without pivoting, and with it
_ROW_SHIFT, _KEPT_ROW_SHIFT, _PIVOTED_ROW_SHIFT = 1e-15, 1e-11, 1e-20
_SEMIDEFINITE = 1e-14  # of a row's entries; keeps a singular convex Hessian positive through rounding
_OWN_FLOOR, _INDEFINITE_FLOOR = 1e-6, 1e-9  # of a row's entries: the most that a floor adds, and the least pivot
_CAUTIONS = 1.0, 1e2, 1e4  # multiples of the row shift, for dependent rows whose pivot cancels exactly
_ABSENT = 1e30  # a pivot that takes its row out of the system

# A residual is measured against the right side, or against these shares of the solution's own terms.
_TOP_SHARE, _BOTTOM_SHARE = 1e-4, 1e-2
_NEW_DIRECTION, _USEFUL_IMAGE = 1e4 * EPS, 1e-12  # squared lengths below which a refinement's direction is rounding


def has_long_line(rows: Matrix) -> bool:
    return bool(max(np.diff(rows.indptr).max(initial=0), np.bincount(rows.indices).max(initial=0)) > _LONG_LINE)


class AugmentedSystem:
    """Factorises without pivoting while refinement can repair that, and with pivoting afterwards."""

    def __init__(self, rows: Matrix, dense: bool = False, longest_column: int = SHORT_COLUMN) -> None:
        self._dense = dense
        self._longest_column = longest_column
        self._hessian_pattern: Matrix | None = None
        self._structures: dict[bool, tuple[Condensed, Ldl]] = {}
        self.refill(rows)
        self._ignored = np.arange(0)
        self._softness: Vector | None = None
        self.restart()
        self._may_pivot, self._caution = True, 1.0
        self.holds = None
        self.changing = False  # whether the rows do; the zeros of the Hessian will then not stay zero

    def refill(self, rows: Matrix) -> None:
        """New values on the same pattern, from the next factorisation on."""
        self._csr = rows
        self._rows = for_products(rows)
        self._columns = self._rows.T
        self._squares = for_products(with_values(rows, rows.data**2))
        for layout, _ in self._structures.values():
            layout.refill(rows.data)

    def soften(self, softness: Vector) -> None:
        """Turn the rows into A d - softness * y = bottom."""
        self._softness = softness

    @property
    def cost(self) -> float:
        return self._structures[self.pivoting][1].cost if self.pivoting in self._structures else LIGHT

    def gram_pivots(self) -> Vector:
        """Factorise with H = I, and give the pivots of -A A'. Every column must be short."""
        for self._caution in _CAUTIONS:
            self._may_pivot = False
            factored = self.factor(None, np.ones(self._csr.shape[1]), 1.0)
            self._may_pivot = True
            if factored:
                break
        self._caution = 1.0
        return self._ldl.pivots() if factored else np.zeros(self._csr.shape[0])

    def restart(self) -> None:
        """Forget that an earlier problem needed pivoting."""
        self.pivoting, self._pivoted, self._patience = self._dense, 0, 1

    def ignore_rows(self, rows: Vector) -> None:
        """Treat these rows as absent from the next factorisation on, keeping the symbolic analysis."""
        self._ignored = rows

    def factor(self, hessian: MatrixCurvature | None, added: Vector, typical: float) -> bool:
        self._hessian, self._added, self._typical, self.holds = hessian, added, typical, None
        coupled = hessian is not None and (not hessian.is_diagonal or (self.changing and hessian.csr.nnz > 0))
        if hessian is not None and coupled:
            if self._hessian_pattern is None or not same_pattern(self._hessian_pattern, hessian.csr):
                self._hessian_pattern = hessian.csr
                self._structures.clear()
            self._couplings: Vector | None = hessian.csr.data
        else:
            self._couplings = None if self._hessian_pattern is None else np.zeros(self._hessian_pattern.nnz)
        if self.changing and self.pivoting and not self._dense:
            # What called for pivoting was often one point's trouble. Each relapse doubles the wait.
            self._pivoted += 1
            if self._pivoted >= self._patience:
                self.pivoting, self._pivoted, self._patience = False, 0, 2 * self._patience
        if not self._factor():
            return False
        if hessian is None or hessian.convex or self._ldl_is_empty:
            return self._negative_eliminated == 0 or hessian is None or hessian.convex
        return self._ldl.negative_count() + self._negative_eliminated <= self._csr.shape[0]

    def _structure(self) -> tuple[Condensed, Ldl]:
        if self.pivoting not in self._structures:
            layout = Condensed(self._csr, self._hessian_pattern, -1 if self.pivoting else self._longest_column)
            ldl: Ldl
            if not self.pivoting:
                ldl = unpivoted_ldl(layout.pattern)
                if ldl.cost >= HEAVY and layout.kept.size == 0:
                    ldl = IterativeFirst(layout.pattern, ldl)
            elif self._dense or layout.pattern.shape[0] <= _MOST_DENSE_PIVOTED:
                ldl = DenseLdl(layout.pattern)
            else:
                ldl = FrontalLdl(layout.pattern, pivoting=True)
            self._structures[self.pivoting] = layout, ldl
        return self._structures[self.pivoting]

    def _factor(self) -> bool:
        self._layout, self._ldl = layout, _ = self._structure()
        hessian, typical = self._hessian, self._typical
        floor = _LEAST_CURVATURE[self.pivoting] * typical
        diagonal = self._added
        if hessian is not None:
            # A variable's own curvature sets its scale, however small that is beside the others.
            own = hessian.row_sums
            diagonal = (
                hessian.diagonal + diagonal
                if hessian.is_diagonal
                else hessian.diagonal + diagonal + _SEMIDEFINITE * own
            )
            if not (hessian.convex and diagonal.min(initial=floor) >= floor):
                floors = np.where(own > 0, np.minimum(floor, _OWN_FLOOR * own), floor)
                if not hessian.convex:
                    floors = np.maximum(floors, _INDEFINITE_FLOOR * own)
                diagonal = np.where(np.abs(diagonal) < floors, floors, diagonal)
        self._inverse = layout.eliminated / diagonal
        self._negative_eliminated = np.count_nonzero(self._inverse < 0)
        if self.pivoting:
            weights = _PIVOTED_ROW_SHIFT / np.maximum(np.abs(diagonal), typical)
        else:
            weights = np.abs(self._inverse)
            weights *= self._caution * _ROW_SHIFT
            weights += self._inverse
            size = np.abs(diagonal[layout.kept])
            weights[layout.kept] = _ROW_SHIFT / size + _KEPT_ROW_SHIFT / np.maximum(size, typical)
        delta = self._squares @ weights
        if self._softness is not None:
            delta += self._softness
        delta[delta == 0] = 1 / (_ABSENT * typical)
        delta[self._ignored] = _ABSENT
        self._row_shift = delta
        self._ldl_is_empty = layout.pattern.shape[0] == 0
        if self._ldl_is_empty or self._ldl.factor(self._balanced(diagonal, delta)):
            return True
        return self._start_pivoting()

    def _balanced(self, diagonal: Vector, delta: Vector) -> Vector:
        """Pivots are chosen by comparing H with A, so for that H is measured in units of the typical curvature."""
        self._unit = unit = self._typical if self.pivoting else 1.0
        if unit == 1:
            return self._layout.values(self._couplings, diagonal, -delta)
        couplings = None if self._couplings is None else self._couplings / unit
        return self._layout.values(couplings, diagonal / unit, -delta * unit)

    def _start_pivoting(self) -> bool:
        if self.pivoting or not self._may_pivot:
            return False
        if has_long_line(self._csr):
            return False
        self.pivoting = True
        return self._factor()

    def solve_roughly(self, top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        """One pass through the regularised factors."""
        if self._ldl_is_empty:
            return self._inverse * top, bottom
        kept = self._layout.kept
        if kept.size == top.size:
            solution = self._ldl.solve(np.concatenate([top / self._unit, bottom]))
            return solution[: kept.size], solution[kept.size :] * self._unit
        reduced = bottom - self._rows @ (self._inverse * top)
        if kept.size == 0:
            multipliers = self._ldl.solve(reduced)
            return self._inverse * (top - self._columns @ multipliers), multipliers
        solution = self._ldl.solve(np.concatenate([top[kept], reduced]))
        multipliers = solution[kept.size :]
        step = self._inverse * (top - self._columns @ multipliers)
        step[kept] = solution[: kept.size]
        return step, multipliers

    def solve(self, top: Vector, bottom: Vector, accuracy: float, noise: float) -> tuple[Vector, Vector]:
        step, multipliers, error = self._refined(top, bottom, accuracy, noise)
        if not error <= max(_TOO_ROUGH, _NEARLY * accuracy) and not self.pivoting:
            if self._start_pivoting():
                return self._refined(top, bottom, accuracy, noise)[:2]
            if self.pivoting:
                self.pivoting = False
                self._factor()
        return step, multipliers

    def unmet_share(self) -> float:
        """How much of a random right side the rows' regularisation absorbs. Only dependent rows need it to."""
        sides = probe(self._row_shift.size)
        return norm(self._row_shift * self.solve_roughly(np.zeros(self._added.size), sides)[1]) / (norm(sides) or 1.0)

    def _times(self, step: Vector, multipliers: Vector) -> tuple[Vector, Vector]:
        top = self._added * step + self._columns @ multipliers
        if self._hessian is not None:
            top += self._hessian.times(step)
        bottom = self._rows @ step
        return top, bottom if self._softness is None else bottom - self._softness * multipliers

    def _refined(self, top: Vector, bottom: Vector, accuracy: float, noise: float) -> tuple[Vector, Vector, float]:
        """Generalised conjugate residuals on the unregularised system; also the relative error left.

        Plain refinement crawls along the few directions that the regularisation distorts most.
        """
        step, multipliers = self.solve_roughly(top, bottom)
        upper, lower = self._times(step, multipliers)
        upper, lower = top - upper, bottom - lower
        lower[self._ignored] = 0.0
        top_size = max(norm(top), _TOP_SHARE * max(norm(multipliers), norm(self._added * step)), TINY)
        bottom_size = max(norm(bottom), _BOTTOM_SHARE * norm(step), noise / accuracy, TINY)
        error = max(norm(upper) / top_size, norm(lower) / bottom_size)
        if error <= accuracy or not np.isfinite(error):
            return step, multipliers, error
        size = top.size
        solution = np.concatenate([step, multipliers])
        residual = np.concatenate([upper / top_size, lower / bottom_size])
        searched: list[tuple[Vector, Vector]] = []
        for _ in range(_REFINEMENTS):
            parts = self.solve_roughly(residual[:size] * top_size, residual[size:] * bottom_size)
            upper, lower = self._times(*parts)
            lower[self._ignored] = 0.0
            direction, image = np.concatenate(parts), np.concatenate([upper / top_size, lower / bottom_size])
            before = image @ image
            for earlier, earlier_image in searched:
                overlap = image @ earlier_image
                direction -= overlap * earlier
                image -= overlap * earlier_image
            length = np.sqrt(image @ image)
            # On a singular system a vanishing image would buy nothing with a huge step.
            if not length**2 > max(_NEW_DIRECTION * before, _USEFUL_IMAGE * (residual @ residual)):
                break
            searched.append((direction / length, image / length))
            weight = residual @ searched[-1][1]
            solution += weight * searched[-1][0]
            residual -= weight * searched[-1][1]
            error = norm(residual)
            if error <= accuracy:
                break
        return solution[:size], solution[size:], error
