# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The one place that decides when an attempt is over. `ConvergenceCheck.decide` asks the questions in order."""

from __future__ import annotations

from math import inf, isnan, nan
from typing import Any

from ..evaluation.domain import blame
from ..evaluation.hessian_cache import HessianCache
from ..evaluation.objective import Objective
from ..evaluation.point import Point, PrimalDual, in_new_units
from ..evaluation.rounding import usual_f_noise
from ..evaluation.scaling import BAND
from ..kernels.arrays.reductions import Vector, norm_inf, some
from ..kernels.method.optimality import BORROWED, MOST_ROUNDED_ROW_TERM, Tolerances
from ..kernels.thresholds import GOOD_PROGRESS, NEARLY_HELD
from ..kkt.inertia_correction import InertiaCorrection
from ..options import Options
from ..presolve.standard_form import StandardForm
from .candidate import Candidate
from .divergence import DivergenceTest
from .evidence import derivative_evidence
from .kkt_error import KKTError, StoppingRule, tolerances
from .minimum_check import MinimumCheck, pole
from .outcome import Outcome, Reason


class Judged:
    """What the check asks of a flow."""

    iterate: PrimalDual

    def kkt_error(self, is_spent: bool) -> KKTError | None:
        """None where the iterate is plainly no answer, which spares measuring it."""
        raise NotImplementedError

    def is_spent(self, time_step: float) -> bool:
        """Whether its steps have run out."""
        raise NotImplementedError

    def patience(self) -> float:
        """The idle steps after which rounding is blamed."""
        return 0.0

    def can_recover(self) -> bool:
        """Whether it has another way to go on once it is spent."""
        return False

    def candidate(self, error: KKTError) -> Candidate | None:
        """The stationary point, for the minimum check. None where there is nothing to check."""
        return None

    def suspicion(self) -> Outcome | None:
        """A reason of its own to end early."""
        return None


class ConvergenceCheck:
    """`best` is the error of the best point that passes the relative tests, if any does."""

    best: KKTError | None
    _acceptable: PrimalDual | None  # the latest iterate that passed the screen for the acceptable level
    _undefined: Point | None  # the last trial from the iterate at which f had no value
    _runaway: Point | None  # at which f was seen to be unbounded
    _measured: Point | None
    _nearest: Point | None  # to the rows, where there is no objective
    _idle: int
    acceptable_steps: int
    _f: float
    _remainder: float

    def __init__(
        self,
        form: StandardForm,
        objective: Objective,
        options: Options,
        hessians: HessianCache,
        inertia: InertiaCorrection | None = None,
        given: Point | None = None,
    ) -> None:
        """The start is the point of `hessians`. `given` is the user's, where the flow began elsewhere."""
        self._form, self._objective, self.options, self._hessians = form, objective, options, hessians
        start = hessians.point
        self.rule = StoppingRule(form, objective, tolerances(options))
        self.rule.observe(start, norm_inf(start.v))
        self.divergence = DivergenceTest(form, objective, start)
        self._minimum: MinimumCheck | None = None if inertia is None else MinimumCheck(self.rule, start, inertia, given)
        self._acceptable, self.acceptable_steps, self._f, self._remainder = None, 0, nan, nan
        self._undefined = self._runaway = self._nearest = None
        self._least_violation = inf
        self.forget_best()

    def decide(self, flow: Judged, time_step: float) -> Any:
        """An `Outcome`; or a `Point` to go on from; or None, to go on from the iterate."""
        if self._runaway is not None:
            return Outcome(Reason.UNBOUNDED, "", self._runaway)
        is_spent, error = flow.is_spent(time_step), None
        if (latest := flow.kkt_error(is_spent)) is not None:
            self._note_error(latest)
            if self.best is not None and (self.best.strict <= 1 or is_spent or self._idle >= flow.patience()):
                error = self.best
        if error is not None:
            return self._examined(flow.candidate(error), error, Reason.MINIMUM)
        if self.best is None and (error := self._acceptable_error(is_spent)) is not None:
            return self._examined(flow.candidate(error), error, Reason.ACCEPTABLE)
        if (suspicion := flow.suspicion()) is not None:
            return suspicion
        if not is_spent or flow.can_recover():
            return None
        if self.divergence.shows_at_a_stall(flow.iterate):
            return Outcome(Reason.UNBOUNDED)
        return self._stalled(flow.iterate)

    def note_move(self, before: PrimalDual, after: PrimalDual) -> None:
        self._undefined = None
        self.rule.observe(after.point, after.length)
        self._screen_for_the_acceptable_level(after)
        if after.infeasibility < self._least_violation and not some(after.point.gradient):
            self._nearest, self._least_violation = after.point, after.infeasibility
        if self._minimum is not None:
            self._minimum.observe(after.point)
        has_vanished = 0 < norm_inf(after.point.gradient) <= BORROWED * self.rule.plain_slope
        self.rule.limits.is_asymptotic = has_vanished and self.divergence.levels_off(before.point, after.point)
        constant_hessian = self._hessians.latest if self._objective.quadratic else None
        if self.divergence.shows_in_a_step(before, after, constant_hessian):
            self._runaway = after.point

    def at_its_best(self, outcome: Outcome, last: PrimalDual) -> Outcome:
        """Without an objective, a failure reports the best point in place of one that has strayed far from it."""
        if not BAND * self._least_violation < last.infeasibility:
            return outcome
        if outcome.reason is Reason.LOCALLY_INFEASIBLE and self._least_violation < NEARLY_HELD:
            return Outcome(Reason.STALLED, "The rows nearly hold, but no step gets them within tol.", self._nearest)
        if outcome.reason in (Reason.STALLED, Reason.SET_ASIDE, Reason.ITERATION_LIMIT):
            outcome.point = self._nearest
        return outcome

    def note_rejection(self, point: Point, ratio: float) -> None:
        if isnan(ratio):
            self._undefined = point

    def forget_best(self) -> None:
        self.best, self._idle, self._measured = None, 0, None

    def resize(self, factors: Vector) -> None:
        """After the variables' sizes were multiplied by these factors."""
        self.divergence.resize(factors)
        self._nearest = self._nearest and in_new_units(self._nearest, factors)
        if self._minimum is not None:
            self._minimum.resize(factors)
        self._acceptable, self.acceptable_steps = None, 0
        self.forget_best()

    def _note_error(self, error: KKTError) -> None:
        best, point = self.best, error.point
        if best is None or error.strict < GOOD_PROGRESS * best.strict:
            self._idle = 0
        elif point is not self._measured:  # a rejected step says nothing
            self._idle += 1
        # In a narrow valley the allowances are wide, so an earlier point may pass although f still falls.
        if best is not None:
            noise = usual_f_noise(self._objective, point)
            if best.point.f - point.f > noise + self.rule.limits.tol * abs(best.point.f):
                best, self._idle = None, 0
        if error.strict <= 1 or (error.relative <= 1 and (best is None or error.strict < best.strict)):
            best = error
        self.best, self._measured = best, point

    def _screen_for_the_acceptable_level(self, iterate: PrimalDual) -> None:
        options, f = self.options, iterate.point.f
        slope: float = max(self.rule.limits.first_gradient, norm_inf(iterate.point.gradient)) or 1.0
        change, self._f = abs(f - self._f) / max(1.0, abs(f)), f
        # A flat minimum or a weakly active bound takes steps for each digit. Below tol, one that gains is not counted.
        remainder = iterate.complementarity or max(iterate.stationarity, iterate.infeasibility)
        gains, self._remainder = remainder < min(options.tolerance, GOOD_PROGRESS * self._remainder), remainder
        if (
            iterate.infeasibility <= options.acceptable_constr_viol_tol
            and iterate.complementarity <= options.acceptable_compl_inf_tol
            and iterate.stationarity <= options.acceptable_dual_inf_tol
            and not change > options.acceptable_obj_change_tol
            and norm_inf(iterate.dual_residual) <= options.acceptable_tol * slope
            and norm_inf(iterate.primal_residual) <= options.acceptable_tol * max(1.0, iterate.length)
            and options.preset != "paper"
        ):
            self._acceptable, self.acceptable_steps = iterate, self.acceptable_steps + (not gains)
        else:
            self.acceptable_steps = 0

    def _acceptable_error(self, is_spent: bool) -> KKTError | None:
        """By the stopping rule under the acceptable_* options, once its screen has held for some steps or at an end."""
        options, iterate, structure = self.options, self._acceptable, self._form.structure
        if iterate is None or not (is_spent or 0 < options.acceptable_iter <= self.acceptable_steps):
            return None
        tol, usual, loaded = options.acceptable_tol, self.rule.limits, structure.loaded
        caps = options.acceptable_constr_viol_tol, options.acceptable_dual_inf_tol, options.acceptable_compl_inf_tol
        limits = Tolerances(tol, tol, caps[0], caps[1], caps[2])
        limits.unit, limits.first_gradient, limits.is_asymptotic = usual.unit, usual.first_gradient, usual.is_asymptotic
        structure.load(iterate.point.jacobian)
        rule = StoppingRule(self._form, self._objective, limits)
        rule.prices_the_rows = False  # as in Ipopt; at a cusp the multipliers make any violation costly
        error = rule.measure(iterate, self._hessians.at(iterate), True)
        error.limits = limits
        if loaded is not None:
            structure.load(loaded)
        return error if error.relative <= 1 else None

    def _examined(self, candidate: Candidate | None, error: KKTError, reason: Reason) -> Any:
        """The rule trusts derivatives, so f's own values are asked too. The acceptable level is spared the search."""
        outcome = Outcome(reason)
        outcome.error, outcome.rule = error, self.rule
        if candidate is None or self._minimum is None:
            return outcome
        outcome.dependent_rows = candidate.dependent_rows
        if reason is Reason.ACCEPTABLE:
            return pole(candidate) or outcome
        return self._minimum.objection(candidate, self._hessians, outcome) or outcome

    def _stalled(self, iterate: PrimalDual) -> Any:
        """Noise in f rejects good steps until it is known. So do secants, where the curvature is negative."""
        objective, point = self._objective, iterate.point
        if self._undefined is not None:
            cause = blame(objective, self._undefined.x)
            return Outcome(
                Reason.UNDEFINED, f"Every step from here leaves the domain of f. {cause}A bound may be missing."
            )
        again = objective.remeasured(point)
        if again is None and self._minimum is not None and objective.drop_secants(True):
            again = objective.defined_at(point.v)
        if again is not None:
            return again
        if norm_inf(iterate.primal_residual) > NEARLY_HELD * max(iterate.length, self.rule.limits.unit):
            return Outcome(Reason.STALLED, "The rows could not be satisfied, nor shown to contradict each other.")
        seen = (
            f"No step makes progress, though the point is not optimal: the stationarity is {iterate.stationarity:.1e}"
        )
        if norm_inf(iterate.y) > MOST_ROUNDED_ROW_TERM * norm_inf(point.gradient) > 0:
            seen += ", and the multipliers are huge, as where active rows are dependent"
        return Outcome(Reason.STALLED, f"{seen}.{derivative_evidence(objective, self._form, point)}")
