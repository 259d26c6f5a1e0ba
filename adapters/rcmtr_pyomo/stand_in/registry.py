"""Makes the names that mean Ipopt in Pyomo mean Rcmtr, on request."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import pyomo.environ as pyo
from pyomo.common.factory import Factory
from pyomo.contrib import appsi
from pyomo.contrib.pynumero.algorithms.solvers import cyipopt_solver
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.solvers import ipopt
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

from rcmtr_model.adapter_api import Installation

from .appsi import AppsiIpopt, LegacyAppsiIpopt
from .cyipopt import CyIpopt
from .shell import Asl, ShellIpopt
from .sipopt import SIpopt
from .v2 import IpoptV2, LegacyIpoptV2

_NAMES = [
    (pyo.SolverFactory, "ipopt", ShellIpopt),
    (pyo.SolverFactory, "ipopt_sens", SIpopt),
    (pyo.SolverFactory, "cyipopt", CyIpopt),
    (pyo.SolverFactory, "asl", Asl),
    (pyo.SolverFactory, "ipopt_v2", LegacyIpoptV2),
    (pyo.SolverFactory, "appsi_ipopt", LegacyAppsiIpopt),
    (SolverFactory, "ipopt", IpoptV2),
    (appsi.base.SolverFactory, "ipopt", AppsiIpopt),
]
# Scripts take these classes from their modules too.
_CLASSES = [
    (ipopt, "Ipopt", IpoptV2),
    (ipopt, "LegacyIpoptSolver", LegacyIpoptV2),
    (appsi.solvers, "Ipopt", AppsiIpopt),
    (appsi.solvers.ipopt, "Ipopt", AppsiIpopt),
    (cyipopt_solver, "PyomoCyIpoptSolver", CyIpopt),
]

_undo: list[Callable[[], None]] = []


def install(as_ipopt: bool | None = None) -> Installation:
    """`as_ipopt` says whether 'ipopt' means Rcmtr. The result undoes the change, also as a context manager."""
    before = bool(_undo)
    if as_ipopt and not before:
        for factory, name, ours in _NAMES:
            theirs = (factory.get_class(name), factory.doc(name)) if name in factory else (None, "")
            _undo.append(partial(_register, factory, name, *theirs))
            _register(factory, name, ours, "Rcmtr, standing in for Ipopt")
        for module, name, ours in _CLASSES:
            _undo.append(partial(setattr, module, name, getattr(module, name)))
            setattr(module, name, ours)
        IPOPT.__new__ = _new_shell
    elif as_ipopt is not None and not as_ipopt:
        uninstall()
    return Installation(lambda: install(before))


def uninstall() -> None:
    """Give the name 'ipopt' back to Ipopt. Solver objects that are already made stay Rcmtr's."""
    while _undo:
        _undo.pop()()


def _new_shell(kind: type, *arguments: Any, **keywords: Any) -> Any:
    """That class keeps its name, since it looks itself up by it, and since its subclasses run other programs."""
    return ShellIpopt(*arguments, **keywords) if _undo and kind is IPOPT else object.__new__(kind)


def _register(factory: Any, name: str, solver: Any, doc: str) -> None:
    factory.unregister(name)
    if solver is not None:
        # The newer factories' own `register` would write to the old one too, and rename the class.
        Factory.register(factory, name, doc)(solver)
