# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The default flow for equalities alone: every iterate satisfies A x = b."""

from __future__ import annotations

from math import inf, isfinite

from ..evaluation.hessian_cache import HessianCache
from ..evaluation.objective import Objective
from ..evaluation.point import Point, primal_dual
from ..flow import Direction, Flow, Trial, decrease_ratio, longest_within
from ..kernels.arrays.reductions import EMPTY, EPS, Vector, dot, norm_inf
from ..kernels.arrays.vectors import axpy, full, scaled
from ..kernels.method.measures import stays_within
from ..kernels.method.optimality import Tolerances
from ..kernels.thresholds import LEAST_SIZE, ROW_ULPS, SOLVE_NOISE, SUM_ROUNDING
from ..kkt.dense_rows import DenseRowSpace
from ..kkt.inertia_correction import Factors, InertiaCorrection
from ..presolve.standard_form import StandardForm
from ..runtime.monitor import Monitor
from ..termination.candidate import Candidate
from ..termination.convergence import ConvergenceCheck
from ..termination.kkt_error import KKTError
from ..termination.progress import Progress
from ..time_step import LONGEST, SAME_DIRECTION, SHORTEST, default_rule
from .phases import NewtonModel, NewtonPhase, Phase, ProjectedStep, QuasiNewtonPhase
from .quasi_newton import QuasiNewton

_PROJECTIONS = 3  # an ill-conditioned A needs more than one pass
_FIRST_TIME_STEP = 1e2  # nearly a full step, where the paper spends seven steps to reach half of one
_FIRST_LENGTH = 0.1  # of the size of x: the first quasi-Newton step, which knows no curvature
_COSTLY_QR = 200  # variables; from here a dense Newton step costs many quasi-Newton ones
# What finishing with Newton steps costs, in quasi-Newton ones.
_COST_PER_VARIABLE = 0.1  # with a Hessian
_MOST_COST = 150  # past this, the rate of quasi-Newton steps cannot be foreseen
_DIFFERENCES_COST = 10.0  # without a Hessian, on top of one gradient for each product
_MOST_PRODUCTS = 100  # CG seldom takes more
_ILL_POSED = 1e-7  # the time step at which quasi-Newton steps have failed
_SAME_POINT = 1e-3  # of each variable; a Hessian from so near still serves the stopping rule
_CLEAR_SHARE = 0.01  # of the gradient; far more than rough multipliers leave of an optimal one
_MEASURE_EVERY = 10  # steps; the cheap screen can miss a point that passes
_MOST_FRUITLESS = 40  # steps without a record or a real move, before the solve has stalled
_REAL_MOVE = 1e-9  # of the size of x
_PATIENCE = 2  # Newton steps double the digits, so two idle ones mean rounding
_ROW_NOISE = ROW_ULPS * EPS  # of a row's terms; a smaller primal residual is left alone
_ROW_SHARE = 0.1  # unless it exceeds this share of tol


def projection(form: StandardForm, v: Vector) -> Vector:
    """The nearest point that satisfies the rows."""
    for _ in range(_PROJECTIONS):
        residual = form.primal_residual(v, None)
        if norm_inf(residual) <= SOLVE_NOISE * norm_inf(v):
            break
        v = axpy(v, 1.0, form.structure.row_space.shortest(residual))
    if form.structure.rank == len(v) > 0:  # the rows alone decide, and one refinement often gives the last bit
        v = axpy(v, 1.0, form.structure.row_space.shortest(form.primal_residual(v, None)))
    return v


class ProjectedFlow(Flow):
    """Quasi-Newton steps while they are the cheaper way, then regularised Newton steps."""

    _B: Phase
    _factors: Factors | None  # of the last Newton step

    def __init__(self, form: StandardForm, objective: Objective, monitor: Monitor, start: Point, carry: bool) -> None:
        """With `carry` the start is not projected yet, in case kept factors can do that within the first step."""
        self.objective, self.phase, self.known_feasible = objective, "start", True
        self.first_time_step = LONGEST if objective.quadratic else _FIRST_TIME_STEP
        self.form, self._structure, self._monitor = form, form.structure, monitor
        self._hessians = HessianCache(objective, start)
        inertia = InertiaCorrection(form.structure.algebra, monitor, False)
        kept = self._kept_factors(inertia, start) if carry else None
        if carry and kept is None:
            start = objective.defined_at(projection(form, start.v)) or start
        self._hessians.point, self._start = start, start  # a Hessian that is known by now is constant
        self.check = ConvergenceCheck(form, objective, monitor.options, self._hessians, inertia)
        self._limits: Tolerances = self.check.rule.limits
        self._newton = NewtonModel(inertia, self._hessians, self._limits, objective.quadratic)
        self._off_the_rows: bool = kept is not None
        self._begin(start, kept)
        self._newton.first_stationarity = self.iterate.stationarity

    def _kept_factors(self, inertia: InertiaCorrection, start: Point) -> Factors | None:
        self._hessians.latest = hessian = self.objective.hessian(start)
        system = inertia.system(hessian)
        return Factors(system, hessian, EMPTY, 0.0) if system.holds is hessian else None

    def _begin(self, point: Point, kept: Factors | None) -> None:
        self._progress, self._factors = Progress(), None
        self.check.forget_best()
        self._retrying = self._is_projected = False
        if kept is not None:
            self._B = NewtonPhase(self._newton, kept)
            self.iterate = primal_dual(self.form, point, full(len(self.form.target), 0.0), point.gradient)
            return
        self._B = self._first_phase(point)
        if self.phase == "start" and isinstance(self._B, NewtonPhase):
            # A Newton step is the same from any multipliers, so far from the solution rough ones serve.
            y = self._structure.row_space.rough_multipliers(point.gradient)
            if y is not None:
                self._move_to(point, y)
                if norm_inf(self.iterate.dual_residual) > _CLEAR_SHARE * norm_inf(point.gradient):
                    return
        self._move_to(point, None)

    def _first_phase(self, point: Point) -> Phase:
        """Newton starts at once where its steps are cheap, or where one of them is enough."""
        structure, objective = self._structure, self.objective
        by_qr = structure.algebra.path == "dense" and isinstance(structure.row_space, DenseRowSpace)
        if objective.quadratic or (objective.has_hessian and not (by_qr and structure.size >= _COSTLY_QR)):
            return NewtonPhase(self._newton)
        cost = _DIFFERENCES_COST + min(structure.size, _MOST_PRODUCTS)
        if objective.has_hessian:
            cost = min(_COST_PER_VARIABLE * structure.size, _MOST_COST)
        matrix = QuasiNewton(_FIRST_LENGTH * max(1.0, norm_inf(point.v)), cost, self._limits.tol)
        return QuasiNewtonPhase(matrix, structure.row_space)

    def _move_to(self, point: Point, y: Vector | None) -> None:
        """With these multipliers, or without any given with the projected gradient and its own."""
        self._is_projected = y is None
        if y is None:
            residual, y = self._structure.row_space.split(point.gradient)
        else:
            residual = self._structure.transposed.added_to(point.gradient, y)
        self.iterate = primal_dual(self.form, point, y, residual)

    def state(self) -> tuple:
        point = self.iterate.point
        return point, self._structure.row_space.split(point.gradient)[1], full(self._structure.size, 0.0)

    def is_spent(self, time_step: float) -> bool:
        return not self._off_the_rows and (time_step < SHORTEST or self._progress.fruitless >= _MOST_FRUITLESS)

    def patience(self) -> float:
        return _PATIENCE

    def kkt_error(self, is_spent: bool) -> KKTError | None:
        if self._off_the_rows:
            return None
        rule = self.check.rule
        if not self._is_projected and self.iterate.stationarity <= self._limits.tol and self._hessian_is_current():
            glance = rule.at_a_glance(self.iterate)
            if glance is not None:
                return glance
        if not (is_spent or self._is_near()):
            return None
        if self._is_projected:  # the rule tests each variable, so it needs the residual of these very multipliers
            self._move_to(self.iterate.point, self.iterate.y)
        iterate = self.iterate
        error = rule.measure(iterate, self._hessians.latest or self._hessians.at(iterate))
        if error.relative <= 1 and not self._hessian_is_current():
            error = rule.measure(iterate, self._hessians.at(iterate))
        if isinstance(self._B, QuasiNewtonPhase):
            self._change_to_newton()
        return error

    def _hessian_is_current(self) -> bool:
        if self._hessians.latest is None or self.objective.quadratic:
            return self._hessians.latest is not None
        return stays_within(self.iterate.point.v, self._hessians.point.v, _SAME_POINT, LEAST_SIZE * self._limits.unit)

    def _factors_prove_convexity(self) -> bool:
        factors = self._factors
        return factors is not None and factors.hessian is self._hessians.latest and factors.delta_w == 0

    def _is_near(self) -> bool:
        """A cheap screen. The rule itself needs the Hessian, which the first phase must not ask for."""
        iterate = self.iterate
        slope = norm_inf(iterate.point.gradient)
        scale = max(slope, self._newton.first_stationarity)
        if isinstance(self._B, QuasiNewtonPhase):
            bound = max(self._limits.tol * min(scale, 1.0), SUM_ROUNDING * slope)
            return iterate.stationarity <= (max(bound, SOLVE_NOISE) if iterate.point is self._start else bound)
        by_curvature = norm_inf((self._hessians.latest or self._hessians.at(iterate)).row_sums) * max(
            iterate.length, 1.0
        )
        now_and_then = len(self._monitor.history) % _MEASURE_EVERY == 0
        return now_and_then or iterate.stationarity <= self._limits.relative * max(scale, by_curvature)

    def candidate(self, error: KKTError) -> Candidate | None:
        if error.point is not self.iterate.point:
            self._move_to(error.point, error.y)
        candidate = Candidate(self.form, self.objective, self.iterate, error)
        candidate.is_convex = self._structure.algebra.path != "matrix-free" and self._factors_prove_convexity()
        return candidate

    def restart(self, point: Point) -> None:
        before, self.phase = self.iterate, "escape"
        self._begin(point, None)
        self.check.note_move(before, self.iterate)

    def direction(self, time_step: float, rejected: Direction | None) -> Direction:
        is_newton = isinstance(self._B, NewtonPhase)
        if rejected is not None and self._retrying and not (is_newton and time_step <= SAME_DIRECTION):
            return rejected
        iterate, self.phase = self.iterate, self._B.name
        step = self._B.step(iterate, self._drift(), time_step)
        self._factors = step.factors or self._factors
        slope, energy = dot(iterate.point.gradient, step.vector), -dot(iterate.dual_residual, step.vector)
        direction = Direction(step.vector, slope, energy, energy, longest_within(step.vector, step.radius))
        direction.details, direction.regularisation = step, 0.0 if step.factors is None else step.factors.regularisation
        return direction

    def _drift(self) -> Vector:
        """The primal residual, unless it is all rounding: an ill-conditioned A would magnify that into a real move."""
        iterate = self.iterate
        terms = norm_inf(iterate.primal_residual) / _ROW_NOISE
        if (
            self._off_the_rows
            or (terms > iterate.length and terms > norm_inf(self._structure.absolute.times(iterate.point.v)))
            or iterate.infeasibility > _ROW_SHARE * self._limits.tol * self._limits.unit
        ):
            return iterate.primal_residual
        return full(len(iterate.y), 0.0)

    def trial(self, direction: Direction, alpha: float, predicted: float) -> Trial:
        iterate, hessian = self.iterate, self._hessians.latest
        point = self.objective.at(axpy(iterate.point.v, alpha, direction.vector))
        if self._off_the_rows and isfinite(point.f):  # the model is exact, and f may rise on the way to the rows
            return Trial(point, alpha, 1.0)
        return Trial(point, alpha, decrease_ratio(self.objective, iterate, hessian, direction, point, alpha, predicted))

    def accept(self, direction: Direction, trial: Trial) -> None:
        before, B, alpha = self.iterate, self._B, trial.alpha
        step: ProjectedStep = direction.details
        self._retrying = self._off_the_rows = False
        self._move_to(trial.point, None if step.factors is None else axpy(before.y, alpha, step.y))
        after = self.iterate
        self.check.note_move(before, after)
        if isinstance(B, QuasiNewtonPhase):
            change = axpy(after.dual_residual, -1.0, before.dual_residual)
            B.matrix.learn(scaled(alpha, step.vector), change, after.stationarity)
        elif isinstance(B, NewtonPhase) and step.factors is not None:
            self._B = B.successor(step.factors, before.stationarity, after.stationarity)
        self._progress.note(after.stationarity, inf, inf, alpha * norm_inf(step.vector) > _REAL_MOVE * after.length)

    def reject(self, trial: Trial) -> None:
        self.check.note_rejection(trial.point, trial.ratio)
        self._retrying, B = True, self._B
        if isinstance(B, NewtonPhase) and B.old is not None and not self._off_the_rows:
            self._change_to_newton()

    def _change_to_newton(self) -> None:
        self._B, self._retrying = NewtonPhase(self._newton), False

    def next_time_step(self, time_step: float, trial: Trial) -> float:
        time_step, B = default_rule(time_step, trial.alpha, trial.ratio), self._B
        if not isinstance(B, QuasiNewtonPhase):
            return time_step
        # Newton's steps finish the solve before it would settle for the acceptable level.
        is_settling = 2 * self.check.acceptable_steps > self._monitor.options.acceptable_iter > 0
        if time_step < _ILL_POSED or is_settling or B.matrix.is_slow():
            self._change_to_newton()
        # A new direction brings its own length, so what the last one was cut to says nothing.
        return time_step if self._retrying else max(time_step, self.first_time_step)
