# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Signs that an attempt had better end early."""

from __future__ import annotations

from ..evaluation.point import PrimalDual
from ..kernels.arrays.reductions import Vector, norm_inf
from ..kernels.thresholds import DUST
from ..presolve.nonlinear_form import NonlinearForm
from ..termination.outcome import Outcome, Reason
from .mu_update import MuUpdate
from .parameters import (
    DEGENERATE_STEPS,
    FORCES_SHARE,
    NEAR_ROWS,
    NEWTON_RATE,
    RESIDUAL_LEFT,
    RESIDUAL_NOISE,
    RESIDUAL_STEPS,
    TARGET_SHARE,
    X_SHARE,
    Y_WILD,
)


class Watch:
    """This one sees nothing."""

    def note_step(self, before: PrimalDual, after: PrimalDual) -> None:
        pass

    def forget(self) -> None:
        pass

    def suspicion(self, iterate: PrimalDual, known_feasible: bool, has_answer: bool) -> Outcome | None:
        return None


class PersistentResidual(Watch):
    """For linear rows: b - A v stops falling."""

    def __init__(self, first_unit: float, target: Vector) -> None:
        self._size: float = max(first_unit, TARGET_SHARE * norm_inf(target))  # conflicts throw the iterates far out
        self._residuals: list[float] = []

    def note_step(self, before: PrimalDual, after: PrimalDual) -> None:
        self._residuals.append(norm_inf(after.primal_residual))

    def forget(self) -> None:
        self._residuals = []

    def suspicion(self, iterate: PrimalDual, known_feasible: bool, has_answer: bool) -> Outcome | None:
        residuals, noise = self._residuals, RESIDUAL_NOISE * max(self._size, X_SHARE * iterate.length)
        if known_feasible or len(residuals) <= RESIDUAL_STEPS:
            return None
        persists = residuals[-1] > max(RESIDUAL_LEFT * residuals[-1 - RESIDUAL_STEPS], noise)
        return Outcome(Reason.ROWS_IN_DOUBT) if persists else None


class WildMultipliers(Watch):
    """For the filter method: the multipliers blow up near the rows, which then leave no interior."""

    def __init__(self, start: PrimalDual) -> None:
        self._steps, self._first_theta, self._first_slope = 0, 0.0, norm_inf(start.point.gradient)

    def note_step(self, before: PrimalDual, after: PrimalDual) -> None:
        self._first_theta = self._first_theta or before.theta
        # Along a fine grid, the multipliers rightly add up the forces of all the bounds.
        forces = max(norm_inf(after.point.gradient), self._first_slope) * max(1.0, FORCES_SHARE * len(after.z))
        lingers = NEWTON_RATE * before.theta <= after.theta < NEAR_ROWS * self._first_theta
        self._steps += lingers and norm_inf(after.y) > Y_WILD * forces > 0

    def suspicion(self, iterate: PrimalDual, known_feasible: bool, has_answer: bool) -> Outcome | None:
        if has_answer or self._steps < DEGENERATE_STEPS:
            return None
        return Outcome(Reason.SET_ASIDE, "The multipliers blow up.")


class AtRest(Watch):
    """For narrowed bounds: the iterates have come to rest on one, where the stopping rule can never pass."""

    def __init__(self, start: PrimalDual) -> None:
        self._first_mu: float = start.complementarity

    def suspicion(self, iterate: PrimalDual, known_feasible: bool, has_answer: bool) -> Outcome | None:
        if has_answer or iterate.last_move > DUST or iterate.complementarity > DUST * self._first_mu:
            return None
        is_stationary = norm_inf(iterate.dual_residual) < DUST * norm_inf(iterate.z)
        return Outcome(Reason.SET_ASIDE, "A narrowed bound is active.") if is_stationary else None


class NoNearer(Watch):
    """For the penalty method after a verdict: it gets stuck no nearer to the rows than that."""

    def __init__(self, form: NonlinearForm, mu_update: MuUpdate, to_beat: float) -> None:
        self._form, self._mu_update, self._to_beat = form, mu_update, to_beat

    def suspicion(self, iterate: PrimalDual, known_feasible: bool, has_answer: bool) -> Outcome | None:
        if (
            self._mu_update.is_stuck()
            and self._form.violation(iterate.point.v, iterate.primal_residual) > self._to_beat
        ):
            return Outcome(Reason.SET_ASIDE, "It comes no nearer to the rows.")
        return None
