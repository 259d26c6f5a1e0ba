"""Compiles the kernels beside their sources, as a hook of the build. `python build_kernels.py` does it by hand.

A module of the engine is compiled if it cimports something, or starts with a directive to Cython. With
RCMTR_BOUNDS_CHECKS=1 each index of a view is checked.
"""

from __future__ import annotations

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).resolve().parent
sys.path.insert(0, str(ROOT))  # the build loads this file by its path

from build_headers import is_compiled, write_headers  # noqa: E402

SHARED = "rcmtr_model.common._shared"  # Cython's own support code, compiled once for all kernels
CHECKED = os.environ.get("RCMTR_BOUNDS_CHECKS") == "1"
WORK = ROOT / "build" / ("checked" if CHECKED else "kernels")
DIRECTIVES = {
    "language_level": 3,
    "infer_types": True,
    "cdivision": True,  # dividing by zero gives inf or NaN, as in NumPy
    "cpow": True,
    "binding": False,  # the interpreter has fast paths for plain built-in functions
    "auto_pickle": False,
    "wraparound": False,
    "initializedcheck": False,
    "boundscheck": CHECKED,
}
# Fused multiply-adds would make the last digits, and so the steps, depend on the processor.
FLAGS = ["-g0", "-ffp-contract=off", "-fno-strict-aliasing", "-w"]


def has_compiler() -> bool:
    if sys.platform == "win32":
        folder = Path(os.environ.get("PROGRAMFILES(X86)", "")) / "Microsoft Visual Studio" / "Installer"
        return bool(shutil.which("cl")) or (folder / "vswhere.exe").is_file()
    command = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    try:
        # macOS has a stub of this name that only offers to install a compiler.
        return subprocess.run([*command, "--version"], capture_output=True).returncode == 0
    except OSError:
        return False


def _flags(source: Path) -> list[str]:
    """Only a module with loops over views repays the time that full optimisation takes."""
    has_loops = "common.views import" in source.read_text(encoding="utf-8")
    return [*(["-O0"] if CHECKED else ["-O3"] if has_loops else ["-O1"]), *FLAGS]


def _translated() -> list[Any]:
    import numpy
    from Cython.Compiler import Options

    Options.buffer_max_dims = 2  # views have one, and are copied with room for all; Cython reads this on import
    from Cython.Build import cythonize
    from Cython.Build.SharedModule import generate_shared_module
    from setuptools import Extension

    engine = sorted(Path("rcmtr_model").rglob("*.py"))
    sources, everything = list(filter(is_compiled, engine)), [*engine, *Path("adapters").rglob("*.py")]
    views = Path("rcmtr_model/common/views.pxd")
    for source, headers in write_headers(sources, everything, WORK / "headers").items():
        translated = WORK / source.with_suffix(".c")  # Cython does not see that it depends on those
        if translated.exists() and translated.stat().st_mtime < max(each.stat().st_mtime for each in (views, *headers)):
            translated.unlink()

    def extension(name: str, path: Path) -> Any:
        macros = [("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")]
        return Extension(name, [str(path)], [numpy.get_include()], macros, extra_compile_args=_flags(path))

    shared = WORK / "_shared.c"
    if not shared.exists():
        generate_shared_module(Options.CompilationOptions(shared_c_file_path=str(shared), language_level=3))
    kernels = cythonize(
        [extension(".".join(path.with_suffix("").parts), path) for path in sources],
        build_dir=str(WORK),
        include_path=[str(WORK / "headers"), "."],
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name=SHARED,
        nthreads=os.cpu_count() if sys.platform == "linux" else 0,  # elsewhere workers could not import this file
        quiet=True,
    )
    return [extension(SHARED, shared), *kernels]


def _library(extension: Any, folder: Path) -> Path:
    return folder.joinpath(*extension.name.split(".")).with_suffix(sysconfig.get_config_var("EXT_SUFFIX"))


def _by_the_system_compiler(extensions: list[Any]) -> None:
    from setuptools import Distribution

    if sys.platform == "win32":
        for extension in extensions:
            extension.extra_compile_args = []
    command: Any = Distribution({"ext_modules": extensions}).get_command_obj("build_ext")
    command.build_lib, command.build_temp, command.parallel = str(WORK), str(WORK / "objects"), os.cpu_count()
    command.ensure_finalized()
    command.run()


def _by_zig(extension: Any) -> None:
    folders = [sysconfig.get_path("include"), sysconfig.get_path("platinclude"), *extension.include_dirs]
    linking = {
        "darwin": ["-undefined", "dynamic_lookup"],
        "win32": [f"-L{Path(sys.base_prefix) / 'libs'}", f"-lpython{sysconfig.get_config_var('py_version_nodot')}"],
    }
    library = _library(extension, WORK)
    library.parent.mkdir(parents=True, exist_ok=True)
    # Left to itself, Zig compiles for the processor that it runs on.
    command = [sys.executable, "-m", "ziglang", "cc", "-shared", "-fPIC", "-mcpu=baseline", "-DNDEBUG"]
    command += extension.extra_compile_args
    command += [f"-I{folder}" for folder in folders] + [f"-D{name}={value}" for name, value in extension.define_macros]
    subprocess.run([*command, *extension.sources, *linking.get(sys.platform, []), "-o", str(library)], check=True)


def build() -> list[str]:
    """The compiled files. They lie in the checkout too, since Python imports that first when it is run there."""
    if not (Path(sysconfig.get_path("include")) / "Python.h").is_file():
        raise SystemExit("Building Rcmtr needs Python's header files. Debian and Ubuntu have them in python3-dev.")
    os.chdir(ROOT)
    extensions = _translated()
    if has_compiler() or importlib.util.find_spec("ziglang") is None:
        _by_the_system_compiler(extensions)
    else:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(_by_zig, extensions))
    for extension in extensions:
        # Writing into a library would crash a program that has it loaded.
        _library(extension, ROOT).unlink(missing_ok=True)
        shutil.copy(_library(extension, WORK), _library(extension, ROOT))
    return [_library(extension, Path()).as_posix() for extension in extensions]


class KernelHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        """Zig is a C compiler from PyPI. It is large, so it is asked for only where there is no other."""
        return [] if has_compiler() else ["ziglang>=0.13"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        build_data.update(pure_python=False, infer_tag=True)
        build_data["artifacts"] += [f"/{path}" for path in build()]


if __name__ == "__main__":
    build()
