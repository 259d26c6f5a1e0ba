"""Ranks the limits that hold the rows off, and the variables that nothing determines."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ..kernels.arrays.reductions import Vector
from .structure import Partition, of_pattern
from .view import BOUND, FIXED, Snapshot, View

_MOST_NAMED = 200  # a name can be costly, and no report shows that many
_ALONE = 0.99  # of the start's squared violation
_TYPED_DIGITS = 6  # a computed value has more
_INDEX = re.compile(r"\[[^\]]*\]|, entry \d+|_\d+$")


class Suspect(NamedTuple):
    """One limit, or several that the user wrote as one: the same value on the same side of one family."""

    members: list[int]  # quantities, the weightiest first
    side: int  # 1 if it would have to rise
    weight: float  # the multipliers times the limit's size
    breaks_the_start: bool


def family(name: str) -> str:
    """The name without its indices."""
    return _INDEX.sub("", name)


def breakers(view: View) -> Vector:
    """Marks the quantities that touch all that is off at the start.

    Where the start solves the rest of the model, as after an edit, the fault is likely to be there.
    """
    start, n = view.start, view.n
    squares = start.misses**2
    shares = squares + np.bincount(start.columns, squares[start.rows], view.count)
    # A variable that was moved onto its bound counts only for that move.
    shares[:n] *= view.equal[:n] | (start.x != view.problem.x0)
    return (shares > 0) & (shares >= _ALONE * squares.sum())


def ranked(at: Snapshot, multipliers: Vector, role: int) -> list[Suspect]:
    """Those of a role that have a multiplier. The first needs the least change for its size."""
    view = at.view
    is_constant = np.zeros(view.count, dtype=bool)  # its own bounds would hold it if it were freed
    is_constant[: view.n] = view.written.freed_lower == view.written.freed_upper
    quantities = np.flatnonzero((multipliers != 0) & (view.roles == role) & ~is_constant)
    sides = np.sign(multipliers[quantities]).astype(int)
    weights, breaks = np.abs(multipliers[quantities]) * at.sizes(quantities, sides), breakers(view)[quantities]
    if role == FIXED:  # one that is in many rows tends to be a constant of nature
        weights /= np.maximum(np.bincount(at.columns, minlength=view.count)[quantities], 1)
    order = np.lexsort((-weights, ~breaks))
    limits = view.for_the_user(quantities, np.where(sides > 0, view.upper[quantities], view.lower[quantities]))
    groups: dict[object, list[int]] = {}
    for k in (order[:_MOST_NAMED] if role == BOUND else order).tolist():
        key = (family(view.name(quantities[k])), sides[k], limits[k]) if role == BOUND else k
        groups.setdefault(key, []).append(k)
    found = [
        Suspect(quantities[group].tolist(), int(sides[group[0]]), float(weights[group].sum()), bool(breaks[group[0]]))
        for group in groups.values()
    ]
    # Where variables are fixed as such, a row that fixes one is more often a law than a choice.
    is_law = view.is_row & (view.roles == FIXED)
    found.sort(key=lambda each: (not each.breaks_the_start, is_law[each.members[0]], -each.weight))
    # The sizes of bounds and of rows' limits compare poorly, so the first of each kind leads.
    for k, each in enumerate(found if role == BOUND else ()):
        if view.is_plain[each.members[0]] != view.is_plain[found[0].members[0]]:
            return [found[0], each, *found[1:k], *found[k + 1 :]]
    return found


def likely_inputs_first(view: View, parts: Partition) -> Vector:
    """The undetermined variables. Those that no equation is solved for come first, and then those with a typed start.

    An equation is solved for a variable whose slope in it is 1 or -1, as in y = f(x).
    """
    at, undetermined = view.nearby, parts.undetermined
    equations, unknowns = np.zeros((2, view.count), dtype=bool)
    equations[parts.their_equations] = unknowns[undetermined] = True
    explicit = equations[at.rows] & unknowns[at.columns] & (np.abs(at.slopes) == 1)
    unknowns[of_pattern(at.rows[explicit], at.columns[explicit], equations, unknowns).undetermined] = False
    values = np.abs(view.problem.x0[undetermined])
    digits = values / 10.0 ** (np.floor(np.log10(np.where(values > 0, values, 1.0))) - _TYPED_DIGITS)
    is_computed = np.abs(digits - np.rint(digits)) > 10.0**-_TYPED_DIGITS
    return undetermined[np.lexsort((is_computed, unknowns[undetermined]))]
