"""Evaluates by CasADi a model that is not read: one of large matrices, or with the user's derivatives."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from rcmtr_model import OptionError, Options
from rcmtr_model.adapter_api import Csr, Vector

from ..graphs.buffers import Buffered, Compiler, Expression
from ..graphs.objective import CompiledLagrangian, CompiledObjective
from ..graphs.rows import AffineRows
from ..graphs.split import split_rows
from .settings import Settings


class CasadiEvaluator:
    is_read = False

    def __init__(self, model: Any, settings: Settings, failure: type[Exception]) -> None:
        self._model, self._settings = model, settings
        self._compiler = Compiler(settings.function_options, failure)
        self._split = split_rows(model.parts.x, model.parts.p, model.parts.g)
        self._rows = AffineRows(model.parts.x, model.parts.p, self._split.affine_part, self._split.function)
        self.linear, self.nonlinear = self._split.linear, self._split.nonlinear

    def prepare(self, options: Options, with_parameter_slope: bool) -> None:
        self.functions(np.zeros(self._model.parts.p.nnz()), options)
        if self._rows.is_constant and not self._rows.is_guarded:
            self._rows.matrix(np.ones(self._model.parts.p.nnz()))
        if with_parameter_slope:
            self._parameter_slope  # noqa: B018

    def rows(self, inputs: Mapping[str, Vector]) -> tuple[Csr, Vector]:
        return self._rows.at(inputs["p"], inputs["x0"], inputs["lbx"], inputs["ubx"])

    def row_values(self, x: Vector, p: Vector) -> Vector:
        return self._rows.values(x, p)

    def functions(self, p: Vector, options: Options) -> dict[str, Any]:
        return self._objective.functions(p, options)

    def parameter_slope(self, x: Vector, p: Vector, multipliers: Vector) -> Vector | float:
        return np.nan if self._parameter_slope is None else self._parameter_slope(x, p, multipliers)

    def take_seconds(self) -> dict[str, float]:
        seconds: dict[str, float] = defaultdict(float)
        for function in self._compiler.made:
            seconds[function.name] += function.seconds
            function.seconds = 0.0
        return seconds

    @cached_property
    def _objective(self) -> CompiledObjective:
        x, p, split, given = self._model.parts.x, self._model.parts.p, self._split, self._settings
        gradient = None if given.grad_f is None else self._called(given.grad_f, "grad_f", (x.numel(), 1))
        hessian = None if given.hess_lag is None else self._given_hessian
        if split.nonlinear.size == 0:
            return CompiledObjective(x, p, self._model.parts.f, self._compiler, gradient, hessian)
        jacobian = None
        if given.jac_g is not None:
            jacobian = self._called(given.jac_g, "jac_g", (self._model.parts.g.numel(), x.numel()))[
                split.nonlinear.tolist(), :
            ]
        return CompiledLagrangian(
            x, p, self._model.parts.f, split.nonlinear_part, self._compiler, gradient, hessian, jacobian
        )

    def _called(self, function: ca.Function, option: str, shape: tuple[int, int], *more: Expression) -> Expression:
        """The derivative that a Function in nlpsol's options gives, as its last output."""
        arguments = [ca.reshape(self._model.parts.x, self._model.x_shape), self._model.parts.p, *more]
        if not isinstance(function, ca.Function) or function.n_in() != len(arguments):
            raise OptionError(
                f"Option '{option}' must be a Function of {len(arguments)} inputs, starting with x and p."
            )
        # A function may leave empty the inputs that it does not use.
        used = [each if function.nnz_in(k) else type(each)(function.sparsity_in(k)) for k, each in enumerate(arguments)]
        result = function.call(used)[-1]
        if result.shape != shape and not (option == "grad_f" and result.numel() == shape[0]):
            raise OptionError(f"Option '{option}' gives shape {result.shape}, but {shape} is needed.")
        return result

    def _given_hessian(self, weight: Expression, multipliers: Expression) -> Expression:
        every, size = type(self._model.parts.x).zeros(self._model.parts.g.numel()), self._model.parts.x.numel()
        if multipliers.numel():
            every[self._split.nonlinear.tolist()] = multipliers
        matrix = self._called(self._settings.hess_lag, "hess_lag", (size, size), weight, every)
        return ca.tril2symm(matrix) if matrix.sparsity().is_tril() else ca.triu2symm(ca.triu(matrix))

    @cached_property
    def _parameter_slope(self) -> Buffered | None:
        x, p, (multipliers, lagrangian) = self._model.parts.x, self._model.parts.p, self._model.lagrangian
        try:
            given = self._settings.grad
            slope = ca.gradient(lagrangian, p) if given is None else given(x, p, 1, multipliers)[-1]
            slope = ca.project(slope, p.sparsity())
        except RuntimeError:
            return None
        return self._compiler.compiled("nlp_grad", [x, p, multipliers], slope)
