"""Calls the functions of a compiled AMPL library, through the structures of AMPL's funcadd.h.

Pyomo's own evaluation will not do: it ignores the errors that a library reports, and withholds what some need.
"""

from __future__ import annotations

import ctypes
import threading
from ctypes import CFUNCTYPE, c_char_p, c_double, c_void_p
from functools import cache
from typing import Any

import numpy as np

from rcmtr_model import ModelError
from rcmtr_model.adapter_api import Vector

from .loading import library_with, lock

_POINTERS = "at ra sa derivs hes dig funcinfo AE f tva Errmsg TMI Private".split()
_ARGLIST = np.dtype(
    [("n", np.intc), ("nr", np.intc), *((name, np.uintp) for name in _POINTERS), ("for_commands", np.intc, 4)],
    align=True,
)
_TAKES_STRINGS, _NOT_REAL = 1, 2  # bits of a function's type


class LibraryError(ArithmeticError):
    """What a library reports for arguments outside its domain."""


class LibraryBatch:
    """So many calls of one function. Each has an arglist of its own, so that making it costs one call of ctypes."""

    def __init__(self, path: str | None, name: str, pattern: tuple[str | bool, ...], count: int) -> None:
        """For each argument, `pattern` has its text, or else whether it varies."""
        is_text = np.array([isinstance(each, str) for each in pattern], dtype=bool)
        self._path, self._name, self._is_text, size = path, name, is_text, int(np.count_nonzero(~is_text))
        self._arguments, self._gradients = np.zeros((count, size)), np.zeros((count, size))
        self._hessians, self._lists = np.zeros((count, size * (size + 1) // 2)), np.zeros(count, _ARGLIST)
        self._places = np.where(is_text, -np.cumsum(is_text), np.cumsum(~is_text) - 1).astype(np.intc)
        self._unused = np.array([not each for each in pattern if not isinstance(each, str)], np.int8)
        self._texts = (c_char_p * len(pattern))(*(each.encode() for each in pattern if isinstance(each, str)))
        lists, self._addresses = self._lists, _addresses(self._lists).tolist()
        lists["n"], lists["nr"] = len(pattern), size
        lists["at"], lists["dig"], lists["ra"] = (
            self._places.ctypes.data,
            self._unused.ctypes.data,
            _addresses(self._arguments),
        )
        lists["sa"], lists["TMI"] = ctypes.addressof(self._texts), self._addresses
        self._results = _addresses(self._gradients), _addresses(self._hessians)
        self.error: Exception | None = None
        self._bind()

    def _bind(self) -> None:
        """To the library as it is loaded now."""
        name, count, library = self._name, self._is_text.size, library_with(self._name, self._path)
        address, kind, needed, info = entry = library.exports.functions[name]
        if count != needed if needed >= 0 else count < -needed - 1:
            least = needed if needed >= 0 else f"at least {-needed - 1}"
            raise ModelError(f"The external function '{name}' takes {least} arguments, and is given {count}.")
        if kind & _NOT_REAL or (self._is_text.any() and not kind & _TAKES_STRINGS):
            raise ModelError(
                f"The external function '{name}' {'gives no number' if kind & _NOT_REAL else 'takes no strings'}."
            )
        self._library, self._entry, self._function = library, entry, CFUNCTYPE(c_double, c_void_p)(address)
        self._lists["funcinfo"], self._lists["AE"] = info, library.exports.address

    def __call__(self, arguments: Vector, order: int) -> tuple[Vector, Vector, Vector]:
        """A row of arguments for each call gives its value, and up to that order its gradient and its Hessian.

        What the library reports an error for is NaN.
        """
        lists, self.error = self._lists, None
        self._arguments[:], self._gradients[:], self._hessians[:], lists["Errmsg"] = arguments, 0.0, 0.0, 0
        lists["derivs"], lists["hes"] = self._results[0] if order else 0, self._results[1] if order > 1 else 0
        with lock:
            library = self._library
            if library.thread != threading.get_ident() or library.exports.functions.get(self._name) is not self._entry:
                self._bind()
            values = np.fromiter(map(self._function, self._addresses), float, len(lists))
            for k in lists["Errmsg"].nonzero()[0].tolist():
                # A later call may have reused the text's memory.
                lists["Errmsg"][k] = 0
                self._function(self._addresses[k])
                text = (c_char_p(int(lists["Errmsg"][k])).value or b"").decode(errors="replace")
                # A quote in front says that only a derivative is lacking.
                {"'": self._gradients, '"': self._hessians}.get(text[:1], values)[k] = np.nan
                if text[:1] != '"':
                    self.error = LibraryError(f"{self._name} reports: {text.removeprefix(chr(39)).strip()}")
            self._library.exports.temporary.clear()
            self._library.require_services()
        return values, self._gradients, self._hessians


def _addresses(rows: Vector) -> Vector:
    return rows.ctypes.data + rows.strides[0] * np.arange(len(rows), dtype=np.uintp)


_single = cache(LibraryBatch)


def value_of(function: Any, arguments: list[Any]) -> float:
    """One call of an `AMPLExternalFunction`. Raises what the library reports."""
    pattern = tuple(each if isinstance(each, str) else True for each in arguments)
    with lock:
        batch = _single(function._library, function._function, pattern, 1)
        value = batch(np.array([each for each in arguments if not isinstance(each, str)], dtype=float), 0)[0][0]
        if batch.error is not None:
            raise batch.error
    return float(value)
