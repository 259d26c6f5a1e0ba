"""Turns a point of a relaxed model into round numbers, and proves them by solving the repaired model."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..causes.overspecified import with_their_variables
from ..causes.structure import partition
from ..causes.view import Snapshot, View
from ..kernels.arrays.reductions import Vector
from ..problem import Problem
from ..result import Result
from .relaxation import Move, members_of, relaxed
from .ways import Change, Way

_UNMOVED = 1e-7  # of its size; the relaxation is solved no closer
_DIGITS = 5  # of a new limit
_DIGITS_OF_THE_CHANGE = 3  # and more where the change would otherwise have fewer than these
_STEPS_TO_HOLD = 10  # a rounded value is so near that Newton's method needs fewer, if it can be met at all
_STEPS_TO_PROVE = 50  # the start is a solution already, but an interior method first leaves it


class Shift(NamedTuple):
    """Of a move that was made, with the members that needed it. `limit` is in the engine's units."""

    move: Move
    limit: float


def shifts(at: Snapshot, moves: list[Move]) -> list[Shift]:
    """What the moves must be for the point to hold."""
    found = []
    for move in moves:
        beyond = move.side * (at.values[move.members] - at.view.limit(move.members[0], move.side))
        members = move.members[beyond > _UNMOVED * move.size]
        if members.size:
            found.append(Shift(move._replace(members=members), move.side * (move.side * at.values[members]).max()))
    return found


def rounded(old: float, new: float) -> float:
    """Away from the old value, so that it leaves some room. A round number stays as it is."""
    change = math.floor(math.log10(abs(new - old))) - _DIGITS_OF_THE_CHANGE
    exponent = max(min(math.floor(math.log10(abs(new) or 1.0)) - _DIGITS, change), change - _DIGITS) + 1
    steps = round(new / 10.0**exponent, _DIGITS_OF_THE_CHANGE)
    return float(f"{math.ceil(steps) if new > old else math.floor(steps)}e{exponent}")


def proved(at: Snapshot, made: list[Shift], solve: Callable[[Problem, int], Result]) -> Way | None:
    """A fixed value or an equation is tried at a round number first, unless its part has a surplus of equations.

    There a number could hold only by the grace of the tolerances, and Ipopt would refuse the model.
    """
    view, x, moved = at.view, at.x, members_of(shift.move for shift in made)
    equal = moved[view.equal[moved]]
    any_equal = equal.size > 0
    is_surplus = any_equal and with_their_variables(at, partition(view, (at,)).overdetermined)[equal].any()
    for must_free in [True] if is_surplus else [False, True] if any_equal else [False]:
        lower, upper, changes = view.lower.copy(), view.upper.copy(), []
        for shift in made:
            changes += _apply(view, shift, must_free, lower, upper)
        steps = _STEPS_TO_HOLD if any_equal and not must_free else _STEPS_TO_PROVE
        if (lower <= upper).all() and (result := solve(relaxed(view, lower, upper, x, []), steps)).success:
            return Way(tuple(changes), result.x)
    return None


def _apply(view: View, shift: Shift, must_free: bool, lower: Vector, upper: Vector) -> list[Change]:
    """To the limits, in place."""
    members, side, written = shift.move.members, shift.move.side, view.written
    first, is_row, is_equal = members[0], view.is_row[members[0]], view.equal[members[0]]
    old, new = (float(view.for_the_user(first, value)) for value in (view.limit(first, side), shift.limit))
    must_free = must_free and bool(is_equal)
    new = new if must_free else rounded(old, new)
    least, most = (-np.inf, np.inf) if is_row else (written.freed_lower[first], written.freed_upper[first])
    limit = view.for_the_engine(members, new)
    if must_free:
        lower[members], upper[members] = least, most
    elif is_equal:
        lower[members], upper[members] = np.maximum(limit, least), np.minimum(limit, most)
    else:
        (upper if side > 0 else lower)[members] = limit
    kind = f"{'upper' if side > 0 else 'lower'} {'limit' if is_row else 'bound'}"
    kind = ("right side" if is_row else "fixed value") if is_equal else kind
    return [
        Change(view.name(k), kind, old, new, must_free, written.row(k - view.n) if is_row else written.variable(k))
        for k in members.tolist()
    ]
