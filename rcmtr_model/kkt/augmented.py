# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Newton steps from a regularised LDL' of the augmented system, made exact by refinement."""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np

from ..kernels.arrays.csr import Csr, column_lengths, row_lengths, same_pattern
from ..kernels.arrays.products import Product
from ..kernels.arrays.reductions import Vector, norm_inf
from ..kernels.arrays.vectors import full, probe
from ..kernels.factor.condensed import Condensed
from ..kernels.factor.simplicial import SimplicialLdl
from ..kernels.factor.ssor_cg import IterativeFirst
from ..kernels.method.matrix_hessian import MatrixHessian
from ..kernels.thresholds import SMALL_ORDER
from ..linalg.ldl import HEAVY, LIGHT, FrontalLdl, Ldl, dense_ldl, extended_ldl, unpivoted_ldl
from .refinement import RefinedFactors
from .system import KKTSystem

SHORT_COLUMN = 6  # entries; eliminating a longer column would fill more than it saves
_LONG_LINE = 2500  # entries; pivots delayed along a longer row or column pile up in one front, which can take hours
_REFINEMENTS = 20  # each removes one direction that the regularisation distorts
_FEW_REFINEMENTS = 5  # at low fill, more of them cost as much as stable factors do
_TOO_ROUGH = 1e-5  # a larger error after refinement calls for stable factors
_NEARLY = 10  # unless it is within this factor of the accuracy asked
# A pivot near the floor leaves an error of up to 1e-6 in its rows. Along a chain of n states that grows n^2-fold.
_FLAT = 1e-7  # of the typical curvature
_LONG_CHAIN = 1000
_CAUTIONS = 1.0, 1e2, 1e4  # multiples of the factors' own delta_c, for pivots that cancel, or grow too much
_NONE = np.arange(0)


def _has_long_line(A: Csr) -> bool:
    return bool(max(norm_inf(row_lengths(A)), norm_inf(column_lengths(A))) > _LONG_LINE)


class AugmentedSystem(KKTSystem):
    """Its factors are plain while refinement can repair them, and stable afterwards.

    Plain factors keep a fixed order of pivots. Stable ones choose their pivots, or at low fill carry twice the digits.
    """

    _factors: RefinedFactors
    _hessian: MatrixHessian | None
    _caution: float
    _patience: float

    def __init__(
        self, A: Csr, dense: bool = False, longest_column: int = SHORT_COLUMN, ill_conditioned: bool = False
    ) -> None:
        """Under rows that are `ill_conditioned`, a small residual would hide what plain factors get wrong."""
        self._dense, self.ill_conditioned = dense, ill_conditioned
        self._longest_column = longest_column
        self._hessian_pattern: Csr | None = None
        self._structures: dict[bool, RefinedFactors] = {}
        self.refill(A)
        self._ignored = _NONE
        self._delta_c: Vector | None = None
        self.restart()
        self._may_stabilise, self._is_singular = True, False
        self.holds, self.cost, self._hessian = None, LIGHT, None
        self.changing = False  # whether the rows do; the zeros of the Hessian will then not stay zero

    def refill(self, A: Csr) -> None:
        """New values on the same pattern, from the next factorisation on."""
        self._A = A

    def set_delta_c(self, delta_c: Vector) -> None:
        self._delta_c = delta_c

    def gram_pivots(self) -> Vector:
        """Factorise with H = I, and give the pivots of -A A'. Every column must be short."""
        self._is_singular = True  # for all that is known
        for caution in _CAUTIONS:
            self._caution, self._may_stabilise = caution, False
            factored = self.factor(None, full(self._A.width, 1.0), 1.0)
            self._may_stabilise = True
            if factored:
                break
        self._caution = 1.0
        return self._factors.ldl.pivots() if factored else np.zeros(self._A.shape[0])

    def factor_directly(self) -> None:
        """With H = I, for a matrix so nearly singular that iterating cannot stand in for factors."""
        self._is_singular = True
        self.factor(None, full(self._A.width, 1.0), 1.0)

    def solve_as_factored(self, bottom: Vector, accuracy: float) -> tuple[Vector, Vector]:
        """As `solve` with a top of zeros, but it keeps these factors however poorly they do."""
        return self._factors.solve(full(self._A.width, 0.0), bottom, accuracy, 0.0, _REFINEMENTS)[:2]

    def restart(self) -> None:
        """Forget that an earlier problem needed stable factors."""
        self.stable, self._stable_steps, self._patience, self._caution = self._dense, 0, 1, 1.0
        self._doubts = 0

    def ignore_rows(self, rows: Vector) -> None:
        """Treat these rows as absent from the next factorisation on, keeping the symbolic analysis."""
        self._ignored = rows

    def factor(self, given: Any, added: Vector, typical: float) -> bool:
        hessian: MatrixHessian | None = given
        is_new = hessian is not self._hessian
        self._hessian, self._added, self._typical, self.holds = hessian, added, typical, None
        self._couplings = None
        if hessian is not None and (self.changing or not hessian.is_diagonal):
            couplings, pattern = hessian.as_sparse()
            if len(couplings):
                known, self._couplings = self._hessian_pattern, couplings
                if known is not pattern and (known is None or not same_pattern(known, pattern)):
                    self._structures.clear()
                self._hessian_pattern = pattern
        if self.changing and self.stable and not self._dense:
            # What called for stable factors was often one point's trouble. Each relapse doubles the wait.
            self._stable_steps += 1
            if self._stable_steps >= self._patience:
                self.stable, self._stable_steps, self._patience = False, 0, 2 * self._patience
        factored = self._factor()
        if self.ill_conditioned and not self.stable:  # the plain factors have shown the fill
            factored = self._stabilise() or (factored and not self.stable)
        if not factored:
            return False
        if hessian is None or hessian.convex or self._factors.is_positive():
            return True
        return is_new and self._is_only_rounding()

    def _is_only_rounding(self) -> bool:
        """Whether stable factors show no negative curvature. They are then kept, and else asked half as often."""
        if not self._factors.has_low_fill or self._factors.count_flatter_than(_FLAT * self._typical) < _LONG_CHAIN:
            return False
        self._doubts += 1
        if self._doubts & (self._doubts - 1):  # no power of two
            return False
        self.stable = True
        self.stable = self._factor() and self._factors.is_positive()
        self._patience = inf if self.stable else self._patience
        return self.stable

    def _structure(self) -> RefinedFactors:
        layout = Condensed(self._A, self._hessian_pattern, -1 if self.stable else self._longest_column)
        ldl: Ldl
        if not self.stable:
            ldl = unpivoted_ldl(layout.pattern, self._is_singular)
            if ldl.cost >= HEAVY and layout.kept == 0 and not self._is_singular:
                ldl = IterativeFirst(layout.pattern, ldl)
        elif self._dense or layout.order <= SMALL_ORDER:
            ldl = dense_ldl(layout.pattern)
        elif self._has_low_fill() or (self.ill_conditioned and isinstance(self._structures[False].ldl, SimplicialLdl)):
            # Pivoting cannot make up for the squared condition of nearly dependent rows, and twice the digits can.
            plain = self._structures[False]
            ldl = extended_ldl(layout.pattern, plain.layout.eliminated, plain.ldl)
        else:
            ldl = FrontalLdl(layout.pattern, pivoting=True)
        self._structures[self.stable] = RefinedFactors(layout, ldl, self.stable)
        return self._structures[self.stable]

    def _has_low_fill(self) -> bool:
        plain: RefinedFactors | None = self._structures.get(False)
        return plain is not None and plain.has_low_fill

    def _factor(self) -> bool:
        self._factors = self._structures.get(self.stable) or self._structure()
        factored = self._factors.factor(
            self._A,
            self._hessian,
            self._couplings,
            self._added,
            self._delta_c,
            self._ignored,
            self._typical,
            self._caution,
        )
        self.cost = self._factors.ldl.cost
        return factored or self._stabilise()

    def _stabilise(self) -> bool:
        if self.stable or not self._may_stabilise:
            return False
        if not self._has_low_fill() and _has_long_line(self._A):
            return False
        self.stable = True
        return self._factor()

    def solve(self, top: Vector, bottom: Vector, accuracy: float, noise: float) -> tuple[Vector, Vector]:
        error: float
        if isinstance(self._factors.ldl, IterativeFirst):
            self._factors.ldl.accuracy = accuracy
        cheap_to_stabilise = self._factors.has_low_fill
        most = _FEW_REFINEMENTS if cheap_to_stabilise else _REFINEMENTS
        step, multipliers, error = self._factors.solve(top, bottom, accuracy, noise, most)
        if self.stable or error <= _TOO_ROUGH or error <= _NEARLY * accuracy:
            return step, multipliers
        if self.changing and self._caution == 1 and not cheap_to_stabilise:
            # A Jacobian spans more decades than scaled linear rows. A larger delta_c is far cheaper than pivoting.
            self._caution = _CAUTIONS[1]
            self._factor()
            return self.solve(top, bottom, accuracy, noise)
        self._caution = 1.0
        if self._stabilise():
            return self._factors.solve(top, bottom, accuracy, noise, _REFINEMENTS)[:2]
        if self.stable:
            self.stable = False
            self._factor()
        return step, multipliers

    def unmet_share(self, briefly: bool = False) -> float:
        """How much of a random right side no step can meet. Only dependent rows leave any, unless asked `briefly`."""
        sides = probe(self._factors.row_diagonal.size)
        most = _FEW_REFINEMENTS if briefly else _REFINEMENTS
        step = self._factors.solve(full(self._added.size, 0.0), sides, _TOO_ROUGH / _NEARLY, 0.0, most)[0]
        return norm_inf(Product(self._A).added_to(sides, step, -1.0)) / (norm_inf(sides) or 1.0)
