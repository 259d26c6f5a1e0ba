"""Compiles the engine beside its sources. With RCMTR_BOUNDS_CHECKS=1 each index of a view is checked."""

from __future__ import annotations

import hashlib
import os
import runpy
import shutil
import subprocess
import sys
import sysconfig
from importlib.metadata import version
from pathlib import Path

from . import translate
from .compilers import SUFFIX, compile_all
from .headers import is_compiled, is_kernel, write_headers

ROOT = Path(__file__).resolve().parent.parent
ENGINE = Path("rcmtr_model")
VIEWS = ENGINE / "kernels" / "views.pxd"
SHARED = Path(*translate.SHARED.split("."))
CHECKED = os.environ.get("RCMTR_BOUNDS_CHECKS") == "1"
WORK = ROOT / "build" / f"{'checked' if CHECKED else 'engine'}-{sys.implementation.cache_tag}"


def build(release: bool) -> list[Path]:
    """The files made. They lie in the checkout too, since Python imports that first when it is run there."""
    if not (Path(sysconfig.get_path("include")) / "Python.h").is_file():
        raise SystemExit("Building Rcmtr needs Python's header files. Debian and Ubuntu have them in python3-dev.")
    os.chdir(ROOT)
    engine = sorted(ENGINE.rglob("*.py"))
    sources = [path for path in engine if is_compiled(path) and (release or is_kernel(path))]
    # The package cannot be imported before it is built. The sources are read first, since they may be edited meanwhile.
    binaries = runpy.run_path(str(ENGINE / "binaries.py"))
    manifest = binaries["manifest_text"]([path.relative_to(ENGINE).as_posix() for path in (*sources, VIEWS)])

    headers = write_headers(sources, [*engine, *Path("adapters").rglob("*.py")], WORK / "headers")
    digests = {SHARED: _digest([])} | {source: _digest([source, VIEWS, *headers[source]]) for source in sources}
    outdated = [source for source in digests if not _is_built(source, digests[source])]
    for source in outdated:
        (WORK / source.parent).mkdir(parents=True, exist_ok=True)
        (WORK / source.with_suffix(SUFFIX)).unlink(missing_ok=True)
    if outdated:
        _translate([translate.SHARED if source == SHARED else str(source) for source in outdated])
        compile_all({source: _level(source) for source in outdated}, WORK)
    for source in outdated:
        (WORK / source.with_suffix(".digest")).write_text(digests[source], encoding="utf-8")

    # Writing into a library would crash a program that has it loaded, and one that is left over would hide its source.
    for library in list(ENGINE.rglob(f"*{SUFFIX}")):
        library.unlink()
    libraries = [source.with_suffix(SUFFIX) for source in digests]
    for library in libraries:
        shutil.copy(WORK / library, library)
    (ENGINE / binaries["MANIFEST"]).write_text(manifest, encoding="utf-8")
    return [*libraries, ENGINE / binaries["MANIFEST"]]


def _digest(inputs: list[Path]) -> str:
    """Of all that a library is made from."""
    tools = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join([version("cython").encode(), *map(Path.read_bytes, [*tools, *inputs])])).hexdigest()


def _is_built(source: Path, digest: str) -> bool:
    stamp, library = WORK / source.with_suffix(".digest"), WORK / source.with_suffix(SUFFIX)
    return library.is_file() and stamp.is_file() and stamp.read_text(encoding="utf-8") == digest


def _translate(sources: list[str]) -> None:
    count = min(os.cpu_count() or 1, len(sources))
    command = [sys.executable, translate.__file__, str(WORK), str(CHECKED)]
    workers = [subprocess.Popen([*command, *sources[k::count]]) for k in range(count)]
    failures = [worker.wait() for worker in workers]
    if any(failures):
        raise SystemExit("Cython refused the source; its reasons are above.")


def _level(source: Path) -> str:
    """Only the loops of a kernel repay the time that full optimisation takes."""
    return "-O0" if CHECKED else "-O3" if is_kernel(source) and source != SHARED else "-O1"
