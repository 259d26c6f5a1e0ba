"""Calls external functions that are written in Python. Derivatives that they lack come from differences."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from rcmtr_model.adapter_api import Vector, slopes_of

_LACKING = "was not defined with a"  # Pyomo's words, and its only public sign of a missing callback


class CallbackBatch:
    """Like `LibraryBatch`. What a callback raises for is NaN."""

    def __init__(self, function: Any, pattern: tuple[str | bool, ...]) -> None:
        self._function, self._pattern, self._order = function, pattern, 2  # the highest that it may offer
        self._numbers = np.flatnonzero([not isinstance(each, str) for each in pattern])
        self._varying = np.flatnonzero([pattern[place] for place in self._numbers])
        self.error: Exception | None = None

    def __call__(self, arguments: Vector, order: int) -> tuple[Vector, Vector, Vector]:
        (count, size), self.error = arguments.shape, None
        values, gradients, hessians = (
            np.zeros(count),
            np.zeros((count, size)),
            np.zeros((count, size * (size + 1) // 2)),
        )
        for k, numbers in enumerate(arguments):
            x = numbers[self._varying]
            values[k] = self._part(numbers, 0, x)[0]
            if order > 0:
                gradients[k, self._varying] = self._part(numbers, 1, x)
            if order > 1:
                hessians[k, triangle(self._varying)] = self._part(numbers, 2, x)
        return values, gradients, hessians

    def _part(self, numbers: Vector, order: int, x: Vector) -> Vector:
        """The value, the gradient or the Hessian's triangle, in the varying arguments x."""
        places = self._numbers[self._varying]
        if order > self._order:
            slopes = slopes_of(partial(self._part, numbers, order - 1), x, rough=order > self._order + 1)
            return slopes[0] if order == 1 else ((slopes + slopes.T) / 2)[np.tril_indices(x.size)]
        given: list[Any] = list(self._pattern)
        for place, number in (*zip(self._numbers, numbers.tolist()), *zip(places, x.tolist())):
            given[place] = number
        chosen = [0] if order == 0 else places if order == 1 else triangle(places)
        try:
            found = self._function.evaluate_fgh(given, [each is not True for each in self._pattern], order)[order]
            return np.array([found[k] for k in chosen] if order else [found], dtype=float)
        except Exception as error:
            if order and isinstance(error, RuntimeError) and _LACKING in str(error):
                self._order = order - 1
                return self._part(numbers, order, x)
            self.error = error
            return np.full(len(chosen), np.nan)


def triangle(places: Vector) -> Vector:
    """Where the second derivatives in these arguments are, in an upper triangle by columns."""
    later, earlier = (places[each] for each in np.tril_indices(places.size))
    return earlier + later * (later + 1) // 2
