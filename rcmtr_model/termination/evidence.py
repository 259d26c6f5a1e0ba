"""After a stall: whether the model's values bear out its first derivatives."""

from __future__ import annotations

import numpy as np

from ..errors import listing
from ..evaluation.objective import Objective
from ..evaluation.point import Point
from ..kernels.arrays.products import Product
from ..kernels.arrays.reductions import Vector
from ..kernels.arrays.vectors import probe
from ..presolve.standard_form import StandardForm

_LENGTHS = 1e-4, 1e-6  # of each variable's size; what curvature explains differs a hundredfold between them
_DISAGREEMENT = 1e-2  # of the terms of a slope
_UNDIMINISHED = 0.3  # of a disagreement at the longer step; curvature leaves less of it, and noise far more


def derivative_evidence(objective: Objective, form: StandardForm, point: Point) -> str:
    """A sentence on a kink or a wrong derivative that differences along one direction show, or nothing."""
    room = np.minimum(point.v - form.lower, form.upper - point.v)
    direction = np.minimum(np.maximum(np.abs(point.v), 1.0), room / (2 * _LENGTHS[0])) * np.tanh(probe(point.v.size))
    way = form.structure.spread(direction, np.zeros(point.x.size))

    def values(at: Point) -> Vector:
        return np.append(at.f, () if at.constraints is None else at.constraints)

    slopes, terms = [[point.gradient @ direction], [np.abs(point.gradient) @ np.abs(direction)]]
    if point.jacobian is not None:
        jacobian = Product(point.jacobian)
        slopes, terms = [*slopes, *(jacobian @ way)], [*terms, *(abs(jacobian) @ np.abs(way))]
    gaps = []
    for length in _LENGTHS:
        ahead, behind = ((values(objective.at(point.v + t * direction)) - values(point)) / t for t in (length, -length))
        gaps.append(np.abs([ahead - behind, (ahead + behind) / 2 - slopes]))
    far, near = gaps
    found = (near > _DISAGREEMENT * np.array(terms)) & (near > _UNDIMINISHED * far) & (far > _UNDIMINISHED * near)

    def name(index: int) -> str:
        return objective.problem.constraint_name(index - 1) if index else "the objective"

    if found[0].any():
        return (
            f" There is a kink here in {listing(np.flatnonzero(found[0]), name)}: the slopes on its two sides differ."
        )
    if found[1].any():
        names = listing(np.flatnonzero(found[1]), name)
        return f" The gradient of {names} disagrees with differences: it is wrong, or not continuous."
    return ""
