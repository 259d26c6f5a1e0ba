"""Turns C files into libraries: by the system's compiler, or by Zig where there is none."""

from __future__ import annotations

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

SUFFIX = sysconfig.get_config_var("EXT_SUFFIX")
# Fused multiply-adds would make the last digits, and so the steps, depend on the processor.
_FLAGS = ["-g0", "-ffp-contract=off", "-fno-strict-aliasing", "-w"]
_MSVC_COMPONENT = "Microsoft.VisualStudio.Component.VC.Tools.*"


def _output(command: list[str]) -> bytes:
    """Nothing where the command is missing or fails."""
    try:
        return subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return b""


def has_msvc(vswhere: Path) -> bool:
    """Every Visual Studio has vswhere, also one without the C++ tools, so it is asked for those."""
    query = ["-products", "*", "-requires", _MSVC_COMPONENT, "-property", "installationPath"]
    return bool(_output([str(vswhere), *query]).strip())


def has_compiler() -> bool:
    if sys.platform == "win32":
        folder = Path(os.environ.get("PROGRAMFILES(X86)", "")) / "Microsoft Visual Studio" / "Installer"
        return bool(shutil.which("cl")) or has_msvc(folder / "vswhere.exe")
    # macOS has a stub of this name that only offers to install a compiler.
    return bool(_output([*shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc"), "--version"]))


def compile_all(levels: dict[Path, str], work: Path) -> None:
    """From the C file of each source under `work`, at its level of optimisation, make a library beside that file."""
    import numpy
    from setuptools import Extension

    extensions = [
        Extension(
            ".".join(source.with_suffix("").parts),
            [str(work / source.with_suffix(".c"))],
            [numpy.get_include()],
            [("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
            extra_compile_args=[level, *_FLAGS],
        )
        for source, level in levels.items()
    ]
    if has_compiler() or importlib.util.find_spec("ziglang") is None:
        _by_the_system_compiler(extensions, work)
    else:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(partial(_by_zig, work=work), extensions))


def _by_the_system_compiler(extensions: list[Any], work: Path) -> None:
    from setuptools import Distribution

    if sys.platform == "win32":
        for extension in extensions:
            extension.extra_compile_args = []
    command: Any = Distribution({"ext_modules": extensions}).get_command_obj("build_ext")
    command.build_lib, command.build_temp, command.parallel = str(work), str(work / "objects"), os.cpu_count()
    command.ensure_finalized()
    command.run()


def _by_zig(extension: Any, work: Path) -> None:
    folders = [sysconfig.get_path("include"), sysconfig.get_path("platinclude"), *extension.include_dirs]
    linking = {
        "darwin": ["-undefined", "dynamic_lookup"],
        "win32": [f"-L{Path(sys.base_prefix) / 'libs'}", f"-lpython{sysconfig.get_config_var('py_version_nodot')}"],
    }
    library = work.joinpath(*extension.name.split(".")).with_suffix(SUFFIX)
    # Left to itself, Zig compiles for the processor that it runs on.
    command = [sys.executable, "-m", "ziglang", "cc", "-shared", "-fPIC", "-mcpu=baseline", "-DNDEBUG"]
    command += extension.extra_compile_args
    command += [f"-I{folder}" for folder in folders] + [f"-D{name}={value}" for name, value in extension.define_macros]
    subprocess.run([*command, *extension.sources, *linking.get(sys.platform, []), "-o", str(library)], check=True)
