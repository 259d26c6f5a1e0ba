"""A CasADi problem, checked and compiled, that turns nlpsol's inputs into a `Problem`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from rcmtr_model import ModelError, Options, Problem
from rcmtr_model.adapter_api import Vector, is_finite, listing, some

from ..graphs.buffers import Buffered, Expression, compiled
from ..graphs.objective import CompiledObjective
from ..graphs.rows import AffineRows

Namer = Callable[[int], str]


class Model:
    def __init__(
        self, nlp: Any, expand: bool = False, variable_name: Namer | None = None, row_name: Namer | None = None
    ) -> None:
        x, p, f, g = _expressions(nlp)
        for name, symbols in (("x", x), ("p", p)):
            if not symbols.is_valid_input():
                raise ModelError(f"'{name}' must consist of plain symbols, not of expressions.")
        self.variable_name = variable_name or _symbol_names(x)
        self.row_name = row_name or "g[{}]".format
        self.x, self.p, self.f, self.g = x, p, f, g
        if expand and isinstance(x, ca.MX):
            self.x, self.p, self.f, self.g = _expressions(self.oracle.expand())
        self.rows = AffineRows(self.x, self.p, self.g)

    @cached_property
    def oracle(self) -> ca.Function:
        return ca.Function("nlp", [self.x, self.p], [self.f, self.g], ["x", "p"], ["f", "g"])

    @cached_property
    def objective(self) -> CompiledObjective:
        return CompiledObjective(self.x, self.p, self.f)

    @cached_property
    def lagrangian(self) -> tuple[Expression, Expression]:
        multipliers = type(self.x).sym("lam_g", self.g.numel())
        return multipliers, self.f + ca.dot(multipliers, self.g)

    @cached_property
    def parameter_slope(self) -> Buffered:
        multipliers, lagrangian = self.lagrangian
        return compiled(
            "grad_p", [self.x, self.p, multipliers], ca.project(ca.gradient(lagrangian, self.p), self.p.sparsity())
        )

    def require_linear_rows(self) -> None:
        if self.rows.nonlinear.size:
            names = listing(self.rows.nonlinear, self.row_name)
            raise ModelError(f"Rcmtr needs linear constraints, and these are not linear in x: {names}.")

    def constraints(self, inputs: Mapping[str, Vector]) -> tuple[dict[str, Any], Vector]:
        """The keyword arguments of a `Problem` apart from the objective's, and the rows' constant terms."""
        p = inputs["p"]
        if some(np.isnan(p)):
            raise ModelError(f"The parameter is NaN in {listing(np.flatnonzero(np.isnan(p)), 'p[{}]'.format)}.")
        A, constants = self.rows.at(p)
        constants[self.rows.nonlinear] = 0.0
        if not is_finite(constants):
            names = listing(np.flatnonzero(~np.isfinite(constants)), self.row_name)
            raise ModelError(f"The constant term is not finite in {names}.")
        arguments = {
            "x0": inputs["x0"],
            "A": A,
            "row_lower": inputs["lbg"] - constants,
            "row_upper": inputs["ubg"] - constants,
            "lower": inputs["lbx"],
            "upper": inputs["ubx"],
            "row_multipliers": inputs["lam_g0"],
            "bound_multipliers": inputs["lam_x0"],
            "variable_names": self.variable_name,
            "row_names": self.row_name,
        }
        return arguments, constants

    def problem(self, inputs: Mapping[str, Vector], options: Options) -> tuple[Problem, Vector]:
        arguments, constants = self.constraints(inputs)
        return Problem(**self.objective.functions(inputs["p"], options), **arguments), constants


def _expressions(nlp: Any) -> tuple[Expression, Expression, Expression, Expression]:
    if isinstance(nlp, ca.Function):
        if nlp.n_in() != 2 or nlp.n_out() != 2:
            raise ModelError(f"A Function given as the problem must map (x, p) to (f, g), unlike {nlp}.")
        symbols = nlp.sx_in() if nlp.is_a("SXFunction") else nlp.mx_in()
        nlp = dict(zip("xpfg", [*symbols, *nlp.call(symbols, nlp.is_a("MXFunction"), False)]))
    if not isinstance(nlp, Mapping):
        raise ModelError(f"The problem must be a dict with x, p, f and g, or a Function, not {type(nlp).__name__}.")
    if unknown := sorted(set(nlp) - set("xpfg")):
        raise ModelError(f"The problem has no field '{unknown[0]}'. The fields are x, p, f and g.")
    # The structures of casadi.tools hold their expression in `cat`.
    given = {name: getattr(value, "cat", value) for name, value in nlp.items()}
    kind: Any = type(given.get("x"))
    if kind not in (ca.SX, ca.MX):
        raise ModelError("The problem needs decision variables 'x', as SX or MX symbols.")
    parts: list[Expression] = []
    for name in "xpfg":
        value = given.get(name, [])
        try:
            part = ca.vertcat(kind(0, 1), *value) if isinstance(value, list | tuple) else value
            parts.append(part if isinstance(part, kind) else kind(part))
        except (NotImplementedError, RuntimeError):
            raise ModelError(f"'{name}' must be {kind.__name__} like 'x', not {type(value).__name__}.") from None
    x, p, f, g = parts
    if f.numel() > 1:
        raise ModelError(f"The objective f must be a scalar, but its shape is {f.shape}.")
    if not x.is_dense():
        raise ModelError("The decision variables 'x' must be dense.")
    return ca.vec(x), p if p.numel() else kind(0, 1), ca.densify(f) if f.numel() else kind(0), ca.densify(ca.vec(g))


def _symbol_names(x: Expression) -> Namer:
    def name(index: int) -> str:
        if isinstance(x, ca.SX):
            return str(x[index])
        for symbol in x.primitives():
            if index < symbol.numel():
                break
            index -= symbol.numel()
        return f"{symbol.name()}[{index}]" if symbol.numel() > 1 else str(symbol.name())

    return name
