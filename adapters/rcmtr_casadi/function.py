"""`nlpsol`: the solver as a CasADi Function."""

from __future__ import annotations

import inspect
import json
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import casadi as ca
import numpy as np

from rcmtr_model import ModelError
from rcmtr_model.adapter_api import interruptible

from .front_end.callbacks import NODE_NAME, SolverNode
from .front_end.compiled import PARTS, part
from .front_end.contract import DEFAULTS, OUTPUTS, SeveralColumns
from .front_end.model import Model
from .front_end.session import Session
from .front_end.settings import Settings

NO_FILES = (
    "Rcmtr runs in Python, so this Function cannot be saved, serialised or turned into C code. Use pickle to send the "
    "solver to another process, generate_dependencies or the option jit to compile the model, or Ipopt for C code."
)
_SAVED = "rcmtr_"  # starts the name of a saved solver's oracle; its options follow in hexadecimal
_SYMBOLIC, _NUMERIC = (ca.MX, ca.SX), {ca.DM, np.ndarray, float, int}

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
        return ca.nlpsol(name, solver, nlp, opts or {})
    return build(name, nlp, Settings.parse(opts))


@interruptible()
def build(name: str, nlp: Any, settings: Settings) -> SolverFunction:
    return SolverFunction(Session(name, Model(nlp, settings), settings))


class PythonFunction(ca.Function):
    """A Function that holds the solver. CasADi would write it to a file that it could not read back."""

    def with_ipopt(self) -> ca.Function:
        """The same with CasADi's own Ipopt, marked for `restored`. A file can hold that."""
        raise ModelError(NO_FILES)

    def save(self, *arguments: Any) -> None:
        self.with_ipopt().save(*arguments)

    def serialize(self, *arguments: Any) -> Any:
        return self.with_ipopt().serialize(*arguments)

    def generate(self, *arguments: Any) -> NoReturn:
        raise ModelError(NO_FILES)


def restored(function: ca.Function) -> ca.Function:
    """Rcmtr's solver again, where that is what was saved."""
    if function.is_null():
        return function
    if function.class_name() == "IpoptInterface" and (oracle := function.oracle()).name().startswith(_SAVED):
        given = json.loads(bytes.fromhex(oracle.name().removeprefix(_SAVED)))
        return build(function.name(), oracle, Settings.parse(given, as_ipopt=True))
    parts = {each.name(): each for each in function.find_functions(0)} if function.is_a("MXFunction") else {}
    before, after = parts.pop("before", None), parts.pop("after", None)
    if before is not None and after is not None and len(parts) == 1:
        solver = restored(*parts.values())
        if isinstance(solver, SolverFunction):
            naming = function.name_in(), function.name_out(), {"allow_duplicate_io_names": True}
            return Composite(function.name(), before, solver, after, *naming)
    return function


def holds_solver(function: ca.Function) -> bool:
    return any(inner.name() == NODE_NAME and "Callback" in inner.class_name() for inner in function.find_functions())


class _Wrapper(ca.Function):
    """An MX Function around the solver's Callback, which gives it nlpsol's defaults."""

    def __init__(self, session: Session) -> None:
        node = SolverNode(session)
        inputs = [ca.MX.sym(name, shape) for name, shape in session.shapes.items()]
        options = {"default_in": list(DEFAULTS.values()), "never_inline": True}
        super().__init__(session.name, inputs, node.call(inputs), list(DEFAULTS), OUTPUTS, options)
        _in_use[id(node)] = ca.WeakRef(self), node
        self._sweeper = _Sweeper()


class SolverFunction(PythonFunction):
    """Calls with numbers skip CasADi, so that exceptions and Ctrl-C arrive as themselves."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._wrappers: list[_Wrapper] = []  # threads may each add one, and all use the first

    @property
    def this(self) -> Any:
        """Where CasADi looks for the C++ half of a Function. Building that takes longer than a small solve."""
        if not self._wrappers:
            self._wrappers.append(_Wrapper(self._session))
        return self._wrappers[0].this

    def call(self, arguments: Mapping[str, Any] | Sequence[Any], *flags: bool) -> Any:
        named = type(arguments) is dict or isinstance(arguments, Mapping)
        given: Any = arguments if named else dict(zip(DEFAULTS, arguments))
        is_plain = _NUMERIC.issuperset(map(type, given.values()))
        if (not is_plain and any(map(_is_symbolic, given.values()))) or not (named or len(arguments) == len(DEFAULTS)):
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

    def get_function(self, name: str | None = None) -> Any:
        if name is None:
            return list(PARTS)
        if name not in PARTS:
            raise ModelError(f"The solver has no function '{name}'. It has {', '.join(PARTS)}.")
        return part(self.oracle(), name)

    def generate_dependencies(self, file_name: str, opts: Mapping[str, Any] | None = None) -> str:
        """Write the model's functions as C. `nlpsol` takes what a compiler makes of that, with Ipopt too."""
        generator, options = ca.CodeGenerator(file_name, dict(opts or {})), self._session.settings.options
        generator.add(self.oracle())
        for name in PARTS:
            if name != "nlp_hess_l" or options.hessian_approximation == "exact":
                generator.add(self.get_function(name))
        return str(generator.generate())

    def with_ipopt(self) -> ca.Function:
        text, oracle = self._session.settings.text, self.oracle()
        if text is None:
            raise ModelError(NO_FILES)
        symbols = oracle.sx_in() if oracle.is_a("SXFunction") else oracle.mx_in()
        outputs = oracle.call(symbols, oracle.is_a("MXFunction"), False)
        marked = ca.Function(_SAVED + text.encode().hex(), symbols, outputs, ["x", "p"], ["f", "g"])
        given = {name: value for name, value in json.loads(text).items() if not name.startswith("rcmtr")}
        return inspect.unwrap(ca.casadi._casadi.nlpsol)(self._session.name, "ipopt", marked, given)

    def has_function(self, name: str) -> bool:
        return name in PARTS

    def __reduce__(self) -> tuple[Any, ...]:
        return build, (self._session.name, self.oracle(), self._session.settings)

    def __copy__(self) -> SolverFunction:
        return self

    def __deepcopy__(self, memo: Any = None) -> SolverFunction:
        return build(*self.__reduce__()[1])


def _is_symbolic(value: Any) -> bool:
    return hasattr(type(value), "__MX__") or isinstance(value, _SYMBOLIC)


def _chained(before: ca.Function, solver: ca.Function, after: ca.Function) -> tuple[list[ca.MX], list[ca.MX]]:
    arguments = before.mx_in()
    inputs = before.call(arguments, False, True)  # not inlined, so that `restored` finds it
    found = solver.call(dict(zip(before.name_out(), inputs)))
    return arguments, after.call([*arguments, found["x"], found["lam_g"]])


class Composite(PythonFunction):
    """A solver between two Functions. `before` gives its inputs by name; `after` takes the arguments, x and lam_g."""

    def __init__(
        self, name: str, before: ca.Function, solver: SolverFunction, after: ca.Function, *naming: Any
    ) -> None:
        super().__init__(name, *_chained(before, solver, after), *naming)
        self._parts: tuple[Any, ...] = name, before, solver, after, *naming

    def stats(self, *memory: int) -> dict[str, Any]:
        return self._parts[2].stats()

    def with_ipopt(self) -> ca.Function:
        name, before, solver, after, *naming = self._parts
        return ca.Function(name, *_chained(before, solver.with_ipopt(), after), *naming)

    def __reduce__(self) -> tuple[Any, ...]:
        return Composite, self._parts

    def __copy__(self) -> Composite:
        return self

    def __deepcopy__(self, memo: Any = None) -> Composite:
        name, before, solver, *rest = self._parts
        return Composite(name, before, solver.__deepcopy__(), *rest)
