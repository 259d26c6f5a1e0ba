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

# They tune Ipopt's own algorithm.
_TUNING = """
    accept_after_max_steps accept_every_trial_step
    adaptive_mu_globalization
    adaptive_mu_kkt_norm_type adaptive_mu_kkterror_red_fact adaptive_mu_kkterror_red_iters
    adaptive_mu_monotone_init_factor adaptive_mu_restore_previous_iterate adaptive_mu_safeguard_factor alpha_for_y
    alpha_for_y_tol alpha_min_frac alpha_red_factor barrier_tol_factor bound_frac bound_mult_init_method
    bound_mult_init_val bound_mult_reset_threshold bound_push constr_mult_init_max
    constr_mult_reset_threshold constraint_violation_norm_type corrector_compl_avrg_red_fact
    corrector_type delta derivative_test_first_index derivative_test_perturbation
    derivative_test_print_all derivative_test_tol diverging_iterates_tol eta_phi
    evaluate_orig_obj_at_resto_trial expect_infeasible_problem_ctol
    expect_infeasible_problem_ytol filter_margin_fact filter_max_margin filter_reset_trigger findiff_perturbation
    first_hessian_perturbation fixed_mu_oracle fixed_variable_treatment gamma_phi gamma_theta
    hessian_approximation_space inexact_algorithm jacobian_regularization_exponent
    jacobian_regularization_value kappa_d kappa_sigma kappa_soc least_square_init_duals least_square_init_primal
    limited_memory_init_val limited_memory_init_val_max limited_memory_init_val_min limited_memory_initialization
    limited_memory_max_history limited_memory_max_skipping limited_memory_update_type line_search_method magic_steps
    max_filter_resets max_hessian_perturbation max_resto_iter max_soc max_soft_resto_iters mehrotra_algorithm
    min_hessian_perturbation mu_allow_fast_monotone_decrease mu_init mu_linear_decrease_factor mu_max mu_max_fact
    mu_min mu_oracle mu_strategy mu_superlinear_decrease_power mu_target n_sens_steps neg_curv_test_reg
    neg_curv_test_tol nlp_scaling_constr_target_gradient nlp_scaling_max_gradient
    nlp_scaling_min_value nlp_scaling_obj_target_gradient nu_inc nu_init num_linear_variables obj_max_inc
    perturb_always_cd perturb_dec_fact perturb_inc_fact perturb_inc_fact_first point_perturbation_radius
    quality_function_balancing_term quality_function_centrality quality_function_max_section_steps
    quality_function_norm_type quality_function_section_qf_tol quality_function_section_sigma_tol recalc_y
    recalc_y_feas_tol replace_bounds required_infeasibility_reduction resto_failure_feasibility_threshold
    resto_penalty_parameter resto_proximity_weight rho s_max s_phi s_theta sens_boundcheck sigma_max sigma_min
    skip_corr_if_neg_curv skip_corr_in_monotone_mode skip_finalize_solution_call slack_bound_frac slack_bound_push
    slack_move soc_method soft_resto_pderror_reduction_factor start_with_resto tau_min theta_max_fact theta_min_fact
    tiny_step_tol tiny_step_y_tol warm_start_bound_frac warm_start_bound_push warm_start_entire_iterate
    warm_start_mult_bound_push warm_start_mult_init_max warm_start_same_structure warm_start_slack_bound_frac
    warm_start_slack_bound_push warm_start_target_mu watchdog_shortened_iter_trigger watchdog_trial_iter_max
    chi_cup chi_hat chi_tilde debug_print_level delta_y_max epsilon_c eta_min eta_penalty fast_des_fact min_alpha_primal
    mult_diverg_feasibility_tol mult_diverg_y_tol never_use_fact_cgpen_direction never_use_piecewise_penalty_ls
    pen_des_fact pen_init_fac pen_theta_max_fact penalty_init_max penalty_init_min penalty_max penalty_update_compl_tol
    penalty_update_infeasibility_tol piecewisepenalty_gamma_infeasi piecewisepenalty_gamma_obj vartheta
"""
# Families that other builds of Ipopt extend, and any option with a prefix, such as resto.tol.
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
