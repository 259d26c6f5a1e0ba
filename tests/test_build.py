"""The headers that the build derives from annotations."""

from pathlib import Path

import build_headers
import pytest


def header(tmp_path, monkeypatch, source):
    monkeypatch.chdir(tmp_path)
    path = Path("module.py")
    path.write_text(f"# cython: boundscheck=True\n{source}")
    build_headers.write_headers([path], [path], Path("headers"))
    return Path("headers/module.pxd").read_text()


def test_annotations_become_c_types(tmp_path, monkeypatch):
    source = """
_HALF = 0.5
class Counter:
    def __init__(self, start: float) -> None:
        self.total, self.calls = start * _HALF, 0
    def add(self, amount: float, twice: bool = False) -> float: ...
    def later(self): return lambda: self.total
"""
    assert header(tmp_path, monkeypatch, source).splitlines()[1:] == [
        "cdef double _HALF",
        "@cython.final",
        "cdef class Counter:",
        "    cdef public double total",
        "    cdef public Py_ssize_t calls",
        "    cpdef double add(self, double amount, bint twice=*) except? -1",
    ]


@pytest.mark.parametrize(
    ("source", "message"),
    [("POWER = 1 / 3", "line 2: C would round 1 / 3 down"), ("class A: ...\nclass A: ...", "Two compiled classes")],
)
def test_what_c_would_get_wrong_is_refused(tmp_path, monkeypatch, source, message):
    with pytest.raises(SystemExit, match=message):
        header(tmp_path, monkeypatch, source)
