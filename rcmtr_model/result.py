"""What a solve reports."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum

from .kernels.arrays.reductions import EMPTY, Vector


def _none() -> Vector:
    return EMPTY


class Status(Enum):
    """How a solve ended. CONVERGED and ACCEPTABLE are successes."""

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration limit"
    TIME_LIMIT = "time limit"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    EVALUATION_ERROR = "evaluation error"
    STALLED = "stalled"
    USER_STOP = "stopped by the user"
    LOCALLY_INFEASIBLE = "locally infeasible"
    ACCEPTABLE = "acceptable"


@dataclass(frozen=True, slots=True)
class Iteration:
    """One line of the history. Number 0 is the start; a rejected step repeats the point."""

    number: int
    f: float
    stationarity: float
    infeasibility: float
    barrier: float
    time_step: float
    ratio: float
    accepted: bool
    phase: str
    fraction: float = 0.0  # of its direction that the step took, or tried if it was rejected
    dual_fraction: float = 0.0  # the same for the multipliers of the bounds
    direction_norm: float = 0.0  # the direction's largest entry, in the solver's scaled variables
    regularisation: float = 0.0  # the most that the inertia correction added to the Hessian's diagonal
    trials: int = 0  # points that the step tried


@dataclass(frozen=True)
class Iterate:
    """What a callback receives: the history line, and the point in the user's variables."""

    iteration: Iteration
    x: Vector
    row_multipliers: Vector
    bound_multipliers: Vector
    constraint_values: Vector = field(default_factory=_none)
    constraint_multipliers: Vector = field(default_factory=_none)


@dataclass(frozen=True)
class Conflict:
    """Rows and variable bounds, by index, that no point satisfies together.

    `amount` is how far the first of them would have to move, in its own units, to end the conflict.
    """

    rows: tuple[int, ...]
    lower_bounds: tuple[int, ...]
    upper_bounds: tuple[int, ...]
    amount: float


@dataclass
class Counts:
    """Evaluations and factorisations in one solve."""

    objective: int = 0
    gradient: int = 0
    hessian: int = 0
    hessian_product: int = 0
    row_factorisations: int = 0
    newton_factorisations: int = 0
    constraints: int = 0
    jacobian: int = 0


@dataclass
class Times:
    """Wall-clock seconds. `setup` (presolve, factorising A) and `evaluation` are parts of `total`."""

    total: float = 0.0
    setup: float = 0.0
    evaluation: float = 0.0


@dataclass
class Result:
    """The last point of a solve, measured on the original problem in its own units.

    The multipliers satisfy grad f + A' row_multipliers + J' constraint_multipliers + bound_multipliers = 0.
    They are positive at an upper bound, negative at a lower one, and zero where a constraint is inactive.
    `rank` and `redundant_rows` describe the linear equalities, in the variables that are not fixed.
    `doubtful_rows` are so near a combination of the others that rounded coefficients could decide the rank.
    """

    status: Status
    message: str
    x: Vector
    f: float
    gradient: Vector
    row_values: Vector
    row_multipliers: Vector
    bound_multipliers: Vector
    stationarity: float
    infeasibility: float
    complementarity: float
    rank: int = 0
    redundant_rows: tuple[int, ...] = ()
    conflict: Conflict | None = None
    runaway_variables: tuple[int, ...] = ()
    linear_algebra: str = "none"
    counts: Counts = field(default_factory=Counts)
    times: Times = field(default_factory=Times)
    history: list[Iteration] = field(default_factory=list, repr=False)
    constraint_values: Vector = field(default_factory=_none)
    constraint_multipliers: Vector = field(default_factory=_none)
    doubtful_rows: tuple[int, ...] = ()

    @property
    def success(self) -> bool:
        return self.status is Status.CONVERGED or self.status is Status.ACCEPTABLE

    @property
    def iterations(self) -> int:
        return self.history[-1].number if self.history else 0
