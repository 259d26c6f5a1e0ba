"""The optimality conditions linearised at a solution, for derivatives of that solution."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..inputs import checked, is_sparse
from ..kernels.csr import (
    Csr,
    entry_rows,
    from_dense,
    from_entries,
    row_maxima,
    some_rows,
    stacked,
    with_values,
    without_zeros,
)
from ..kernels.products import Product
from ..kernels.reductions import Matrix, Vector, norm_inf
from ..kkt.choice import LinearAlgebra
from ..problem import Problem
from ..solver import Solver

_DUST = 1e-13  # what projecting leaves of a move that should vanish; kept, it would read as a contradiction
_TOL = 1e-10  # derivatives should be at least as exact as the solution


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
        largest = row_maxima(every, np.abs(every.data))
        held = np.concatenate(
            [
                problem.row_lower == problem.row_upper,
                problem.constraint_lower == problem.constraint_upper,
                problem.lower == problem.upper,
            ]
        )
        self._active = (held | (np.concatenate([rows, bounds]) != 0)) & (largest > 0)
        self._matrix, self._largest = some_rows(every, np.flatnonzero(self._active)), largest[self._active]
        scaled = with_values(self._matrix, self._matrix.data * (1 / self._largest)[entry_rows(self._matrix)])
        self._space = LinearAlgebra(without_zeros(scaled), "auto").row_space
        hessian = None if matrix is None else _sparse(matrix(*arguments), "The Hessian")
        self._hessian = None if hessian is None else with_values(hessian, sense * hessian.data)
        self._product, self._arguments, self._sense, self._solver = product, arguments, sense, Solver()

    def _times(self, vector: Vector) -> Vector:
        if self._hessian is not None:
            return Product(self._hessian) @ vector
        assert self._product is not None
        return self._sense * np.array(self._product(*self._arguments, vector))

    def solve(self, force: Vector, rows: Vector, bounds: Vector) -> tuple[Vector, Vector, Vector]:
        """The changes of x and of both multipliers; NaN where the solution has no derivative."""
        force = self._sense * force
        moves = np.concatenate([rows, bounds])[self._active]
        multipliers, step = np.zeros(self._active.size), np.zeros(force.size)
        if norm_inf(force) or norm_inf(moves):
            consistent = self._space.least_norm(moves * self._largest, 1 / self._largest) / self._largest
            consistent[np.abs(consistent) <= _DUST * norm_inf(moves)] = 0.0
            problem = Problem(
                lambda d: float(d @ (self._times(d) / 2 - force)),
                lambda d: self._times(d) - force,
                step,
                self._matrix,
                consistent,
                hessian=None if self._hessian is None else lambda d: self._hessian,
                hessian_product=lambda d, vector: self._times(vector),
                quadratic=True,
            )
            result = self._solver.solve(problem, {"tol": _TOL})
            validity = 1.0 if result.success else np.nan
            step, multipliers[self._active] = validity * result.x, validity * self._sense * result.row_multipliers
        return step, multipliers[: rows.size], multipliers[rows.size :]


def _sparse(matrix: Matrix, what: str) -> Csr:
    return checked(matrix, what) if is_sparse(matrix) else from_dense(np.atleast_2d(np.array(matrix, dtype=float)))
