"""The search for the smallest repairs.

The multipliers of the least violation nominate the limits to move. All bounds and limits among them are relaxed
together first, and the likeliest nominees alone. If that gives nothing, the fixed values join the bounds, and last the
equations. Each of those failures nominates more, and so does the first success, whose point is nearly a solution.
"""

from __future__ import annotations

import numbers
from contextlib import suppress
from dataclasses import replace
from time import perf_counter

import numpy as np

from ..causes.multipliers import pushes
from ..causes.suspects import Suspect, family, ranked
from ..causes.symptoms import tamed
from ..causes.view import BOUND, EQUATION, FIXED, Snapshot, full_view
from ..errors import OptionError
from ..kernels.arrays.reductions import Vector
from ..options import Options
from ..problem import Problem
from ..result import Result, Status
from ..solver import solve_quietly
from .proof import Shift, proved, shifts
from .relaxation import Move, members_of, relaxed
from .ways import Repairs, Way

_MOST_WAYS = 3
_MOST_STEPS = 100  # of one solve; a relaxation that has a solution seldom needs more
_PATIENCE, _LEAST_STEPS = 3, 30  # once one has succeeded, the others get so many times its steps, and at least these
_MOST_ALONE = 6  # nominees that are tried alone; each failure costs all those steps
_MOST_TOGETHER = 30  # nominees of one role from one point
_MOST_ROUNDS = 4  # of relaxing all nominees up to a role
_MOST_ALIKE = 2000  # of the limits with a nominee's value, so many of the nearest are named and speak for the rest
_COSTS = {BOUND: 1.0, FIXED: 2.0, EQUATION: 100.0}  # of equal relative changes

Key = tuple[object, ...]


class _Finished(Exception):
    pass


def repair(problem: Problem, time_limit: float = 30.0) -> Repairs:
    """Up to three separate ways to make the constraints hold, each proved by a solve. `time_limit` is in seconds."""
    return repair_after(problem, None, time_limit)


def repair_after(problem: Problem, failure: Result | None, time_limit: float) -> Repairs:
    """A failed solve of the problem spares the first one."""
    if not isinstance(time_limit, numbers.Real) or not time_limit >= 0:
        raise OptionError(f"The time_limit must be zero or more seconds, not {time_limit!r}.")
    problem._require_sizes()
    with np.errstate(all="ignore"):
        return _Search(problem, time_limit).run(failure)


class _Search:
    def __init__(self, problem: Problem, time_limit: float) -> None:
        self._deadline, self._size = perf_counter() + time_limit, problem.n
        self._view = full_view(problem, Options())
        self._nominees: dict[Key, tuple[Move, Suspect]] = {}
        self._found: list[tuple[Way, list[Shift]]] = []
        self._used = np.zeros(self._view.count, dtype=bool)  # the quantities that no further way may change
        self._tried: set[frozenset[Key]] = set()
        self._is_feasible = self._is_late = False
        self._starts: list[Snapshot] = []  # the one where fewer rows are off comes first
        self._steps = _MOST_STEPS
        self._ways = 0  # that have used their quantities

    def run(self, failure: Result | None) -> Repairs:
        with suppress(_Finished):
            self._search(failure)
        ways, changed = [], np.zeros_like(self._used)
        plain = [pair for pair in self._found if self._last_role(pair[1]) != EQUATION]
        for way, made in sorted(plain or self._found, key=lambda pair: (len(pair[1]), sum(map(self._cost, pair[1])))):
            if not changed[members := members_of(shift.move for shift in made)].any():
                changed[members] = True
                ways.append(way)
        return Repairs(() if self._is_feasible else tuple(ways[:_MOST_WAYS]), self._is_feasible, self._is_late)

    def _search(self, failure: Result | None) -> None:
        view = self._view
        if failure is None:
            failure = self._solve(relaxed(view, view.lower, view.upper, view.start.x, []), _MOST_STEPS)
            self._end_if_feasible(failure.success)
        points = Snapshot(view, tamed(view.problem, view.inside(failure.x))), view.start
        for crossed in np.flatnonzero(view.problem.lower > view.problem.upper)[:_MOST_TOGETHER].tolist():
            for side in (1, -1):
                self._admit(view.start, Suspect([crossed], side, 1.0, True))
        for point in points:
            self._nominate(point)
        self._starts = sorted(points, key=lambda at: (at.undefined.any(), np.count_nonzero(at.misses)))
        self._alone()
        for role in _COSTS:
            for _ in range(_MOST_ROUNDS):
                if not self._found and self._relax(self._open(role), nominate=True):
                    self._alone()
        if self._found and not self._used.any():  # no single bound or fixed value will do
            made = self._found[0][1]
            last = max(FIXED, self._last_role(made))
            self._use(made)
            for _ in range(_MOST_ROUNDS):
                self._use(self._relax(self._open(last), nominate=True))

    def _alone(self) -> None:
        """Look for ways with one move."""
        while len(made := self._relax(self._open(BOUND))) == 1:
            self._use(made)
        for role, most in ((BOUND, _MOST_WAYS), (FIXED, _MOST_ALONE)):
            others = self._open(role - 1)
            for key in [key for key in self._open(role) if key not in others][:most]:
                self._use(self._relax([key]))

    def _end_if_feasible(self, is_feasible: bool) -> None:
        if is_feasible:
            self._is_feasible = True
            raise _Finished

    def _solve_with(self, problem: Problem, options: Options) -> Result:
        result = solve_quietly(problem, replace(options, max_wall_time=max(self._deadline - perf_counter(), 0.0)))
        if result.status is Status.TIME_LIMIT or perf_counter() > self._deadline:
            self._is_late = True
            raise _Finished
        return result

    def _solve(self, problem: Problem, steps: int) -> Result:
        return self._solve_with(problem, Options(max_iter=steps))

    def _nominate(self, at: Snapshot, among: Vector | None = None) -> None:
        multipliers = pushes(at, self._solve_with, among).multipliers
        for role in _COSTS:
            for suspect in ranked(at, multipliers, role)[:_MOST_TOGETHER]:
                self._admit(at, suspect)

    def _admit(self, at: Snapshot, suspect: Suspect) -> None:
        view, first, side = self._view, suspect.members[0], suspect.side
        role = view.roles[first]
        key = (family(view.name(first)), side, view.limit(first, side)) if role == BOUND else (first,)
        if key not in self._nominees:
            members = self._alike(at, first, side) if role == BOUND else np.array([first])
            size = float(at.sizes(np.array([first]), np.array([side]))[0])
            self._nominees[key] = Move(members, side, size, _COSTS[role]), suspect

    def _alike(self, at: Snapshot, first: int, side: int) -> Vector:
        """The limits that the user wrote as one with this."""
        view = self._view
        limits, (offsets, units) = view.upper if side > 0 else view.lower, view.conversion
        same = (limits == limits[first]) & (offsets == offsets[first]) & (units == units[first])
        same = np.flatnonzero(same & ~view.equal & (view.is_row == view.is_row[first]))
        nearest, name = same[np.argsort(-side * at.values[same])[:_MOST_ALIKE]], family(view.name(first))
        alike = [k for k in nearest.tolist() if family(view.name(k)) == name]
        return np.union1d(same if len(alike) == nearest.size else alike, [first]).astype(int)

    def _open(self, last_role: int) -> list[Key]:
        """The nominees up to a role that no way has used, the likeliest first."""

        def rank(key: Key) -> tuple[bool, float]:
            move, suspect = self._nominees[key]
            return not suspect.breaks_the_start, move.cost

        roles, used = self._view.roles, self._used
        pairs = [(key, move.members) for key, (move, _) in self._nominees.items()]
        return sorted(
            (key for key, members in pairs if roles[members[0]] <= last_role and not used[members].any()), key=rank
        )

    def _relax(self, keys: list[Key], nominate: bool = False) -> list[Shift]:
        """Those of the way that it finds, if any. Until there is one, a failure is tried from the other start too."""
        view, moves, attempt = self._view, [self._nominees[key][0] for key in keys], frozenset([*keys, (nominate,)])
        if not keys or attempt in self._tried or self._used[members_of(moves)].any():
            return []
        self._tried.add(attempt)
        # Far from a solution, the multiplier of a fixed value or of an equation can point the wrong way.
        moves += [move._replace(side=-move.side) for move in moves if view.equal[move.members[0]]]
        for start in self._starts[: 1 if self._found else None]:
            result = self._solve(relaxed(view, view.lower, view.upper, start.x, moves), self._steps)
            at = Snapshot(view, tamed(view.problem, result.x[: view.n]))
            if result.success:
                break
            if nominate:
                self._nominate(at, ~np.isin(np.arange(view.count), members_of(moves)))
        else:
            return []
        self._steps = min(_MOST_STEPS, max(_PATIENCE * result.iterations, self._steps if self._found else _LEAST_STEPS))
        at, made = self._fewest(at, shifts(at, moves), moves)
        way = proved(at, made, self._solve)
        if way is None:
            return []
        self._end_if_feasible(not made)
        self._found.append((replace(way, x=way.x[: self._size]), made))
        if len(self._found) == 1:
            self._starts.insert(0, Snapshot(view, view.inside(at.x)))
            earlier, self._nominees = self._nominees, {}
            self._nominate(self._starts[0])
            self._nominees.update({key: each for key, each in earlier.items() if key not in self._nominees})
        return made

    def _fewest(self, at: Snapshot, made: list[Shift], moves: list[Move]) -> tuple[Snapshot, list[Shift]]:
        """Try without the lesser half of the moves, for as long as the rest will do."""
        view = self._view
        while len(made) > 1:
            largest = sorted(made, key=lambda shift: -self._change(shift))[: len(made) // 2]
            kept = [
                move
                for move in moves
                if any(move.side == each.move.side and each.move.members[0] in move.members for each in largest)
            ]
            result = self._solve(relaxed(view, view.lower, view.upper, at.x, kept), self._steps)
            if not result.success:
                break
            at = Snapshot(view, tamed(view.problem, result.x[: view.n]))
            made = shifts(at, kept)
        return at, made

    def _change(self, shift: Shift) -> float:
        """Relative to the larger value, so that a limit that changes sign counts as more than any that does not."""
        old = self._view.limit(shift.move.members[0], shift.move.side)
        return abs(shift.limit - old) / max(abs(shift.limit), shift.move.size)

    def _last_role(self, made: list[Shift]) -> int:
        return int(self._view.roles[members_of(shift.move for shift in made)].max(initial=BOUND))

    def _cost(self, shift: Shift) -> float:
        return shift.move.cost * self._change(shift)

    def _use(self, made: list[Shift]) -> None:
        self._used[members_of(shift.move for shift in made)] = True
        self._ways += bool(made)
        if self._ways == _MOST_WAYS:
            raise _Finished
