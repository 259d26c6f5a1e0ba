import signal
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import rcmtr_model


def pytest_configure():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore the tests' Ctrl-C


def pytest_terminal_summary(terminalreporter):
    """An edited kernel changes nothing until it is compiled again."""
    for source in Path(rcmtr_model.__file__).parent.rglob("*.py"):
        built = source.with_suffix(EXTENSION_SUFFIXES[0])
        if built.exists() and source.stat().st_mtime > built.stat().st_mtime + 60:
            terminalreporter.write_line(
                f"{source} is newer than its build: run `python build_kernels.py`.", yellow=True
            )
