"""Hatch's way into the build: a wheel is a release, and an editable install compiles the kernels alone."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))  # Hatch loads this file by its path

from build_tools.build import build
from build_tools.compilers import has_compiler


class KernelHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        """Zig is a C compiler from PyPI. It is large, so it is asked for only where there is no other."""
        return [] if has_compiler() else ["ziglang>=0.13"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        build_data.update(pure_python=False, infer_tag=True)
        build_data["artifacts"] += [f"/{path.as_posix()}" for path in build(release=version != "editable")]
