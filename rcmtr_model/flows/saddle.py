"""Finds a way down from a stationary point that is no minimum."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Vector, norm, probe
from ..curvature import Curvature, MatrixCurvature
from ..linalg.projected_cg import ProjectedCg
from ..objective import Point
from .base import Flow
from .newton import Newton, typical_curvature

# Curvature below this share of a row's entries is taken for rounding.
_MARGIN = 1e-7


def way_down(flow: Flow, newton: Newton, hessian: Curvature, barrier: Vector, try_flat: bool) -> Point | None:
    """Search along negative curvature; with `try_flat` also where there is none, as for x*y*z at 0.

    `barrier` is the barrier's curvature, which pins the variables at active bounds.
    """
    typical = typical_curvature(flow.point, hessian)
    added = barrier + _MARGIN * hessian.row_sums + 1e-12 * typical
    if not hessian.convex:
        direction = _negative_direction(newton, hessian, added, typical, flow.rows.size)
        if direction is not None:
            return _search(flow, direction)
    if not try_flat:
        return None
    newton.factor(hessian, added, typical)
    for seed in range(3):
        direction = newton.system(hessian).solve(probe(added.size, seed), np.zeros(flow.rows.size), 1e-10, 0.0)[0]
        if (found := _search(flow, direction, lambda step: step @ (hessian.times(step) + barrier * step))) is not None:
            return found
    return None


def _negative_direction(newton: Newton, hessian: Curvature, added: Vector, typical: float, rows: int) -> Vector | None:
    system, direction = newton.system(hessian), probe(added.size)
    newton.factor(hessian, added, typical, exact=True)
    if isinstance(system, ProjectedCg):
        system.solve(direction * np.sqrt(np.abs(hessian.diagonal) + added), np.zeros(rows), 1e-5, 0.0)
        return system.negative_direction
    if newton.shift == 0:
        return None
    assert isinstance(hessian, MatrixCurvature)
    # Inverse iteration converges quickly once the shift is barely enough.
    failing, working = 0.0, min(newton.shift, 2.0)
    for _ in range(40):
        for _ in range(5):
            direction = system.solve(hessian.deficit * direction, np.zeros(rows), 1e-10, 0.0)[0]
            direction = direction / (norm(direction) or 1.0)
            if direction @ (hessian.times(direction) + added * direction) < 0:
                return direction
        middle = (failing + working) / 2
        if newton.try_factor(hessian, added + middle * hessian.deficit, typical):
            working = middle
        else:
            failing = middle
            newton.try_factor(hessian, added + working * hessian.deficit, typical)
    return None


def _search(flow: Flow, direction: Vector, curvature: Callable[[Vector], float] | None = None) -> Point | None:
    """Ever shorter steps both ways. With `curvature`, only while it explains next to nothing of f's change."""
    point, form, noise = flow.point, flow.form, flow.noise()
    if not norm(direction) > 0:
        return None
    direction = direction / norm(direction / np.maximum(np.abs(point.v), 1.0))
    if norm(flow.structure.matrix @ direction) > 1e-7 * norm(direction):
        return None
    # What the remaining residual alone would yield is no proof of a saddle.
    residual = abs(float(point.gradient @ direction))
    bend = 0.0 if curvature is None else curvature(direction)
    for length in 0.5 * 0.25 ** np.arange(12):
        for step in (length * direction, -length * direction):
            moved = point.v + step
            if not ((moved > form.lower) & (moved < form.upper) | (np.abs(step) < 1e-9 * length)).all():
                continue
            trial = flow.objective.at(np.where((moved > form.lower) & (moved < form.upper), moved, point.v))
            change = trial.f - point.f
            if abs(change) < 1e3 * length**2 * bend:
                return None
            if change <= noise and flow.objective.differentiate(trial):
                if change > -noise:
                    slopes = np.abs(trial.gradient) + np.abs(point.gradient)
                    change = float((trial.gradient - point.gradient) @ step + 1e-9 * slopes @ np.abs(step)) / 2
                if change < -2 * length * residual:
                    return trial
    return None
