"""Hands a command line to Python itself, such that the hooks are installed as it starts."""

from __future__ import annotations

import os
import sys

from . import hooks, records

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import NoReturn

_WITH_VALUE, _PROGRAMS = "WX", "cm"  # among Python's flags
_DEAF = "EIS"  # under these it does not import our sitecustomize, which is then given as the script


def flags(words: list[str]) -> tuple[list[str], str, list[str]]:
    """Python's own flags at the start of a command line, their letters, and the program with its arguments."""
    own, letters, rest = list[str](), "", list(words)
    while rest and rest[0].startswith("-") and rest[0] not in ("-", "--"):
        word = rest.pop(0)
        if word.startswith("--"):
            count = word == "--check-hash-based-pycs"
        else:
            end = next((k for k, letter in enumerate(word) if letter in _WITH_VALUE + _PROGRAMS), len(word))
            letters += word[1:end]
            if end < len(word) and word[end] in _PROGRAMS:
                return own + [word[:end]] * (end > 1), letters, [f"-{word[end:]}", *rest]
            count = end == len(word) - 1
        own, rest = [*own, word, *rest[:count]], rest[count:]
    return own, letters, rest


def command(words: list[str]) -> list[str]:
    """With the flags of this process too."""
    own, letters, program = flags([*flags(sys.orig_argv[1:])[0], *words])
    is_deaf = any(letter in letters for letter in _DEAF)
    return [sys.executable, *own, *[os.path.join(hooks.STARTUP, "sitecustomize.py")] * is_deaf, *program]


def become(words: list[str]) -> NoReturn:
    """Signals, the terminal and the exit code then need no passing on."""
    line = command(words)
    if os.name == "nt":  # there exec starts another process, and the shell would not wait for it
        import subprocess

        records.report_at_exit()
        raise SystemExit(subprocess.call(line))
    os.environ[records.REPORTER] = str(os.getpid())
    os.execv(sys.executable, line)
