# cython: boundscheck=True, nonecheck=True, wraparound=True
"""How an attempt ended."""

from __future__ import annotations

from enum import Enum
from typing import Any

from .kkt_error import KKTError, StoppingRule


class Reason(Enum):
    MINIMUM = "the stopping rule holds, and no lower point was found nearby"
    ACCEPTABLE = "only the acceptable level holds"
    STALLED = "no step helps"
    SET_ASIDE = "it might yet succeed, but another attempt is more promising"
    NOT_APPLICABLE = "the problem is not of the kind that the attempt is for"
    ROWS_IN_DOUBT = "the linear rows and the bounds may contradict each other"
    LOCALLY_INFEASIBLE = "the violation of the rows is at a minimum above zero"
    UNBOUNDED = "f falls without end where the rows hold"
    UNDEFINED = "the model has no value at the start, or on any step from the last point"
    ITERATION_LIMIT = "max_iter was reached"
    TIME_LIMIT = "a time limit was reached"
    USER_STOP = "the callback asked to stop"


class Outcome:
    """`point` is the one to report, where that is not the flow's last iterate.

    A success has its `error`, and the `rule` that measured it. `searched` tells that f was tried along the dual
    residual and did not fall. `dependent_rows` tells that the linearised rows may be dependent.
    """

    error: KKTError | None
    rule: StoppingRule | None

    def __init__(self, reason: Reason, message: str = "", point: Any = None) -> None:
        self.reason, self.message, self.point, self.error, self.rule = reason, message, point, None, None
        self.searched: bool = False
        self.dependent_rows: bool = False
