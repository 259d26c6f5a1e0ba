# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The flow for equalities alone: every iterate satisfies A x = b."""

from __future__ import annotations

from math import inf, isfinite

from ..common.arrays import EPS, Vector, dot, norm
from ..common.monitor import Monitor
from ..common.vectors import full, moved, scaled
from ..evaluation.objective import Objective, Point
from ..linalg.dense import DenseRowSpace
from ..presolve.standard_form import StandardForm
from ..time_step import LONGEST
from ..verdict.stopping import NEAR_ZERO
from . import saddle
from .base import Direction, Flow
from .challenge import Challenge
from .newton import SAME_DIRECTION, Newton, longest_fraction
from .progress import Progress
from .projected_phases import KeptFactors, NewtonPhase, Phase, QuasiNewtonPhase, ReusedFactors
from .quasi_newton import QuasiNewton
from .scales import stays_within

_PROJECTIONS, _ON_THE_ROWS = 3, 1e-12  # an ill-conditioned A needs more than one pass to reach this misfit
_FIRST_TIME_STEP = 1e2  # nearly a full step, where the paper spends seven steps to reach half of one
_FIRST_LENGTH = 0.1  # of the size of x: the first quasi-Newton step, which knows no curvature
_COSTLY_QR = 200  # variables; from here a dense Newton step costs many quasi-Newton ones
# What finishing with Newton steps costs, in quasi-Newton ones: with a Hessian, and from differences of gradients.
_COST_PER_VARIABLE, _MOST_COST = 0.1, 150
_DIFFERENCES_COST, _MOST_PRODUCTS = 10.0, 100
_ILL_POSED = 1e-7  # the time step at which quasi-Newton steps have failed
_SAME_POINT = 1e-3  # of each variable; a Hessian from so near still serves the stopping rule
_PROJECTION_NOISE, _START_NOISE = 1e-13, 1e-12  # what projecting leaves of a gradient; and of an optimal start's
_CLEAR_SHARE = 0.01  # of the gradient; far more than rough multipliers leave of an optimal one
_JUDGE_EVERY = 10  # steps; the cheap screen can miss a point that passes
_MOST_FRUITLESS, _REAL_MOVE = 40, 1e-9  # steps without a record or a move by this share of x
_PATIENCE = 2  # Newton steps double the digits, so two idle ones mean rounding
_POLISH = 1e-2  # of the relative limit; the present factors can do the rest
_ROW_ROUNDING, _ROW_SHARE = 20 * EPS, 0.1  # a misfit below both, the second of tol, is left alone


def projection(form: StandardForm, v: Vector) -> Vector:
    """The nearest point that satisfies the rows."""
    structure = form.structure
    for _ in range(_PROJECTIONS):
        misfit = structure.matrix.added_to(form.target, v, -1.0)
        if norm(misfit) <= _ON_THE_ROWS * norm(v):
            break
        v = moved(v, 1.0, structure.row_space.shortest(misfit))
    return v


class ProjectedFlow(Flow):
    """Quasi-Newton steps while they are the cheaper way, then regularised Newton steps."""

    def __init__(self, form: StandardForm, objective: Objective, monitor: Monitor, start: Point, carry: bool) -> None:
        """With `carry` the start is not projected yet, in case kept factors can do that within the first step."""
        super().__init__(form, objective, monitor, start)
        self._newton = Newton(self.structure, monitor, barrier=False)
        self.first_time_step = LONGEST if objective.quadratic else _FIRST_TIME_STEP
        self._progress, self._challenge = Progress(), Challenge(None)
        self._direction: Direction | None = None
        self._projected_rows: Vector | None = None
        if carry and self._newton.system(hessian := self.current_hessian()).holds is hessian:
            self._phase: Phase = KeptFactors(self._newton)
            self._measure(start.gradient)
            return
        self._phase = self._first_phase()
        if carry:
            self.start = objective.defined_at(projection(form, start.v)) or start
            self.point = self.start
        if not (isinstance(self._phase, NewtonPhase) and self._is_clearly_unfinished()):
            self._project()

    def _is_clearly_unfinished(self) -> bool:
        """A Newton step is the same from any multipliers, so far from the solution rough ones serve."""
        gradient = self.point.gradient
        rows = self.structure.row_space.rough_multipliers(gradient)
        if rows is None:
            return False
        self.rows = rows
        self._measure(self.structure.transposed.added_to(gradient, rows))
        return norm(self.residual) > _CLEAR_SHARE * norm(gradient)

    def _first_phase(self) -> Phase:
        """Newton starts at once where its steps are cheap, or where one of them is enough."""
        size, objective = self.structure.size, self.objective
        by_qr = self.structure.algebra.path == "dense" and isinstance(self.structure.row_space, DenseRowSpace)
        if objective.quadratic or (objective.has_hessian and not (by_qr and size >= _COSTLY_QR)):
            return NewtonPhase(self._newton)
        cost = _DIFFERENCES_COST + min(size, _MOST_PRODUCTS)
        if objective.has_hessian:
            cost = min(_COST_PER_VARIABLE * size, _MOST_COST)
        return QuasiNewtonPhase(QuasiNewton(_FIRST_LENGTH * max(1.0, self.length), cost, self.rule.tol))

    def _project(self) -> None:
        projected, self.rows = self.structure.row_space.split(self.point.gradient)
        self._measure(projected)
        self._projected_rows = self.rows

    def multipliers(self) -> tuple[Vector, Vector]:
        return self.structure.row_space.split(self.point.gradient)[1], full(self.structure.size, 0.0)

    def _hessian_is_current(self) -> bool:
        if self.hessian is None or self.objective.quadratic:
            return self.hessian is not None
        return stays_within(self.point.v, self._hessian_point.v, _SAME_POINT, NEAR_ZERO * self.rule.unit)

    def _factors_prove_convexity(self) -> bool:
        return self._newton.factored is self.hessian and self._newton.shift == 0

    def _is_near(self) -> bool:
        """A cheap screen. The rule itself needs the Hessian, which the first phase must not ask for."""
        slope = norm(self.point.gradient)
        scale = max(slope, self.first_stationarity)
        if isinstance(self._phase, QuasiNewtonPhase):
            bound = max(self.rule.tol * min(scale, 1.0), _PROJECTION_NOISE * slope)
            return self.stationarity <= (max(bound, _START_NOISE) if self.point is self.start else bound)
        stiffness = norm((self.hessian or self.current_hessian()).row_sums) * max(self.length, 1.0)
        now_and_then = len(self.monitor.history) % _JUDGE_EVERY == 0
        return now_and_then or self.stationarity <= self.rule.relative_tol * max(scale, stiffness)

    def is_stationary(self, exhausted: bool) -> bool:
        exhausted = exhausted or self._progress.fruitless >= _MOST_FRUITLESS
        if isinstance(self._phase, KeptFactors):
            return False
        small = self.rows is not self._projected_rows and self.stationarity <= self.rule.tol
        if small and self._hessian_is_current():
            self.verdict = self.rule.at_a_glance(self.point, self.rows, norm(self.residual), norm(self.misfit))
            if self.verdict is not None:
                return True
        if not (exhausted or self._is_near()):
            return False
        if self.rows is self._projected_rows:
            # The rule tests each variable, so it needs the residual of these very multipliers.
            self._measure(self.structure.transposed.added_to(self.point.gradient, self.rows))
            self._projected_rows = None
        verdict = self.rule.judge(self.point, self.rows, self.misfit, self.hessian or self.current_hessian())
        if verdict.relative_error <= 1 and not self._hessian_is_current():
            verdict = self.rule.judge(self.point, self.rows, self.misfit, self.current_hessian())
        if self._has_settled(verdict, exhausted, _PATIENCE):
            return True
        if exhausted:
            raise self._stall()
        if verdict.relative_error <= _POLISH and self._factors_prove_convexity() and self._direction is None:
            self._phase = ReusedFactors(self._newton)
        elif isinstance(self._phase, QuasiNewtonPhase):
            self._phase, self._direction = NewtonPhase(self._newton), None
        return False

    def way_down(self) -> Point | None:
        hessian = self.hessian
        assert hessian is not None
        if (lower := self._challenge.lower_point(self, self._newton, None)) is not None:
            return lower
        if self.rows.size == self.structure.size:
            return None
        try_flat = self._may_be_flat(hessian)
        proved = self._factors_prove_convexity() and self.structure.algebra.path != "matrix-free"
        if (hessian.convex or proved) and not try_flat:
            return None
        self._newton.factored = None
        return saddle.way_down(self, self._newton, hessian, full(self.structure.size, 0.0), try_flat)

    def jump(self, point: Point) -> None:
        Flow.jump(self, point)
        self._phase, self._direction, self._progress = self._first_phase(), None, Progress()
        self._project()

    def direction(self, time_step: float) -> Direction:
        if self._direction is None or (isinstance(self._phase, NewtonPhase) and time_step <= SAME_DIRECTION):
            self.phase = self._phase.name
            radius: float
            vector, radius = self._phase.direction(self, self._drift(), time_step)
            slope, energy = dot(self.point.gradient, vector), -dot(self.residual, vector)
            self._direction = Direction(vector, slope, energy, energy, longest_fraction(vector, radius))
        return self._direction

    def next_time_step(self, time_step: float, fraction: float, ratio: float) -> float:
        time_step = Flow.next_time_step(self, time_step, fraction, ratio)
        if not isinstance(self._phase, QuasiNewtonPhase):
            return time_step
        if time_step < _ILL_POSED or self._phase.matrix.is_slow():
            self._phase, self._direction = NewtonPhase(self._newton), None
        # A new direction brings its own length, so what the last one was cut to says nothing.
        return max(time_step, self.first_time_step) if self._direction is None else time_step

    def _drift(self) -> Vector:
        """The misfit, unless it is all rounding: an ill-conditioned A would magnify that into a real move."""
        if isinstance(self._phase, KeptFactors):
            return self.misfit
        misfit = norm(self.misfit) / _ROW_ROUNDING
        if misfit > self.length and misfit > norm(self.structure.absolute @ self.point.v):
            return self.misfit
        return (
            self.misfit
            if self.infeasibility > _ROW_SHARE * self.rule.tol * self.rule.unit
            else full(len(self.rows), 0.0)
        )

    def ratio(self, trial: Point, direction: Direction, fraction: float, predicted: float) -> float:
        if isinstance(self._phase, KeptFactors) and isfinite(trial.f):
            return 1.0
        return Flow.ratio(self, trial, direction, fraction, predicted)

    def accept(self, trial: Point, direction: Direction, fraction: float, ratio: float) -> None:
        before, residual, phase = self.stationarity, self.residual, self._phase
        self._direction = None
        self._move(trial)
        if isinstance(phase, QuasiNewtonPhase):
            self._project()
            phase.matrix.learn(
                scaled(fraction, direction.vector), moved(self.residual, -1.0, residual), self.stationarity
            )
        elif isinstance(phase, NewtonPhase):
            self.rows = moved(self.rows, fraction, phase.row_step)
            self._measure(self.structure.transposed.added_to(trial.gradient, self.rows))
            self._phase = phase.successor(before, self.stationarity)
        self._progress.note(
            self.stationarity, inf, inf, fraction * norm(direction.vector) > _REAL_MOVE * self.length, 0.0
        )

    def reject(self, trial: Point, ratio: float) -> None:
        Flow.reject(self, trial, ratio)
        if isinstance(self._phase, ReusedFactors):
            self._phase, self._direction = NewtonPhase(self._newton), None
