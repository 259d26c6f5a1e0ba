"""Frozen dataclasses, without the cost of their __init__."""

from __future__ import annotations

from typing import Any

from cython.cimports.cpython.object import PyObject_GenericSetAttr
from cython.cimports.rcmtr_model.kernels.views import blank


def frozen(kind: Any, names: tuple, values: tuple) -> Any:
    """kind(*values), for fields of these names. The generated __init__ takes a tenth of a small problem's step."""
    if len(names) != len(values):
        raise ValueError(f"{kind.__name__} has {len(names)} fields, not {len(values)}.")
    record = blank(kind)
    for k in range(len(names)):
        PyObject_GenericSetAttr(record, names[k], values[k])
    return record
