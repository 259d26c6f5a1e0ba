"""Measures the noise in a function's values, after Moré and Wild's ECnoise."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..kernels.arrays.reductions import Vector, is_finite
from ..kernels.arrays.vectors import probe

_ORDER = 4  # divided differences of this order remove the smooth part
_SAMPLES = 8  # they leave four differences to average
_SPACINGS = 1e-6, 1e-4, 1e-2  # of each variable's size: that of differences, then wider while f looks constant


def noise_level(function: Callable[[Vector], float], x: Vector, lower: Vector, upper: Vector) -> float:
    """The standard deviation of the error in f near x. The samples skip x, so a kink there is no noise."""
    inward = np.where(upper - x > x - lower, 1.0, -1.0)
    # Near a bound, and near zero, f may bend on the scale of the gap.
    room = np.minimum(x - lower, upper - x)
    sizes = np.minimum(np.where(x != 0, np.abs(x), 1.0), room) * (2 + np.tanh(probe(x.size))) / 3
    # Evenly spaced samples can fall in step with rounding or a ripple, which then looks smooth.
    places = np.arange(1, _SAMPLES + 1) + np.tanh(probe(_SAMPLES)) / 3
    for spacing in _SPACINGS:
        values = np.array([function(x + place * spacing * inward * sizes) for place in places])
        if not is_finite(values):
            return 0.0
        if np.unique(values).size > _SAMPLES // 2:
            break
    weights = np.eye(_SAMPLES)
    for order in range(1, _ORDER + 1):
        weights = np.diff(weights, axis=0) / (places[order:] - places[:-order])[:, None]
    differences = weights @ (values - values[0]) / np.linalg.norm(weights, axis=1)
    if differences.min() > 0 or differences.max() < 0:  # noise changes sign; this is a steep but smooth f
        return 0.0
    return math.sqrt(np.mean(differences**2))
