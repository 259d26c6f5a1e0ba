"""The two ways to evaluate a model: on the engine's tapes, or by CasADi where the model cannot be read."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from rcmtr_model import Options
from rcmtr_model.adapter_api import (
    AFFINE,
    QUADRATIC,
    Csr,
    Graph,
    GraphTape,
    TapedFunctions,
    TapedRows,
    TooLarge,
    Vector,
    arranged,
)

from ..graphs.foreign import Unreadable
from ..graphs.reading import Reader
from .settings import Settings


class EvaluationFailed(ArithmeticError):
    """Like Ipopt, the engine reports this as a status even at the start."""


class Evaluator(Protocol):
    linear: Vector  # the rows of g that are proved affine in x
    nonlinear: Vector
    is_read: bool  # so that no derivative comes from the script's own code

    def prepare(self, options: Options, with_parameter_slope: bool) -> None:
        """Build the derivatives now, as CasADi does, so that the first solve is not the slow one."""

    def rows(self, inputs: Mapping[str, Vector]) -> tuple[Csr, Vector]:
        """A and the constant terms, for nlpsol's inputs."""

    def row_values(self, x: Vector, p: Vector) -> Vector:
        """Of the linear rows, by the model's own operations. It follows `rows`."""

    def functions(self, p: Vector, options: Options) -> dict[str, Any]:
        """The keyword arguments of a `Problem` for f and the nonlinear rows, valid until the next call."""

    def parameter_slope(self, x: Vector, p: Vector, multipliers: Vector) -> Vector | float:
        """The Lagrangian's gradient in p; NaN where a Callback has no derivatives."""

    def take_seconds(self) -> dict[str, float]:
        """Spent in each function since the last call."""


def evaluator_of(model: Any, settings: Settings) -> Evaluator:
    own = settings.function_options or any(
        each is not None for each in (settings.grad_f, settings.jac_g, settings.hess_lag)
    )
    failure = EvaluationFailed if settings.as_ipopt else RuntimeError
    found = None if own else _taped(model, settings, failure)
    if found is None and not own and settings.expand and not model.function.is_a("SXFunction"):
        model.expand()
        found = _taped(model, settings, failure)
    if found is not None:
        return found
    from .by_casadi import CasadiEvaluator

    return CasadiEvaluator(model, settings, failure)


def _taped(model: Any, settings: Settings, failure: type[Exception]) -> TapedEvaluator | None:
    function, parameters = model.function, model.p_sparsity.nnz()
    size, is_exact = function.nnz_in(0), settings.options.hessian_approximation == "exact"
    reader = Reader(failure, size if is_exact else min(size, function.nnz_out()))
    # CasADi sweeps an MX graph without recording it. For an SX graph it would need more memory than a tape.
    is_mx = not function.is_a("SXFunction")
    if is_mx and settings.expand is False:
        return None
    with suppress(Unreadable, *([TooLarge] if is_mx or function.find_functions(0) else [])):
        found = reader.read(function)
        # Expanding drops assertions and the like, and a script that asks for it may count on that.
        if found is not None and not (is_mx and settings.expand and reader.calls_out):
            evaluator = TapedEvaluator(*found, size, parameters, not reader.calls_out, is_mx)
            if found[0].calls is not None:  # the derivatives of a call may yet turn out too large
                evaluator.prepare(settings.options, bool(parameters and settings.calc_lam_p))
            return evaluator
    return None


class TapedEvaluator:
    def __init__(self, graph: Graph, constants: Vector, size: int, parameters: int, is_read: bool, is_mx: bool) -> None:
        """The graph's outputs are f and g."""
        graph, constants = arranged(graph, constants, np.full(size, AFFINE))
        degrees, self.is_read = graph.degrees(size), is_read
        self.linear, self.nonlinear = np.flatnonzero(degrees[1:] <= AFFINE), np.flatnonzero(degrees[1:] > AFFINE)
        self._graph, self._x, self._p = graph, slice(size), slice(size, size + parameters)
        self._inputs = np.concatenate([np.zeros(size + parameters), constants])
        self._rows = TapedRows(graph, self.linear + 1, size, is_mx)
        self._functions = TapedFunctions(graph, np.append(0, self.nonlinear + 1), size, degrees[0] <= QUADRATIC, is_mx)

    @cached_property
    def _in_parameters(self) -> GraphTape:
        return GraphTape(self._graph, np.arange(self._graph.outputs.size), self._p.start, self._p.stop - self._p.start)

    def prepare(self, options: Options, with_parameter_slope: bool) -> None:
        self._functions.arguments(options)
        if with_parameter_slope:
            self._in_parameters  # noqa: B018

    def _with(self, p: Vector) -> Vector:
        self._inputs[self._p] = p
        return self._inputs

    def rows(self, inputs: Mapping[str, Vector]) -> tuple[Csr, Vector]:
        return self._rows.at(self._with(inputs["p"]))

    def row_values(self, x: Vector, p: Vector) -> Vector:
        return self._rows.tape.results(x)

    def functions(self, p: Vector, options: Options) -> dict[str, Any]:
        self._functions.hold(self._with(p))
        return self._functions.arguments(options)

    def parameter_slope(self, x: Vector, p: Vector, multipliers: Vector) -> Vector:
        self._inputs[self._x] = x
        self._in_parameters.hold(self._inputs)
        self._functions.seconds["nlp_grad"] = 0.0
        return self._in_parameters.gradient(p, np.concatenate(([1.0], multipliers)))

    def take_seconds(self) -> dict[str, float]:
        seconds = self._functions.seconds
        self._functions.seconds = dict.fromkeys(seconds, 0.0)
        return defaultdict(float, seconds)
