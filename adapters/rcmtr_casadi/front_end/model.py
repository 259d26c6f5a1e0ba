"""A CasADi problem, checked and compiled, that turns nlpsol's inputs into a `Problem`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from rcmtr_model import ModelError, Options, Problem
from rcmtr_model.adapter_api import (
    Product,
    Vector,
    axpy,
    full,
    is_finite,
    listing,
    scattered,
    taken,
    without_constants,
)

from ..graphs.buffers import Expression, checked_function, column, dense
from ..graphs.undefined import undefined_term
from .compiled import is_compiled, loaded, unpacked
from .evaluators import Evaluator, evaluator_of
from .settings import Settings
from .source import CasadiSource

Namer = Callable[[int], str]


class Parts(NamedTuple):
    """x and g are dense columns."""

    x: Expression
    p: Expression
    f: Expression
    g: Expression


class Model:
    row_units: Vector | float = 1.0  # what Opti has divided g by

    def __init__(
        self, nlp: Any, settings: Settings, variable_name: Namer | None = None, row_name: Namer | None = None
    ) -> None:
        if is_compiled(nlp := loaded(nlp)):
            vars(self)["oracle"], (nlp, settings) = nlp, unpacked(nlp, settings)
        self._settings, self.row_name = settings, row_name or "g[{}]".format
        if _is_in_form(nlp):
            self.function, self.p_sparsity = nlp, nlp.sparsity_in(1)
            self.x_shape, self.g_shape = _outer_shape(nlp.size_in(0)), _outer_shape(nlp.size_out(1))
            self.variable_name = variable_name or (lambda index: str(nlp.sx_in(0)[index]))
            return
        x, p, f, g, self.x_shape, self.g_shape = _expressions(nlp)
        for name, symbols in (("x", x), ("p", p)):
            if not symbols.is_valid_input():
                raise ModelError(f"'{name}' must consist of plain symbols, not of expressions.")
        self.variable_name = variable_name or _symbol_names(x)
        self.p_sparsity, self.parts = p.sparsity(), Parts(x, p, f, g)
        if settings.expand and isinstance(x, ca.MX):
            # Reading has no need of the scalar form, which would copy each stage many times.
            self.function, self.oracle  # noqa: B018
            del self.parts

    # The model is given in one of these two forms, and the other is built only in need.
    @cached_property
    def function(self) -> ca.Function:
        """From x and p to f and g."""
        return checked_function("nlp", [self.parts.x, self.parts.p], self.parts.f, self.parts.g)

    @cached_property
    def parts(self) -> Parts:
        is_expanded = self._settings.expand and not self.function.is_a("SXFunction")
        return Parts(*_expressions(self.function.expand() if is_expanded else self.function)[:4])

    def expand(self) -> None:
        """Make `function` scalar, as the option `expand` has made the parts."""
        self.parts  # noqa: B018
        del self.function

    @cached_property
    def has_objective(self) -> bool:
        return bool(ca.depends_on(self.parts.f, self.parts.x))

    def drop_objective(self) -> None:
        """`has_objective` still tells of the model as it was given."""
        self.has_objective  # noqa: B018
        self.parts = self.parts._replace(f=type(self.parts.x)(0))
        vars(self).pop("function", None)

    @cached_property
    def evaluator(self) -> Evaluator:
        return evaluator_of(self, self._settings)

    def merged(self, linear: Vector, nonlinear: Vector) -> Vector:
        """One value for each row of g."""
        if len(nonlinear) == 0:
            return linear
        result = scattered(full(len(linear) + len(nonlinear), 0.0), self.evaluator.linear, None, linear)
        return scattered(result, self.evaluator.nonlinear, None, nonlinear)

    @cached_property
    def oracle(self) -> ca.Function:
        x, p, f, g = self.parts
        x, g = ca.reshape(x, self.x_shape), ca.reshape(g, self.g_shape)
        return ca.Function("nlp", [x, p], [f, g], ["x", "p"], ["f", "g"])

    @cached_property
    def lagrangian(self) -> tuple[Expression, Expression]:
        x, _, f, g = self.parts
        multipliers = type(x).sym("lam_g", g.numel())
        return multipliers, f + ca.dot(multipliers, g)

    def constraints(self, inputs: Mapping[str, Vector]) -> tuple[dict[str, Any], Vector]:
        """The keyword arguments of a `Problem` apart from the compiled functions, and the linear rows' constants."""
        p, linear, nonlinear = inputs["p"], self.evaluator.linear, self.evaluator.nonlinear
        A, constants = self.evaluator.rows(inputs)
        if not is_finite(constants):
            rows = listing(linear[~np.isfinite(constants)], self.row_name)
            raise ModelError(f"The constant term is not finite in {rows}{_undefined_parameters(p)}.")

        def explain(x: Vector) -> str | None:
            term = undefined_term(*self.parts[:2], ca.vertcat(*self.parts[2:]), x, p)
            return (term or "The model is undefined") + cause if (cause := _undefined_parameters(p)) else term

        def row_function(x: Vector) -> Vector:
            return without_constants(self.evaluator.row_values(x, p), constants, Product(A) @ x)

        arguments = {
            "x0": inputs["x0"],
            "A": A,
            "row_lower": axpy(taken(inputs["lbg"], linear), -1.0, constants),
            "row_upper": axpy(taken(inputs["ubg"], linear), -1.0, constants),
            "lower": inputs["lbx"],
            "upper": inputs["ubx"],
            "row_multipliers": taken(inputs["lam_g0"], linear),
            "bound_multipliers": inputs["lam_x0"],
            "variable_names": self.variable_name,
            "row_names": lambda row: self.row_name(linear[row]),
            "row_function": row_function if linear.size else None,
            "explain": explain,
        }
        if nonlinear.size:
            arguments.update(
                constraint_lower=taken(inputs["lbg"], nonlinear),
                constraint_upper=taken(inputs["ubg"], nonlinear),
                constraint_multipliers=taken(inputs["lam_g0"], nonlinear),
                constraint_names=lambda row: self.row_name(nonlinear[row]),
            )
        return arguments, constants

    def problem(self, inputs: Mapping[str, Vector], options: Options) -> tuple[Problem, Vector]:
        arguments, constants = self.constraints(inputs)
        problem = Problem(**self.evaluator.functions(inputs["p"], options), **arguments)
        CasadiSource(self, constants).describes(problem)
        return problem, constants


def _undefined_parameters(p: Vector) -> str:
    """One that is unused or masked does no harm, so they are named only after a failure."""
    places = np.flatnonzero(np.isnan(p))
    return f", and the parameter is NaN in {listing(places, 'p[{}]'.format)}" if places.size else ""


def _expressions(nlp: Any) -> tuple[Any, ...]:
    """x, p, f and g, with x and g as columns; then the shapes that those two have outside."""
    if isinstance(nlp, ca.Function):
        if nlp.n_in() != 2 or nlp.n_out() != 2:
            raise ModelError(f"A Function given as the problem must map (x, p) to (f, g), unlike {nlp}.")
        symbols = nlp.sx_in() if nlp.is_a("SXFunction") else nlp.mx_in()
        nlp = dict(zip("xpfg", [*symbols, *nlp.call(symbols, nlp.is_a("MXFunction"), False)]))
    if isinstance(nlp, ca.NlpBuilder):
        nlp = {"x": ca.vertcat(*nlp.x), "f": nlp.f, "g": ca.vertcat(*nlp.g)}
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
        value = given.get(name, kind(0, 1))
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
    p, f = p if p.numel() else kind(*p.shape) if "p" in given else kind(0, 0), dense(f) if f.numel() else kind(0)
    return (
        column(x),
        p,
        f,
        dense(column(g)),
        _outer_shape(x.shape),
        _outer_shape(g.shape),
    )


def _outer_shape(shape: tuple[int, int]) -> tuple[int, int]:
    """A row stays one, and all else becomes a column."""
    return shape if shape[0] == 1 and shape[1] else (shape[0] * shape[1], 1)


def _is_in_form(nlp: Any) -> bool:
    """Whether it is an SX Function that can be read as it stands."""
    if not (isinstance(nlp, ca.Function) and nlp.is_a("SXFunction") and nlp.n_in() == nlp.n_out() == 2):
        return False
    dense_vectors = nlp.nnz_in(0) == nlp.numel_in(0) and nlp.nnz_out(1) == nlp.numel_out(1)
    return dense_vectors and nlp.nnz_out(0) == nlp.numel_out(0) == 1 and not nlp.has_free()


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
