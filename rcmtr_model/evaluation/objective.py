# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The user's functions in the loop's variables: counted, timed, and NaN where they are undefined."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import isfinite
from typing import Any

import numpy as np

from ..errors import ModelError
from ..inputs import is_sparse
from ..kernels.arrays.csr import no_entries
from ..kernels.arrays.reductions import EMPTY, EPS, TINY, Matrix, Vector, is_finite
from ..kernels.arrays.vectors import full, gathered, probe
from ..kernels.thresholds import F_ROUNDING, HAIR, LEAST_SIZE
from ..kkt.choice import MOST_ASSEMBLED
from ..linalg.hessian import Hessian, ProductHessian
from ..presolve.standard_form import StandardForm
from ..problem import Problem
from ..runtime.monitor import Monitor
from . import differences
from .calls import RAISED, Calls, real_vector
from .noise import noise_level
from .point import Point, PrimalDual, terms_of_f
from .restriction import HessianRestriction
from .secant import SecantHessian

_NOISE_CHANGE = 10  # measurements of one noise scatter by less than this factor
_MOST_NOISE_CHANGES = 6  # keeps the solve from cycling
_MOST_UPDATES = 60  # a secant matrix that has not finished by then is crawling
_MOST_LIMITED_UPDATES = 300  # the same under limited-memory, with one more for each variable
_BARRIER_PRODUCTS = 500  # about what CG spends over the steps of a barrier


class Objective:
    def __init__(self, problem: Problem, form: StandardForm, monitor: Monitor, restriction: HessianRestriction) -> None:
        self.problem, self._structure, self._monitor = problem, form.structure, monitor
        self._restriction = restriction
        self._counts, self.calls = monitor.counts, Calls(monitor)
        self._lower, self._upper = form.reduction.lower, form.reduction.upper
        self._base = form.reduction.fixed_values
        # Presolve put these on a bound, where f may be undefined though the user left them room.
        self._forced: Vector = EMPTY
        if len(form.structure.free) < problem.n:
            self._forced = np.flatnonzero(~form.reduction.free & (problem.lower < problem.upper))
        exact = monitor.options.hessian_approximation == "exact"
        self._matrix: Any = problem.hessian if exact else None
        self._product: Any = problem.hessian_product if exact else None
        self.has_hessian: bool = self._matrix is not None or self._product is not None
        self._assembling, self._products_seen = False, 0
        self._takes_matrices: bool = form.structure.algebra.wants_matrix(True)
        self.quadratic: bool = problem.quadratic and self.has_hessian
        self.differenced: bool = problem.gradient is None
        self._rough_slopes: bool = self.differenced
        self._constant: Hessian | None = None
        self._columns: Vector | None = None
        self._least_error = 0.0
        # With limited-memory the user has asked for few calls, and differences are only the last resort.
        self.limited_memory: bool = not exact and monitor.options.preset != "paper"
        self.uses_secants: bool = self.limited_memory
        self._secants: SecantHessian | None = None
        self._last: Point | None = None
        self.noise = 0.0  # in f, where it was measured to exceed rounding
        self._relative_noise, self._noise_changes, self._first_scale = EPS, 0, 0.0

    def _gather(self, vector: Vector) -> Vector:
        structure = self._structure
        return (
            vector if structure.is_plain else gathered(vector, structure.free, structure.column_scale, structure.size)
        )

    def at(self, v: Vector) -> Point:
        x = v if self._structure.is_plain else self._structure.spread(v, self._base)
        return Point(v, x, self._value(x))

    def f_at(self, v: Vector) -> float:
        return self._value(self._structure.spread(v, self._base))

    def gradient_at(self, v: Vector) -> Vector:
        return self._gather(self._gradient(self._structure.spread(v, self._base)))

    def differentiate(self, point: Point) -> bool:
        """Give the point its gradient. False if f or the gradient is undefined there."""
        if point.gradient is None:
            point.user_gradient, error = self._gradient_and_error(point.x)
            point.gradient_error = None if error is None else self._gather(error)
            point.gradient = self._gather(point.user_gradient)
        return isfinite(point.f) and is_finite(point.gradient)

    def defined_at(self, v: Vector) -> Point | None:
        """The differentiated point, for a start; None where f is undefined."""
        point = self.at(v)
        defined = isfinite(point.f) and self.differentiate(point)
        if len(self._forced) and not (defined and self._is_smooth_in(point, self._forced)):
            forced, self._forced = self._forced, EMPTY
            lower, upper = self.problem.lower[forced], self.problem.upper[forced]
            inside = np.nextafter(lower, upper) + HAIR, np.nextafter(upper, lower) - HAIR
            self._base = self._base.copy()
            self._base[forced] = np.clip(np.clip(self._base[forced], *inside), lower, upper)
            return self.defined_at(v)
        return point if defined else None

    def measure_noise(self, point: Point) -> float:
        return noise_level(self._value, point.x, self._lower, self._upper)

    def _is_smooth_in(self, point: Point, variables: Vector) -> bool:
        return is_finite(point.user_gradient[variables])

    def undefined_rows(self, x: Vector) -> Vector:
        return np.arange(0)

    def settled_start(self, point: Point) -> Point:
        """Differences need to know the noise from the first step on."""
        return (self.remeasured(point) if self.differenced else None) or point

    def remeasured(self, point: Point) -> Point | None:
        """The point differentiated anew, if the noise in f there is not what was assumed."""
        if self._noise_changes == _MOST_NOISE_CHANGES:
            return None
        scale = terms_of_f(point, None)
        noise, rounding = self.measure_noise(point), F_ROUNDING * scale
        low, high = sorted((max(noise, rounding), max(self.noise, rounding)))
        if not high > _NOISE_CHANGE * low:
            return None
        self.noise, self._noise_changes = noise * (noise > rounding), self._noise_changes + 1
        self._relative_noise = max(self.noise / max(scale, self._first_scale, TINY), EPS)
        self._first_scale = self._first_scale or scale
        return self.defined_at(point.v)

    def hessian(self, point: Point) -> Hessian:
        if self.uses_secants:
            return self._by_secants(point)
        if not self._assembling and self._matrix is None and self._is_worth_assembling(point):
            self._assembling, self._constant = True, None
        if self._constant is not None:
            return self._constant
        try:
            result = self._new_hessian(point)
        except _OperatorGiven:
            result = self._new_hessian(point)
        if self.quadratic:
            self._constant = result
        return result

    def _by_secants(self, point: Point) -> Hessian:
        if self._secants is None:
            self._secants = SecantHessian(self._structure, self.problem.variable_scaling)
        elif self._last is not None and self._last is not point:
            self._secants.learn(point.x - self._last.x, self._slopes_at(point) - self._slopes_at(self._last))
        self._last, self.uses_secants = (
            point,
            self._secants.updates < (_MOST_LIMITED_UPDATES + len(point.v) if self.limited_memory else _MOST_UPDATES),
        )
        return self._secants.hessian(point.v, point.gradient)

    def drop_secants(self, at_a_stall: bool = False) -> bool:
        """From now on take differences, which can show negative curvature. Whether that is a change."""
        dropped = self.uses_secants and (at_a_stall or not self.limited_memory)
        self.uses_secants = self.uses_secants and not dropped
        return dropped

    def hessian_at(self, iterate: PrimalDual) -> Hessian:
        """Of the Lagrangian. Linear rows add nothing to that of f."""
        return self.hessian(iterate.point)

    def _is_worth_assembling(self, point: Point) -> bool:
        """Whether CG has spent about as many products as assembling takes."""
        total = self._counts.hessian_product
        on_last_point, self._products_seen = total - self._products_seen, total
        # One assembly of a quadratic serves every point, and a barrier will visit many.
        overall = total + _BARRIER_PRODUCTS * self._structure.bounded if self.quadratic else None
        return self._structure.algebra.should_assemble(self._quadratic_columns(point).size, on_last_point, overall)

    def _quadratic_columns(self, point: Point) -> Vector:
        """The free variables, less those that enter a large quadratic only linearly."""
        if self._columns is None:
            self._columns = free = self._structure.free
            if self.quadratic and free.size > MOST_ASSEMBLED:
                generic = full(point.x.size, 0.0)
                generic[free] = probe(free.size)
                self._columns = free[self._times(point, generic)[free] != 0]
        return self._columns

    def _new_hessian(self, point: Point) -> Hessian:
        if self._assembling or self._wants_matrix():
            return self._restriction.hessian(self._user_hessian(point), self.quadratic)
        if self._matrix is not None and self._product is None:
            return ProductHessian.of(self._restriction.hessian(self._user_hessian(point), self.quadratic), point.v)
        return self._by_products(point)

    def _wants_matrix(self) -> bool:
        has_matrix = self._matrix is not None
        return (has_matrix and self._takes_matrices) or self._structure.algebra.wants_matrix(has_matrix)

    def _by_products(self, point: Point) -> Hessian:
        zeros = full(point.x.size, 0.0)
        room = np.minimum(point.x - self._lower, self._upper - point.x)
        sizes = (
            self._gather(np.minimum(room, np.maximum(np.abs(point.x).mean(), LEAST_SIZE))) / self._structure.units**2
        )
        return ProductHessian(lambda v: self._gather(self._times(point, self._structure.spread(v, zeros))), sizes)

    def _value(self, x: Vector) -> float:
        self._counts.objective += 1
        return self.calls.number(self.problem.objective, x, "objective")

    def _gradient(self, x: Vector) -> Vector:
        return self._gradient_and_error(x)[0]

    def _gradient_and_error(self, x: Vector) -> tuple[Vector, Vector | None]:
        problem = self.problem
        self._counts.gradient += 1
        if problem.gradient is None:
            step = differences.relative_step(self._relative_noise)
            return differences.Differences(self._value, x, problem.lower, problem.upper, step).gradient(self.noise)
        # What computes f with noise computes its gradient with noise too.
        error = self.noise / np.maximum(np.abs(x), 1.0) if self.noise else None
        return self.calls.vector(problem.gradient, x, len(x), "gradient"), error

    def _more(self) -> tuple[Any, ...]:
        """What the user's second derivatives take after x."""
        return ()

    def _slopes(self, x: Vector) -> Vector:
        """The gradient of the function whose curvature is sought."""
        return self._gradient(x)

    def _slopes_at(self, point: Point) -> Vector:
        return point.user_gradient

    def _times(self, point: Point, vector: Vector) -> Vector:
        self._monitor.check_time()
        self._counts.hessian_product += 1
        if self._product is None:
            error = self._relative_noise ** (0.5 if self._rough_slopes else 1.0)
            error = max(error, self._least_error)
            product = differences.hessian_product(
                self._slopes, point.x, self._slopes_at(point), vector, self._lower, self._upper, error
            )
        else:
            earlier = self.calls.error
            product = self.calls.vector(
                self._product, point.x, vector.size, "Hessian product", (*self._more(), vector.copy())
            )
            if self._counts.hessian_product == 1 and self.calls.error is not earlier:
                self.calls.raise_if_faulty()
        return product if is_finite(product) else np.where(np.isfinite(product), product, 0.0)

    def _user_hessian(self, point: Point) -> Matrix:
        self._counts.hessian += 1
        size = len(point.x)
        if self._matrix is None:
            return differences.assembled(partial(self._times, point), size, self._quadratic_columns(point))
        value = self.calls.anything(self._matrix, point.x, self._more())
        if value is RAISED:
            if self._counts.hessian == 1:
                self.calls.raise_if_faulty()
            return no_entries(size, size)
        if self._restriction.knows(value):
            return value
        if hasattr(value, "matvec"):
            matrix, self._matrix = self._matrix, None
            self._product = self._product or _operator_products(matrix)
            raise _OperatorGiven
        if not is_sparse(value):
            return real_vector(value, size * size, "Hessian").reshape(size, size)
        if value.shape != (size, size):
            raise ModelError(f"The Hessian has shape {value.shape}, but there are {size} variables.")
        return value

    def is_defined(self, x: Vector) -> bool:
        """Whether f and its gradient in the free variables exist at a point in the user's variables."""
        return isfinite(self._value(x)) and is_finite(self._gradient(x)[self._structure.free])


class _OperatorGiven(Exception):
    """The Hessian turned out to be a LinearOperator, and is taken by its products from now on."""


def _operator_products(hessian: Callable[..., Matrix]) -> Callable[..., Vector]:
    """The operator is asked for once at each point."""
    last: dict[bytes, Matrix] = {}

    def times(*arguments: Vector) -> Vector:
        key = np.hstack(arguments[:-1]).tobytes()
        if key not in last:
            last.clear()
            last[key] = hessian(*arguments[:-1])
        return last[key] @ arguments[-1]

    return times
