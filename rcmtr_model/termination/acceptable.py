# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Ipopt's acceptable level: looser tolerances, which end a solve once they have held for some steps, or at a stall."""

from __future__ import annotations

from math import nan

from ..evaluation.hessian_cache import HessianCache
from ..evaluation.objective import Objective
from ..evaluation.point import PrimalDual
from ..kernels.optimality import Tolerances
from ..kernels.reductions import norm_inf
from ..options import Options
from ..presolve.standard_form import StandardForm
from .best_point import BETTER
from .kkt_error import KKTError, StoppingRule


class AcceptableLevel:
    """The stopping rule under the acceptable_* options, behind a screen that costs next to nothing."""

    _latest: PrimalDual | None  # of the iterates that passed the screen
    _f: float
    _complementarity: float

    def __init__(self, form: StandardForm, objective: Objective, options: Options) -> None:
        self._form, self._objective, self._options = form, objective, options
        self._latest, self._steps, self._f, self._complementarity = None, 0, nan, nan

    def forget(self) -> None:
        self._latest, self._steps = None, 0

    def observe(self, iterate: PrimalDual) -> None:
        options, f = self._options, iterate.point.f
        change, self._f = abs(f - self._f) / max(1.0, abs(f)), f
        # A weakly active bound can take two steps for each digit. Below tol, a step that still gains is not counted.
        gains = iterate.complementarity < min(options.tolerance, BETTER * self._complementarity)
        self._complementarity = iterate.complementarity
        if (
            iterate.infeasibility <= options.acceptable_constr_viol_tol
            and iterate.complementarity <= options.acceptable_compl_inf_tol
            and iterate.stationarity <= options.acceptable_dual_inf_tol
            and not change > options.acceptable_obj_change_tol
            and norm_inf(iterate.dual_residual) <= options.acceptable_tol * max(1.0, norm_inf(iterate.point.gradient))
        ):
            self._latest, self._steps = iterate, self._steps + (not gains)
        else:
            self._steps = 0

    def answer(self, hessians: HessianCache, usual: StoppingRule, at_an_end: bool) -> KKTError | None:
        options, iterate = self._options, self._latest
        if iterate is None or not (at_an_end or 0 < options.acceptable_iter <= self._steps):
            return None
        tol = options.acceptable_tol
        caps = options.acceptable_constr_viol_tol, options.acceptable_dual_inf_tol, options.acceptable_compl_inf_tol
        limits = Tolerances(tol, tol, caps[0], caps[1], caps[2])
        limits.unit, limits.first_gradient = usual.limits.unit, usual.limits.first_gradient
        limits.is_asymptotic = usual.limits.is_asymptotic
        self._form.structure.load(iterate.point.jacobian)
        rule = StoppingRule(self._form, self._objective, limits)
        rule.prices_the_rows = False  # as in Ipopt; at a cusp the multipliers make any violation costly
        error = rule.measure(iterate, hessians.at(iterate), True)
        error.limits = limits
        return error if error.relative <= 1 else None
