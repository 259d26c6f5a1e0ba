# cython: boundscheck=True, nonecheck=True, wraparound=True
"""How large an error the values of f may have."""

from __future__ import annotations

from ..kernels.arrays.reductions import EPS
from ..linalg.hessian import Hessian
from .objective import Objective
from .point import Point, terms_of_f

NOISE_BOUND = 10.0  # standard deviations of a measured noise, which is known only roughly
_NOISE_ULPS = 100.0  # lost in one term of f, on top of one for each variable that it sums over


def f_noise(objective: Objective, point: Point, hessian: Hessian | None) -> float:
    """A generous bound on the error in f, which may sum a term for each variable."""
    rounding = (_NOISE_ULPS + len(point.v)) * EPS * terms_of_f(point, hessian)
    return rounding + NOISE_BOUND * objective.noise


def usual_f_noise(objective: Objective, point: Point) -> float:
    """The error in f that does not rest on the Hessian, and that is seldom exceeded."""
    return _NOISE_ULPS * EPS * terms_of_f(point, None) + NOISE_BOUND * objective.noise
