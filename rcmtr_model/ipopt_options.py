"""The names of Ipopt 3.14's options that Rcmtr has no counterpart for, to tell them from typing mistakes."""

from __future__ import annotations

import re

SHORT_FORMS = {"maxit": "max_iter", "outlev": "print_level"}  # of Ipopt's AMPL interface

# No user could notice these: they steer Ipopt's linear solver, its banner or its files, promise what Rcmtr proves, or
# ask for what always happens here.
_HARMLESS = """
    check_derivatives_for_naninf dependency_detection_with_rhs dependency_detector fast_step_computation
    grad_f_constant hessian_constant hsllib jac_c_constant jac_d_constant
    limited_memory_aug_solver linear_scaling_on_demand linear_solver linear_system_scaling max_refinement_steps
    min_refinement_steps pardisolib residual_improvement_factor residual_ratio_max residual_ratio_singular sb solver
    wantsol warm_start_init_point
"""
# These are harmless only at the value that Rcmtr behaves by.
_HARMLESS_AT = {
    "derivative_test": "none",
    "halt_on_ampl_error": "no",
    "inf_pr_output": "original",
    "least_square_init_duals": "no",
    "mu_strategy": "adaptive",
    "mu_target": "0",
    "option_file_name": "",
    "print_advanced_options": "no",
    "print_info_string": "no",
    "print_options_documentation": "no",
    "print_timing_statistics": "no",
    "timing_statistics": "no",
}
_LINEAR_SOLVERS = r"(ma\d\d|mumps|pardiso|pardisomkl|spral|wsmp)_\w+"

# They tune Ipopt's own algorithm, as do the families below.
_TUNING = """
    accept_after_max_steps accept_every_trial_step chi_cup chi_hat chi_tilde constraint_violation_norm_type
    debug_print_level delta delta_y_max diverging_iterates_tol epsilon_c eta_min eta_penalty eta_phi
    evaluate_orig_obj_at_resto_trial fast_des_fact hessian_approximation_space inexact_algorithm magic_steps max_soc
    mehrotra_algorithm min_alpha_primal mult_diverg_feasibility_tol mult_diverg_y_tol n_sens_steps
    never_use_fact_cgpen_direction never_use_piecewise_penalty_ls nu_inc nu_init num_linear_variables pen_des_fact
    pen_init_fac pen_theta_max_fact penalty_init_max penalty_init_min penalty_max penalty_update_compl_tol
    penalty_update_infeasibility_tol piecewisepenalty_gamma_infeasi piecewisepenalty_gamma_obj point_perturbation_radius
    replace_bounds required_infeasibility_reduction rho s_max s_phi s_theta sens_boundcheck skip_corr_if_neg_curv
    skip_corr_in_monotone_mode skip_finalize_solution_call soc_method start_with_resto tau_min vartheta
"""
# Other builds of Ipopt extend these. The last is any option with a prefix, such as resto.tol.
_FAMILIES = (
    r"(acceptable|adaptive_mu|alpha|barrier|bound|check_derivatives|constr|corrector|dependency|derivative_test"
    r"|expect_infeasible|file|filter|findiff|first_hessian|fixed|gamma|jacobian|kappa|least_square|limited_memory"
    r"|line_search|linear_scaling|max_filter|max_hessian|max_refinement|max_resto|max_soft|min_hessian|min_refinement"
    r"|mu|neg_curv|nlp|obj|perturb|print_options|print_frequency|quality_function|recalc|residual|resto|sigma|slack"
    r"|soft_resto|theta|tiny_step|warm_start|watchdog)_\w+|\w+\.\w+"
)
_HARMLESS_NAMES = frozenset(_HARMLESS.split())
_TUNING_NAMES = frozenset([*_TUNING.split(), *_HARMLESS_AT])


def is_harmless(name: str, value: object) -> bool:
    if name in _HARMLESS_AT:
        return str(value).strip().lower().removesuffix(".0") == _HARMLESS_AT[name]
    return name in _HARMLESS_NAMES or re.fullmatch(_LINEAR_SOLVERS, name) is not None


def is_tuning(name: str) -> bool:
    return name in _TUNING_NAMES or re.fullmatch(_FAMILIES, name) is not None
