"""What `Problem` and `minimize_ipopt` share: cyipopt's options, its rule for exceptions, and its results."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import rcmtr_model
from rcmtr_cyipopt.exceptions import CyIpoptEvaluationError
from rcmtr_model import Iterate, ModelError, OptionError, Options, Result
from rcmtr_model.adapter_api import IPOPT_CODES, IPOPT_MESSAGES, announce, with_ipopt_habits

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


def solved(
    arguments: dict[str, Any], options: Mapping[str, Any], callback: Callable[[Iterate], object] | None = None
) -> tuple[Result, dict[str, Any]]:
    """From the keyword arguments of an `rcmtr_model.Problem`: the result, and cyipopt's `info`."""
    guarded: dict[str, Any] = {
        name: _guarded(arguments[name]) for name in _FUNCTIONS if arguments.get(name) is not None
    }
    parsed = Options.parse(with_ipopt_habits({f"ipopt.{name}": each for name, each in options.items()}, as_ipopt=True))
    try:
        result = rcmtr_model.solve(rcmtr_model.Problem(**arguments | guarded), parsed, callback=callback)
    except _Aborted as aborted:
        raise aborted.args[0] from None
    announce(result)
    status = IPOPT_CODES[result.status]
    more = {"obj_val": result.f, "status": status, "status_msg": IPOPT_MESSAGES[status], "message": result.message}
    return result, vectors(result, parsed.sense) | more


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
