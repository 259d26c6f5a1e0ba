"""The build: its headers, what it refuses, and what it relies on in Cython."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rcmtr_model
from build_tools import compilers, headers, translate


def header(tmp_path, monkeypatch, source):
    monkeypatch.chdir(tmp_path)
    path = Path("module.py")
    path.write_text(f"# cython: boundscheck=True\n{source}")
    headers.write_headers([path], [path], Path("headers"))
    return (translate.own_folder(Path("headers"), path) / "module.pxd").read_text()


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
    assert "_HALF" not in Path("headers/module.pxd").read_text()


def test_two_classes_of_one_name_are_refused(tmp_path, monkeypatch):
    with pytest.raises(SystemExit, match="Two compiled classes"):
        header(tmp_path, monkeypatch, "class A: ...\nclass A: ...")


def translated(folder, source):
    (folder / "module.py").write_text(source)
    command = [sys.executable, translate.__file__, "work", "False", "module.py"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_only_a_quotient_of_c_integers_is_refused(tmp_path):
    """This fails too when Cython changes the private DivNode that the check hooks into."""
    source = """
POWER = 1 / 3
def half(v):
    return len(v) / 2
def share(v):
    count = len(v)
    return (count > 1) / count
def fine(v, x: float):
    return len(v) // 2 + len(v) / 2.0 + x / len(v) + v[0] / 2
"""
    run = translated(tmp_path, source)
    lines = {line.split(":")[1] for line in run.stderr.splitlines() if "C would round" in line and "module.py" in line}
    assert run.returncode and lines == {"2", "4", "7"}


def test_a_view_is_laid_out_as_the_kernels_borrow_it(tmp_path):
    """views.pxd writes these three fields, and the private Options.buffer_max_dims keeps the struct small."""
    assert translated(tmp_path, "import cython\ndef first(v: cython.double[::1]):\n    return v[0]").returncode == 0
    struct = (tmp_path / "work/module.c").read_text().partition("} __Pyx_memviewslice;")[0].rpartition("typedef")[2]
    assert all(field in struct for field in ("char *data;", "Py_ssize_t shape[2];", "Py_ssize_t strides[2];"))


@pytest.mark.skipif(os.name == "nt", reason="the stand-in for vswhere is a shell script")
@pytest.mark.parametrize(("answer", "found"), [("", False), ("C:/BuildTools", True)])
def test_visual_studio_counts_only_with_its_cpp_tools(tmp_path, answer, found):
    (vswhere := tmp_path / "vswhere").write_text(f"#!/bin/sh\necho {answer}\n")
    vswhere.chmod(0o755)
    assert compilers.has_msvc(vswhere) == found and not compilers.has_msvc(tmp_path / "missing")


@pytest.mark.parametrize("change", ["kernels/method/box.py", "kernels/views.pxd", "a left-over binary", "options.py"])
def test_a_stale_binary_is_refused_and_an_interpreted_edit_is_run(tmp_path, change):
    package = shutil.copytree(Path(rcmtr_model.__file__).parent, tmp_path / "rcmtr_model")
    if is_source := "." in change:
        (package / change).write_text((package / change).read_text() + "\nprint('edited')\n")
    else:
        (package / f"solver{compilers.SUFFIX}").touch()
    run = subprocess.run([sys.executable, "-c", "import rcmtr_model"], cwd=tmp_path, capture_output=True, text=True)
    if change == "options.py":
        assert (run.returncode, run.stdout) == (0, "edited\n")
    else:
        assert f"was not built from the present {change if is_source else 'solver.py'}" in run.stderr
