"""CasADi expressions for f and the nonlinear rows, as the functions that a `Problem` takes."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from rcmtr_model import Options
from rcmtr_model.adapter_api import Vector

from .buffers import Buffered, Compiler, Expression, dense
from .degrees import is_rough
from .hessian import SecondDerivatives


def _attempted(derive: Callable[[], Expression]) -> Expression | None:
    """A user's Callback may offer no derivatives. The engine then takes differences."""
    try:
        return derive()
    except RuntimeError:
        return None


class CompiledObjective:
    """f(x, p) and its derivatives. The Hessian is built only if it is sparse and the options use it."""

    def __init__(
        self,
        x: Expression,
        p: Expression,
        f: Expression,
        compiler: Compiler | None = None,
        gradient: Expression | None = None,
        hessian: Callable[[Expression, Expression], Expression] | None = None,
    ) -> None:
        """`gradient` and `hessian`, a function of f's weight and the rows' multipliers, are the user's own."""
        self._x, self._p, self._f, self._given_hessian = x, p, f, hessian
        self._compiler = compiler = compiler or Compiler()
        self.value = compiler.compiled("nlp_f", [x, p], dense(f))
        self.value.result = None
        self._slope = _attempted(lambda: ca.gradient(f, x)) if gradient is None else ca.vec(gradient)
        self.gradient: Any = None
        if self._slope is not None:
            self.gradient = compiler.compiled("nlp_grad_f", [x, p], dense(self._slope))
        self._parameters = np.zeros(p.nnz())

    def functions(self, p: Vector, options: Options) -> dict[str, Any]:
        """The keyword arguments of a `Problem`, valid until the next call."""
        self._parameters = p
        arguments = {"objective": self.value.hold(p), "gradient": self.gradient and self.gradient.hold(p)}
        second = self._second if options.hessian_approximation == "exact" else None
        if second is not None:
            matrix = None if options.linear_algebra == "matrix-free" else second.matrix
            if matrix is not None or second.has_product:
                arguments.update(self._curvature_arguments(matrix and matrix.hold(p)))
        return arguments

    def _curvature_arguments(self, matrix: Buffered | None) -> dict[str, Any]:
        return {"hessian": matrix, "hessian_product": self.hessian_product, "quadratic": self._is_quadratic}

    def hessian_product(self, x: Vector, vector: Vector) -> Vector:
        assert self._second is not None
        return self._second.product(x, self._parameters, vector)

    @cached_property
    def _second(self) -> SecondDerivatives | None:
        kind = type(self._x)
        given = self._given_hessian and self._given_hessian(kind(1), kind(0, 1))
        if self._slope is None and given is None:
            return None
        return SecondDerivatives(self._x, self._p, self._slope, given, self._compiler, self.gradient)

    @cached_property
    def _is_quadratic(self) -> bool:
        assert self._second is not None
        return self._given_hessian is None and self._second.is_constant() and not is_rough(self.value.function)


class CompiledLagrangian(CompiledObjective):
    """With nonlinear rows c(x, p). The Hessian is that of weight * f + multipliers' c."""

    def __init__(
        self,
        x: Expression,
        p: Expression,
        f: Expression,
        c: Expression,
        compiler: Compiler | None = None,
        gradient: Expression | None = None,
        hessian: Callable[[Expression, Expression], Expression] | None = None,
        jacobian: Expression | None = None,
    ) -> None:
        super().__init__(x, p, f, compiler, gradient, hessian)
        self._c, self._rows = c, self._compiler.compiled("nlp_g", [x, p], c)
        if jacobian is None:
            jacobian = _attempted(lambda: ca.jacobian(c, x))
        self._jacobian = None if jacobian is None else self._compiler.by_rows("nlp_jac_g", [x, p], jacobian.T)

    def functions(self, p: Vector, options: Options) -> dict[str, Any]:
        rows = {"constraints": self._rows.hold(p), "jacobian": self._jacobian and self._jacobian.hold(p)}
        return {**super().functions(p, options), **rows}

    def _curvature_arguments(self, matrix: Buffered | None) -> dict[str, Any]:
        if matrix is not None:
            return {"lagrangian_hessian": matrix}
        return {"lagrangian_hessian_product": self.lagrangian_hessian_product}

    def lagrangian_hessian_product(self, x: Vector, weight: float, multipliers: Vector, vector: Vector) -> Vector:
        assert self._second is not None
        return self._second.product(x, np.concatenate([[weight], multipliers, self._parameters]), vector)

    @cached_property
    def _second(self) -> SecondDerivatives | None:
        kind = type(self._x)
        weight, multipliers = kind.sym("weight"), kind.sym("multipliers", self._c.numel())
        given = self._given_hessian and self._given_hessian(weight, multipliers)
        slope = None
        if given is None:
            slope = _attempted(lambda: ca.gradient(weight * self._f + ca.dot(multipliers, self._c), self._x))
            if slope is None:
                return None
        parameters = ca.vertcat(
            weight, multipliers, *map(ca.vec, self._p.primitives() if kind is ca.MX else [self._p.nz[:]])
        )
        return SecondDerivatives(self._x, parameters, slope, given, self._compiler)
