"""A model that `generate_dependencies` wrote and a compiler built. CasADi cannot differentiate it again."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import casadi as ca

from rcmtr_model import ModelError

from ..graphs.buffers import raise_if_interrupted
from .settings import Settings

# What Ipopt's solver offers through get_function: the inputs and the outputs of each.
PARTS = {
    "nlp_f": ("x p", "f"),
    "nlp_g": ("x p", "g"),
    "nlp_grad_f": ("x p", "f grad:f:x"),
    "nlp_jac_g": ("x p", "g jac:g:x"),
    "nlp_hess_l": ("x p lam:f lam:g", "triu:hess:gamma:x:x"),
    "nlp_grad": ("x p lam:f lam:g", "f g grad:gamma:x grad:gamma:p"),
}
_SETTINGS = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l", "grad": "nlp_grad"}


def part(oracle: ca.Function, name: str) -> ca.Function:
    return oracle.factory(name, *(ports.split() for ports in PARTS[name]), {"gamma": ["f", "g"]})


def loaded(nlp: Any) -> Any:
    """The Function `nlp` of a shared library, a C file or an Importer. Any other problem is returned as it is."""
    if not isinstance(nlp, str | os.PathLike | ca.Importer):
        return nlp
    source = nlp if isinstance(nlp, ca.Importer) else os.fspath(nlp)
    try:
        return ca.external("nlp", ca.Importer(source, "shell") if str(source).endswith(".c") else source)
    except RuntimeError as error:
        raise_if_interrupted(error)
        raise ModelError(f"The compiled model {nlp} cannot be loaded. {error}") from None


def is_compiled(nlp: Any) -> bool:
    return isinstance(nlp, ca.Function) and nlp.class_name() == "External" and nlp.n_in() == nlp.n_out() == 2


def unpacked(oracle: ca.Function, settings: Settings) -> tuple[Any, Settings]:
    """The problem, and the settings with the library's derivatives where the options give none."""
    found = {}
    for name in PARTS:
        try:
            found[name] = part(oracle, name)
        except RuntimeError as error:  # the library lacks it
            raise_if_interrupted(error)
    x, p = oracle.mx_in()
    f, g = (found[name](x, p) if name in found else oracle(x, p)[k] for k, name in enumerate(("nlp_f", "nlp_g")))
    own: dict[str, Any] = {key: found.get(name) for key, name in _SETTINGS.items() if getattr(settings, key) is None}
    return {"x": x, "p": p, "f": f, "g": g}, replace(settings, expand=False, **own)
