"""nlpsol's options."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from rcmtr_model import ModelError, OptionError, Options
from rcmtr_model.adapter_api import nearest_spelling, with_ipopt_habits

# They tune how CasADi serves a plugin or its own Ipopt interface. None of them can change the solution.
_WITHOUT_EFFECT = """
    ad_weight ad_weight_sp always_inline bound_consistency cache calc_f calc_g calc_lam_x calc_multipliers
    clip_inactive_lam common_options con_integer_md con_numeric_md con_string_md convexify_margin convexify_strategy
    cse custom_jacobian der_options derivative_of detect_simple_bounds detect_simple_bounds_is_simple
    detect_simple_bounds_parts detect_simple_bounds_target_x dump dump_dir dump_format dump_in dump_out enable_fd
    enable_forward enable_jacobian enable_reverse equality eval_errors_fatal external_transform fd_method fd_options
    forward_options gather_stats ignore_check_vec inactive_lam_strategy inactive_lam_value input_scheme inputs_check
    is_diff_in is_diff_out jac_penalty jacobian_options max_io max_iter_eig max_num_dir min_lam monitor never_inline
    nonlinear_variables
    no_nlp_grad oracle_options output_scheme pass_nonlinear_variables post_expand post_expand_options
    postpone_expand print_canonical print_in print_out record_time regularity_check reverse_options sens_linsol
    sens_linsol_options show_eval_warnings specific_options user_data var_integer_md var_numeric_md var_string_md
    verbose verbose_init warn_initial_bounds
"""
_JIT = "jit compiler jit_options jit_cleanup jit_name jit_serialize jit_temp_suffix"
_CLOSE_MATCH = 0.8  # the solver's own options get their turn after this, so only a near miss counts


@dataclass(frozen=True)
class Settings:
    """nlpsol's own options, and the solver's."""

    options: Options = field(default_factory=Options)
    as_ipopt: bool = False
    function_options: Mapping[str, Any] = field(default_factory=dict)
    text: str | None = field(default=None, compare=False)  # what was given, as JSON, where it can be written so
    grad: ca.Function | None = None  # a compiled model's nlp_grad
    error_on_fail: bool = False
    print_time: bool = False
    expand: bool | None = None  # None: read all but a graph of long vectors
    calc_lam_p: bool = True
    grad_f: ca.Function | None = None
    jac_g: ca.Function | None = None
    hess_lag: ca.Function | None = None
    iteration_callback: ca.Function | None = None
    iteration_callback_step: int = 1
    iteration_callback_ignore_errors: bool = False

    @classmethod
    def parse(cls, given: Mapping[str, Any] | None, as_ipopt: bool = False) -> Settings:
        rest = {name: value for name, value in (given or {}).items() if name.split(".")[0] not in _IGNORED}
        if "discrete" in rest and np.any(rest.pop("discrete")):
            raise ModelError("Rcmtr solves continuous problems, and the option 'discrete' marks integer variables.")
        jit = {name: rest.pop(name) for name in list(rest) if name.split(".")[0] in _JIT.split()}
        names = list(cls.__dataclass_fields__)[5:]
        own = {name: rest.pop(name) for name in names if name in rest}
        for name in sorted(rest.keys() - {"rcmtr", "ipopt", *Options.__dataclass_fields__}):
            if "." not in name and (nearest := nearest_spelling(name, [*names, "rcmtr", "ipopt"], _CLOSE_MATCH)):
                raise OptionError(f"Unknown option '{name}'. Did you mean '{nearest}'?")
        own.setdefault("print_time", as_ipopt)
        options = Options.parse(with_ipopt_habits(rest, as_ipopt, file_wins=False))
        return cls(options, as_ipopt, jit if jit.get("jit") else {}, _as_json(given) if as_ipopt else None, **own)


def _as_json(given: Mapping[str, Any] | None) -> str | None:
    try:
        return json.dumps(given or {})
    except TypeError:  # such as a Function
        return None


_IGNORED = frozenset(_WITHOUT_EFFECT.split())
