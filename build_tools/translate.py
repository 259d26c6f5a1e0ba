"""Turns Python sources into C: `python translate.py WORK CHECKED SOURCE...`.

It is a program of its own because Cython keeps its settings in globals, which a worker process would not inherit.
"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

SHARED = "rcmtr_model.kernels._shared"  # Cython's own support code, compiled once for all modules
DIRECTIVES = {
    "language_level": 3,
    "infer_types": True,
    "cdivision": True,  # dividing by zero gives inf or NaN, as in NumPy
    "cpow": True,
    "binding": False,  # the interpreter has fast paths for plain built-in functions
    "auto_pickle": False,
    "wraparound": False,
    "initializedcheck": False,
}


def own_folder(folder: Path, source: Path) -> Path:
    """Where a module finds its own, fuller header, before it looks in the common folder."""
    return folder / "own" / "-".join(source.with_suffix("").parts)


def _refuse_integer_division() -> None:
    """Under `cdivision`, C rounds a quotient of integers down. Only Cython knows which operands it made integers."""
    from Cython.Compiler.Errors import error
    from Cython.Compiler.ExprNodes import DivNode

    analyse = DivNode.analyse_operation

    def analyse_and_check(node: Any, scope: Any) -> Any:
        result = analyse(node, scope)
        if node.operator == "/" and node.type.is_int:
            error(node.pos, "C would round this quotient of integers down. Write //, or make one of them a float.")
        return result

    DivNode.analyse_operation = analyse_and_check


def translate(work: Path, checked: bool, sources: list[str]) -> None:
    """The C file of each source goes to the same path under `work`. The name of the shared module stands for it."""
    from Cython.Compiler import Options

    Options.buffer_max_dims = 2  # views have one, and are copied with room for all; Cython reads this on import
    from Cython.Build import cythonize
    from Cython.Build.SharedModule import generate_shared_module
    from setuptools import Extension

    _refuse_integer_division()
    if SHARED in sources:
        path = work.joinpath(*SHARED.split(".")).with_suffix(".c")
        generate_shared_module(Options.CompilationOptions(shared_c_file_path=str(path), language_level=3))
    for source in (Path(each) for each in sources if each != SHARED):
        cythonize(
            [Extension(".".join(source.with_suffix("").parts), [str(source)])],
            build_dir=str(work),
            include_path=[str(own_folder(work / "headers", source)), str(work / "headers"), "."],
            compiler_directives={**DIRECTIVES, "boundscheck": checked},
            shared_utility_qualified_name=SHARED,
            force=True,
            quiet=True,
        )


if __name__ == "__main__":
    translate(Path(sys.argv[1]), sys.argv[2] == "True", sys.argv[3:])
