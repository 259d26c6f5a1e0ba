# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The regularised Newton matrix, shifted until it is positive on the null space."""

from __future__ import annotations

from math import inf
from typing import Any

from ..common.arrays import Vector, norm
from ..common.monitor import Monitor, Stop
from ..common.vectors import moved, shifted
from ..linalg.curvature import Curvature
from ..linalg.interfaces import NewtonSystem
from ..linalg.matrix_curvature import MatrixCurvature
from ..linalg.projected_cg import ProjectedCg
from ..presolve.standard_form import Structure
from ..result import Status

SAME_DIRECTION = 0.05  # above this time step, a rejection only shortens the step: new factors would hardly turn it
_CONVEX_REACH = 100.0  # times the size of x; a nearly flat convex model says little about points further off
DOMINANT = 2.0  # the shift that makes any matrix diagonally dominant
_SHIFT_DECAY = 4.0  # from one point to the next, and the growth between costly attempts
_SHIFT_GROWTH = 2.0  # between cheap attempts; a shift that overshoots hides the way along negative curvature
_MARGIN = 1.2  # a shift that barely suffices leaves a nearly singular matrix, whose step leaps to another valley
_LEAST_SHIFT, _MOST_SHIFT = 2e-9, 1e20  # near rounding at one end, past all hope at the other
_LARGE_SHIFT, _COSTLY = 0.1, 10.0  # after such a shift, an attempt without any that costs so many solves is wasted
_ROUNDING = 1e-13  # of a row's entries: what a factorisation may lose


class Newton:
    """`shift` is the multiple of each row's lack of diagonal dominance that was added; 2 always suffices."""

    _last_shift: float

    def __init__(self, structure: Structure, monitor: Monitor, barrier: bool) -> None:
        self._structure, self._monitor, self._barrier = structure, monitor, barrier
        self.shift = 0.0
        self._last_shift = DOMINANT / _SHIFT_DECAY
        self.factored: Curvature | None = None  # the Hessian of the last step's factors
        self._chosen: NewtonSystem | None = None
        self._kind: Any = None

    def system(self, hessian: Curvature) -> NewtonSystem:
        if self._chosen is None or type(hessian) is not self._kind:
            self._kind = type(hessian)
            self._chosen = self._structure.algebra.newton_system(self._structure.csr, hessian, self._barrier)
        return self._chosen

    @property
    def is_indefinite(self) -> bool:
        """A factorisation shows it as a `shift`; CG finds it while solving."""
        return self.shift > 0 or (isinstance(self._chosen, ProjectedCg) and self._chosen.negative_direction is not None)

    def radius(self, size: float, quadratic: bool) -> float:
        """How far a step may go from a point of this size, before it risks another valley of f."""
        return size if self.is_indefinite else inf if quadratic else _CONVEX_REACH * size

    def deficit(self, hessian: MatrixCurvature) -> Vector:
        """What `shift` multiplies."""
        return hessian.deficit

    def try_factor(self, hessian: Curvature, added: Vector, typical: float) -> bool:
        self._monitor.counts.newton_factorisations += 1
        self.added = added
        return self.system(hessian).factor(hessian, added, typical)

    def factor(self, hessian: Curvature, added: Vector, typical: float, exact: bool = False) -> None:
        """With `exact`, a nonzero `shift` afterwards proves negative curvature."""
        hopeless = (
            self.shift > _LARGE_SHIFT and self.system(hessian).cost > _COSTLY and not hessian.convex and not exact
        )
        self.shift = 0.0
        if not hopeless and self.try_factor(hessian, added, typical):
            return
        assert isinstance(hessian, MatrixCurvature)
        shift = max(self._last_shift / _SHIFT_DECAY, _LEAST_SHIFT)
        deficit = self.deficit(hessian)
        cheap = self.system(hessian).cost <= _COSTLY
        while shift < _MOST_SHIFT:
            # Past dominance only rounding can be at fault, and that needs every row shifted.
            base = (
                added if shift <= DOMINANT else moved(added, _ROUNDING * shift**2, shifted(hessian.row_sums, typical))
            )
            if self.try_factor(hessian, moved(base, min(shift, DOMINANT), deficit), typical):
                self.shift, self._last_shift = shift, min(shift, DOMINANT)
                if cheap and _MARGIN * shift < DOMINANT:
                    self.shift = _MARGIN * shift
                    self.try_factor(hessian, moved(added, self.shift, deficit), typical)
                return
            self._monitor.check_time()
            shift *= _SHIFT_GROWTH if cheap else _SHIFT_DECAY
        raise Stop(Status.STALLED, "The Newton system cannot be factorised.")


def longest_fraction(vector: Vector, radius: float) -> float:
    """How much of a direction stays within the radius."""
    return min(1.0, radius / (norm(vector) or radius)) if radius < inf else 1.0
