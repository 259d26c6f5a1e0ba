"""Runs a program in this process as Python would, where Python cannot be left to do so."""

from __future__ import annotations

import os
import sys
from importlib.machinery import SourceFileLoader

from .interpreter import flags


def run(program: list[str]) -> None:
    """`program` is what follows Python's flags. The first entry of sys.path is still the launcher's."""
    sys.orig_argv = [sys.orig_argv[0], *flags(sys.orig_argv[1:])[0], *program]
    first, *rest = program[program[:1] == ["--"] :] or [""]
    name, main = first, type(sys)("__main__")
    if first[:2] in ("-c", "-m"):
        first, name = first[:2], first[2:] or rest.pop(0)
    sys.argv = [first, *rest]
    vars(main).update(__builtins__=sys.modules["builtins"], __annotations__={})
    sys.modules["__main__"] = main
    is_text = first in ("", "-", "-c")
    if not getattr(sys.flags, "safe_path", sys.flags.isolated):
        sys.path[0] = "" if is_text else os.getcwd() if first == "-m" else os.path.dirname(os.path.realpath(name))
    try:
        if is_text:
            source, path = (name, "<string>") if first == "-c" else (sys.stdin.read(), "<stdin>")
            exec(compile(source, path, "exec", dont_inherit=True), vars(main))
        elif first != "-m" and name.endswith(".py"):
            loader = SourceFileLoader("__main__", path := os.path.abspath(name))
            vars(main).update(__file__=path, __cached__=None, __loader__=loader)
            exec(compile(loader.get_data(path), path, "exec", dont_inherit=True), vars(main))
        else:
            import runpy

            if first == "-m":
                runpy.run_module(name, run_name="__main__", alter_sys=True)
            else:
                runpy.run_path(name, run_name="__main__")
    except (Exception, KeyboardInterrupt) as error:
        assert error.__traceback__ is not None
        frames = error.__traceback__.tb_next  # without this one
        sys.excepthook(type(error), error.with_traceback(frames), frames)
        # Python then ends as it would have: with code 1, or by the signal.
        sys.excepthook = lambda *shown: None
        raise
