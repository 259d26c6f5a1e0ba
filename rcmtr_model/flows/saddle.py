"""Finds a way down from a stationary point that is no minimum."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..common.arrays import Vector, norm
from ..common.vectors import probe
from ..evaluation.objective import Point
from ..linalg.curvature import Curvature
from ..linalg.matrix_curvature import MatrixCurvature
from ..linalg.projected_cg import ProjectedCg
from .base import Flow
from .newton import DOMINANT, Newton
from .scales import typical_curvature

# Curvature below this share of a row's entries is taken for rounding.
_MARGIN = 1e-7
_LEAST_CURVATURE = 1e-12  # of the typical; keeps a Hessian of zeros factorisable
_FLAT_DIRECTIONS = 3  # random ones, each tried both ways
_ACCURACY, _ROUGH = 1e-10, 1e-5  # CG and inverse iteration meet negative curvature long before they converge
_BISECTIONS, _INVERSE_ITERATIONS = 40, 3  # on the shift, down to rounding; and the solves at each
_SHARP = 0.05  # of the shift; what inverse iteration misses so near the limit was the factorisation's own error
_LENGTHS = 0.5 * 0.25 ** np.arange(12)  # of the size of x, down to where curvature shows below rounding
_PINNED = 1e-9  # of a step: what the barrier lets through to a variable at its bound
_UNEXPLAINED = 1e3  # a direction is flat where f changes by this many times what its curvature explains
_GRADIENT_ERROR = 1e-9  # relative; a fall that only the gradients show must exceed it


def way_down(flow: Flow, newton: Newton, hessian: Curvature, barrier: Vector, try_flat: bool) -> Point | None:
    """Search along negative curvature; with `try_flat` also where there is none, as for x*y*z at 0.

    `barrier` is the barrier's curvature, which pins the variables at active bounds.
    """
    typical = typical_curvature(flow.point, hessian)
    added = barrier + _MARGIN * hessian.row_sums + _LEAST_CURVATURE * typical
    if not hessian.convex:
        direction = _negative_direction(newton, hessian, added, typical, flow.rows.size)
        if direction is not None:
            return _search(flow, direction)
    if not try_flat:
        return None
    newton.factor(hessian, added, typical)
    for seed in range(_FLAT_DIRECTIONS):
        direction = newton.system(hessian).solve(probe(added.size, seed), np.zeros(flow.rows.size), _ACCURACY, 0.0)[0]
        if (found := _search(flow, direction, lambda step: step @ (hessian.times(step) + barrier * step))) is not None:
            return found
    return None


def _negative_direction(newton: Newton, hessian: Curvature, added: Vector, typical: float, rows: int) -> Vector | None:
    system, direction = newton.system(hessian), probe(added.size)
    newton.factor(hessian, added, typical, exact=True)
    if isinstance(system, ProjectedCg):
        system.solve(direction * np.sqrt(np.abs(hessian.diagonal) + added), np.zeros(rows), _ROUGH, 0.0)
        return system.negative_direction
    if newton.shift == 0:
        return None
    assert isinstance(hessian, MatrixCurvature)
    # Inverse iteration converges quickly once the shift is barely enough.
    failing, working = 0.0, min(newton.shift, DOMINANT)
    for _ in range(_BISECTIONS):
        for _ in range(_INVERSE_ITERATIONS):
            # A rough solve can leave the rows, where negative curvature means nothing. So a fine one confirms it.
            for accuracy in (_ROUGH, _ACCURACY):
                direction = system.solve(newton.deficit(hessian) * direction, np.zeros(rows), accuracy, 0.0)[0]
                direction = direction / (norm(direction) or 1.0)
                if not direction @ (hessian.times(direction) + added * direction) < 0:
                    break
            else:
                return direction
        if working - failing < _SHARP * working:
            break
        middle = (failing + working) / 2
        if newton.try_factor(hessian, added + middle * newton.deficit(hessian), typical):
            working = middle
        else:
            failing = middle
            newton.try_factor(hessian, added + working * newton.deficit(hessian), typical)
    return None


def _search(flow: Flow, direction: Vector, curvature: Callable[[Vector], float] | None = None) -> Point | None:
    """Ever shorter steps both ways. With `curvature`, only while it explains next to nothing of f's change."""
    point, form, noise = flow.point, flow.form, flow.noise()
    if not norm(direction) > 0:
        return None
    direction = direction / norm(direction / np.maximum(np.abs(point.v), 1.0))
    if not flow.keeps_the_rows(direction):
        return None
    # What the remaining residual alone would yield is no proof of a saddle.
    residual = abs(float(point.gradient @ direction))
    bend = 0.0 if curvature is None else curvature(direction)
    for length in _LENGTHS:
        for step in (length * direction, -length * direction):
            moved = point.v + step
            if not ((moved > form.lower) & (moved < form.upper) | (np.abs(step) < _PINNED * length)).all():
                continue
            trial = flow.objective.at(np.where((moved > form.lower) & (moved < form.upper), moved, point.v))
            change = flow.merit(trial) - flow.merit(point)
            if abs(change) < _UNEXPLAINED * length**2 * bend:
                return None
            if change <= (noise if point.constraints is None else -noise) and flow.objective.differentiate(trial):
                if change > -noise:
                    slopes = np.abs(trial.gradient) + np.abs(point.gradient)
                    change = (
                        float((trial.gradient - point.gradient) @ step + _GRADIENT_ERROR * slopes @ np.abs(step)) / 2
                    )
                if change < -2 * length * residual:
                    return trial
    return None
