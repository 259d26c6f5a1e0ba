"""Finds a way down from a stationary point that is no minimum."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..evaluation.point import Point
from ..kernels.arrays.reductions import Vector, absolute_dot, norm_inf
from ..kernels.arrays.vectors import probe
from ..kernels.method.matrix_hessian import MatrixHessian
from ..kernels.method.measures import typical_curvature
from ..kernels.thresholds import NO_CURVATURE, PROBE_ACCURACY
from ..kkt.inertia_correction import DOMINANT, InertiaCorrection
from ..kkt.projected_cg import ProjectedCg
from ..kkt.system import KKTMatrix
from ..linalg.hessian import Hessian
from .candidate import Candidate

# Curvature below this share of a row's entries is taken for rounding.
_MARGIN = 1e-7
_FLAT_DIRECTIONS = 3  # random ones, each tried both ways
_ROUGH = 1e-5  # CG and inverse iteration meet negative curvature long before they converge
_BISECTIONS = 40  # on delta_w, down to rounding
_INVERSE_ITERATIONS = 3  # at each delta_w
_SHARP = 0.05  # of delta_w; what inverse iteration misses so near the limit was the factorisation's own error
_LENGTHS = 0.5 * 0.25 ** np.arange(12)  # of the size of x, down to where curvature shows below rounding
_PINNED = 1e-9  # of a step: what the barrier lets through to a variable at its bound
_UNEXPLAINED = 1e3  # a direction is flat where f changes by this many times what its curvature explains
_NEGLIGIBLE = 1e-8  # of how much f varies; the default tol lets the answer miss by as much
_GRADIENT_ERROR = 1e-9  # relative; a fall that only the gradients show must exceed it


def escape_point(
    candidate: Candidate, inertia: InertiaCorrection, hessian: Hessian, noise: float, try_flat: bool
) -> Point | None:
    """Search along negative curvature; with `try_flat` also where there is none, as for x*y*z at 0.

    `noise` is that of f.
    """
    point, pinned = candidate.point, 0.0 if candidate.pinned is None else candidate.pinned
    typical, on_the_rows = (
        typical_curvature(point.v, point.gradient, hessian.row_sums),
        np.zeros(len(candidate.error.y)),
    )
    added = pinned + _MARGIN * hessian.row_sums + NO_CURVATURE * typical
    matrix = KKTMatrix(hessian, added, typical, candidate.delta_c)
    if not hessian.convex and (direction := _negative_direction(inertia, matrix, on_the_rows)) is not None:
        return _search(candidate, direction, noise)
    if not try_flat:
        return None
    system = inertia.factor(matrix).system
    for seed in range(_FLAT_DIRECTIONS):
        direction = system.solve(probe(added.size, seed), on_the_rows, PROBE_ACCURACY, 0.0)[0]
        found = _search(candidate, direction, noise, lambda step: step @ (hessian.times(step) + pinned * step))
        if found is not None:
            return found
    return None


def _negative_direction(inertia: InertiaCorrection, matrix: KKTMatrix, on_the_rows: Vector) -> Vector | None:
    hessian, added, factors = matrix.hessian, matrix.added, inertia.factor(matrix, exact=True)
    system, direction = factors.system, probe(added.size)
    if isinstance(system, ProjectedCg):
        system.solve(direction * np.sqrt(np.abs(hessian.diagonal) + added), on_the_rows, _ROUGH, 0.0)
        return system.negative_direction
    if factors.delta_w == 0:
        return None
    assert isinstance(hessian, MatrixHessian)
    deficit = inertia.deficit(hessian)
    # Inverse iteration converges quickly once delta_w is barely enough.
    failing, working = 0.0, min(factors.delta_w, DOMINANT)
    for _ in range(_BISECTIONS):
        for _ in range(_INVERSE_ITERATIONS):
            # A rough solve can leave the rows, where negative curvature means nothing. So a fine one confirms it.
            for accuracy in (_ROUGH, PROBE_ACCURACY):
                direction = system.solve(deficit * direction, on_the_rows, accuracy, 0.0)[0]
                direction = direction / (norm_inf(direction) or 1.0)
                if not direction @ (hessian.times(direction) + added * direction) < 0:
                    break
            else:
                return direction
        if working - failing < _SHARP * working:
            break
        middle = (failing + working) / 2
        if inertia.attempt(matrix, added + middle * deficit):
            working = middle
        else:
            failing = middle
            inertia.attempt(matrix, added + working * deficit)
    return None


def _search(
    candidate: Candidate, direction: Vector, noise: float, curvature: Callable[[Vector], float] | None = None
) -> Point | None:
    """Ever shorter steps both ways. With `curvature`, only while it explains next to nothing of f's change."""
    point, form = candidate.point, candidate.form
    if not norm_inf(direction) > 0:
        return None
    direction = direction / norm_inf(direction / np.maximum(np.abs(point.v), 1.0))
    if not candidate.keeps_the_rows(direction):
        return None
    # What the remaining residual alone would yield is no proof of a saddle.
    residual = abs(float(point.gradient @ direction))
    negligible = _NEGLIGIBLE * absolute_dot(point.gradient, point.v)
    explained = 0.0 if curvature is None else curvature(direction)
    for length in _LENGTHS:
        for step in (length * direction, -length * direction):
            v = point.v + step
            if not ((v > form.lower) & (v < form.upper) | (np.abs(step) < _PINNED * length)).all():
                continue
            trial = candidate.objective.at(np.where((v > form.lower) & (v < form.upper), v, point.v))
            change = candidate.merit(trial) - candidate.merit(point)
            if abs(change) < _UNEXPLAINED * length**2 * explained:
                return None
            if change <= (noise if point.constraints is None else -noise) and candidate.objective.differentiate(trial):
                if change > -noise:
                    slopes = np.abs(trial.gradient) + np.abs(point.gradient)
                    change = (
                        float((trial.gradient - point.gradient) @ step + _GRADIENT_ERROR * slopes @ np.abs(step)) / 2
                    )
                if change < -max(2 * length * residual, negligible):
                    return trial
    return None
