"""What `Problem` and `minimize_ipopt` share: cyipopt's options, its rule for exceptions, and its results."""

from __future__ import annotations

import logging
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import rcmtr_model
from rcmtr_cyipopt.exceptions import CyIpoptEvaluationError, WrongProblem
from rcmtr_model import Iterate, ModelError, OptionError, Options, Result
from rcmtr_model.adapter_api import IPOPT_CODES, IPOPT_MESSAGES, Vector, announce, with_ipopt_habits

_FUNCTIONS = "objective gradient constraints jacobian hessian lagrangian_hessian".split()


class _Aborted(BaseException):
    """Carries a callback's exception past the engine, which would take it for an undefined point."""


def checked_option(name: str | bytes, value: Any) -> tuple[str, Any]:
    """As text. A wrong one is a TypeError, as in cyipopt."""
    key, given = (each.decode() if isinstance(each, bytes) else each for each in (name, value))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the solve will warn, once for all options
        try:
            Options.parse(with_ipopt_habits({key: given}, as_ipopt=False))
        except OptionError as error:
            raise TypeError(str(error)) from None
    return key, given


def parsed(options: Mapping[str, Any]) -> Options:
    """With those of the options file."""
    return Options.parse(with_ipopt_habits({f"ipopt.{name}": each for name, each in options.items()}, as_ipopt=True))


def solved(
    arguments: dict[str, Any], options: Options, callback: Callable[[Iterate], object] | None = None
) -> tuple[Result, dict[str, Any]]:
    """From the keyword arguments of an `rcmtr_model.Problem`: the result, and cyipopt's `info`."""
    guarded: dict[str, Any] = {
        name: _guarded(arguments[name]) for name in _FUNCTIONS if arguments.get(name) is not None
    }
    try:
        problem = rcmtr_model.Problem(**arguments | guarded)
    except ModelError as error:
        raise WrongProblem(str(error)) from None
    try:
        result = rcmtr_model.solve(problem, options, callback=callback)
    except _Aborted as aborted:
        raise aborted.args[0] from None
    announce(result, problem, options)
    status = IPOPT_CODES[result.status]
    more = {"obj_val": result.f, "status": status, "status_msg": IPOPT_MESSAGES[status], "message": result.message}
    return result, vectors(result, options.sense) | more


def unsolved(error: WrongProblem, x: Vector, rows: int) -> dict[str, Any]:
    """The `info` of a solve that could not start. Only scripts for cyipopt itself expect that, and no exception."""
    if sys.modules.get("cyipopt") is not sys.modules["rcmtr_cyipopt"]:
        raise error
    logging.getLogger("cyipopt").error("%s", error)
    status, message = error.status, str(error)
    sizes = {"g": rows, "mult_g": rows, "mult_x_L": x.size, "mult_x_U": x.size}
    more = {"x": x, "obj_val": np.nan, "status": status, "status_msg": IPOPT_MESSAGES[status], "message": message}
    return {name: np.full(size, np.nan) for name, size in sizes.items()} | more


def vectors(found: Result | Iterate, sense: float) -> dict[str, Any]:
    """With grad f + J' mult_g - mult_x_L + mult_x_U = 0."""
    pushes = sense * found.bound_multipliers
    return {
        "x": found.x,
        "g": found.constraint_values,
        "mult_g": found.constraint_multipliers,
        "mult_x_L": sense * np.maximum(-pushes, 0.0),
        "mult_x_U": sense * np.maximum(pushes, 0.0),
    }


def _guarded(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except (CyIpoptEvaluationError, ModelError):
            raise
        except Exception as error:
            raise _Aborted(error) from None

    return call
