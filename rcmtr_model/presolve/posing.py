"""Which problem is solved: what counts as no limit, and whether f is minimised or maximised."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..options import Options
from ..problem import INFINITE, Problem
from ..result import Iterate, Result

_MULTIPLIERS = "row_multipliers", "bound_multipliers", "constraint_multipliers"
_USUAL_RELAXATION = 1e-8  # Ipopt's default, which its method needs; a script that asks for more means the room


def posed(problem: Problem, options: Options) -> Problem:
    """The minimisation that the options ask for."""
    problem._require_sizes()
    if (options.nlp_lower_bound_inf, options.nlp_upper_bound_inf) != (-INFINITE, INFINITE):
        problem = problem._with_infinity(options.nlp_lower_bound_inf, options.nlp_upper_bound_inf)
    if options.gradient_approximation != "exact" or options.jacobian_approximation != "exact":
        problem = problem._with_differences(
            options.gradient_approximation != "exact", options.jacobian_approximation != "exact"
        )
    if options.bound_relax_factor > _USUAL_RELAXATION:
        problem = problem._relaxed(
            options.bound_relax_factor, options.constr_viol_tol, not options.honor_original_bounds
        )
    if options.sense < 0:
        problem = copy.copy(problem)
        for name in ("objective", "gradient", "hessian", "hessian_product"):
            setattr(problem, name, _negated(getattr(problem, name)))
        for name in ("lagrangian_hessian", "lagrangian_hessian_product"):
            setattr(problem, name, _with_negated_weight(getattr(problem, name)))
        for name in _MULTIPLIERS:
            setattr(problem, name, -getattr(problem, name))
    return problem


def _negated(function: Callable[..., Any] | None) -> Callable[..., Any] | None:
    def negative(value: Any) -> Any:
        return [negative(item) for item in value] if isinstance(value, list | tuple) else -value

    return function and (lambda *arguments: negative(function(*arguments)))


def _with_negated_weight(function: Callable[..., Any] | None) -> Callable[..., Any] | None:
    return function and (lambda x, weight, *rest: function(x, -weight, *rest))


def flip(found: Result | Iterate) -> Any:
    """From the minimisation of -f to the maximisation of f. As in Ipopt, grad f + A'y + z stays zero."""
    names = [*_MULTIPLIERS, *(["f", "gradient"] if isinstance(found, Result) else [])]
    return replace(found, **{name: 0.0 - getattr(found, name) for name in names})
