"""Runs a script as `python` would, and counts its solves."""

from __future__ import annotations

import atexit
import os
import sys
from importlib.machinery import SourceFileLoader

from . import hooks, records

_USAGE = """usage: rcmtr-run [--compare] (script.py | -m module) [args]
Runs the script with Rcmtr standing in for Ipopt, in CasADi, Pyomo and cyipopt.
With --compare it runs the script once with each solver, and prints a table in place of the script's output."""


def main() -> None:
    """Everything after the script's name is the script's."""
    comparing = sys.argv[1:2] == ["--compare"]
    command = sys.argv[1 + comparing :]
    is_module = len(command) > 1 and command[0] == "-m"
    if not command or (command[0].startswith("-") and not is_module):
        asked = command[:1] in (["-h"], ["--help"])
        print(_USAGE, file=sys.stdout if asked else sys.stderr)
        raise SystemExit(0 if asked else 2)
    source = None if is_module or os.path.isdir(command[0]) else _read(command[0])
    if comparing:
        from .comparison import compare

        raise SystemExit(compare(command))
    record = records.new_file()
    os.environ.update(hooks.environment("rcmtr", record))
    hooks.install("rcmtr")
    atexit.register(_report, record, os.getpid())  # before the script's own, so that it runs last
    sys.argv = command[is_module:]
    if not getattr(sys.flags, "safe_path", False):
        sys.path[0] = os.getcwd() if is_module else os.path.dirname(os.path.realpath(command[0]))
    try:
        if source is None:
            _run_module(sys.argv[0], is_module)
        else:
            path, script = os.path.abspath(command[0]), type(sys)("__main__")
            vars(script).update(__file__=path, __cached__=None, __loader__=SourceFileLoader("__main__", path))
            sys.modules["__main__"] = script
            exec(compile(source, path, "exec", dont_inherit=True), vars(script))
    except (Exception, KeyboardInterrupt) as error:
        assert error.__traceback__ is not None
        frames = error.__traceback__.tb_next  # without this one
        sys.excepthook(type(error), error.with_traceback(frames), frames)
        # Python then ends as it would have: with code 1, or by the signal.
        sys.excepthook = lambda *shown: None
        raise


def _read(script: str) -> bytes:
    try:
        with open(script, "rb") as file:
            return file.read()
    except OSError as error:
        print(f"rcmtr-run: cannot open {script}: {error.strerror}", file=sys.stderr)
        raise SystemExit(2) from None


def _run_module(name: str, is_module: bool) -> None:
    """Or a folder that has a __main__.py."""
    import runpy

    if is_module:
        runpy.run_module(name, run_name="__main__", alter_sys=True)
    else:
        runpy.run_path(name, run_name="__main__")


def _report(record: str, process: int) -> None:
    if os.getpid() != process:  # a forked child
        return
    solves = records.take(record)
    line = f"rcmtr-run: {len(solves)} solve{'s' * (len(solves) != 1)} by Rcmtr"
    if solves:
        line += f" ({records.outcomes(solves)}) in {sum(solve.seconds for solve in solves):.3g} s"
    print(line, file=sys.stderr)
