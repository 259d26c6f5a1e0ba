"""Calls the functions of a compiled AMPL library, through the structures of AMPL's funcadd.h.

Pyomo's own evaluation will not do: it ignores the errors that a library reports, and withholds what some need.
"""

from __future__ import annotations

import ctypes
import os
import threading
from ctypes import CFUNCTYPE, c_char_p, c_double, c_int, c_size_t, c_ulong, c_void_p
from functools import cache
from typing import Any

import numpy as np
from pyomo.common.fileutils import find_library

from rcmtr_model import ModelError
from rcmtr_model.adapter_api import Vector, listing

lock = threading.RLock()  # libraries keep global state

_POINTERS = "at ra sa derivs hes dig funcinfo AE f tva Errmsg TMI Private".split()
_ARGLIST = np.dtype(
    [("n", np.intc), ("nr", np.intc), *((name, np.uintp) for name in _POINTERS), ("for_commands", np.intc, 4)],
    align=True,
)
# The fields of AmplExports. Most are the C library's functions of the same name.
_EXPORTS = """StdErr Addfunc ASLdate FprintF PrintF SprintF VfprintF VsprintF Strtod Crypto asl AtExit AtReset Tempmem
    Add_table_handler Private Qsortv StdIn StdOut Clearerr Fclose Fdopen Feof Ferror Fflush Fgetc Fgets Fileno Fopen
    Fputc Fputs Fread Freopen Fscanf Fseek Ftell Fwrite Pclose Perror Popen Puts Rewind Scanf Setbuf Setvbuf Sscanf
    Tempnam Tmpfile Tmpnam Ungetc AI Getenv Breakfunc Breakarg SnprintF VsnprintF Addrand Addrandinit""".split()
_ASL_DATE = 20160307  # of a funcadd.h that has all those fields
_TAKES_STRINGS, _NOT_REAL = 1, 2  # bits of a function's type


class LibraryError(ArithmeticError):
    """What a library reports for arguments outside its domain."""


class _Exports(ctypes.Structure):
    _fields_ = [(name, ctypes.c_long if name == "ASLdate" else c_void_p) for name in _EXPORTS]


class Library:
    def __init__(self, path: str) -> None:
        try:
            self._code = ctypes.CDLL(path)
            register = CFUNCTYPE(None, c_void_p)(("funcadd_ASL", self._code))
        except (OSError, AttributeError) as error:
            raise ModelError(f"The library {path} of external functions cannot be loaded: {error}") from None
        self.functions: dict[str, tuple[Any, int, int, int]] = {}
        self.temporary: list[Any] = []  # memory that is lent for the length of a call
        self._lasting: list[Any] = []
        ignore = CFUNCTYPE(None)(lambda: None)
        self._callbacks = {
            "Addfunc": CFUNCTYPE(None, c_char_p, c_void_p, c_int, c_int, c_void_p, c_void_p)(self._add),
            "Tempmem": CFUNCTYPE(c_void_p, c_void_p, c_size_t)(self._lend),
            "Addrandinit": CFUNCTYPE(None, c_void_p, c_void_p, c_void_p)(_seed),
            **dict.fromkeys(("AtExit", "AtReset", "Add_table_handler", "Addrand"), ignore),
        }
        self.exports, c = _Exports(ASLdate=_ASL_DATE), ctypes.CDLL("msvcrt" if os.name == "nt" else None)
        for name in _EXPORTS[3:]:
            function = self._callbacks.get(name) or getattr(c, name.lower(), None) or getattr(c, f"_{name.lower()}", 0)
            if function and not name.startswith("Std"):
                setattr(self.exports, name, ctypes.cast(function, c_void_p))
        self.exports.Addfunc = ctypes.cast(self._callbacks["Addfunc"], c_void_p)
        for name, number in (("StdOut", 1), ("StdErr", 2)):
            if stream := CFUNCTYPE(c_void_p, c_int, c_char_p)(self.exports.Fdopen)(number, b"w"):
                c.setbuf(c_void_p(stream), None)
                setattr(self.exports, name, stream)
        register(ctypes.addressof(self.exports))

    def _add(self, name: bytes, function: int, kind: int, count: int, info: int | None, exports: int) -> None:
        self.functions[name.decode()] = CFUNCTYPE(c_double, c_void_p)(function), kind, count, info or 0

    def _lend(self, call: int | None, size: int) -> int:
        (self.temporary if call else self._lasting).append(memory := ctypes.create_string_buffer(size or 1))
        return ctypes.addressof(memory)


def _seed(exports: int, setter: int, state: int | None) -> None:
    CFUNCTYPE(None, c_void_p, c_ulong)(setter)(state, 1)


@cache
def _library(path: str) -> Library:
    with lock:
        return Library(path)


class LibraryBatch:
    """So many calls of one function. Each has an arglist of its own, so that making it costs one call of ctypes."""

    def __init__(self, path: str | None, name: str, pattern: tuple[str | bool, ...], count: int) -> None:
        """For each argument, `pattern` has its text, or else whether it varies."""
        if path is None:
            raise ModelError(f"The external function '{name}' has no library.")
        self._library = library = _library(find_library(path) or path)
        if name not in library.functions:
            raise ModelError(f"The library {path} has no function '{name}'. It has {listing(list(library.functions))}.")
        self._function, kind, needed, info = library.functions[name]
        is_text = np.array([isinstance(each, str) for each in pattern], dtype=bool)
        if len(pattern) != needed if needed >= 0 else len(pattern) < -needed - 1:
            least = needed if needed >= 0 else f"at least {-needed - 1}"
            raise ModelError(f"The external function '{name}' takes {least} arguments, and is given {len(pattern)}.")
        if kind & _NOT_REAL or (is_text.any() and not kind & _TAKES_STRINGS):
            raise ModelError(
                f"The external function '{name}' {'gives no number' if kind & _NOT_REAL else 'takes no strings'}."
            )
        self._name, size = name, int(np.count_nonzero(~is_text))
        self._arguments, self._gradients = np.zeros((count, size)), np.zeros((count, size))
        self._hessians, self._lists = np.zeros((count, size * (size + 1) // 2)), np.zeros(count, _ARGLIST)
        self._places = np.where(is_text, -np.cumsum(is_text), np.cumsum(~is_text) - 1).astype(np.intc)
        self._unused = np.array([not each for each in pattern if not isinstance(each, str)], np.int8)
        self._texts = (c_char_p * len(pattern))(*(each.encode() for each in pattern if isinstance(each, str)))
        lists, self._addresses = self._lists, _addresses(self._lists).tolist()
        lists["n"], lists["nr"], lists["funcinfo"] = len(pattern), size, info
        lists["at"], lists["dig"], lists["ra"] = (
            self._places.ctypes.data,
            self._unused.ctypes.data,
            _addresses(self._arguments),
        )
        lists["sa"], lists["AE"], lists["TMI"] = (
            ctypes.addressof(self._texts),
            ctypes.addressof(library.exports),
            self._addresses,
        )
        self._results = _addresses(self._gradients), _addresses(self._hessians)
        self.error: Exception | None = None

    def __call__(self, arguments: Vector, order: int) -> tuple[Vector, Vector, Vector]:
        """A row of arguments for each call gives its value, and up to that order its gradient and its Hessian.

        What the library reports an error for is NaN.
        """
        lists, self.error = self._lists, None
        self._arguments[:], self._gradients[:], self._hessians[:], lists["Errmsg"] = arguments, 0.0, 0.0, 0
        lists["derivs"], lists["hes"] = self._results[0] if order else 0, self._results[1] if order > 1 else 0
        with lock:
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
            self._library.temporary.clear()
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
