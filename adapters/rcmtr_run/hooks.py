"""Acts on each modelling layer right after the script has imported it, so that nothing is loaded in advance."""

from __future__ import annotations

import os
import sys
from _thread import get_ident
from importlib import import_module
from importlib.machinery import ModuleSpec

from . import records

TYPE_CHECKING = False  # importing typing would take longer than all else here
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

SOLVER = "RCMTR_RUN_SOLVER"  # tells a child process to stand in for Ipopt, or only to watch it
STARTUP = os.path.join(os.path.dirname(__file__), "startup")
_LAYERS = {"rcmtr_casadi": "casadi", "rcmtr_pyomo": "pyomo"}  # by their adapters
# The modules through which a script can reach Ipopt. A solver class may be imported without pyomo.environ.
_DOORS = {
    "casadi": ("casadi",),
    "pyomo": (
        "pyomo.environ",
        "pyomo.solvers.plugins.solvers.IPOPT",
        "pyomo.contrib.solver.solvers.ipopt",
        "pyomo.contrib.appsi.solvers.ipopt",
        "pyomo.contrib.pynumero.algorithms.solvers.cyipopt_solver",
    ),
    "cyipopt": ("cyipopt",),
    "rcmtr_model": ("rcmtr_model.adapter_api",),
}


class Hooks:
    """A finder that finds nothing itself. It acts once for each layer, when an import has opened a door to Ipopt.

    A layer and its adapter count as one. The action waits for the outermost import of them to end, since it needs
    modules that may be half run until then. The first door does not wait for the layer: a module there may solve.
    """

    def __init__(self, actions: dict[str, Callable[[], object]], aliases: dict[str, str]) -> None:
        self._actions, self._aliases = actions, aliases
        self._asking: set[tuple[int, str]] = set()  # by thread, the names that the other finders are asked for
        self._running: dict[tuple[int, str], str] = {}  # by thread and layer, the outermost module

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name in self._aliases:
            return ModuleSpec(name, _Alias(self._aliases[name]), is_package=True)  # type: ignore[arg-type]
        layer, question = _LAYERS.get(root := name.partition(".")[0], root), (get_ident(), name)
        if layer not in self._actions or question in self._asking:  # Pyomo's finder asks the others too
            return None
        outermost = self._running.get((get_ident(), layer))
        if outermost is not None and (name != _DOORS[layer][0] or outermost.startswith("rcmtr_")):
            return None
        self._asking.add(question)
        try:
            specs = (each.find_spec(name, path, target) for each in sys.meta_path if hasattr(each, "find_spec"))
            spec = next(filter(None, specs), None)
        finally:
            self._asking.remove(question)
        if spec is not None and hasattr(spec.loader, "exec_module"):
            spec.loader = _Followed(spec.loader, self, layer)  # type: ignore[assignment]
        return spec

    def run(self, loader: Any, module: Any, layer: str) -> None:
        key, name = (get_ident(), layer), module.__name__
        self._running.setdefault(key, name)
        try:
            loader.exec_module(module)
        finally:
            if self._running.get(key) == name:
                del self._running[key]
        if any(door in sys.modules for door in _DOORS[layer]) and (action := self._actions.pop(layer, None)):
            action()


class _Finders(list):
    """Python asks the hooks first, even where a library puts a finder in front that answers for every module."""

    def __iter__(self) -> Iterator[Any]:
        return iter(sorted(super().__iter__(), key=lambda finder: not isinstance(finder, Hooks)))


class _Followed:
    def __init__(self, loader: Any, hooks: Hooks, layer: str) -> None:
        self._loader, self._hooks, self._layer = loader, hooks, layer

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._hooks.run(self._loader, module, self._layer)


class _Alias:
    def __init__(self, adapter: str) -> None:
        self._adapter = adapter

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: Any) -> None:
        import_module(self._adapter).install(as_ipopt=True)


def install(solver: str) -> None:
    """In this process. It replaces the hooks that were inherited from a parent."""
    sys.meta_path = _Finders(finder for finder in sys.meta_path if not isinstance(finder, Hooks))
    if solver == "ipopt":
        from .observers import ACTIONS

        sys.meta_path.insert(0, Hooks(ACTIONS, {}))
        return
    actions = {
        "casadi": lambda: import_module("rcmtr_casadi").install(as_ipopt=True),
        "pyomo": lambda: import_module("rcmtr_pyomo").install(as_ipopt=True),
        "rcmtr_model": _listen,
    }
    sys.meta_path.insert(0, Hooks(actions, {"cyipopt": "rcmtr_cyipopt"}))


def _listen() -> None:
    engine = import_module("rcmtr_model.adapter_api")
    engine.listeners.append(records.note_result)
    if records.REPORTS in os.environ:
        engine.examiners.append(import_module("rcmtr_run.explaining").examine)


def environment(solver: str, record: str) -> dict[str, str]:
    """The variables under which any Python process installs the hooks as it starts, however it was started."""
    paths = [STARTUP, os.environ.get("PYTHONPATH")]
    return {SOLVER: solver, records.FILE: record, "PYTHONPATH": os.pathsep.join(filter(None, paths))}
