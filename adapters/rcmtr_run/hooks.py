"""Acts on each modelling layer right after the script has imported it, so that nothing is loaded in advance."""

from __future__ import annotations

import os
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec

from . import records

TYPE_CHECKING = False  # importing typing would take longer than all else here
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

SOLVER = "RCMTR_RUN_SOLVER"  # tells a child process to stand in for Ipopt, or only to watch it
_ADAPTERS = {"casadi": "rcmtr_casadi", "pyomo.environ": "rcmtr_pyomo"}


class Hooks:
    """A finder that finds nothing itself. It has a module's own loader call an action once the module has run."""

    def __init__(self, actions: dict[str, Callable[[Any], object]], aliases: dict[str, str]) -> None:
        self._actions, self._aliases = actions, aliases

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name in self._aliases:
            return ModuleSpec(name, _Alias(self._aliases[name]), is_package=True)  # type: ignore[arg-type]
        if name not in self._actions:
            return None
        for finder in sys.meta_path:
            spec = None if finder is self or not hasattr(finder, "find_spec") else finder.find_spec(name, path, target)
            if spec is not None and spec.loader is not None:
                spec.loader = _Followed(spec.loader, self._actions[name])  # type: ignore[assignment]
                return spec
        return None


class _Followed:
    def __init__(self, loader: Any, action: Callable[[Any], object]) -> None:
        self._loader, self._action = loader, action

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        self._action(module)


class _Alias:
    def __init__(self, adapter: str) -> None:
        self._adapter = adapter

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: Any) -> None:
        import_module(self._adapter).install(as_ipopt=True)


def install(solver: str) -> None:
    """In this process. It replaces the hooks that were inherited from a parent."""
    sys.meta_path[:] = [finder for finder in sys.meta_path if not isinstance(finder, Hooks)]
    if solver == "ipopt":
        from .observers import ACTIONS

        sys.meta_path.insert(0, Hooks(ACTIONS, {}))
        return
    # An adapter that the script imports first is still running when its layer arrives, so it installs itself later.
    actions: dict[str, Callable[[Any], object]] = dict.fromkeys(
        _ADAPTERS, lambda layer: import_module(_ADAPTERS[layer.__name__])
    )
    actions |= dict.fromkeys(_ADAPTERS.values(), lambda adapter: adapter.install(as_ipopt=True))
    actions["rcmtr_model.adapter_api"] = lambda api: api.listeners.append(records.note_result)
    sys.meta_path.insert(0, Hooks(actions, {"cyipopt": "rcmtr_cyipopt"}))


def environment(solver: str, record: str) -> dict[str, str]:
    """The variables under which any Python process installs the hooks as it starts, however it was started."""
    paths = [os.path.join(os.path.dirname(__file__), "startup"), os.environ.get("PYTHONPATH")]
    return {SOLVER: solver, records.FILE: record, "PYTHONPATH": os.pathsep.join(filter(None, paths))}
