"""What nlpsol takes and gives: its inputs and outputs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from rcmtr_model import ModelError
from rcmtr_model.adapter_api import Vector, full, interruptible

from ..graphs.buffers import to_numpy
from .model import Model

DEFAULTS = {
    "x0": 0.0,
    "p": 0.0,
    "lbx": -np.inf,
    "ubx": np.inf,
    "lbg": -np.inf,
    "ubg": np.inf,
    "lam_x0": 0.0,
    "lam_g0": 0.0,
}
_NUMBERS = float, int
_LEAST_MATRIX = 4  # entries; fewer can only be a vector, and asking CasADi is slow
OUTPUTS = ["x", "f", "g", "lam_x", "lam_g", "lam_p"]


class SeveralColumns(ModelError):
    """An input holds the values of several calls side by side, which a Function evaluates one by one."""


def input_shapes(model: Model) -> dict[str, ca.Sparsity]:
    x, g = ca.Sparsity.dense(*model.x_shape), ca.Sparsity.dense(*model.g_shape)
    return dict(zip(DEFAULTS, [x, model.p_sparsity, x, x, g, g, x, g]))


def output_shapes(model: Model) -> dict[str, ca.Sparsity]:
    x, g = ca.Sparsity.dense(*model.x_shape), ca.Sparsity.dense(*model.g_shape)
    return dict(zip(OUTPUTS, [x, ca.Sparsity.scalar(), g, x, g, model.p_sparsity]))


def read_inputs(
    given: Mapping[str, Any], shapes: Mapping[str, ca.Sparsity], sizes: Mapping[str, int]
) -> dict[str, Vector]:
    """Fill in defaults, and broadcast as CasADi does."""
    if not given.keys() <= DEFAULTS.keys():
        unknown = min(given.keys() - DEFAULTS.keys())
        raise ModelError(f"The solver has no input '{unknown}'. The inputs are {', '.join(DEFAULTS)}.")
    inputs = {}
    for name, size in sizes.items():
        value = given.get(name, DEFAULTS[name])
        inputs[name] = full(size, value) if isinstance(value, _NUMBERS) else _read(name, value, shapes[name], size)
    return inputs


@interruptible()
def _converted(value: Any) -> ca.DM:
    return ca.DM(value)


def _read(name: str, value: Any, sparsity: ca.Sparsity, size: int) -> Vector:
    try:
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
            flat, shape = value.astype(float).ravel("F"), value.shape
        else:
            matrix = value if isinstance(value, ca.DM) else _converted(value)
            flat = to_numpy(matrix)
            if len(flat) == size and (size < _LEAST_MATRIX or matrix.is_vector()):
                return flat
            shape = matrix.shape if len(flat) > 1 else ()
    except (NotImplementedError, RuntimeError):
        raise ModelError(f"The input '{name}' must hold numbers, not {type(value).__name__}.") from None
    if flat.size <= 1:
        return full(size, flat[0] if flat.size else 0.0)
    if flat.size == size and size in shape:
        return flat
    if shape[0] == sparsity.size1() and sparsity.numel() % flat.size == 0:  # CasADi repeats its columns
        return np.resize(flat, sparsity.numel())[sparsity.find()]
    repeated = len(shape) == 2 and shape[0] == sparsity.size1() and shape[1] % max(sparsity.size2(), 1) == 0
    raise (SeveralColumns if repeated else ModelError)(
        f"The input '{name}' has shape {shape}, but {sparsity.shape} is needed."
    )
