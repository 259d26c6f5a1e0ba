"""`rootfinder`'s nlpsol plugin, with Rcmtr as its solver."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from .front_end.settings import Settings
from .function import Composite, build


def rootfinder(native: Callable[..., ca.Function], name: str, problem: Any, options: Mapping[str, Any]) -> ca.Function:
    """Rcmtr finds the root. CasADi's Newton solver, which stops there at once, gives derivatives of every order."""
    own = {key: value for key, value in options.items() if not key.startswith("nlpsol") and key != "constraints"}
    prefix = "nlpsol_options."
    inner = {key.removeprefix(prefix): value for key, value in options.items() if key.startswith(prefix)}
    inner |= {"error_on_fail": options.get("error_on_fail", True), **options.get("nlpsol_options", {})}
    newton = native(name, "newton", problem, {**own, "abstol": np.inf, "error_on_fail": False})

    arguments, unknown = newton.mx_in(), options.get("implicit_input", 0)
    others = ca.veccat(ca.MX(0, 1), *arguments[:unknown], *arguments[unknown + 1 :])
    residual = newton.oracle().call(arguments)[options.get("implicit_output", 0)]
    nlp = {"x": arguments[unknown], "p": others, "g": residual}
    solver = build(name, nlp, Settings.parse(inner, as_ipopt=options["nlpsol"] == "ipopt"))

    signs = np.array(options.get("constraints") or np.zeros(arguments[unknown].numel()))
    limits = {"lbx": np.where(signs > 0, 0, -np.inf), "ubx": np.where(signs < 0, 0, np.inf), "lbg": 0, "ubg": 0}
    inputs = {"x0": arguments[unknown], "p": others, **{key: ca.MX(ca.DM(value)) for key, value in limits.items()}}
    blind = {"is_diff_in": [False] * len(arguments), "never_inline": True}
    before = ca.Function(
        "before", arguments, list(inputs.values()), [f"i{k}" for k in range(len(arguments))], list(inputs), blind
    )
    root, multipliers = ca.MX.sym("root", arguments[unknown].sparsity()), ca.MX.sym("lam_g", residual.sparsity())
    outputs = newton.call([*arguments[:unknown], root, *arguments[unknown + 1 :]])
    after = ca.Function("after", [*arguments, root, multipliers], outputs)
    return Composite(
        name, before, solver, after, newton.name_in(), newton.name_out(), {"allow_duplicate_io_names": True}
    )
