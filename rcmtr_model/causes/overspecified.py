"""Which fixed values to free, in a part with more equations than unknowns."""

from __future__ import annotations

import numpy as np

from ..kernels.arrays.reductions import Vector
from .multipliers import Solve, pushes
from .suspects import breakers, ranked
from .view import FIXED, Snapshot


def with_their_variables(at: Snapshot, equations: Vector) -> Vector:
    """Marks these equations, and the variables in them."""
    inside = np.zeros(at.view.count, dtype=bool)
    inside[equations] = True
    for snapshot in (at, at.view.start, at.view.nearby):
        inside[snapshot.columns[inside[snapshot.rows]]] = True
    return inside


def fixed_values(at: Snapshot, equations: Vector, solve: Solve) -> tuple[Vector, bool]:
    """The fixed variables in the equations and the rows that fix one, the likeliest fault first.

    The flag says whether the equations contradict each other near the point, whatever the bounds.
    """
    view = at.view
    inside = with_their_variables(at, equations)
    found = pushes(at, solve, np.where(view.is_row, inside, view.equal))
    weights = np.zeros(view.count)
    for suspect in ranked(at, found.multipliers, FIXED):
        weights[suspect.members] = suspect.weight
    fixed = np.flatnonzero(inside & (view.roles == FIXED))
    return fixed[np.lexsort((-weights[fixed], view.is_row[fixed], ~breakers(view)[fixed]))], found.is_conflict
