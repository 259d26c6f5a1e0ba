# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The iterate as plain data: the model's values at a point, and the multipliers and residuals that go with it."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

from ..kernels.arrays.csr import Csr
from ..kernels.arrays.reductions import EMPTY, Vector, absolute_dot, norm2, norm_inf, norm_of_quotient
from ..kernels.arrays.vectors import product, quotient
from ..linalg.hessian import Hessian
from ..presolve.standard_form import StandardForm


@dataclass
class Point:
    """A point in the loop's variables `v` and in the user's `x`. The derivatives come on demand."""

    v: Vector
    x: Vector
    f: float
    gradient: Vector = None  # type: ignore[assignment]
    user_gradient: Vector = None  # type: ignore[assignment]
    constraints: Vector = None  # type: ignore[assignment]
    jacobian: Csr = None  # type: ignore[assignment]  # like the values, in the user's order and units
    gradient_error: Vector | None = None  # a bound, where the gradient is from differences or f is noisy


def with_variables(point: Point, v: Vector) -> Point:
    """The same point of the model, with other values of the inequalities' slacks."""
    return Point(
        v,
        point.x,
        point.f,
        point.gradient,
        point.user_gradient,
        point.constraints,
        point.jacobian,
        point.gradient_error,
    )


def in_new_units(point: Point, factors: Vector) -> Point:
    """The same point, after the variables' sizes were multiplied by these factors."""
    point = with_variables(point, quotient(point.v, factors))
    if point.gradient is not None:
        point.gradient = product(point.gradient, factors)
    if point.gradient_error is not None:
        point.gradient_error = product(point.gradient_error, factors)
    return point


class PrimalDual:
    """An iterate for min f(v) subject to c(v) = 0 and s(v) >= 0, where A is the Jacobian of c and E that of s.

    Nothing changes it once it is made. Without bounds, `z` and `bound_slacks` are empty.
    """

    point: Point
    y: Vector  # the multipliers of the rows
    z: Vector  # one positive multiplier for each finite bound
    bound_slacks: Vector  # s, the distance to each finite bound
    lagrangian_gradient: Vector  # grad f + A'y
    dual_residual: Vector  # grad f + A'y - E'z
    primal_residual: Vector  # -c(v), which for linear rows is b - A v
    stationarity: float  # the largest dual residual, in the user's units
    infeasibility: float  # the largest primal residual, in the user's units
    theta: float  # the constraint violation |c(v)|, in the 2-norm; zero unless there are nonlinear rows
    complementarity: float  # the average of s z
    length: float  # the largest entry of v
    last_move: float  # the step that led here over the size of v; inf if no Newton step did


def primal_dual(form: StandardForm, point: Point, y: Vector, dual_residual: Vector) -> PrimalDual:
    """An iterate without bounds, with its primal residual and its measures."""
    iterate: PrimalDual = PrimalDual.__new__(PrimalDual)
    structure = form.structure
    iterate.point, iterate.y, iterate.z, iterate.bound_slacks = point, y, EMPTY, EMPTY
    iterate.lagrangian_gradient = iterate.dual_residual = dual_residual
    iterate.primal_residual = form.primal_residual(point.v, point.constraints)
    iterate.stationarity = (
        norm_inf(dual_residual) if structure.is_plain else norm_of_quotient(dual_residual, structure.units)
    )
    iterate.infeasibility = norm_of_quotient(iterate.primal_residual, structure.row_scale)
    iterate.theta = 0.0 if point.constraints is None else norm2(iterate.primal_residual)
    iterate.complementarity, iterate.length, iterate.last_move = 0.0, norm_inf(point.v), inf
    return iterate


def terms_of_f(point: Point, hessian: Hessian | None) -> float:
    """|f| + |g|'|v| + |v|'|H||v|: the size of what f sums, as far as its value and its derivatives show it."""
    v = point.v
    terms: float = abs(point.f) + absolute_dot(point.gradient, v)
    return terms if hessian is None else terms + absolute_dot(hessian.magnitude(v), v)
