"""The regularised Newton matrix, shifted until it is positive on the null space."""

from __future__ import annotations

import numpy as np

from ..arrays import Vector, norm
from ..curvature import Curvature, MatrixCurvature
from ..linalg.interfaces import NewtonSystem
from ..linalg.projected_cg import ProjectedCg
from ..monitor import Monitor, Stop
from ..objective import Point
from ..result import Status
from ..standard_form import Structure

_SIGMA = 0.1


class Newton:
    """`shift` is the multiple of each row's lack of diagonal dominance that was added; 2 always suffices."""

    def __init__(self, structure: Structure, monitor: Monitor, barrier: bool) -> None:
        self._structure, self._monitor, self._barrier = structure, monitor, barrier
        self.shift = 0.0
        self._last_shift = 0.5
        self._chosen: NewtonSystem | None = None
        self._kind: type | None = None

    def system(self, hessian: Curvature) -> NewtonSystem:
        if self._chosen is None or type(hessian) is not self._kind:
            self._kind = type(hessian)
            self._chosen = self._structure.algebra.newton_system(self._structure.csr, hessian, self._barrier)
        return self._chosen

    @property
    def is_indefinite(self) -> bool:
        """A factorisation shows it as a `shift`; CG finds it while solving."""
        return self.shift > 0 or (isinstance(self._chosen, ProjectedCg) and self._chosen.negative_direction is not None)

    def try_factor(self, hessian: Curvature, added: Vector, typical: float) -> bool:
        self._monitor.counts.newton_factorisations += 1
        self.added = added
        return self.system(hessian).factor(hessian, added, typical)

    def factor(self, hessian: Curvature, added: Vector, typical: float, exact: bool = False) -> None:
        """With `exact`, a nonzero `shift` afterwards proves negative curvature."""
        # Right after a large shift, a costly attempt without any is nearly always wasted.
        hopeless = self.shift > 0.1 and self.system(hessian).cost > 10 and not hessian.convex and not exact
        self.shift = 0.0
        if not hopeless and self.try_factor(hessian, added, typical):
            return
        assert isinstance(hessian, MatrixCurvature)
        shift = max(self._last_shift / 4, 2 * 4.0**-15)
        while shift < 1e20:
            # Past 2 only rounding can be at fault, and that needs every row shifted.
            rounding = 0.0 if shift <= 2 else 1e-13 * shift**2 * (hessian.row_sums + typical)
            if self.try_factor(hessian, added + min(shift, 2) * hessian.deficit + rounding, typical):
                self.shift, self._last_shift = shift, min(shift, 2.0)
                return
            self._monitor.check_time()
            shift *= 4
        raise Stop(Status.STALLED, "The Newton system cannot be factorised.")


def typical_curvature(point: Point, hessian: Curvature) -> float:
    """The order of the problem's curvature, or for a linear objective its slope over its size."""
    count = max(point.v.size, 1)
    slope = float(np.abs(point.gradient).sum()) / max(float(np.abs(point.v).sum()), 1e-3 * count)
    return max(float(np.minimum(hessian.row_sums, 1e6 * slope or np.inf).sum()) / count, slope) or 1.0


def regularisation(residual: Vector, reach: Vector, time_step: float) -> float:
    """The paper's sigma / dt, with sigma in the problem's own units: it vanishes with the residual."""
    return _SIGMA * norm(residual * reach) / max(1.0, norm(reach)) ** 2 / min(time_step, 1e11)
