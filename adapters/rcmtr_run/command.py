"""Runs what `python` would run, and counts its solves."""

from __future__ import annotations

import os
import sys

from . import hooks, imitation, interpreter, records

_USAGE = """usage: rcmtr-run [--compare | --explain] [Python's flags] (script.py | -m module | -c code | -) [args]
Runs the script as python does, with Rcmtr standing in for Ipopt in CasADi, Pyomo and cyipopt.
With --compare it runs the script once with each solver, and prints a table in place of the script's output.
With --explain it tells at the end why the first few solves failed, and what would mend them."""


def main() -> None:
    """Everything after the command's own flag is Python's."""
    comparing, explaining = sys.argv[1:2] == ["--compare"], sys.argv[1:2] == ["--explain"]
    words = sys.argv[1 + comparing + explaining :]
    asked = words[:1] in (["-h"], ["--help"])
    if asked or ((comparing or explaining) and not words):
        print(_USAGE, file=sys.stdout if asked else sys.stderr)
        raise SystemExit(0 if asked else 2)
    is_script = bool(words) and words[0].endswith(".py") and not words[0].startswith("-")
    if is_script and not os.path.exists(words[0]):
        print(f"rcmtr-run: cannot open {words[0]}: No such file or directory", file=sys.stderr)
        raise SystemExit(2)
    if comparing:
        from .comparison import compare

        raise SystemExit(compare(words))
    os.environ.update(hooks.environment("rcmtr", records.new_file()))
    os.environ.pop(records.REPORTS, None)
    if explaining:
        os.environ[records.REPORTS] = records.new_file()
    if not (is_script and os.path.isfile(words[0]) and os.access(words[0], os.R_OK)):
        interpreter.become(words)
    # A second start of Python would cost a small script a tenth of its time.
    hooks.install("rcmtr")
    records.report_at_exit()
    imitation.run(words)
