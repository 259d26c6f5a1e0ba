"""Refuses compiled modules that were not built from the sources beside them, since Python would prefer them."""

from __future__ import annotations

import os
import sys
import zlib
from importlib.machinery import EXTENSION_SUFFIXES

MANIFEST = f"built-{sys.implementation.cache_tag}.txt"  # a checksum and a path for each source of the last build

_PACKAGE = os.path.dirname(os.path.abspath(__file__))
_SHARED = "kernels/_shared.py"  # Cython's support code, which has no source here


def _checksum(source: str) -> str:
    try:
        with open(os.path.join(_PACKAGE, source), "rb") as file:
            return f"{zlib.crc32(file.read()):08x}"
    except FileNotFoundError:
        return "missing"


def manifest_text(sources: list[str]) -> str:
    return "".join(f"{_checksum(source)} {source}\n" for source in sources)


def _compiled(folder: str = "") -> set[str]:
    """The sources that a binary hides."""
    suffix, found = EXTENSION_SUFFIXES[0], set()
    for each in os.scandir(os.path.join(_PACKAGE, folder)):
        if each.name.endswith(suffix):
            found.add(folder + each.name.removesuffix(suffix) + ".py")
        elif each.name != "__pycache__" and each.is_dir():
            found |= _compiled(f"{folder}{each.name}/")
    return found


def require_fresh() -> None:
    compiled, manifest = _compiled(), os.path.join(_PACKAGE, MANIFEST)
    if _SHARED not in compiled or not os.path.isfile(manifest):
        raise ImportError(
            f"Rcmtr's kernels are not compiled for this Python in {_PACKAGE}. "
            "Run `pip install .` in that checkout, or start Python in another folder to use an installed Rcmtr."
        )
    with open(manifest, encoding="utf-8") as file:
        built = {source: checksum for checksum, source in map(str.split, file)}
    stale = sorted(source for source in (compiled | built.keys()) - {_SHARED} if built.get(source) != _checksum(source))
    if stale:
        raise ImportError(
            f"The compiled code in {_PACKAGE} was not built from the present {', '.join(stale)}. "
            "Run `pip install .` in the checkout, or `python -m build_tools` to compile the kernels alone."
        )


if __package__:  # the build runs this file outside the package, before there is anything to check
    require_fresh()
