# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The best point so far, which is the answer when rounding ends progress short of the strict tolerance."""

from __future__ import annotations

from ..evaluation.point import Point
from .kkt_error import KKTError

BETTER = 0.7  # of the best error so far; a smaller gain is an idle step


class BestPoint:
    """`error` is that of the best point that passes the relative tests, if any does. `idle` counts steps since."""

    idle: int

    def __init__(self, error: KKTError | None = None, idle: int = 0, latest: Point | None = None) -> None:
        self.error, self.idle, self._latest = error, idle, latest

    def after(self, error: KKTError, noise: float, tol: float) -> BestPoint:
        """The record with one more point. `noise` is that of f there."""
        best, idle = self.error, self.idle
        if best is None or error.strict < BETTER * best.strict:
            idle = 0
        elif error.point is not self._latest:  # a rejected step says nothing
            idle += 1
        # In a narrow valley the allowances are wide, so an earlier point may pass although f still falls.
        if best is not None and best.point.f - error.point.f > noise + tol * abs(best.point.f):
            best, idle = None, 0
        if error.strict <= 1 or (error.relative <= 1 and (best is None or error.strict < best.strict)):
            best = error
        return BestPoint(best, idle, error.point)

    def answer(self, at_an_end: bool, patience: float) -> KKTError | None:
        """A point that passes; or the best one, once no step can be taken or `patience` steps were idle."""
        best = self.error
        return best if best is not None and (best.strict <= 1 or at_an_end or self.idle >= patience) else None
