"""Loads AMPL libraries afresh for each solve, as Ipopt's own process does. A library may read its data only once."""

from __future__ import annotations

import _ctypes
import ctypes
import os
import shutil
import tempfile
import threading
from contextlib import suppress
from ctypes import CFUNCTYPE, c_void_p

from pyomo.common.fileutils import find_library

from rcmtr_model import ModelError
from rcmtr_model.adapter_api import listing

from .exports import Exports

lock = threading.RLock()  # libraries keep global state

_unload = getattr(_ctypes, "dlclose", None) or getattr(_ctypes, "FreeLibrary")  # noqa: B009
_open: dict[tuple[int, str], Library] = {}  # by thread and path
_resident: dict[str, list[Library]] = {}  # by path, those that the system would not unload, and that are idle


class Library:
    def __init__(self, path: str) -> None:
        self.exports, self.thread, self._path, self._file = Exports(), 0, path, path
        self._is_resident = False
        try:
            self._code = self._copy() if _is_loaded(path) and os.path.isfile(path) else ctypes.CDLL(path)
            self._register = CFUNCTYPE(None, c_void_p)(("funcadd_ASL", self._code))
        except (OSError, AttributeError) as error:
            raise ModelError(f"The library {path} of external functions cannot be loaded: {error}") from None

    def _copy(self) -> ctypes.CDLL:
        """Pyomo's own `value()` or another thread holds the library, and only another file gets state of its own."""
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            self._file = shutil.copy(self._path, folder)
            return ctypes.CDLL(self._file)

    def start(self) -> None:
        self.thread, self.exports.refused = threading.get_ident(), None
        self.exports.functions.clear()
        self._register(self.exports.address)
        self.require_services()

    def require_services(self) -> None:
        if self.exports.refused is not None:
            raise ModelError(f"The library {self._path} calls AMPL's {self.exports.refused}, which is not offered.")

    def stop(self) -> None:
        """Some C++ libraries cannot be unloaded. A copy for each solve would fill the memory, so they are reset."""
        self.thread = 0
        self.exports.end(for_good=not self._is_resident)
        if not self._is_resident:
            _unload(self._code._handle)
            if not _is_loaded(self._file):
                return
            self._code, self._is_resident = ctypes.CDLL(self._file), True
        _resident.setdefault(self._path, []).append(self)


def _is_loaded(path: str) -> bool:
    if os.name == "nt":
        return bool(getattr(ctypes, "windll").kernel32.GetModuleHandleW(path))  # noqa: B009
    try:
        _unload(ctypes.CDLL(path, os.RTLD_NOLOAD)._handle)
    except OSError:
        return False
    return True


def _library(name: str) -> Library:
    key = threading.get_ident(), name
    if key not in _open:
        path = os.path.abspath(name) if os.path.isfile(name) else find_library(name) or name
        _open[key] = library = _resident[path].pop() if _resident.get(path) else Library(path)
        library.start()
    _open[key].require_services()
    return _open[key]


def library_with(function: str, path: str | None) -> Library:
    """Like Ipopt, it looks first in the libraries that the variable AMPLFUNC lists."""
    with lock:
        listed = os.environ.get("AMPLFUNC", "").strip()
        for name in listed.splitlines() if "\n" in listed or os.path.isfile(listed) else listed.split():
            with suppress(ModelError):  # Ipopt goes on too
                if function in (library := _library(name.strip(" \"'"))).exports.functions:
                    return library
        if not path:
            raise ModelError(f"The external function '{function}' has no library, and none in AMPLFUNC has it.")
        known = (library := _library(path)).exports.functions
        if function not in known:
            raise ModelError(f"The library {path} has no function '{function}'. It has {listing(list(known))}.")
        return library


def release() -> None:
    """End this thread's libraries. Their next call loads them again."""
    with lock:
        for key in [key for key in _open if key[0] == threading.get_ident()]:
            _open.pop(key).stop()
