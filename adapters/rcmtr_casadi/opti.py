"""Solves an Opti stack, and carries the result back into it."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from rcmtr_model import ModelError
from rcmtr_model.adapter_api import interruptible

from .front_end.model import Model
from .front_end.session import Session
from .front_end.settings import Settings
from .function import Composite, SolverFunction
from .graphs.buffers import to_numpy

# The patch replaces these on the class.
_copy = ca.Opti.copy


def solve_opti(
    opti: ca.Opti, plugin_options: Mapping[str, Any] | None = None, solver_options: Mapping[str, Any] | None = None
) -> ca.OptiSol:
    """`opti.solver("rcmtr", ...)` and `opti.solve()` in one call, with nothing patched."""
    solver = OptiSolver(plugin_options, solver_options)
    earlier = vars(opti).get("_rcmtr_explicit")
    if earlier is not None and earlier.settings == solver.settings:
        solver = earlier
    opti._rcmtr_explicit = solver
    return solver.solve(opti, accept_limit=False)


class Solution(ca.OptiSol):
    """CasADi's own OptiSol cannot be built from Python."""

    def __init__(self, opti: ca.Opti, stats: dict[str, Any]) -> None:
        self.__dict__.update(_opti=opti, _stats=stats)

    @property
    def opti(self) -> ca.Opti:
        return self._opti

    def value(self, *arguments: Any) -> Any:
        return self._opti.value(*arguments)

    def value_variables(self) -> Any:
        return self._opti.value_variables()

    def value_parameters(self) -> Any:
        return self._opti.value_parameters()

    def stats(self) -> dict[str, Any]:
        return self._stats

    def __str__(self) -> str:
        return f"OptiSol({self._opti.nx} variables, {self._opti.ng} constraints: {self._stats['return_status']})"

    __repr__ = __str__


class OptiSolver:
    """The options that `opti.solver` was given, and the compiled problem while the stack is unchanged."""

    def __init__(
        self, plugin_options: Mapping[str, Any] | None, solver_options: Mapping[str, Any] | None, as_ipopt: bool = False
    ) -> None:
        options, group = dict(plugin_options or {}), "ipopt" if as_ipopt else "rcmtr"
        # Options written for Ipopt stay valid after the one word is changed.
        # In CasADi, a third argument replaces Ipopt's options in the second.
        replaced = as_ipopt and solver_options
        options[group] = {**({} if replaced else options.get(group, {})), **(solver_options or {})}
        self.settings = Settings.parse(options, as_ipopt)
        self.stats: Callable[[], dict[str, Any]] | None = None  # of the running solve, or else of the last
        self._built: tuple[Any, Any, Session] | None = None

    def _session(self, stack: ca.OptiAdvanced) -> Session:
        parts = baked_parts(stack)
        key = [hash(part) for part in parts], [scale.tobytes() for scale in _scales(stack)]
        if self._built is None or self._built[0] != key:
            # Holding the parts keeps their addresses, which are their hashes, from being reused.
            self._built = key, parts, Session("solver", scaled_model(stack, self.settings), self.settings)
        return self._built[2]

    @interruptible()
    def solve(self, opti: ca.Opti, accept_limit: bool) -> Solution:
        with interruptible():  # so that a press during set-up does not wait for the solve
            stack = ca.OptiAdvanced(opti)
            session, user_callback, inputs = self._session(stack), _user_callback(opti), prepared_inputs(opti)

        def observer(count: int, outputs: dict[str, ca.DM]) -> None:
            stack.res(outputs)
            user_callback(count)

        self.stats = session.stats
        stack.res(session.solve(inputs, observer if user_callback else None))
        stats = session.stats()
        self.stats = lambda: stats  # a copy of the stack shares the session
        if not (stats["success"] or (accept_limit and stats["unified_return_status"] == "SOLVER_RET_LIMITED")):
            raise RuntimeError(
                "Solver failed. You may use opti.debug.value to investigate the latest values of variables. "
                f"return_status is '{stats['return_status']}'. {stats['message']}"
            )
        return Solution(opti.copy(), stats)

    def function(self, opti: ca.Opti) -> SolverFunction:
        return SolverFunction(self._session(ca.OptiAdvanced(opti)))

    @interruptible()
    def to_function(self, opti: ca.Opti, name: str, given: Any, *rest: Any) -> ca.Function:
        """From lists of arguments and of results, or from one dict and the names of each."""
        if isinstance(given, Mapping):
            arguments, results = ([ca.MX(given.get(key, ca.MX())) for key in names] for names in rest[:2])
        else:
            arguments, results, rest = list(given), list(rest[0]), rest[1:]
        stack, solver = ca.OptiAdvanced(opti), self.function(opti)
        if not all(ca.MX(argument).is_valid_input() for argument in arguments):
            raise ModelError("The arguments of to_function must be variables, parameters or duals, not expressions.")
        supplied = {hash(symbol) for argument in arguments for symbol in ca.symvar(ca.MX(argument))}

        def gathered(kind: int) -> ca.MX:
            pairs = zip(stack.active_symvar(kind), stack.active_values(kind))
            return ca.MX(ca.veccat(*[symbol if hash(symbol) in supplied else value for symbol, value in pairs]))

        x_scale, offset, g_scale, f_scale = (ca.DM(scale) for scale in _scales(stack))
        p = gathered(ca.OPTI_PAR)
        lower, upper = ca.Function("limits", [stack.p], [stack.lbg, stack.ubg])(p)
        inputs = {
            "x0": (gathered(ca.OPTI_VAR) - offset) / x_scale,
            "p": p,
            "lam_g0": gathered(ca.OPTI_DUAL_G) * g_scale / f_scale,
            "lbg": lower / g_scale,
            "ubg": upper / g_scale,
        }
        unused = [f"i{k}" for k in range(len(arguments))]
        before = ca.Function("before", arguments, list(inputs.values()), unused, list(inputs))
        x, lam_g = ca.MX.sym("x", stack.nx), ca.MX.sym("lam_g", stack.ng)
        helper = ca.Function("results", [stack.x, stack.p, stack.lam_g], results, {"allow_free": True})
        outputs = helper.call([x * x_scale + offset, p, lam_g * f_scale / g_scale], True, False)
        return Composite(name, before, solver, ca.Function("after", [*arguments, x, lam_g], outputs), *rest)


def baked_parts(stack: ca.OptiAdvanced) -> list[ca.MX]:
    if stack.problem_dirty():
        stack.bake()
    return [stack.x, stack.p, stack.f, stack.g]


def _scales(stack: ca.OptiAdvanced) -> list[np.ndarray]:
    scales = stack.x_linear_scale, stack.x_linear_scale_offset, stack.g_linear_scale, stack.f_linear_scale
    return [to_numpy(ca.DM(scale)) for scale in scales]


def scaled_model(stack: ca.OptiAdvanced, settings: Settings) -> Model:
    """The problem in the scaled variables and rows that Opti exchanges with a solver."""
    x, p, f, g = baked_parts(stack)
    # A copy, since the user's stack may change before a name is looked up.
    names = ca.OptiAdvanced(_copy(stack))
    for symbol in stack.active_symvar(ca.OPTI_VAR):
        if stack.get_meta(symbol).domain != ca.OPTI_DOMAIN_REAL:
            raise ModelError(f"Rcmtr solves continuous problems, and {_brief(names.describe(symbol))} is an integer.")
    for constraint in stack.constraints():
        if stack.get_meta_con(constraint).type == ca.OPTI_PSD:
            raise ModelError(f"Matrix inequalities are not supported: {_brief(names.describe(constraint))}.")
    x_scale, offset, g_scale, f_scale = _scales(stack)
    f = f if f.numel() else ca.MX(0)
    if (x_scale != 1).any() or offset.any():
        f, g = ca.substitute([f, g], [x], [x * x_scale + offset])
    nlp = {"x": x, "p": p, "f": f / f_scale[0], "g": g / g_scale if (g_scale != 1).any() else g}
    model = Model(
        nlp,
        settings,
        lambda index: _brief(names.x_describe(int(index))),
        lambda index: _brief(names.g_describe(int(index))),
    )
    model.row_units = g_scale
    return model


def prepared_inputs(opti: ca.Opti) -> dict[str, ca.DM]:
    stack = ca.OptiAdvanced(opti)
    # solve_prepare resets the callback of a native solver, and there is none.
    had_callback = _user_callback(opti) is not None
    if had_callback:
        opti.callback_class()
    try:
        stack.solve_prepare()
    finally:
        if had_callback:
            opti.callback_class(opti._cb)
    return stack.arg()


def _user_callback(opti: ca.Opti) -> Any:
    return vars(opti).get("_fh")


def _brief(description: str) -> str:
    """Opti's several lines about a variable or a constraint, as the source line that made it and its place."""
    found = re.search(r"(?:called from|defined at) (.*):(\d+).*\n(?:  +(.*))?", description + "\n")
    if found is None:
        return " ".join(description.split())
    entry = re.search(r"At nonzero (\d+)", description)
    place = f"{os.path.basename(found[1])}:{found[2]}" + (f", entry {entry[1]}" if entry else "")
    return f"`{found[3].strip()}` ({place})" if found[3] else f"{description.split(' of shape')[0]} ({place})"
