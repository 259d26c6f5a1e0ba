# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The flow toward a minimum under nonlinear rows. A step must lower the barrier function or the rows' violation."""

from __future__ import annotations

from math import inf

from ..common.arrays import TINY, Vector, absolute_dot, dot, euclidean, norm, norm_of_product, some
from ..common.monitor import Monitor
from ..common.vectors import full, moved, over, scaled
from ..evaluation.lagrangian import Lagrangian
from ..evaluation.objective import Point
from ..linalg.curvature import Curvature
from ..presolve.curved_form import CurvedForm
from .barrier_start import Start
from .barrier_weight import HELD_PATIENCE, HeldWeight, PredictorCorrector, WeightRule
from .base import Direction, Flow
from .box import Box, barrier_slope, log_sum
from .curved import FIRM, CurvedFlow, CurvedNewton
from .curved_start import LARGEST, least_squares_multipliers
from .filter import Filter
from .newton import SAME_DIRECTION
from .primal_dual import Step
from .restoration import RestorationFlow
from .scales import error_per_variable

_DAMPING = 0.01  # of the usual sigma; the rows hold most directions, and damping those only distorts the multipliers
_PATIENCE = 2  # idle steps before rounding is blamed; the last steps converge quadratically

# The softness of dependent rows, over the typical curvature. It falls with the violation, as in stabilised SQP.
_SOFTEST, _LEAST_SOFT = 1e-4, 1e-10
_UNMET, _MISFIT_NOISE = 1e-3, 1e-13  # the share of the misfit, beyond that of x, that shows a step cannot meet the rows
_STEP_ERROR = 1e-6  # of a step: what even firm rows give way under the large multipliers of a fine grid

_NEARLY_FEASIBLE = 1e-4  # of the size of x; from here a step that promises enough of f must deliver it
_LEAST_GAIN = 1e-5  # of the violation's price: the fall of f that makes up for not lowering it
_MEMORY = 8  # steps; Mehrotra's rule has failed when the error tops all of so many before
_HELD_SHARE = 0.8  # of the average product: the weight that is then held

_ILL_POSED = 1e-3  # the time step at which the flow turns to the rows alone
_SHORT_STEP, _SHORT_STEPS = 0.05, 4  # or after so many steps in a row that the bounds cut to this
_RESTORED = 0.5  # of the least violation at which it has turned before: where it comes back


class NonlinearFlow(CurvedFlow):
    _barrier_slope: float
    _f_noise: float
    _row_noise: float
    _goal: float
    _start_weight: float

    def __init__(
        self, form: CurvedForm, objective: Lagrangian, monitor: Monitor, box: Box, newton: CurvedNewton, start: Start
    ) -> None:
        super().__init__(form, objective, monitor, box, newton, start)
        self.known_feasible = False
        self._filter = Filter(self.violation)
        self._dependent = False  # whether the linearised rows have been seen to contradict each other
        self._restoration: RestorationFlow | None = None
        self._goal, self._start_weight = inf, self.barrier
        self._start_afresh(self._free_weights())
        self.hessian = start.hessian

    def _start_afresh(self, weights: WeightRule) -> None:
        self._weights, self.hessian, self._best, self._short_steps = weights, None, None, 0
        self._errors: list[float] = []
        self._filter.clear()

    def _free_weights(self) -> WeightRule:
        return PredictorCorrector(exact_model=False) if self._box.count else HeldWeight(0.0)

    def _curvature(self) -> Curvature:
        # Without an objective the multipliers only reflect the damping.
        return self._lagrangian.weighted_curvature(
            self.point, 1.0, self.rows if some(self.point.gradient) else full(len(self.rows), 0.0)
        )

    def merit(self, point: Point) -> float:
        return point.f - dot(self.rows, self.misfit_at(point))

    def is_feasible(self, point: Point) -> bool:
        return CurvedFlow.is_feasible(self, self._with_matching_slacks(point))

    def _patience(self) -> int:
        return _PATIENCE

    def _is_stuck(self) -> bool:
        return self._progress.fruitless >= HELD_PATIENCE

    def _holds_rows(self) -> bool:
        return self.rule.holds_rows(self.point, self.misfit, strictly=False)

    def is_stationary(self, exhausted: bool) -> bool:
        at_an_end, latest = exhausted or self._is_stuck(), self.point
        if self._passes(at_an_end):
            assert self.verdict is not None
            if self.point is not latest:
                self.rows, self._gaps = self.verdict.rows, self._box.gaps(self.point.v)
                self._update()
            return True
        if at_an_end and self._holds_rows():
            raise self._stall()
        return False

    def way_down(self) -> Point | None:
        assert self.verdict is not None
        if self._lagrangian.drop_secants():
            self.hessian, self._last_move = None, inf
        self.verdict.degenerate = some(self.verdict.rows) and (
            self._dependent or self._soft_newton.sees_dependent_rows(self._lagrangian.no_curvature(self.point))
        )
        self._soften()
        return CurvedFlow.way_down(self)

    def jump(self, point: Point) -> None:
        CurvedFlow.jump(self, point)
        self._start_afresh(self._weights)

    def successor(self, time_step: float) -> Flow:
        overdetermined = len(self.rows) > self.structure.size
        troubled = time_step < _ILL_POSED or self._short_steps >= _SHORT_STEPS or self._is_stuck()
        if not (troubled or (overdetermined and self.phase == "start")) or self._holds_rows():
            return self
        self._lagrangian.drop_secants()
        if self._restoration is None:
            start = Start(self.point, full(self.rows.size, 0.0), self._duals)
            self._restoration = RestorationFlow(
                self._curved_form, self._lagrangian, self.monitor, self._box, self._soft_newton, start
            )
            self._restoration.on_iterate, self._restoration.rule = self.on_iterate, self.rule
        self._goal = _RESTORED * min(self._goal, self.violation)
        rows_decide = overdetermined or not some(self.point.gradient)
        self._restoration.enter(self.point, 0.0 if rows_decide else self._goal, self._resume)
        return self._restoration

    def _resume(self, point: Point) -> Flow:
        """Under the weight of the start, since the last one led into trouble."""
        first_weight, duals = (
            self._first_weight,
            over(max(self._start_weight, TINY), self._box.gaps(point.v)),
        )
        self._move(point)
        self._curved_rows.load(point.jacobian)
        self._begin(least_squares_multipliers(self._soft_newton, self._lagrangian, self._box, point, duals), duals)
        self.phase, self._first_weight = "resumed", max(first_weight, self.barrier)
        self._filter.lower_ceiling(self._goal)
        self._start_afresh(self._free_weights())
        return self

    def _soften(self) -> None:
        level = FIRM
        if self._dependent:
            level = max(_SOFTEST * min(1.0, self.violation / max(1.0, self.length)), _LEAST_SOFT)
        self._soft_newton.softness = scaled(level / self.typical_curvature(), self._curved_rows.is_curved)

    def _regularisation(self, time_step: float) -> float:
        return _DAMPING * CurvedFlow._regularisation(self, time_step)

    def _newton_step(self, time_step: float) -> Step:
        self._soften()
        step = self._weights.step(self._equations(time_step, self._slopes))
        unmet = norm_of_product(self._soft_newton.softness, step.rows) - _STEP_ERROR * norm(step.variables)
        if not self._dependent and unmet > _UNMET * norm(self.misfit) + _MISFIT_NOISE * self.length:
            self._dependent = True
            return self._newton_step(time_step)
        return step

    def direction(self, time_step: float) -> Direction:
        if self._direction is not None and time_step > SAME_DIRECTION:
            return self._direction
        step = self._newton_step(time_step)
        direction, weight = self._direction_of(step), self._weights.weight
        self.phase = self._weights.phase if self._box.count else "Newton"
        self._barrier_slope = direction.slope + weight * barrier_slope(self._gaps, step.gaps)
        self._next_rows = moved(self.rows, 1.0, step.rows)
        self._price = euclidean(self._next_rows)  # of the violation, in f
        self._f_noise, self._row_noise = self.noise() + TINY, self._misfit_noise() + TINY
        self._filter.move_to(self.violation, self.point.f - weight * log_sum(self._gaps), weight)
        return direction

    def _promise(self, fraction: float) -> float:
        """The predicted fall of the barrier function."""
        return -fraction * (1 - fraction / 2) * self._barrier_slope

    def _is_for_f_alone(self, promised: float) -> bool:
        return self.violation < _NEARLY_FEASIBLE * max(1.0, self.length) and promised > self._price * self.violation

    def _measured_ratio(self, trial: Point, fraction: float) -> float:
        """The better of two ratios of actual to predicted decrease: the barrier function's, and the violation's."""
        before, after = self.violation, euclidean(self._trial_misfit)
        fall = self.point.f - trial.f - self._weights.weight * self._barrier_rise()
        if self._filter.bars(after - self._row_noise, fall + self._f_noise):
            return 0.0
        promised = self._promise(fraction)
        by_f = (fall + self._f_noise) / (max(promised, 0.0) + self._f_noise)
        if self._is_for_f_alone(promised):
            return by_f
        closer = before - euclidean(moved(self.misfit, -fraction, self._row_change))
        by_rows = (before - after + self._row_noise) / (max(closer, 0.0) + self._row_noise)
        all_noise = abs(fall) <= self._f_noise and before <= self._row_noise
        if not all_noise and (promised <= 0 or fall < _LEAST_GAIN * self._price * before):
            by_f = min(by_f, 0.0)
        return min(max(by_rows, by_f), 1.0)

    def _row_fraction(self, primal: float, dual: float) -> float:
        return max(primal, dual)

    def accept(self, trial: Point, direction: Direction, fraction: float, ratio: float) -> None:
        fell, weights, weight = self.point.f - trial.f > self._f_noise, self._weights, self._weights.weight
        if not self._is_for_f_alone(self._promise(fraction)):
            self._filter.remember()
        self._short_steps = self._short_steps + 1 if fraction < _SHORT_STEP else 0
        decrement = direction.energy + self._worth(self._next_rows) if fraction > 0.5 else inf
        barrier, duals = self.barrier, self._take(trial, direction, fraction)
        self._duals = weights.after_step(duals, self._gaps, decrement, self._first_weight)
        if self._free_if_jammed(abs(self._barrier_slope), barrier):
            self._errors = []
        self._update()
        if self._dependent and norm(self.rows) > LARGEST * norm(self.point.gradient) > 0:
            self._shorten_multipliers()
        self._note_progress(fell)
        if self._box.count:
            self._choose_weights(solved_one=weights.weight < weight)

    def _shorten_multipliers(self) -> None:
        """Off the rows, dependent ones contradict each other a little, and multipliers blow up to reconcile them."""
        rows, before, softness = self.rows, self.stationarity, min(self.violation, _SOFTEST)
        self.rows = least_squares_multipliers(
            self._soft_newton, self._lagrangian, self._box, self.point, self._duals, softness
        )
        self._update()
        self._last_move = inf  # the factors are no longer the step's
        if self.stationarity > before:
            self.rows = rows
            self._update()

    def _worth(self, rows: Vector) -> float:
        """What the misfit is worth in f, at these multipliers."""
        return absolute_dot(rows, self.misfit)

    def _choose_weights(self, solved_one: bool) -> None:
        """Mehrotra's rule serves while the error falls, and again once a held weight has brought it lower."""
        error = error_per_variable(self.residual, self.point, self._box.room(self.point.v))
        error += self.barrier + self._worth(self.rows) / self._box.count
        improved = len(self._errors) < _MEMORY or error < max(self._errors[-_MEMORY:])
        held = isinstance(self._weights, HeldWeight)
        if improved and (solved_one or not held):
            self._errors.append(error)
            self._weights = self._free_weights() if held else self._weights
        elif not held:
            self._hold(_HELD_SHARE * self.barrier)
            self._first_weight = max(self._first_weight, self._weights.weight)
