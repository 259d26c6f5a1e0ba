# cython: boundscheck=True, nonecheck=True, wraparound=True
"""A warm call by the primal-dual active set method: full Newton steps, with some bounds held as equalities.

    [ H + W    A' ] [dv]   [ -(grad f + A'y + H m), and 0 where held ]
    [ A        0  ] [dy] = [ -c(v) - A m                             ]        the step is m + dv

m moves the held variables to their bounds, and the huge diagonal W keeps them there. Where the step crosses a bound, or
leaves a multiplier of the wrong sign, the set is revised and the system solved again.
Nothing here copes with trouble. At its first sign the attempt is set aside, and the barrier begins at the same start.
"""

from __future__ import annotations

from math import inf, isfinite, nan

from .evaluation.hessian_cache import HessianCache
from .evaluation.lagrangian import Lagrangian
from .evaluation.objective import Objective
from .evaluation.point import Point, in_new_units, primal_dual, with_variables
from .evaluation.scaling import BAND, adopt_users_sizes, factors_for_rows, first_factors, resize
from .flow import STEP_ROUNDING, Direction, Flow, Trial
from .interior.barrier_problem import NonlinearProblem
from .interior.parameters import SETTLED_MOVE, WAS_ACTIVE
from .kernels.arrays.masks import below, where
from .kernels.arrays.reductions import EMPTY, Vector, norm_inf, norm_of_product, same_values, some
from .kernels.arrays.vectors import axpy, full, least_of, magnitudes, most_of, product, scaled
from .kernels.method.box import Box
from .kernels.method.held_bounds import placed, resting_sides, revise
from .kernels.method.matrix_hessian import MatrixHessian
from .kernels.thresholds import STEP_ACCURACY, SUM_ROUNDING
from .kkt.inertia_correction import InertiaCorrection
from .kkt.system import KKTMatrix
from .linalg.hessian import Hessian
from .presolve.nonlinear_form import NonlinearForm
from .presolve.standard_form import StandardForm
from .runtime.monitor import Monitor
from .termination.candidate import Candidate
from .termination.convergence import ConvergenceCheck
from .termination.kkt_error import KKTError
from .termination.outcome import Outcome, Reason
from .time_step import LONGEST

MOST_STEPS = 10  # Newton's method needs fewer from within its reach
_REACH = 10.0  # times the size of x: an input may leap from rest to its limit, but not to another valley
_MOST_SETS = 8  # tried for one step; each costs a factorisation, and the barrier needs about as many in all
_STIFFNESS = 1e12  # W over the typical curvature: a held variable yields far less than tol, and y keeps its digits
_FIRM = 1e2  # times the allowed error in its slope; a bound with a smaller multiplier may not be what holds a variable


class LastSolve:
    """What a success leaves for a solve that starts at its answer. The Hessian is in the sizes that go with it."""

    def __init__(self) -> None:
        self.x = self.sizes = EMPTY
        self.hessian: Hessian | None = None


class ActiveSetFlow(Flow):
    _step: Direction | None  # from the iterate, once it is known
    _matrix: KKTMatrix  # the last that was factorised
    _problem: NonlinearProblem | None

    def __init__(
        self, form: StandardForm, objective: Objective, monitor: Monitor, start: Point, last: LastSolve
    ) -> None:
        # Any Hessian from near the start will do for the first step. No verdict rests on it.
        known = (
            None if objective.quadratic or not same_values(last.sizes, form.structure.column_scale) else last.hessian
        )
        self._last, last.hessian = last, None
        self._is_borrowed: bool = known is not None
        self.form, self.objective, self.phase, self.first_time_step = form, objective, "start", LONGEST
        self.known_feasible = True  # a doubt about the linear rows is left to the next attempt
        self._hessians = HessianCache(objective, start, known)
        self._inertia = InertiaCorrection(form.structure.algebra, monitor, True)
        self.check = ConvergenceCheck(form, objective, monitor.options, self._hessians, self._inertia, start)
        self._problem = None
        if isinstance(form, NonlinearForm) and isinstance(objective, Lagrangian):
            box, limits = Box(EMPTY, EMPTY), self.check.rule.limits
            self._problem = NonlinearProblem(form, objective, box, self._hessians, limits, self._inertia, None)
        self._sides = resting_sides(start.v, form.lower, form.upper, WAS_ACTIVE * norm_inf(start.v))
        self._move_to(start, form.internal_multipliers(objective.problem.row_multipliers))
        # Each later step must be shorter than the one before.
        self._reach: float = inf if objective.quadratic else _REACH * max(self.iterate.length, 1.0)
        self._is_settled: bool = known is None  # whether the last factors still tell the inertia at the iterate
        self._is_lost: bool = False

    def _move_to(self, point: Point, y: Vector) -> None:
        structure = self.form.structure
        structure.load(point.jacobian)
        slopes = structure.transposed.added_to(point.gradient, y)
        self.iterate = primal_dual(self.form, point, y, self._where_free(slopes))
        self.iterate.lagrangian_gradient, self._step = slopes, None

    def _where_free(self, vector: Vector) -> Vector:
        return axpy(vector, -1.0, product(magnitudes(self._sides), vector))

    def _factor(self, sides: Vector) -> bool:
        """Whether the Hessian is positive along the rows, with these variables held."""
        at = self.iterate
        hessian, typical = self._hessians.at(at), self._hessians.typical(at)
        delta_c = None if self._problem is None else self._problem.delta_c(at)
        self._matrix = KKTMatrix(hessian, scaled(_STIFFNESS * typical, magnitudes(sides)), typical, delta_c)
        if not isinstance(hessian, MatrixHessian) or not self._inertia.system(hessian).cost:
            return False  # only factors prove the inertia
        return self._inertia.attempt(self._matrix, self._matrix.added)

    def has_step(self) -> bool:
        """Whether the quadratic model has a minimum within reach, which is then the next step."""
        if self._step is None and not self._is_lost:
            self._step = self._newton_step()
            self._is_lost = self._step is None or not norm_inf(self._step.vector) < self._reach
        return not self._is_lost

    def _newton_step(self) -> Direction | None:
        form, at, sides = self.form, self.iterate, self._sides
        structure, v, slopes = form.structure, at.point.v, at.lagrangian_gradient
        for _ in range(_MOST_SETS):
            if not self._factor(sides):
                break
            hessian, moves = self._hessians.at(at), axpy(placed(sides, v, form.lower, form.upper), -1.0, v)
            top, bottom = slopes, at.primal_residual
            if some(moves):
                top, bottom = axpy(top, 1.0, hessian.times(moves)), structure.matrix.added_to(bottom, moves, -1.0)
            top, system = scaled(-1.0, self._where_free(top)), self._inertia.system(hessian)
            step, dy = system.solve(top, bottom, STEP_ACCURACY, STEP_ROUNDING * at.length)
            size = max(at.length, norm_inf(step))
            if not norm_of_product(sides, step) <= STEP_ACCURACY * size:
                break  # a held variable has yielded, so the set contradicts the rows
            step, noise = axpy(step, 1.0, moves), SUM_ROUNDING * size
            ahead = structure.transposed.added_to(axpy(slopes, 1.0, hessian.times(step)), dy)
            slope_noise = noise * self._hessians.typical(at)
            if not revise(sides, axpy(v, 1.0, step), ahead, form.lower, form.upper, noise, slope_noise):
                direction = Direction(step, 0.0, 0.0, 0.0, 1.0)
                direction.details = dy
                return direction
        return None

    def direction(self, time_step: float, rejected: Direction | None) -> Direction:
        assert self._step is not None
        return self._step

    def trial(self, direction: Direction, alpha: float, predicted: float) -> Trial:
        """The ratio tells how much shorter the step is than the one before."""
        form = self.form
        v = placed(self._sides, axpy(self.iterate.point.v, alpha, direction.vector), form.lower, form.upper)
        point = self.objective.at(v)
        return Trial(point, alpha, 1 - norm_inf(direction.vector) / self._reach if isfinite(point.f) else nan)

    def accept(self, direction: Direction, trial: Trial) -> None:
        before, rule, dy = self.iterate, self.check.rule, direction.details
        self._reach, self.phase = norm_inf(direction.vector), "active set"
        self._move_to(trial.point, axpy(before.y, 1.0, dy))
        rule.observe(trial.point, self.iterate.length)
        self._is_settled = self.objective.quadratic or (
            not self._is_borrowed
            and self._reach < SETTLED_MOVE * max(before.length, rule.limits.unit)
            and (self._problem is None or norm_inf(dy) <= SETTLED_MOVE * norm_inf(before.y))
        )
        self._is_borrowed = False

    def reject(self, trial: Trial) -> None:
        self._is_lost = True

    def restart(self, point: Point) -> None:
        """The minimum check has found a lower point."""
        self._is_lost = True

    def next_time_step(self, time_step: float, trial: Trial) -> float:
        return LONGEST

    def state(self) -> tuple:
        at = self.iterate
        return at.point, at.y, axpy(at.dual_residual, -1.0, at.lagrangian_gradient)

    # What the convergence check asks.

    def is_spent(self, time_step: float) -> bool:
        return False

    def suspicion(self) -> Outcome | None:
        return None if self.has_step() else Outcome(Reason.SET_ASIDE)

    def kkt_error(self, is_spent: bool) -> KKTError | None:
        """Only a strict pass counts, at a point whose curvature is positive wherever no firm bound holds it."""
        at, rule, hessian = self.iterate, self.check.rule, self._hessians.latest
        if self._is_lost or not rule.holds_rows(at.point, at.primal_residual):
            return None
        error: KKTError | None = None
        if self._is_borrowed:
            if rule.measure(at, self._hessians.at(at)).strict > 1:
                return None
            self._hessians.forget()
        is_stale = self._hessians.point is not at.point and not self.objective.quadratic
        if is_stale and self._is_settled and isinstance(hessian, MatrixHessian):
            # Curvature only widens what the rule allows, except just off a bound. A pass without it spares the Hessian.
            error = rule.measure(at, hessian.scaled_to_zero())
        if error is None or not error.strict <= 1 or some(self._where_free(error.bounds)):
            error = rule.measure(at, self._hessians.at(at))
        if not error.strict <= 1:
            return None
        nothing = full(len(self._sides), 0.0)
        firm = where(below(scaled(_FIRM, error.allowance), magnitudes(error.bounds)), self._sides, nothing)
        self._is_lost = not ((self._is_settled and same_values(firm, self._sides)) or self._factor(firm))
        return None if self._is_lost else error

    def candidate(self, error: KKTError) -> Candidate | None:
        at, problem = self.iterate, self._problem
        candidate = Candidate(self.form, self.objective, at, error, self._matrix.added, self._matrix.delta_c)
        candidate.is_convex = True
        self._last.hessian, self._last.sizes = self._matrix.hessian, self.form.structure.column_scale
        candidate.dependent_rows = problem is not None and some(error.y) and problem.has_dependent_rows(at.point)
        return candidate


def active_set_flow(form: StandardForm, objective: Objective, monitor: Monitor, last: LastSolve) -> Flow | None:
    """None where Newton's method has no exact derivatives, or not even a first step."""
    has_barrier = form.structure.bounded or isinstance(form, NonlinearForm)
    if objective.differenced or not (objective.has_hessian and has_barrier):
        return None
    start = objective.defined_at(least_of(most_of(form.start, form.lower), form.upper))
    if start is None or not some(start.gradient):  # perhaps there is no objective, and other attempts suit that
        return None
    if isinstance(form, NonlinearForm):
        start = _sized(form, objective, monitor, start)
        form.structure.algebra.restart()
    flow = ActiveSetFlow(form, objective, monitor, start, last)
    return flow if flow.has_step() else None


def _sized(form: NonlinearForm, objective: Objective, monitor: Monitor, start: Point) -> Point:
    """Set the sizes from the start alone, and give it in them, with slacks that match it."""
    problem, band = objective.problem, inf if monitor.options.nlp_scaling_method == "none" else BAND
    if problem.variable_scaling is not None or problem.constraint_scaling is not None:
        before = form.structure.units
        adopt_users_sizes(form, problem.variable_scaling, problem.constraint_scaling)
        start = in_new_units(start, form.structure.units / before)
    variables = first_factors(form, start, start, band)
    start = in_new_units(start, resize(form, variables, factors_for_rows(form, start, variables)))
    form.structure.largest_sizes = form.structure.column_scale
    v = form.matching_slacks(start.v, start.constraints)
    return with_variables(start, least_of(most_of(v, form.lower), form.upper))
