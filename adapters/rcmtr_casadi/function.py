"""`nlpsol`: the solver as a CasADi Function."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca

from .front_end.callbacks import SolverNode
from .front_end.contract import DEFAULTS, OUTPUTS, SeveralColumns
from .front_end.model import Model
from .front_end.session import Session
from .front_end.settings import Settings

_casadi_nlpsol = ca.nlpsol
_SYMBOLIC = ca.MX, ca.SX

# A graph does not keep a Callback's Python half alive. This table does, for as long as CasADi still
# holds the Function around it.
_in_use: dict[int, tuple[ca.WeakRef, SolverNode]] = {}


class _Sweeper:
    """Freed right after its owner's hold on the Function, it lets go of the Callbacks that nothing needs."""

    def __del__(self, registry: dict[int, tuple[ca.WeakRef, SolverNode]] = _in_use) -> None:
        if not sys.is_finalizing():
            for key, (function, _) in list(registry.items()):
                if not function.alive():
                    registry.pop(key, None)


def nlpsol(name: str, solver: str, nlp: Any, opts: Mapping[str, Any] | None = None) -> ca.Function:
    """Like `casadi.nlpsol`, with "rcmtr" as one more solver. Any other name goes to CasADi."""
    if solver != "rcmtr":
        return _casadi_nlpsol(name, solver, nlp, opts or {})
    return _restore(name, nlp, Settings.parse(opts))


def _restore(name: str, nlp: Any, settings: Settings) -> SolverFunction:
    return SolverFunction(Session(name, Model(nlp, settings), settings))


class SolverFunction(ca.Function):
    """An MX Function around the solver's Callback, which gives it nlpsol's defaults.

    Calls with numbers skip both, so that exceptions and Ctrl-C arrive as themselves.
    """

    def __init__(self, session: Session) -> None:
        node = SolverNode(session)
        inputs = [ca.MX.sym(name, shape) for name, shape in session.shapes.items()]
        options = {"default_in": list(DEFAULTS.values()), "never_inline": True}
        super().__init__(session.name, inputs, node.call(inputs), list(DEFAULTS), OUTPUTS, options)
        self._session = session
        _in_use[id(node)] = ca.WeakRef(self), node
        self._sweeper = _Sweeper()

    def call(self, arguments: Mapping[str, Any] | Sequence[Any], *flags: bool) -> Any:
        named = isinstance(arguments, Mapping)
        given = arguments if isinstance(arguments, Mapping) else dict(zip(DEFAULTS, arguments))
        if any(map(_is_symbolic, given.values())) or not (named or len(arguments) == len(DEFAULTS)):
            return super().call(arguments, *flags)
        try:
            outputs = self._session.solve(given)
        except SeveralColumns:
            return super().call(arguments, *flags)
        return outputs if named else [outputs[name] for name in OUTPUTS]

    def stats(self, *memory: int) -> dict[str, Any]:
        return self._session.stats()

    def oracle(self) -> ca.Function:
        return self._session.model.oracle

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._session.name, self.oracle(), self._session.settings)

    def __copy__(self) -> SolverFunction:
        return self

    def __deepcopy__(self, memo: Any = None) -> SolverFunction:
        return _restore(*self.__reduce__()[1])


def _is_symbolic(value: Any) -> bool:
    return hasattr(type(value), "__MX__") or isinstance(value, _SYMBOLIC)
