"""How Ipopt takes options: it reads a file, prints in its own layout, and keeps a structure under differences."""

from __future__ import annotations

import codecs
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import OptionError
from ..inputs import to_scipy
from ..kernels.arrays.csr import Csr, with_values
from ..options import Options, flattened, plain_name
from ..problem import Problem
from ..runtime.log import ITERATIONS

_WORD = re.compile(r'"([^"]*)"|#.*|([^\s"#]+)')


def with_ipopt_habits(given: Mapping[str, Any], as_ipopt: bool, file_wins: bool = True) -> dict[str, Any]:
    """The options with those of the file. It is read when standing in for Ipopt, or when an option names it.

    Of two keys for one option the later counts, but in the file the earlier, as in Ipopt.
    """
    options = dict(flattened(given))
    named = [str(options.pop(key)).strip() for key in list(options) if plain_name(key) == "option_file_name"]
    path = named[-1] if named else "ipopt.opt"
    found = {}
    if os.path.isfile(path) and (as_ipopt or named):
        found = _read(path)
    elif os.path.isfile(path):
        warnings.warn(
            f"Rcmtr ignores {path}, unless it stands in for Ipopt or option_file_name names it.", stacklevel=3
        )
    elif named and named[-1] not in ("", "ipopt.opt"):
        warnings.warn(f"The options file {path} does not exist.", stacklevel=3)
    if file_wins:
        options = {key: value for key, value in options.items() if plain_name(key) not in found}
    values = found | {plain_name(key): value for key, value in options.items()}
    defaults: dict[str, Any] = {}
    if as_ipopt:
        level = values.get("print_level", ITERATIONS)
        defaults = {"print_level": ITERATIONS, "file_print_level": level, "log_layout": "ipopt"}
    return {f"ipopt.{name}": value for name, value in (defaults | found).items()} | options


def for_differences(options: Options, problem: Problem, is_given: bool) -> Options:
    """The options to solve with, where `is_given` says that the script's own code gives some derivatives.

    Only those can be stubs. An adapter's own are exact, so differences could only be worse.
    """
    if options.gradient_approximation == options.jacobian_approximation == "exact":
        return options
    if not is_given:
        return replace(options, gradient_approximation="exact", jacobian_approximation="exact")
    if options.jacobian_approximation != "exact" and problem.jacobian is not None:
        found = problem.jacobian(np.clip(problem.x0, problem.lower, problem.upper))
        if isinstance(found, Csr):  # like Ipopt, trust its structure
            problem.jacobian_sparsity = to_scipy(with_values(found, np.ones(found.data.size))).tocsc().astype(bool)
    return options


def _read(path: str) -> dict[str, str]:
    """Names and values apart by white space, with # before a comment and quotes around a value with spaces."""
    with open(path, "rb") as file:
        data = file.read()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace").replace("\x1a", "")
    words = [match[2] or match[1] for match in _WORD.finditer("\n".join(text.splitlines())) if match.lastindex]
    if len(words) % 2:
        raise OptionError(
            f"{path} must hold pairs of a name and a value, as in 'tol 1e-6', but ends with '{words[-1]}'."
        )
    for name in words[::2]:
        if not re.fullmatch(r"[A-Za-z][\w.]*", name):
            raise OptionError(f"{path} has '{name}' where the name of an option should be, as in 'tol 1e-6'.")
    return {plain_name(name): value for name, value in reversed(list(zip(words[::2], words[1::2])))}
