"""The names 'ipopt' and 'asl:ipopt', under which Pyomo runs Ipopt's executable."""

from __future__ import annotations

import logging
import os
import shlex
from pathlib import Path
from typing import Any

from pyomo.solvers.plugins.solvers.ASL import ASL

from rcmtr_model import OptionError
from rcmtr_model.adapter_api import IPOPT_VERSION

from ..legacy import LegacyRcmtr
from ..session import without_file_prefix
from . import watertap

logger = logging.getLogger("pyomo.solvers")


def with_environment(options: dict[str, Any]) -> dict[str, Any]:
    """Ipopt's executable reads the variable ipopt_options before its command line."""
    words = shlex.split(os.environ.get("ipopt_options", "").replace("=", " "))  # noqa: SIM112
    return {name: value for name, value in zip(words[::2], words[1::2]) if name not in options} | options


class ShellIpopt(LegacyRcmtr):
    as_ipopt = True

    def __init__(self, name: str = "ipopt", executable: Any = None, **rest: Any) -> None:
        super().__init__(name=name, **rest)
        self.type, self._executable = "ipopt", executable
        watertap.stand_in()

    def executable(self) -> str:
        """The one that was given, although it is not run."""
        return str(self._executable or super().executable())

    def set_executable(self, name: str | None = None, validate: bool = True) -> None:
        self._executable = name

    def version(self) -> tuple[int, ...]:
        return *IPOPT_VERSION, 0

    def _as_sent(self, options: dict[str, Any]) -> dict[str, Any]:
        if any(key.startswith("OF_") for key in options):  # Pyomo then writes an options file of its own
            if "option_file_name" in options:
                raise OptionError("The option 'option_file_name' cannot be used with options that start with 'OF_'.")
            if Path("ipopt.opt").exists():
                logger.warning("The file ipopt.opt is ignored, since there are options that start with 'OF_'.")
            options = options | {"option_file_name": ""}
        sent = without_file_prefix(options)
        # Where the option `solver` names Ipopt, Pyomo overwrites that variable.
        return sent if _is_ipopt(options.get("solver")) else with_environment(sent)


def _is_ipopt(program: Any) -> bool:
    return Path(str(program)).name.lower() in ("ipopt", "ipopt.exe")


class Asl(ASL):
    """Pyomo's interface to any AMPL solver. Only Ipopt is replaced, be it named by its path or by an option."""

    def __init__(self, **keywords: Any) -> None:
        self._ipopt = ShellIpopt(
            executable=keywords.pop("executable") if _is_ipopt(keywords.get("executable")) else None
        )
        self._by_executable = _is_ipopt(self._ipopt.executable())
        super().__init__(**keywords)

    def _chosen(self) -> Any:
        return self._ipopt if self._by_executable or _is_ipopt(self.options.solver) else super()

    def available(self, exception_flag: bool = True) -> bool:
        return bool(self._chosen().available(exception_flag))

    def executable(self) -> Any:
        return self._chosen().executable()

    def version(self) -> Any:
        return self._chosen().version()

    def solve(self, *arguments: Any, **keywords: Any) -> Any:
        self._ipopt.options = self.options
        return self._chosen().solve(*arguments, **keywords)
