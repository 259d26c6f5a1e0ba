"""What every stage uses: arithmetic on arrays, the limits of a solve, and its log."""

from importlib.util import find_spec

if find_spec(f"{__name__}._shared") is None:
    raise ImportError(
        f"Rcmtr's kernels are not compiled for this Python in {__path__[0]}. "
        "Run `pip install .` in that checkout, or start Python in another folder to use an installed Rcmtr."
    )
