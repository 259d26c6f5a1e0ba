# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The parts of the penalty method: the same method on the augmented Lagrangian, after Armand and Omheni.

    min f(v) + lambda'c(v) + |c(v)|^2 / (2 delta_c) - mu sum(log s)

This has an interior and bounded multipliers even where the rows are dependent or leave no room, as x y = 0 does.
delta_c falls with mu, and lambda is renewed whenever a barrier problem is solved.
"""

from __future__ import annotations

from math import inf

from ..evaluation.objective import Objective
from ..evaluation.point import Point, PrimalDual
from ..evaluation.rounding import f_noise
from ..flow import Direction, Trial
from ..kernels.arrays.reductions import TINY, Vector, dot, norm2, norm_inf
from ..kernels.arrays.vectors import axpy, magnitude_at_least, product, quotient, scaled
from ..kernels.method.box import Box
from ..kernels.method.complementarity import barrier_rise, barrier_slope
from ..presolve.standard_form import StandardForm
from .acceptance import Acceptance, Prediction
from .direction import Search, Step
from .initial_point import typical_gain
from .mu_update import MuUpdate, monotone_mu
from .parameters import GAUSS_NEWTON_RATE, LEAST_DELTA_C, MU_MIN

LINEAR_WEIGHT = 1e-4  # of delta_c: linear rows are held far closer, since they cannot curve away
FIRST_VIOLATION = 1e-2  # of a row's size: what the first delta_c lets a typical multiplier buy
FIRST_MU = 0.1  # of the usual first mu; the penalty keeps the iterates off the bounds too
BEHIND_CUT = 0.1  # of delta_c, where the rows lag behind mu; mu then waits for them
PROGRESS = 1e-2  # of f: a fall of the whole function that counts as progress, although f itself rises
IDLE_CUTS = 3  # so many such cuts in a row that hardly lower the violation end the attempt
RUNAWAY_CUT = 0.25  # of delta_c, whenever the violation has doubled within one barrier problem


class Penalty:
    weight: float  # delta_c
    estimate: Vector  # lambda
    theta: float  # at the last change of delta_c

    def __init__(self, is_nonlinear: Vector) -> None:
        self._is_nonlinear = is_nonlinear

    def begin(self, iterate: PrimalDual, weight: float) -> None:
        self.weight, self.estimate, self.theta = weight, iterate.y, iterate.theta

    def tighten(self, iterate: PrimalDual, cut: float) -> None:
        """Once a barrier problem is solved. Off the rows y says nothing, and would grow without end."""
        if iterate.theta <= self.theta:
            self.estimate = iterate.y
        self.weight, self.theta = cut * self.weight, iterate.theta

    def weights(self) -> Vector:
        return scaled(self.weight, magnitude_at_least(self._is_nonlinear, LINEAR_WEIGHT))

    def resize(self, rows: Vector) -> None:
        self.estimate = quotient(self.estimate, rows)

    def row_side(self, iterate: PrimalDual) -> Vector:
        """-c(v) + delta_c (y - lambda)."""
        return axpy(iterate.primal_residual, 1.0, product(self.weights(), axpy(iterate.y, -1.0, self.estimate)))


class PenaltyMu(MuUpdate):
    """Monotone. Without bounds, mu still sets how closely each subproblem is solved."""

    _least_weight: float
    _spent: bool  # whether cutting delta_c leaves the rows far off
    _idle_cuts: int
    _first_weight: float
    _far: float  # the violation at which the iterates count as running away

    def __init__(self, box: Box, penalty: Penalty, iterate: PrimalDual) -> None:
        self._penalty = penalty
        MuUpdate.__init__(self, box, iterate)

    def begin(self, iterate: PrimalDual, free: bool) -> None:
        MuUpdate.begin(self, iterate, False)
        gain = typical_gain(iterate.point)
        self.mu = self.first_mu = FIRST_MU * (self.mu or gain)
        self._least_weight = LEAST_DELTA_C / gain
        self._penalty.begin(iterate, max(FIRST_VIOLATION / gain, self._least_weight))
        self._far, self._spent, self._idle_cuts, self._first_weight = inf, False, 0, self._penalty.weight

    def is_stuck(self) -> bool:
        return self._spent or MuUpdate.is_stuck(self)

    def phase(self) -> str:
        return "penalty"

    def after_step(self, decrement: float) -> None:
        self.mu = max(monotone_mu(self.mu, self.first_mu, decrement, max(self._box.count, 1)), MU_MIN)

    def after_jam(self, search: Search, promised: float, z: Vector, slacks: Vector) -> Vector:
        return z

    def observe(self, iterate: PrimalDual, step: Step, f_fell: bool) -> None:
        MuUpdate.observe(self, iterate, step, f_fell)
        penalty = self._penalty
        behind = norm_inf(iterate.primal_residual) > FIRST_VIOLATION * (step.mu / self.first_mu) ** 0.5
        if self.mu < step.mu and behind and BEHIND_CUT * penalty.weight > self._least_weight:
            is_idle = iterate.theta > GAUSS_NEWTON_RATE * penalty.theta and penalty.weight < self._first_weight
            self._idle_cuts = self._idle_cuts + 1 if is_idle else 0
            self.mu, self._spent = step.mu, self._idle_cuts >= IDLE_CUTS
            penalty.tighten(iterate, BEHIND_CUT * BEHIND_CUT if is_idle else BEHIND_CUT)
        elif self.mu < step.mu:
            self._spent = behind and norm_inf(iterate.primal_residual) > FIRST_VIOLATION
            penalty.tighten(iterate, max(self.mu / step.mu, self._least_weight / penalty.weight))
        elif iterate.theta > self._far:
            penalty.tighten(iterate, max(RUNAWAY_CUT, self._least_weight / penalty.weight))
            self._far = inf
        self._far = max(min(self._far, 2 * iterate.theta), self.mu / self.first_mu)


class PenaltyAcceptance(Acceptance):
    """The fall of the function above, over alpha (1 - alpha / 2) times its Newton decrement."""

    def __init__(self, form: StandardForm, objective: Objective, penalty: Penalty) -> None:
        Acceptance.__init__(self, form, objective)
        self._penalty = penalty

    def predict(self, search: Search, is_free: bool) -> Prediction:
        iterate, step, prediction, penalty = search.iterate, search.step, Prediction(), self._penalty
        prediction.row_change = self._form.structure.matrix.times(step.v)
        y = axpy(penalty.estimate, -1.0, quotient(iterate.primal_residual, penalty.weights()))
        slope = search.slope + step.mu * barrier_slope(iterate.bound_slacks, step.bound_slacks)
        prediction.decrement = prediction.promised = abs(slope + dot(y, prediction.row_change))
        noise = self._theta_noise(iterate)
        prediction.phi_noise = f_noise(self._objective, iterate.point, search.factors.hessian) + TINY
        prediction.phi_noise += noise * (norm2(y) + noise / (LINEAR_WEIGHT * penalty.weight))
        return prediction

    def ratio(self, direction: Direction, point: Point, slacks: Vector, alpha: float, predicted: float) -> float:
        search: Search = direction.details
        prediction: Prediction = search.prediction
        iterate, penalty, noise = search.iterate, self._penalty, prediction.phi_noise
        before, after = iterate.primal_residual, self._form.primal_residual(point.v, point.constraints)
        y = axpy(penalty.estimate, -0.5, quotient(axpy(before, 1.0, after), penalty.weights()))
        fall = iterate.point.f - point.f + dot(y, axpy(after, -1.0, before))
        fall -= search.step.mu * barrier_rise(iterate.bound_slacks, slacks)
        return (fall + noise) / (alpha * (1 - alpha / 2) * prediction.decrement + noise)

    def lowers_f(self, search: Search, trial: Trial) -> bool:
        prediction: Prediction = search.prediction
        fall = trial.ratio * trial.alpha * prediction.decrement
        if fall > PROGRESS * max(search.step.mu, abs(trial.point.f)):
            return True
        return search.iterate.point.f - trial.point.f > prediction.phi_noise
