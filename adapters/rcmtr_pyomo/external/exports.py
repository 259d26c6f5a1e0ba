"""The structure AmplExports of AMPL's funcadd.h: the services that a library of functions may ask for."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Callable
from ctypes import CFUNCTYPE, c_char_p, c_int, c_size_t, c_ulong, c_void_p
from functools import cache, cmp_to_key, partial
from typing import Any

CALLED_FROM_C = True  # so Ctrl-C waits: ctypes would swallow it, and hand the library a null pointer

# Most are the C library's functions of the same name.
_FIELDS = """StdErr Addfunc ASLdate FprintF PrintF SprintF VfprintF VsprintF Strtod Crypto asl AtExit AtReset Tempmem
    Add_table_handler Private Qsortv StdIn StdOut Clearerr Fclose Fdopen Feof Ferror Fflush Fgetc Fgets Fileno Fopen
    Fputc Fputs Fread Freopen Fscanf Fseek Ftell Fwrite Pclose Perror Popen Puts Rewind Scanf Setbuf Setvbuf Sscanf
    Tempnam Tmpfile Tmpnam Ungetc AI Getenv Breakfunc Breakarg SnprintF VsnprintF Addrand Addrandinit""".split()
_DATA = "ASLdate", "asl", "Private", "AI", "Breakarg"  # the others are functions or streams
_STREAMS = {"StdIn": (0, b"r"), "StdOut": (1, b"w"), "StdErr": (2, b"w")}
_ASL_DATE = 20160307  # of a funcadd.h that has all those fields
_SPARE = 4096  # bytes that a service which is not offered returns, since its caller may write there
_C = ctypes.CDLL("msvcrt" if os.name == "nt" else None)


class _Structure(ctypes.Structure):
    _fields_ = [(name, ctypes.c_long if name == "ASLdate" else c_void_p) for name in _FIELDS]


class Exports:
    def __init__(self) -> None:
        self.functions: dict[str, tuple[int, int, int, int]] = {}  # the address, the type, the count and the info
        self.temporary: list[Any] = []  # memory that is lent for the length of a call
        self.refused: str | None = None  # a service that was asked for, and is not offered
        self._lasting: list[Any] = []
        self._endings: dict[str, list[tuple[int, int | None]]] = {"AtReset": [], "AtExit": []}
        adding, three = (c_int, c_int, c_void_p, c_void_p), (c_void_p, c_void_p, c_void_p)
        self._callbacks = {
            "Addfunc": CFUNCTYPE(None, c_char_p, c_void_p, *adding)(self._add),
            "Addrand": CFUNCTYPE(None, c_char_p, c_void_p, c_void_p, *adding)(self._add_random),
            "Addrandinit": CFUNCTYPE(None, *three)(_seed),
            "Tempmem": CFUNCTYPE(c_void_p, c_void_p, c_size_t)(self._lend),
            "Qsortv": CFUNCTYPE(None, c_void_p, c_size_t, c_size_t, c_void_p, c_void_p)(_sort),
            **{name: CFUNCTYPE(None, *three)(partial(self._note_ending, name)) for name in self._endings},
            # A solver reads no tables, and Ctrl-C is Python's.
            **dict.fromkeys(("Add_table_handler", "Breakfunc"), CFUNCTYPE(None)(lambda: None)),
        }
        self._structure = _Structure(ASLdate=_ASL_DATE, **{name: _stream(*how) for name, how in _STREAMS.items()})
        for name in _FIELDS:
            if name not in _DATA and name not in _STREAMS:
                function = self._callbacks.get(name) or _from_c(name)
                if function is None:
                    function = self._callbacks[name] = CFUNCTYPE(c_void_p)(partial(self._refuse, name))
                setattr(self._structure, name, ctypes.cast(function, c_void_p))
        self.address = ctypes.addressof(self._structure)

    def end(self, for_good: bool) -> None:
        """Call what the library wants called at a reset, and then at the exit, the latest first."""
        for name in ("AtReset", "AtExit")[: 1 + for_good]:
            while self._endings[name]:
                function, state = self._endings[name].pop()
                CFUNCTYPE(None, c_void_p)(function)(state)

    def _note_ending(self, name: str, exports: int, function: int, state: int | None) -> None:
        self._endings[name].append((function, state))

    def _add(self, name: bytes, function: int, kind: int, count: int, info: int | None, exports: int) -> None:
        self.functions.setdefault(name.decode(errors="replace"), (function, kind, count, info or 0))

    def _add_random(self, name: bytes, function: int, inverse: int, *rest: Any) -> None:
        self._add(name, function, *rest)

    def _lend(self, call: int | None, size: int) -> int:
        (self.temporary if call else self._lasting).append(memory := ctypes.create_string_buffer(size or 1))
        return ctypes.addressof(memory)

    def _refuse(self, name: str) -> int:
        self.refused = name
        return self._lend(None, _SPARE)


@cache
def _from_c(name: str) -> Any:
    return getattr(_C, name.lower(), None) or getattr(_C, f"_{name.lower()}", None)


@cache
def _stream(number: int, mode: bytes) -> int | None:
    """Python may have been started with that file closed."""
    opened = CFUNCTYPE(c_void_p, c_int, c_char_p)(ctypes.cast(_from_c("Fdopen"), c_void_p).value or 0)(number, mode)
    stream = opened or CFUNCTYPE(c_void_p, c_char_p, c_char_p)(("fopen", _C))(os.devnull.encode(), mode)
    _C.setbuf(c_void_p(stream), None)
    return stream


def _seed(exports: int, setter: int, state: int | None) -> None:
    CFUNCTYPE(None, c_void_p, c_ulong)(setter)(state, 1)


def _sort(base: int | None, count: int, size: int, order: int, state: int | None) -> None:
    """C's own qsort_r takes its arguments in another order on each system."""
    if base and count and size:
        compare: Callable[..., int] = CFUNCTYPE(c_int, c_void_p, c_void_p, c_void_p)(order)
        items = sorted(range(base, base + count * size, size), key=cmp_to_key(lambda a, b: compare(a, b, state)))
        ctypes.memmove(base, b"".join(ctypes.string_at(item, size) for item in items), count * size)
