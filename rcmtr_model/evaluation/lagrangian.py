# cython: boundscheck=True, nonecheck=True, wraparound=True
"""f together with the nonlinear rows. Its curvature is the Lagrangian's."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import ModelError
from ..inputs import checked, fits_pattern, is_sparse
from ..kernels.arrays.csr import Csr, from_dense, from_entries, no_entries, row_maxima, selection, with_values
from ..kernels.arrays.masks import span
from ..kernels.arrays.products import Product
from ..kernels.arrays.reductions import EMPTY, EPS, Matrix, Vector, is_finite, some
from ..kernels.arrays.vectors import copy_of, full
from ..kernels.method.matrix_hessian import MatrixHessian
from ..kkt.choice import MOST_ASSEMBLED
from ..linalg.hessian import Hessian
from ..presolve.nonlinear_form import NonlinearForm, NonlinearStructure
from ..problem import Problem
from ..runtime.monitor import Monitor
from . import differences
from .calls import RAISED, real_vector
from .objective import Objective
from .point import Point, PrimalDual
from .restriction import HessianRestriction

_FEW = 10  # variables; for so few, a Hessian by differences saves as many steps as it costs
_SLOPE_ERROR = 1e-8  # assumed of a Jacobian that is differenced: single precision, or an inner solve, leaves so much


class Lagrangian(Objective):
    def __init__(
        self, problem: Problem, form: NonlinearForm, monitor: Monitor, restriction: HessianRestriction
    ) -> None:
        super().__init__(problem, form, monitor, restriction)
        self.form = form
        self._nonlinear: NonlinearStructure = form.structure
        self._count: int = len(problem.constraint_lower)
        self._function: Any = problem.constraints
        self._weight, self._multipliers = 1.0, full(self._count, 0.0)
        exact = monitor.options.hessian_approximation == "exact"
        self._matrix = problem.lagrangian_hessian if exact else None
        self._product = problem.lagrangian_hessian_product if exact else None
        self.has_hessian, self.quadratic = self._matrix is not None or self._product is not None, False
        self._rough_slopes = self.differenced or problem.jacobian is None
        self.uses_secants = self.limited_memory or (
            not self.has_hessian and _FEW < form.structure.free.size <= MOST_ASSEMBLED
        )
        self._least_error = _SLOPE_ERROR
        self._latest: Hessian | None = None
        self._zeros: MatrixHessian | None = None
        self._pattern: Csr | None = None
        self._groups = _column_groups(problem) if problem.jacobian is None else None

    def at(self, v: Vector) -> Point:
        point = Objective.at(self, v)
        point.constraints = self._constraints(point.x)
        if not (is_finite(point.constraints) or is_finite(point.constraints[self._nonlinear.nonlinear])):
            point.f = np.nan
        return point

    def rows_at(self, v: Vector) -> Vector:
        return self._constraints(self._structure.spread(v, self._base))

    def differentiate(self, point: Point) -> bool:
        if not Objective.differentiate(self, point):
            return False
        if point.jacobian is None:
            point.jacobian = self._jacobian(point.x)
        return is_finite(point.jacobian.data) or is_finite(self._nonlinear.entries(point.jacobian))

    def _is_smooth_in(self, point: Point, variables: Vector) -> bool:
        slopes = point.jacobian.data
        wild = not is_finite(slopes) and np.isin(point.jacobian.indices[~np.isfinite(slopes)], variables).any()
        return Objective._is_smooth_in(self, point, variables) and not wild

    def is_defined(self, x: Vector) -> bool:
        return Objective.is_defined(self, x) and self.undefined_rows(x).size == 0

    def undefined_rows(self, x: Vector) -> Vector:
        """The limited rows that lack a value, or else a slope, at a point in the user's variables."""
        structure = self._nonlinear
        wrong = ~np.isfinite(self._constraints(x))
        if not wrong[structure.nonlinear].any():
            jacobian = selection(self._jacobian(x), span(0, self._count), structure.free)[0]
            wrong = row_maxima(jacobian, 1.0 * ~np.isfinite(jacobian.data)) > 0
        return np.sort(structure.nonlinear[wrong[structure.nonlinear]])

    def lagrangian_hessian(self, point: Point, weight: float, y: Vector) -> Hessian:
        """The Hessian of weight * f + y'c, for multipliers in the loop's units."""
        self._weight, self._multipliers = weight, self.form.nonlinear_multipliers(y)
        self._latest = self.hessian(point)
        return self._latest

    def hessian_at(self, iterate: PrimalDual) -> Hessian:
        """Without an objective the multipliers only reflect the regularisation, and are left out."""
        y = iterate.y if some(iterate.point.gradient) else full(len(iterate.y), 0.0)
        return self.lagrangian_hessian(iterate.point, 1.0, y)

    def zero_hessian(self, point: Point) -> MatrixHessian:
        """Zeros on the Hessian's pattern, so that one symbolic analysis serves every kind of step."""
        if self._zeros is None:
            size = self._structure.size
            self._zeros = MatrixHessian(EMPTY, no_entries(size, size))
            if self._matrix is not None and self._latest is None:
                self._latest = self.hessian(point)
            if self._matrix is not None and isinstance(self._latest, MatrixHessian):
                self._zeros = self._latest.scaled_to_zero()
        return self._zeros

    def _more(self) -> tuple[Any, ...]:
        return self._weight, copy_of(self._multipliers)

    def _slopes(self, x: Vector) -> Vector:
        return self._combined(self._gradient(x) if self._weight else full(x.size, 0.0), self._jacobian(x))

    def _slopes_at(self, point: Point) -> Vector:
        return self._combined(point.user_gradient, point.jacobian)

    def _combined(self, gradient: Vector, jacobian: Csr) -> Vector:
        return self._weight * gradient + Product(jacobian).T @ self._multipliers

    def _constraints(self, x: Vector) -> Vector:
        self._counts.constraints += 1
        return self.calls.vector(self._function, x, self._count, "constraints")

    def _jacobian(self, x: Vector) -> Csr:
        """Its values are this object's own, since the user's function may reuse its array."""
        self._counts.jacobian += 1
        problem, shape = self.problem, (self._count, len(x))
        if problem.jacobian is None:
            assert self._groups is not None
            step = differences.relative_step(max(self._relative_noise, EPS))
            return differences.Differences(self._constraints, x, problem.lower, problem.upper, step).jacobian(
                *self._groups
            )
        value: Any = self.calls.anything(problem.jacobian, x)
        if value is RAISED:
            return _undefined(shape, self._nonlinear.free)
        if self._pattern is not None and fits_pattern(self._pattern, value):
            return with_values(self._pattern, copy_of(value.data))
        jacobian = _checked_jacobian(value, shape)
        self._pattern = jacobian if is_sparse(value) else self._pattern
        return jacobian


def _checked_jacobian(value: Any, shape: tuple[int, int]) -> Csr:
    if (is_sparse(value) or np.ndim(value) == 2) and np.shape(value) != shape:
        raise ModelError(f"The Jacobian has shape {np.shape(value)}, but {shape} is needed.")
    if not is_sparse(value):
        return from_dense(real_vector(value, shape[0] * shape[1], "Jacobian").reshape(shape))
    matrix = checked(value, "The Jacobian")
    return with_values(matrix, matrix.data.copy())


def linearised(problem: Problem, x: Vector) -> tuple[Vector, Csr]:
    """c and its Jacobian outside a solve. A function that raises leaves every row undefined."""
    count, constraints = problem.constraint_lower.size, problem.constraints
    assert constraints is not None

    def values(point: Vector) -> Vector:
        return real_vector(constraints(point.copy()), count, "constraints")

    try:
        if problem.jacobian is not None:
            jacobian = _checked_jacobian(problem.jacobian(x.copy()), (count, x.size))
            return values(x), jacobian
        slopes = differences.Differences(values, x, problem.lower, problem.upper, differences.relative_step(EPS))
        return slopes.centre, slopes.jacobian(*_column_groups(problem))
    except ModelError:
        raise
    except (ArithmeticError, RuntimeError, ValueError):
        return np.full(count, np.nan), no_entries(count, x.size)


def _column_groups(problem: Problem) -> tuple[Matrix | None, list[Vector]]:
    pattern = problem.jacobian_sparsity
    return pattern, differences.column_groups(pattern, np.flatnonzero(problem.lower < problem.upper))


def _undefined(shape: tuple[int, int], free: Vector) -> Csr:
    """A NaN in each row."""
    rows = np.arange(shape[0] if free.size else 0)
    return from_entries(np.full(rows.size, np.nan), rows, np.repeat(free[:1], rows.size), shape)
