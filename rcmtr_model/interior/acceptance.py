# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Acceptance: the ratio of actual to predicted decrease at a trial point, by which the loop accepts it.

phi = f - mu sum(log s) is the barrier function, and theta = |c(v)| is the constraint violation.
"""

from __future__ import annotations

from ..evaluation.objective import Objective
from ..evaluation.point import Point, PrimalDual
from ..evaluation.rounding import f_noise
from ..flow import Direction, Trial, decrease_ratio
from ..kernels.arrays.reductions import TINY, Vector, absolute_dot, dot, norm2
from ..kernels.arrays.vectors import axpy, magnitudes, product
from ..kernels.method.complementarity import barrier_excess, barrier_rise, barrier_slope, log_sum
from ..presolve.standard_form import StandardForm
from .direction import Search
from .filter import Filter
from .parameters import LEAST_GAIN, SHORT_STEP, THETA_MIN


class Prediction:
    """What a test expects of a step, whatever its length. A test fills in what it needs."""

    decrement: float  # the Newton decrement of the barrier problem
    promised: float  # the decrease of a full step, against which a jam is judged
    is_free: bool  # whether Mehrotra's rule made the step
    row_change: Vector  # A dv
    phi: float
    phi_slope: float  # along dv
    price: float  # |y + dy|: what a unit of theta is worth in f
    phi_noise: float
    theta_noise: float


class Acceptance:
    def __init__(self, form: StandardForm, objective: Objective) -> None:
        self._form, self._objective, self._fall = form, objective, 0.0

    def predict(self, search: Search, is_free: bool) -> Prediction:
        raise NotImplementedError

    def ratio(self, direction: Direction, point: Point, slacks: Vector, alpha: float, predicted: float) -> float:
        """At a point where f is defined. `predicted` is the loop's alpha (1 - alpha / 2) d'B d."""
        raise NotImplementedError

    def lowers_f(self, search: Search, trial: Trial) -> bool:
        """Whether f fell by more than its noise, in a way that counts as progress."""
        return False

    def is_short(self, search: Search, alpha: float) -> bool:
        """Whether the step could mend hardly any of the violation, even by the linearised rows."""
        return False

    def note_accepted(self, search: Search, alpha: float) -> None:
        pass

    def forget(self) -> None:
        pass

    def note_resized(self, theta: float) -> None:
        """New sizes have changed the violation to theta."""

    def _has_fallen(self, before: float, after: float, noise: float) -> bool:
        """Small falls in a row add up."""
        fall: float = self._fall + before - after
        self._fall = fall if 0 < fall <= noise else 0.0
        return fall > noise

    def _theta_noise(self, iterate: PrimalDual) -> float:
        structure = self._form.structure
        terms = structure.absolute.added_to(magnitudes(self._form.target), iterate.point.v)
        return norm2(product(structure.row_rounding, terms))


class ModelAcceptance(Acceptance):
    """For linear rows, which every step brings nearer: the paper's ratio, for the quadratic model of phi.

    In the free mode there is no one phi, and only f's part of the model is tested.
    """

    def predict(self, search: Search, is_free: bool) -> Prediction:
        prediction = Prediction()
        prediction.decrement, prediction.promised, prediction.is_free = search.energy, search.energy, is_free
        return prediction

    def ratio(self, direction: Direction, point: Point, slacks: Vector, alpha: float, predicted: float) -> float:
        search: Search = direction.details
        prediction: Prediction = search.prediction
        iterate, step = search.iterate, search.step
        if prediction.is_free and self._objective.quadratic:
            return 1.0
        ratio = decrease_ratio(self._objective, iterate, search.factors.hessian, direction, point, alpha, predicted)
        if prediction.is_free or not predicted > 0:
            return ratio
        actual = step.mu * barrier_excess(iterate.bound_slacks, alpha, step.bound_slacks)
        return ratio - (actual - alpha * alpha / 2 * search.barrier_curvature) / predicted

    def lowers_f(self, search: Search, trial: Trial) -> bool:
        prediction: Prediction = search.prediction
        here = search.iterate.point
        if prediction.is_free:
            return False
        return self._has_fallen(here.f, trial.point.f, f_noise(self._objective, here, search.factors.hessian))


class FilterAcceptance(Acceptance):
    """For nonlinear rows: a step that the filter allows must lower phi or theta.

        rho_phi   = (phi - phi_trial) / (-alpha (1 - alpha / 2) grad phi' dv)
        rho_theta = (theta - theta_trial) / (theta - |c + alpha A dv|)

    The ratio is rho_phi under the switching condition, and otherwise the better of the two. The noise of phi or of
    theta is added above and below each bar, so that a ratio is 1 where there is nothing but noise.
    """

    def __init__(self, form: StandardForm, objective: Objective, first_theta: float) -> None:
        Acceptance.__init__(self, form, objective)
        self.filter = Filter(first_theta)

    def predict(self, search: Search, is_free: bool) -> Prediction:
        iterate, step, prediction = search.iterate, search.step, Prediction()
        next_y = axpy(iterate.y, 1.0, step.y)
        prediction.decrement = search.energy + absolute_dot(next_y, iterate.primal_residual)
        prediction.row_change, prediction.price = self._form.structure.matrix.times(step.v), norm2(next_y)
        prediction.phi = iterate.point.f - step.mu * log_sum(iterate.bound_slacks)
        prediction.phi_slope = search.slope + step.mu * barrier_slope(iterate.bound_slacks, step.bound_slacks)
        prediction.promised = max(-prediction.phi_slope, 0.0)
        prediction.phi_noise = f_noise(self._objective, iterate.point, search.factors.hessian) + TINY
        prediction.theta_noise = self._theta_noise(iterate) + TINY
        return prediction

    def ratio(self, direction: Direction, point: Point, slacks: Vector, alpha: float, predicted: float) -> float:
        search: Search = direction.details
        prediction: Prediction = search.prediction
        iterate, mu, phi_noise, theta_noise = (
            search.iterate,
            search.step.mu,
            prediction.phi_noise,
            prediction.theta_noise,
        )
        theta, trial_theta = iterate.theta, norm2(self._form.primal_residual(point.v, point.constraints))
        fall = iterate.point.f - point.f - mu * barrier_rise(iterate.bound_slacks, slacks)
        if self.filter.rejects(trial_theta - theta_noise, prediction.phi - (fall + phi_noise), mu, theta):
            return 0.0
        reduction = predicted_reduction(prediction, alpha)
        rho_phi = (fall + phi_noise) / (max(reduction, 0.0) + phi_noise)
        if switching_condition(iterate, prediction, alpha):
            return rho_phi
        closer = theta - norm2(axpy(iterate.primal_residual, -alpha, prediction.row_change))
        rho_theta = (theta - trial_theta + theta_noise) / (max(closer, 0.0) + theta_noise)
        all_noise = abs(fall) <= phi_noise and theta <= theta_noise
        if not all_noise and (reduction <= 0 or fall < LEAST_GAIN * abs(iterate.point.f)):
            rho_phi = min(rho_phi, 0.0)
        return min(max(rho_theta, rho_phi), 1.0)

    def lowers_f(self, search: Search, trial: Trial) -> bool:
        prediction: Prediction = search.prediction
        return self._has_fallen(search.iterate.point.f, trial.point.f, prediction.phi_noise)

    def is_short(self, search: Search, alpha: float) -> bool:
        prediction: Prediction = search.prediction
        left = norm2(axpy(search.iterate.primal_residual, -alpha, prediction.row_change))
        return alpha < SHORT_STEP or left > (1 - SHORT_STEP) * search.iterate.theta + 1e3 * prediction.theta_noise

    def note_accepted(self, search: Search, alpha: float) -> None:
        """The filter grows by the point that the step leaves, unless phi alone judged the step."""
        prediction: Prediction = search.prediction
        if not switching_condition(search.iterate, prediction, alpha):
            self.filter.add(search.iterate.theta, prediction.phi, search.step.mu)

    def forget(self) -> None:
        self.filter.clear()

    def note_resized(self, theta: float) -> None:
        self.filter.resize(theta)


def predicted_reduction(prediction: Prediction, alpha: float) -> float:
    """Of phi: -alpha (1 - alpha / 2) grad phi' dv."""
    return -alpha * (1 - alpha / 2) * prediction.phi_slope


def switching_condition(iterate: PrimalDual, prediction: Prediction, alpha: float) -> bool:
    """theta < theta_min, and the predicted reduction of phi exceeds |y + dy| theta. Then phi must fall."""
    nearly_feasible = iterate.theta < THETA_MIN * max(1.0, iterate.length)
    return nearly_feasible and predicted_reduction(prediction, alpha) > prediction.price * iterate.theta


class RestorationAcceptance(Acceptance):
    """The fall of theta^2 / 2 - mu sum(log s), over alpha (1 - alpha / 2) times the Newton decrement.

    In the free mode there is no one mu, and only the quadratic model of theta^2 / 2 is tested.
    """

    def predict(self, search: Search, is_free: bool) -> Prediction:
        iterate, step, prediction = search.iterate, search.step, Prediction()
        prediction.row_change = self._form.structure.matrix.times(step.v)
        barrier_fall = -step.mu * barrier_slope(iterate.bound_slacks, step.bound_slacks)
        prediction.decrement = abs(dot(iterate.primal_residual, prediction.row_change) + barrier_fall)
        prediction.is_free = is_free
        prediction.promised, prediction.phi_noise = (
            prediction.decrement,
            self._theta_noise(iterate) * iterate.theta + TINY,
        )
        return prediction

    def ratio(self, direction: Direction, point: Point, slacks: Vector, alpha: float, predicted: float) -> float:
        search: Search = direction.details
        prediction: Prediction = search.prediction
        before, after = search.iterate.primal_residual, self._form.primal_residual(point.v, point.constraints)
        fall = dot(axpy(before, -1.0, after), axpy(before, 1.0, after)) / 2
        if prediction.is_free:
            change = prediction.row_change
            squared, bent = dot(change, change), dot(search.step.v, search.factors.hessian.times(search.step.v))
            modelled = alpha * dot(before, change) - alpha * alpha / 2 * (squared + bent)
            scale = alpha * (1 - alpha / 2) * (search.energy + squared) + prediction.phi_noise
            return 1 - (modelled - fall - prediction.phi_noise) / scale
        fall -= search.step.mu * barrier_rise(search.iterate.bound_slacks, slacks)
        return (fall + prediction.phi_noise) / (alpha * (1 - alpha / 2) * prediction.decrement + prediction.phi_noise)
