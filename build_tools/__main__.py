"""Compiles the kernels in this checkout. The control code then runs interpreted, unless --release compiles it too."""

import argparse

from .build import build

parser = argparse.ArgumentParser(prog="python -m build_tools", description=__doc__)
parser.add_argument("--release", action="store_true", help="compile the control code too, as `pip install .` does")
build(parser.parse_args().release)
