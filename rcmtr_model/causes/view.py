"""A model's constraints as one list of *quantities* with limits: the variables, the linear rows, the nonlinear rows."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..errors import ModelError
from ..evaluation.lagrangian import linearised
from ..inputs import checked
from ..kernels.arrays.csr import entry_rows, no_entries
from ..kernels.arrays.reductions import Vector
from ..kernels.arrays.vectors import probe
from ..options import Options
from ..problem import Problem
from ..source import Source, Written

T = TypeVar("T")

BOUND, FIXED, EQUATION = range(3)  # the roles of quantities, from the most willingly changed
_NEARBY = 1e-2  # of each variable: far above rounding, and seldom outside a domain
_ZERO_LIMIT = 1e-2  # a limit at zero is often a law of nature, so it counts as so small a share of its variable
_OFF = 1e-7  # of a row's terms; a row that is nearer holds as far as the default tol can tell
_DUST = 1e-15  # a row whose terms all vanish, as for an absent species, is off by less


def probed(call: Callable[[], T], undefined: T) -> T:
    """For a point that the user never asked about. Even what would end a solve only means that it is undefined."""
    try:
        return call()
    except (KeyboardInterrupt, SystemExit, MemoryError, ModelError):
        raise
    except BaseException:  # cyipopt's adapter carries errors past the engine in one of these
        return undefined


def largest_by(groups: Vector, values: Vector, count: int) -> Vector:
    found = np.zeros(count)
    np.maximum.at(found, groups, values)
    return found


class View:
    def __init__(self, written: Written) -> None:
        self.written, self.problem = written, written.problem
        problem = self.problem
        self.n = problem.n
        self.lower = np.concatenate([problem.lower, problem.row_lower, problem.constraint_lower])
        self.upper = np.concatenate([problem.upper, problem.row_upper, problem.constraint_upper])
        self.count, self.equal = self.lower.size, self.lower == self.upper
        self.is_row = np.arange(self.count) >= self.n
        A = checked(problem._csr, "A")
        used = A.data != 0
        self.linear = entry_rows(A)[used] + self.n, A.indices[used], A.data[used]
        # A row of one variable is how Opti writes a bound or a fixed value.
        self.is_plain = ~self.is_row | (np.bincount(self.linear[0], minlength=self.count) == 1)
        self.roles = np.where(self.equal, np.where(self.is_plain, FIXED, EQUATION), BOUND)

    def name(self, quantity: int) -> str:
        row, problem = quantity - self.n, self.problem
        if row < 0:
            return problem.variable_name(quantity)
        return problem.row_name(row) if row < problem.m else problem.constraint_name(row - problem.m)

    def limit(self, quantity: int, side: int) -> float:
        return float((self.upper if side > 0 else self.lower)[quantity])

    def for_the_user(self, quantities: Vector, values: Vector | float) -> Vector:
        offsets, units = self.conversion
        return units[quantities] * (values + offsets[quantities])

    def for_the_engine(self, quantities: Vector, values: Vector | float) -> Vector:
        offsets, units = self.conversion
        return values / units[quantities] - offsets[quantities]

    @cached_property
    def conversion(self) -> tuple[Vector, Vector]:
        return np.append(np.zeros(self.n), self.written.offsets), np.append(np.ones(self.n), self.written.units)

    def inside(self, x: Vector) -> Vector:
        """Within the bounds, and with the fixed values that the solve did not count as variables."""
        return np.clip(np.append(x, self.problem.x0[x.size :]), self.problem.lower, self.problem.upper)

    @cached_property
    def start(self) -> Snapshot:
        return Snapshot(self, self.inside(self.problem.x0))

    @cached_property
    def nearby(self) -> Snapshot:
        """A generic point near the start, where no slope vanishes by chance."""
        x = self.start.x
        step = _NEARBY * np.where(x != 0, np.abs(x), 1.0) * np.abs(np.tanh(probe(self.n)))
        above, below = self.problem.upper - x, x - self.problem.lower
        return Snapshot(
            self, np.where(above >= below, x + np.fmin(step, above * _NEARBY), x - np.fmin(step, below * _NEARBY))
        )

    def has_objective(self, source: Source | None) -> bool:
        known = None if source is None else source.has_objective()
        if known is not None:
            return known
        objective = self.problem.objective
        return probed(lambda: bool(objective(self.start.x.copy()) != objective(self.nearby.x.copy())), True)


class Snapshot:
    """The quantities at a point, with the rows' slopes as entries. A row's index is that of its quantity."""

    def __init__(self, view: View, x: Vector) -> None:
        self.view, self.x, problem = view, x, view.problem
        rows, columns, slopes = view.linear
        self.values = np.bincount(rows, slopes * x[columns], view.count).astype(float)
        self.values[: view.n], first = x, view.n + problem.m
        if first < view.count:
            count = view.count - first
            undefined = np.full(count, np.nan), no_entries(count, view.n)
            self.values[first:], jacobian = probed(lambda: linearised(problem, x), undefined)
            used = jacobian.data != 0
            rows = np.append(rows, entry_rows(jacobian)[used] + first)
            columns, slopes = np.append(columns, jacobian.indices[used]), np.append(slopes, jacobian.data[used])
        wild = ~np.isfinite(slopes)
        self.rows, self.columns, self.slopes = rows, columns, np.where(wild, 0.0, slopes)
        self.undefined = ~np.isfinite(self.values)  # or without a slope in a variable that is not fixed
        self.undefined[rows[wild & ~view.equal[columns]]] = True
        # How far each is above its upper limit, or if negative below its lower one.
        self.gaps = np.nan_to_num(self.values - np.clip(self.values, view.lower, view.upper), posinf=0.0, neginf=0.0)

    @cached_property
    def units(self) -> Vector:
        """A variable's is the change that would outweigh the terms of some row, and a row's is its largest term then.

        No unit is far above all the model's values: a slope that vanishes does not make its variable large.
        """
        view, rows, columns, slopes = self.view, self.rows, self.columns, np.abs(self.slopes)
        values = np.maximum(np.abs(self.x), np.abs(view.start.x))
        terms = np.maximum(largest_by(rows, slopes * values[columns], view.count), np.abs(self.gaps))
        telling = (terms[rows] > 0) & ~view.is_plain[rows]
        steepest = largest_by(columns[telling], slopes[telling] / terms[rows[telling]], view.n)
        reach = np.where(steepest > 0, 1 / steepest, np.where(values > 0, values, 1.0))
        variables = np.minimum(reach, values.max(initial=1.0))
        units = np.maximum(largest_by(rows, slopes * variables[columns], view.count), np.abs(self.gaps))
        units[: view.n] = variables
        return np.where(units > 0, units, 1.0)

    @cached_property
    def misses(self) -> Vector:
        """The gaps in those units, and zero for a row that holds."""
        misses = self.gaps / self.units
        return np.where((np.abs(misses) > _OFF) & (np.abs(self.gaps) > _DUST), misses, 0.0)

    def sizes(self, quantities: Vector, sides: Vector) -> Vector:
        """Against which a change of these limits is large or small."""
        view = self.view
        limits = np.where(sides > 0, view.upper[quantities], view.lower[quantities])
        return np.maximum(np.abs(limits), np.where(view.is_plain[quantities], _ZERO_LIMIT, 1) * self.units[quantities])


def full_view(problem: Problem, options: Options) -> View:
    """With the fixed variables that a front end can supply, as far as the rows stay defined with them.

    One that is fixed at zero may switch off an undefined term, and any may be in a function without a derivative.
    """
    source = problem._source or Source()
    for wanted in (lambda value: True, lambda value: value != 0):
        try:
            view = View(source.written(problem, options, wanted))
        except ModelError:
            continue
        if view.n == problem.n or not view.start.undefined.any():
            return view
        if view.start.undefined.sum() <= View(Written(problem)).start.undefined.sum():
            return view
    return View(source.written(problem, options, lambda value: False))
