"""Makes the name 'ipopt' mean Rcmtr in both of Pyomo's factories, on request."""

from __future__ import annotations

import shutil
from typing import Any, NoReturn

import pyomo.environ as pyo
from pyomo.common.factory import Factory
from pyomo.contrib.solver.common.factory import SolverFactory

from rcmtr_model import OptionError
from rcmtr_model.adapter_api import NO_SIPOPT, Installation

from .legacy import LegacyRcmtr
from .solver import Rcmtr


class LegacyAsIpopt(LegacyRcmtr):
    as_ipopt = True


class AsIpopt(Rcmtr):
    as_ipopt = True


class NoSensitivities(LegacyRcmtr):
    def available(self, exception_flag: bool = True) -> bool:
        return False

    def solve(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise OptionError(NO_SIPOPT)


_displaced: list[tuple[Any, str, Any, str]] = []  # each factory and name, with the class and the doc that it had


def install(as_ipopt: bool | None = None) -> Installation:
    """`as_ipopt` says whether 'ipopt' means Rcmtr. The result undoes the change, also as a context manager."""
    before = bool(_displaced)
    if as_ipopt and not before:
        entries: list[Any] = [(pyo.SolverFactory, name, LegacyAsIpopt) for name in ("ipopt", "ipopt_v2")]
        entries += [(SolverFactory, "ipopt", AsIpopt)]
        entries += [] if shutil.which("ipopt_sens") else [(pyo.SolverFactory, "ipopt_sens", NoSensitivities)]
        for factory, name, ours in entries:
            _displaced.append(
                (factory, name, *((factory.get_class(name), factory.doc(name)) if name in factory else (None, "")))
            )
            _register(factory, name, ours, "Rcmtr, standing in for Ipopt")
    elif as_ipopt is not None and not as_ipopt:
        uninstall()
    return Installation(lambda: install(before))


def uninstall() -> None:
    """Give the name 'ipopt' back to Ipopt. Solver objects that are already made stay Rcmtr's."""
    while _displaced:
        _register(*_displaced.pop())


def _register(factory: Any, name: str, solver: Any, doc: str) -> None:
    factory.unregister(name)
    if solver is not None:
        # The new factory's own `register` would write to the old one too, and rename the class.
        Factory.register(factory, name, doc)(solver)
