# cython: boundscheck=True, nonecheck=True, wraparound=True
"""f together with the nonlinear rows. Its curvature is the Lagrangian's."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..common.arrays import EMPTY, EPS, Matrix, Vector, is_finite
from ..common.monitor import Monitor
from ..common.products import Product
from ..common.sparse import checked, fits_pattern, from_dense, no_entries, with_values
from ..common.vectors import copy_of, full
from ..errors import ModelError
from ..linalg.choice import MOST_ASSEMBLED
from ..linalg.curvature import Curvature
from ..linalg.matrix_curvature import MatrixCurvature
from ..presolve.curved_form import CurvedForm, CurvedStructure
from ..problem import Problem
from . import differences
from .calls import RAISED, real_vector
from .objective import Objective, Point
from .restriction import HessianRestriction
from .secant import SecantHessian

_FEW = 10  # variables; for so few, a Hessian by differences saves as many steps as it costs
_MOST_UPDATES = 60  # a secant matrix that has not finished by then is crawling


class Lagrangian(Objective):
    def __init__(self, problem: Problem, form: CurvedForm, monitor: Monitor, restriction: HessianRestriction) -> None:
        super().__init__(problem, form, monitor, restriction)
        self.form = form
        self._rows: CurvedStructure = form.structure
        self._count: int = len(problem.constraint_lower)
        self._function: Any = problem.constraints
        self._weight, self._multipliers = 1.0, full(self._count, 0.0)
        exact = monitor.options.hessian_approximation == "exact"
        self._matrix = problem.lagrangian_hessian if exact else None
        self._product = problem.lagrangian_hessian_product if exact else None
        self.has_hessian, self.quadratic = self._matrix is not None or self._product is not None, False
        self._rough_slopes = self.differenced or problem.jacobian is None
        self._secants: SecantHessian | None = None
        self._last: Point | None = None
        self._uses_secants = not self.has_hessian and _FEW < form.structure.free.size <= MOST_ASSEMBLED
        self._latest: Curvature | None = None
        self._zeros: MatrixCurvature | None = None
        self._pattern: Matrix | None = None
        self._groups = _column_groups(problem) if problem.jacobian is None else None

    def at(self, v: Vector) -> Point:
        point = Objective.at(self, v)
        point.constraints = self._constraints(point.x)
        if not (is_finite(point.constraints) or is_finite(point.constraints[self._rows.curved])):
            point.f = np.nan
        return point

    def differentiate(self, point: Point) -> bool:
        if not Objective.differentiate(self, point):
            return False
        if point.jacobian is None:
            point.jacobian = self._jacobian(point.x)
        return is_finite(point.jacobian.data) or is_finite(self._rows.entries(point.jacobian))

    def _is_smooth_in(self, point: Point, variables: Vector) -> bool:
        slopes = point.jacobian.data
        wild = not is_finite(slopes) and np.isin(point.jacobian.indices[~np.isfinite(slopes)], variables).any()
        return Objective._is_smooth_in(self, point, variables) and not wild

    def is_defined(self, x: Vector) -> bool:
        return Objective.is_defined(self, x) and self.undefined_rows(x).size == 0

    def undefined_rows(self, x: Vector) -> Vector:
        """The limited rows that lack a value, or else a slope, at a point in the user's variables."""
        structure = self._rows
        wrong = ~np.isfinite(self._constraints(x))
        if not wrong[structure.curved].any():
            jacobian = self._jacobian(x)[:, structure.free]
            wrong = with_values(jacobian, 1.0 * ~np.isfinite(jacobian.data)) @ np.ones(structure.free.size) > 0
        return np.sort(structure.curved[wrong[structure.curved]])

    def weighted_curvature(self, point: Point, weight: float, rows: Vector) -> Curvature:
        """The Hessian of weight * f + rows' c, for multipliers in the loop's units."""
        self._weight, self._multipliers = weight, self.form.curved_multipliers(rows)
        if not self._uses_secants:
            self._latest = self.curvature(point)
            return self._latest
        if self._secants is None:
            self._secants = SecantHessian(point.x, point.user_gradient[self._structure.free])
        elif self._last is not None and self._last is not point:
            change = np.where(self._lower < self._upper, self._slopes_at(point) - self._slopes_at(self._last), 0.0)
            self._secants.learn(point.x - self._last.x, change)
        self._last, self._uses_secants = point, self._secants.updates < _MOST_UPDATES
        return self._restriction.curvature(self._secants.matrix, constant=False)

    def drop_secants(self) -> bool:
        """From now on take differences, which can show negative curvature. Whether that is a change."""
        used, self._uses_secants = self._uses_secants, False
        return used

    def no_curvature(self, point: Point) -> MatrixCurvature:
        """Zeros on the Hessian's pattern, so that one symbolic analysis serves every kind of step."""
        if self._zeros is None:
            size = self._structure.size
            self._zeros = MatrixCurvature(EMPTY, no_entries(size, size))
            if self._matrix is not None and self._latest is None:
                self._latest = self.curvature(point)
            if self._matrix is not None and isinstance(self._latest, MatrixCurvature):
                self._zeros = self._latest.scaled_to_zero()
        return self._zeros

    def _more(self) -> tuple[Any, ...]:
        return self._weight, copy_of(self._multipliers)

    def _slopes(self, x: Vector) -> Vector:
        return self._combined(self._gradient(x) if self._weight else full(x.size, 0.0), self._jacobian(x))

    def _slopes_at(self, point: Point) -> Vector:
        return self._combined(point.user_gradient, point.jacobian)

    def _combined(self, gradient: Vector, jacobian: Matrix) -> Vector:
        return self._weight * gradient + Product(jacobian).T @ self._multipliers

    def _constraints(self, x: Vector) -> Vector:
        self._counts.constraints += 1
        return self.calls.vector(self._function, x, self._count, "constraints")

    def _jacobian(self, x: Vector) -> Matrix:
        """As CSR. Its values are this object's own, since the user's function may reuse its array."""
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
            return _undefined(shape, self._rows.free)
        if fits_pattern(self._pattern, value):
            return with_values(self._pattern, copy_of(value.data))
        if not sp.issparse(value):
            if np.ndim(value) == 2 and np.shape(value) != shape:
                raise ModelError(f"The Jacobian has shape {np.shape(value)}, but {shape} is needed.")
            return from_dense(real_vector(value, shape[0] * shape[1], "Jacobian").reshape(shape))
        if value.shape != shape:
            raise ModelError(f"The Jacobian has shape {value.shape}, but {shape} is needed.")
        self._pattern = checked(value, "The Jacobian")
        return with_values(self._pattern, self._pattern.data.copy())


def linearised(problem: Problem, x: Vector) -> tuple[Vector, Matrix]:
    """c and its Jacobian outside a solve. A function that raises leaves every row undefined."""
    count, constraints = problem.constraint_lower.size, problem.constraints
    assert constraints is not None

    def values(point: Vector) -> Vector:
        return real_vector(constraints(point.copy()), count, "constraints")

    try:
        if problem.jacobian is not None:
            given = problem.jacobian(x.copy())
            given = checked(given, "The Jacobian") if sp.issparse(given) else given
            return values(x), sp.csr_matrix(given, shape=(count, x.size), dtype=float, copy=True)
        slopes = differences.Differences(values, x, problem.lower, problem.upper, differences.relative_step(EPS))
        return slopes.centre, slopes.jacobian(*_column_groups(problem))
    except ModelError:
        raise
    except (ArithmeticError, RuntimeError, ValueError):
        return np.full(count, np.nan), sp.csr_matrix((count, x.size))


def _column_groups(problem: Problem) -> tuple[Matrix | None, list[Vector]]:
    pattern = problem.jacobian_sparsity
    return pattern, differences.column_groups(pattern, np.flatnonzero(problem.lower < problem.upper))


def _undefined(shape: tuple[int, int], free: Vector) -> Matrix:
    """A NaN in each row."""
    rows = np.arange(shape[0] if free.size else 0)
    return sp.csr_matrix((np.full(rows.size, np.nan), (rows, np.repeat(free[:1], rows.size))), shape=shape)
