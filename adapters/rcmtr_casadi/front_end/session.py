"""One nlpsol solver's numbers: inputs in, a solve, outputs back."""

from __future__ import annotations

import math
import threading
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from rcmtr_model import Iterate, Iteration, ModelError, Problem, Result, Solver, Status
from rcmtr_model.adapter_api import (
    Product,
    Vector,
    announce,
    axpy,
    below,
    for_differences,
    interruptible,
    is_finite,
    listing,
    rows_of,
    some,
)

from ..graphs.buffers import Outlet, raise_if_interrupted
from .contract import DEFAULTS, OUTPUTS, input_shapes, output_shapes, read_inputs
from .model import Model
from .settings import Settings
from .statistics import running_statistics, statistics

Observer = Callable[[int, dict[str, ca.DM]], object]  # takes the number of its earlier calls, and nlpsol's outputs
_ALPHABETICAL = sorted(OUTPUTS)  # the order of the keys in CasADi's results
# CasADi 3.7 can crash on Ctrl-C while it makes a DM. Later ones are spared the cost of the guard.
_guarded: Any = interruptible() if ca.__version__.startswith("3.7") else lambda method: method


class Session:
    def __init__(self, name: str, model: Model, settings: Settings) -> None:
        self.name, self.model, self.settings = name, model, settings
        self.shapes = input_shapes(model)
        self._sizes = {name: shape.nnz() for name, shape in self.shapes.items()}
        outputs = output_shapes(model)
        self._outlet = Outlet([outputs[name] for name in _ALPHABETICAL])
        self._solver = Solver()
        # The compiled functions share their buffers, and a threaded map calls from several threads.
        self.lock = threading.RLock()
        self._last: tuple[Result, dict[str, float], float, int] | None = None
        self._running: list[Iteration] = []  # the lines of a solve that is calling back
        model.evaluator.prepare(settings.options, bool(self._sizes["p"] and settings.calc_lam_p))

    def read(self, given: Mapping[str, Any]) -> dict[str, Vector]:
        return read_inputs(given, self.shapes, self._sizes)

    @_guarded
    def solve(self, given: Mapping[str, Any], observer: Observer | None = None) -> dict[str, ca.DM]:
        inputs, settings = self.read(given), self.settings
        for low, high, name in (("lbx", "ubx", self.model.variable_name), ("lbg", "ubg", self.model.row_name)):
            crossed = below(inputs[high], inputs[low])
            if some(crossed):
                raise ModelError(f"Ill-posed problem: {low} > {high} for {listing(np.flatnonzero(crossed), name)}.")
        if observer is None and settings.iteration_callback is not None:
            observer = self._call_back
        with self.lock:
            started = time.process_time()
            problem, constants = self._problem(inputs)
            merged, calls, in_callback = self.model.merged, 0, 0.0

            def outputs_at(found: Result | Iterate, f: float, row_values: Vector) -> dict[str, ca.DM]:
                g = merged(axpy(row_values, 1.0, constants), found.constraint_values)
                lam_g = merged(found.row_multipliers, found.constraint_multipliers)
                return self._outputs(inputs["p"], found.x, f, g, found.bound_multipliers, lam_g)

            def callback(iterate: Iterate) -> object:
                nonlocal calls, in_callback
                assert observer is not None
                self._running.append(line := iterate.iteration)
                if line.number % settings.iteration_callback_step:
                    return False
                before, calls = time.perf_counter(), calls + 1
                wish = self._observed(
                    observer, calls - 1, outputs_at(iterate, line.f, Product(rows_of(problem)) @ iterate.x)
                )
                in_callback += time.perf_counter() - before
                return wish

            try:
                options = for_differences(settings.options, problem, not self.model.evaluator.is_read)
                result = self._solver.solve(problem, options, callback=callback if observer else None)
            finally:
                self._running = []
            outputs = outputs_at(result, result.f, result.row_values)
            seconds = self.model.evaluator.take_seconds()
            seconds["callback_fun"] = in_callback
            self._last = result, seconds, time.process_time() - started, calls
        announce(result, problem, options)
        if settings.as_ipopt and result.status is Status.EVALUATION_ERROR:
            warnings.warn(f"Rcmtr: {result.message}", stacklevel=2)
        if settings.print_time:
            print(f"{self.name}: Rcmtr took {result.iterations} iterations in {result.times.total * 1e3:.2f} ms")
        if settings.error_on_fail and not result.success:
            raise RuntimeError(f"nlpsol process failed with '{self.stats()['return_status']}'. {result.message}")
        return outputs

    def _problem(self, inputs: dict[str, Vector]) -> tuple[Problem, Vector]:
        """Ipopt's scripts expect a status where a measurement or the last solution is NaN, and no exception."""
        try:
            return self.model.problem(inputs, self.settings.options)
        except ModelError as error:
            if not self.settings.as_ipopt or (is_finite(inputs["x0"]) and is_finite(inputs["p"])):
                raise
            cause = str(error).removesuffix(".")
        finite = {name: np.where(np.isfinite(inputs[name]), inputs[name], 1.0) for name in ("x0", "p")}
        free = {name: np.full(self._sizes[name], DEFAULTS[name]) for name in ("lbg", "ubg")}
        problem, constants = self.model.problem(inputs | finite | free, self.settings.options)
        problem.objective, problem.explain = lambda x: np.nan, lambda x: cause
        return problem, constants + np.nan

    def stats(self) -> dict[str, Any]:
        if self._running:
            return running_statistics(self._running)
        if self._last is None:
            raise RuntimeError("No stats available: the solver has not been called yet.")
        return statistics(self._last[0], self.settings.options, *self._last[1:])

    def _outputs(self, p: Vector, x: Vector, f: float, g: Vector, lam_x: Vector, lam_g: Vector) -> dict[str, ca.DM]:
        lam_p: Vector | float = 0.0
        if self._sizes["p"] and self.settings.calc_lam_p:
            lam_p = np.nan
            # Without a value of f, x may be where the model fails.
            if not math.isnan(f):
                lam_p = -self.model.evaluator.parameter_slope(x, p, lam_g)
        matrices = self._outlet.matrices([f, g, lam_g, lam_p, lam_x, x])
        return dict(zip(_ALPHABETICAL, matrices))

    def _observed(self, observer: Observer, count: int, outputs: dict[str, ca.DM]) -> object:
        """Whether to stop. Ipopt's plugin stops after a callback that fails, unless it is told to ignore errors."""
        try:
            with interruptible():
                return observer(count, outputs)
        except Exception as error:
            if isinstance(error, RuntimeError):
                raise_if_interrupted(error)
            if not (self.settings.as_ipopt or self.settings.iteration_callback_ignore_errors):
                raise
            warnings.warn(f"The iteration callback failed: {type(error).__name__}: {error}", stacklevel=2)
            return not self.settings.iteration_callback_ignore_errors

    def _call_back(self, count: int, outputs: dict[str, ca.DM]) -> bool:
        function = self.settings.iteration_callback
        assert function is not None
        answer = function.call([outputs[name] if function.nnz_in(k) else ca.DM() for k, name in enumerate(OUTPUTS)])
        return bool(answer and abs(float(answer[0])) >= 1)  # CasADi rounds it toward zero
