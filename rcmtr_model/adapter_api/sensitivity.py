"""The optimality conditions linearised at a solution, for derivatives of that solution."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import listing
from ..inputs import checked, is_sparse
from ..kernels.arrays.csr import (
    Csr,
    entry_rows,
    from_dense,
    from_entries,
    row_maxima,
    some_rows,
    stacked,
    transposed,
    with_values,
    without_zeros,
)
from ..kernels.arrays.products import Product
from ..kernels.arrays.reductions import TINY, Matrix, Vector, norm_inf
from ..kernels.arrays.vectors import probe
from ..kernels.thresholds import SEMIDEFINITE, SUM_ROUNDING
from ..kkt.choice import LinearAlgebra
from ..problem import Problem
from ..result import Result
from ..solver import Solver

_TOL = 1e-10  # derivatives should be at least as exact as the solution

_GONE = 1e-3  # of a gap or a multiplier: what a Newton step leaves of one that was only the barrier's
_ROUNDING = 1e-9  # of its terms; a smaller gap or multiplier is zero
_SLIGHT = 1e-8  # of |d|'|H||d|; a smaller curvature along d may be no more than the solution's own error
_SETTLED = 0.1  # of a slight curvature; the most that a Newton step changes a real one by
_SWEEPS = 12  # each halves the orders of magnitude by which units are off
_UNMET = 1e-6  # of the largest move of a limit
_INVOLVED = 1e-3  # of the largest entry of a direction


class Linearisation:
    """Applies the pseudo-inverse of [[H, C'], [C, 0]], where C holds the active rows and bounds.

    That is symmetric, so it serves forward and reverse derivatives alike. With redundant rows, only
    the part of a change that keeps them consistent has an effect.
    """

    def __init__(self, problem: Problem, x: Vector, rows: Vector, bounds: Vector, sense: int) -> None:
        """`rows` are the multipliers of the linear rows and then the nonlinear. `sense` is -1 at a maximum."""
        matrix: Any
        product: Any
        matrix, product, every = problem.hessian, problem.hessian_product, checked(problem._csr, "A")
        arguments: tuple[Any, ...] = (x,)
        if problem.constraints is not None:
            assert problem.jacobian is not None
            matrix, product, arguments = (
                problem.lagrangian_hessian,
                problem.lagrangian_hessian_product,
                (x, 1.0, rows[problem.m :]),
            )
            every = stacked(every, _sparse(problem.jacobian(x), "The Jacobian"), 0)
        every = stacked(
            every,
            from_entries(np.ones(problem.n), np.arange(problem.n), np.arange(problem.n), (problem.n, problem.n)),
            0,
        )
        self._problem, self._every = problem, every
        largest = row_maxima(every, np.abs(every.data))
        held = np.concatenate(
            [
                problem.row_lower == problem.row_upper,
                problem.constraint_lower == problem.constraint_upper,
                problem.lower == problem.upper,
            ]
        )
        self._held, self._last = held | (largest == 0), list[Result]()
        # A bound that is near only in the solver's units may have taken up the rounding of its variable's other terms.
        multipliers = np.abs(np.concatenate([rows, bounds]))
        terms = abs(Product(every)).T @ multipliers
        is_real = np.append(rows != 0, np.abs(bounds) > _ROUNDING * terms)
        self._active = (held | is_real) & (largest > 0)
        self._hessian = self._curvature(matrix, arguments, sense)
        self._functions, self._arguments, self._sense, self._solver = (matrix, product), arguments, sense, Solver()
        # All that is solved is in units in which the matrix is equilibrated.
        active = some_rows(every, np.flatnonzero(self._active))
        self._sizes = sizes = _sizes(x, active, self._hessian)
        self._matrix = with_values(active, active.data * sizes[active.indices])
        self._largest = row_maxima(self._matrix, np.abs(self._matrix.data))
        scaled = with_values(self._matrix, self._matrix.data * (1 / self._largest)[entry_rows(self._matrix)])
        self._space = LinearAlgebra(without_zeros(scaled), "auto").row_space
        self._scaled = None
        if (hessian := self._hessian) is not None:
            self._scaled = with_values(hessian, hessian.data * sizes[hessian.indices] * sizes[entry_rows(hessian)])

    @staticmethod
    def _curvature(function: Any, arguments: tuple[Any, ...], sense: int) -> Csr | None:
        hessian = None if function is None else _sparse(function(*arguments), "The Hessian")
        return None if hessian is None else with_values(hessian, sense * hessian.data)

    def _times(self, vector: Vector) -> Vector:
        if self._scaled is not None:
            return Product(self._scaled) @ vector
        return self._sense * self._sizes * np.array(self._functions[1](*self._arguments, self._sizes * vector))

    def solve(self, force: Vector, rows: Vector, bounds: Vector) -> tuple[Vector, Vector, Vector]:
        """The changes of x and of both multipliers; NaN where the solution has no derivative."""
        force = self._sense * self._sizes * force
        moves = np.concatenate([rows, bounds])[self._active]
        multipliers, step = np.zeros(self._active.size), np.zeros(force.size)
        if not np.isfinite(np.append(force, moves)).all():
            step[:] = multipliers[self._active] = np.nan
        elif norm_inf(force) or norm_inf(moves):
            consistent = self._consistent(moves)
            amount = max(norm_inf(force), norm_inf(consistent / self._largest), TINY)
            force, consistent = force / amount, consistent / amount
            problem = Problem(
                lambda d: float(d @ (self._times(d) / 2 - force)),
                lambda d: self._times(d) - force,
                step,
                self._matrix,
                consistent,
                hessian=None if self._scaled is None else lambda d: self._scaled,
                hessian_product=lambda d, vector: self._times(vector),
                quadratic=True,
            )
            result = self._solver.solve(problem, {"tol": _TOL})
            self._last = [result]
            validity = amount if result.success else np.nan
            step, multipliers[self._active] = validity * result.x, validity * self._sense * result.row_multipliers
        return self._sizes * step, multipliers[: rows.size], multipliers[rows.size :]

    def _consistent(self, moves: Vector) -> Vector:
        """The nearest moves, in the model's units, that dependent rows can follow.

        Those that they follow already are left alone, since rounding in a large row could swamp a small one.
        """
        scaled = moves / self._largest
        rounding = SUM_ROUNDING * norm_inf(scaled)
        if norm_inf(self._space.least_norm(scaled, np.ones(scaled.size)) - scaled) <= rounding:
            return moves
        found = self._space.least_norm(moves * self._largest, 1 / self._largest) / self._largest
        return np.where(np.abs(found) <= rounding * self._largest, 0.0, found)

    def obstacle(self, result: Result, of_multipliers: bool) -> str | None:
        """Why the solution has no derivatives, in the model's names; None if it has."""
        size = result.x.size
        step = self.solve(probe(size) / self._sizes, np.zeros(self._active.size - size), np.zeros(size))[0]
        way = self._last[0].x if self._last else step
        is_free = self._space.independent.size < size
        if not np.isfinite(step).all() or (is_free and self._is_flat(way, result)):
            names = listing(np.flatnonzero(np.abs(way) >= _INVOLVED * norm_inf(way)), self._problem.variable_name)
            return f"the reduced Hessian is singular, since these variables can move together at no cost: {names}"
        if of_multipliers and len(self._space.dependent):
            names = listing(np.flatnonzero(self._active)[self._space.dependency(0) != 0], self._name)
            return f"the duals are not unique, since these active constraints are dependent: {names}"
        if (weak := self._weakly_active(result)).size:
            return f"a weakly active constraint, on its limit and with no multiplier: {listing(weak, self._name)}"
        return None

    def _is_flat(self, way: Vector, result: Result) -> bool:
        """A slight curvature is real, as in a fit to calendar years, if a more exact solution has it too."""
        terms = 0.0 if self._scaled is None else np.abs(way) @ (abs(Product(self._scaled)) @ np.abs(way))
        curvature = way @ self._times(way)
        if not SEMIDEFINITE * terms < curvature <= _SLIGHT * terms:
            return bool(curvature <= SEMIDEFINITE * terms)
        found, _, (step, rows, _) = self._newton_step(result)
        multipliers = (found[: rows.size] + rows)[self._problem.m :]
        moved = self._curvature(
            self._functions[0], (result.x + step, 1.0, multipliers)[: len(self._arguments)], self._sense
        )
        assert moved is not None
        way = self._sizes * way
        return not abs(way @ (Product(moved) @ way) - curvature) <= _SETTLED * curvature

    def _newton_step(self, result: Result) -> tuple[Vector, Vector, tuple[Vector, Vector, Vector]]:
        """All multipliers, the gaps to the nearer limits, and the step that closes those of the active ones."""
        problem, every, size = self._problem, Product(self._every), result.x.size
        values = np.concatenate([result.row_values, result.constraint_values, result.x])
        lower = np.concatenate([problem.row_lower, problem.constraint_lower, problem.lower])
        upper = np.concatenate([problem.row_upper, problem.constraint_upper, problem.upper])
        found = np.concatenate([result.row_multipliers, result.constraint_multipliers, result.bound_multipliers])
        gaps = np.where(values - lower < upper - values, lower, upper) - values
        moves = np.where(self._active, gaps, 0.0)
        return found, gaps, self.solve(-(result.gradient + every.T @ found), moves[:-size], moves[-size:])

    def _weakly_active(self, result: Result) -> Vector:
        """A barrier leaves such a constraint a small gap and a small multiplier. One Newton step removes both."""
        every, (found, gaps, (step, rows, bounds)) = Product(self._every), self._newton_step(result)
        slopes = np.abs(result.gradient) + abs(every).T @ np.abs(found)
        if self._hessian is not None:
            slopes += abs(Product(self._hessian)) @ np.abs(result.x)
        # How much each constraint's multiplier would have to be, to matter for one of its variables.
        with np.errstate(over="ignore"):  # an exact fit has no slopes
            weights = row_maxima(self._every, np.abs(self._every.data) / (slopes[self._every.indices] + TINY))
        left = np.abs(found + np.append(rows, bounds))
        idle = (left <= _GONE * np.abs(found)) | (left <= _ROUNDING / (weights + TINY))
        reached = np.abs(gaps - every @ step) <= _GONE * np.abs(gaps) + _ROUNDING * (abs(every) @ np.abs(result.x))
        return np.flatnonzero(~self._held & np.isfinite(gaps) & np.where(self._active, idle, reached))

    def unmet(self, step: Vector, rows: Vector, bounds: Vector) -> str | None:
        """Why the step that `solve` gave for these moves of the limits is no derivative; None if it is one."""
        if not np.isfinite(step).all():
            return "the reduced Hessian is singular"
        moves = np.concatenate([rows, bounds])[self._active] / self._largest
        step = step / self._sizes
        off = np.abs(Product(self._matrix) @ step / self._largest - moves) > _UNMET * (norm_inf(moves) + norm_inf(step))
        if not (norm_inf(moves) and off.any()):
            return None
        names = listing(np.flatnonzero(self._active)[off], self._name)
        return f"these active constraints are dependent, and the change makes them contradict each other: {names}"

    def _name(self, index: int) -> str:
        problem, count = self._problem, self._active.size - self._problem.n
        if index >= count:
            return f"the bound of {problem.variable_name(index - count)}"
        return problem.row_name(index) if index < problem.m else problem.constraint_name(index - problem.m)


def _sizes(x: Vector, rows: Csr, hessian: Csr | None) -> Vector:
    """Those that equilibrate [[H, C'], [C, 0]], from the sizes of x. Powers of two add no rounding.

    Many do. The rows come first, and then set the unit of f, or else that unit could hide a residual in its own row.
    """
    sizes = _equilibrated(np.where(np.abs(x) > SUM_ROUNDING * norm_inf(x), np.abs(x), 1.0), rows, None)
    if hessian is not None:
        entries = hessian.data * sizes[hessian.indices] * sizes[entry_rows(hessian)]
        unit = norm_inf(entries[np.isfinite(entries)]) or 1.0
        sizes = _equilibrated(sizes / unit**0.5, rows, hessian)
    return np.exp2(np.round(np.log2(sizes)))


def _equilibrated(sizes: Vector, rows: Csr, hessian: Csr | None) -> Vector:
    """By Ruiz's method, in place."""
    columns = transposed(rows)
    for _ in range(_SWEEPS):
        weights = 1 / row_maxima(rows, np.abs(rows.data) * sizes[rows.indices])
        largest = row_maxima(columns, np.abs(columns.data) * weights[columns.indices])
        if hessian is not None:
            largest = np.fmax(largest, row_maxima(hessian, np.abs(hessian.data) * sizes[hessian.indices]))
        is_known = (largest > 0) & (largest < np.inf)
        sizes[is_known] = np.sqrt(sizes[is_known] / largest[is_known])
    return sizes


def _sparse(matrix: Matrix, what: str) -> Csr:
    return checked(matrix, what) if is_sparse(matrix) else from_dense(np.atleast_2d(np.array(matrix, dtype=float)))
